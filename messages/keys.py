"""Ed25519 keys. An account is named by its public key."""

from hashlib import sha256
from secrets import token_bytes
from typing import Final, Self

from nacl.bindings import crypto_sign, crypto_sign_seed_keypair

DEV_ACCOUNTS: Final = 10
DEV_ADMIN: Final = 10
"""The index of a development network's admin, who is also its minter and feeder."""

_SIGNATURE_BYTES: Final = 64


class Key:
    def __init__(self, seed: bytes) -> None:
        if not isinstance(seed, bytes) or len(seed) != 32:
            raise ValueError("a key's seed has 32 bytes")
        self.seed = seed
        self._public, self._secret = crypto_sign_seed_keypair(seed)

    @classmethod
    def generate(cls) -> Self:
        return cls(token_bytes(32))

    @classmethod
    def dev(cls, index: int) -> Self:
        """A development key. Everyone can derive it, so it must never hold anything of value."""
        return cls(sha256(f"tidebook/dev/{index}".encode()).digest())

    @property
    def public(self) -> bytes:
        return self._public

    def sign(self, message: bytes) -> bytes:
        return crypto_sign(message, self._secret)[:_SIGNATURE_BYTES]

    def __repr__(self) -> str:
        return f"Key({self._public.hex()})"
