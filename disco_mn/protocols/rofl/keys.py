"""Self-certifying IDs: each is the hash of an Ed25519 public key (§2.1).

An unmodified host has no key, and its peers know only its address. So a key is derived from the
domain's secret and the flat name of the address, and the host's router holds it on its behalf.
"""

import hmac
import struct
from functools import lru_cache
from hashlib import sha256
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

_STATEMENT = struct.Struct("!9sQQ?")


class Proof(NamedTuple):
    """A signature by which a key's holder puts its ID at one router, and at no other."""

    key: bytes
    signature: bytes


def id_of_key(key: bytes) -> int:
    return int.from_bytes(sha256(key).digest()[:8], "big")


@lru_cache(maxsize=1 << 16)
def id_of_name(secret: str, name: int) -> int:
    return id_of_key(_private_key(secret, name).public_key().public_bytes_raw())


def prove(secret: str, name: int, router: int, ephemeral: bool) -> Proof:
    private = _private_key(secret, name)
    key = private.public_key().public_bytes_raw()
    return Proof(key, private.sign(_statement(id_of_key(key), router, ephemeral)))


@lru_cache(maxsize=1 << 14)
def is_proven(member: int, router: int, ephemeral: bool, proof: Proof) -> bool:
    try:
        public = Ed25519PublicKey.from_public_bytes(proof.key)
        public.verify(proof.signature, _statement(member, router, ephemeral))
    except (InvalidSignature, ValueError):
        return False
    return id_of_key(proof.key) == member


def _private_key(secret: str, name: int) -> Ed25519PrivateKey:
    seed = hmac.digest(secret.encode(errors="surrogatepass"), name.to_bytes(8, "big"), "sha256")
    return Ed25519PrivateKey.from_private_bytes(seed)


def _statement(member: int, router: int, ephemeral: bool) -> bytes:
    return _STATEMENT.pack(b"rofl join", member, router, ephemeral)
