"""Yggdrasil 0.4: flat names too. A name is a public key, found on a ring and reached by a tree.

It finds its neighbours by link-local multicast, and has no hello interval to set.
"""

import json
import re
from functools import cached_property
from hashlib import sha256
from ipaddress import IPv6Address
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from disco_mn.protocols.daemon import CONFIGURATION, Daemon, Report, Talk

_KEY_BITS = 256


class Yggdrasil(Daemon):
    program, version_flag, socket = "yggdrasil", "-version", "/run/yggdrasil/yggdrasil.sock"
    hops_only = overlay = True
    quiet = 5.0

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
        secret, public = self._keys
        keys = {"PrivateKey": (secret + public).hex(), "PublicKey": public.hex()}
        return json.dumps(keys | {"AdminListen": f"unix://{self.socket}"})

    def command(self) -> list[str]:
        return [self.program, "-useconffile", CONFIGURATION]

    def report(self, talk: Talk) -> Report:
        def ask(request: str) -> Any:
            return json.loads(talk(json.dumps({"request": request}), r"^\}\n"))["response"]

        peers, ring = ask("getPeers")["peers"], ask("getDHT")["dht"]
        addresses = re.findall(r"fe80:[0-9a-f:]+", " ".join(peer["remote"] for peer in peers))
        fingerprint = tuple(ask("getSelf")["coords"]), frozenset(entry["key"] for entry in ring)
        return Report(set(addresses), [], {"peers": len(peers), "ring": len(ring)}, fingerprint)
