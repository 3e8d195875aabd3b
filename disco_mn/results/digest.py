"""A digest of what a protocol's name and options do not show: its code, and the files it names."""

from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Literal, get_origin

import msgspec

from disco_mn.protocols.base import Settings
from disco_mn.protocols.registry import find_routing
from disco_mn.router.user_code import describe_code, digest, is_users


def texts_of(settings: Settings) -> tuple[str, ...]:
    """The values of those options that are free text, and so may name files."""
    free = [f.name for f in msgspec.structs.fields(settings) if get_origin(f.type) is not Literal]
    return tuple(text for name in free if isinstance(text := getattr(settings, name), str))


def protocol_digest(protocol: str, texts: tuple[str, ...]) -> str | None:
    """None for a built-in protocol, unless one of its options' ``texts`` names a file."""
    routing = find_routing(protocol)
    parts = describe_code(routing, routing.__module__) if is_users(routing.__module__) else []
    for text in texts:
        with suppress(OSError, ValueError):
            if Path(text).is_file():
                parts.append(sha256(Path(text).read_bytes()).hexdigest())
    return digest(parts) if parts else None
