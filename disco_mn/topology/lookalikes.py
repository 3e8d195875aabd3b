"""Ids that may be one node, written in two ways."""

import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal

from disco_mn.topology.model import plural

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d{1,3})?", re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))


def lookalikes(ids: Collection[str]) -> list[tuple[str, str]]:
    """Pairs that differ only by case, Unicode form, spacing, a full stop or number spelling."""
    joined = "\n".join(["", *ids])
    if not re.search(r"[^0-9\n]|\n0[0-9]", joined):  # Plain numbers, as in most large maps.
        return []
    first: dict[str | Decimal, str] = {}
    return [(twin, id_) for id_ in ids if (twin := first.setdefault(_essence(id_), id_)) != id_]


def note_of_lookalikes(ids: Collection[str]) -> str:
    """Return a notice of such pairs, which is empty if there are none."""
    if not (twins := lookalikes(ids)):
        return ""
    return (
        f"{twins[0][0]!r} and {twins[0][1]!r} are two nodes, though their ids differ only "
        f"in spelling ({plural(len(twins), 'such pair')})"
    )


def _essence(id_: str) -> str | Decimal:
    if not id_.isascii():
        id_ = unicodedata.normalize("NFKC", id_).translate(_INVISIBLE)
    plain = " ".join(id_.casefold().split()).rstrip(".")
    return Decimal(plain) if _NUMBER.fullmatch(plain) else plain
