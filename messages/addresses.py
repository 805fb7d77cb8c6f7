"""The names by which actors are reached."""

from hashlib import sha256
from typing import Final

NODE: Final = "node"
"""Not an actor: the node that the client is connected to."""
FACTORY: Final = "factory"
ORACLE: Final = "oracle"

FIXED_ACTORS: Final = (FACTORY, ORACLE)
"""Every network has these from its genesis on, placed on node 0. The Factory lists the others."""

_TOKEN: Final = "token:"
_MARKET: Final = "market:"


def token(symbol: str) -> str:
    return _TOKEN + symbol


def market(symbol: str) -> str:
    """`symbol` is BASE/QUOTE for a pair, and BASE/QUOTE:COLLATERAL for a perpetual."""
    return _MARKET + symbol


def is_market(address: str) -> bool:
    return address.startswith(_MARKET)


def symbol_of(address: str) -> str:
    return address.partition(":")[2]


def spender(address: str) -> bytes:
    """The 32 bytes under which a wallet approves an actor. Nobody holds a key for them."""
    return sha256(b"tidebook/actor/1\0" + address.encode()).digest()
