"""Yggdrasil, which has flat names too: a name is a public key, and is reached by a spanning tree.

Version 0.5 finds a key by Bloom filters along the tree, and 0.4 on a ring. Both find their
neighbours by link-local multicast, and neither has a timer that can be set.
"""

import json
import re
from functools import cached_property
from hashlib import sha256
from ipaddress import IPv6Address
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from disco_mn.protocols.daemon import CONFIGURATION, Daemon, DaemonSettings, Report, Talk, Version

_KEY_BITS = 256


class Yggdrasil(Daemon):
    """Yggdrasil, a real daemon that encrypts and routes to public keys by a spanning tree."""

    program, version_flag, socket = "yggdrasil", "-version", "/run/yggdrasil/yggdrasil.sock"
    hops_only = overlay = True
    known_series = ((0, 4), (0, 5))
    quiet = 5.0

    @staticmethod
    def known_fault(version: Version) -> str | None:
        if version >= (0, 5):
            return None
        return "has a way of routing that its authors replaced in 0.5, which is what people run"

    @staticmethod
    def detection_time(settings: DaemonSettings, version: Version) -> float:
        """0.5 sends nothing on an idle link, so its time runs from the first unanswered packet."""
        return 3.0 if version >= (0, 5) else 6.0

    @cached_property
    def _keys(self) -> tuple[bytes, bytes]:
        """They follow from the seed, so they protect nothing."""
        secret = sha256(f"{self.settings.seed}/{self.site.name}".encode()).digest()
        return secret, Ed25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()

    @property
    def address(self) -> str:
        """02, the count of the key's leading zeros, and what follows its first one, inverted."""
        bits = f"{int.from_bytes(self._keys[1], 'big'):0{_KEY_BITS}b}"
        zeros = bits.index("1")
        rest = int(bits[zeros + 1 :][:112], 2) ^ (1 << 112) - 1
        return str(IPv6Address((2 << 8 | zeros) << 112 | rest))

    def configuration(self) -> str:
        """Write it as HJSON, in which a line needs no comma. Only 0.4 reads the public key."""
        secret, public = self._keys
        lines = [
            f'PrivateKey: "{(secret + public).hex()}"',
            f'PublicKey: "{public.hex()}"',
            f'AdminListen: "unix://{self.socket}"',
            self.settings.config,
        ]
        return "".join(f"{line}\n" for line in ("{", *lines, "}") if line)

    def arguments(self) -> list[str]:
        return ["-useconffile", CONFIGURATION]

    def report(self, talk: Talk) -> Report:
        """Go by what the daemon answers, since a build need not know its version."""

        def ask(request: str) -> Any:
            return json.loads(talk(json.dumps({"request": request}), r"^\}\n"))["response"]

        # 0.5 also lists the peers that it is trying to reach.
        peers = [peer for peer in ask("getPeers")["peers"] if peer.get("up", True)]
        remotes = " ".join(peer["remote"] for peer in peers)
        neighbours, own = set(re.findall(r"fe80:[0-9a-f:]+", remotes)), ask("getSelf")
        if "coords" in own:
            ring = frozenset(entry["key"] for entry in ask("getDHT")["dht"])
            tables = {"peers": len(peers), "ring": len(ring)}
            return Report(neighbours, [], tables, (tuple(own["coords"]), ring))
        parents = {entry["key"]: entry["parent"] for entry in ask("getTree")["tree"]}
        # A Bloom filter moves one hop a second: up to the root, and down again.
        unseen = 2.0 * _depth(own["key"], parents)
        tables = {"peers": len(peers), "tree": len(parents)}
        return Report(neighbours, [], tables, frozenset(parents.items()), unseen)


def _depth(key: str, parents: dict[str, str]) -> int:
    """Count the hops to the root, which is its own parent. A forming tree may have a loop."""
    seen = set()
    while key in parents and key not in seen:
        seen.add(key)
        key = parents[key]
    return max(0, len(seen) - 1)
