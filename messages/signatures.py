"""Ed25519 verification."""

from typing import Final

from nacl.bindings import crypto_sign_open
from nacl.exceptions import BadSignatureError

CHECK_BYTES: Final = 32 + 64 + 32
"""A check is a key, a signature and the hash that it should sign, joined."""


def passes(check: bytes) -> bool:
    try:
        crypto_sign_open(check[32:], check[:32])
    except BadSignatureError:
        return False
    return True


def verify(key: bytes, digest: bytes, signature: bytes) -> bool:
    return passes(key + signature + digest)
