"""Messages between actors. No client can send one."""

from typing import Final, TypeAlias

from tidebook.messages.codec import Decoder
from tidebook.messages.factory import RegistryChange, Role
from tidebook.messages.markets import MarketSpec, PerpetualSpec
from tidebook.messages.oracle import IndexSet
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.record import Record
from tidebook.messages.tokens import TokenSpec

GENESIS_SOURCE: Final = ""
"""The sender of the Factory's first letter, which the node writes."""


class RegistryState(Record, frozen=True):
    """The Factory's registry, of which every actor keeps a copy."""

    network_id: bytes
    dev: bool
    fee_account: bytes
    roles: list[tuple[bytes, Role]]
    routers: list[tuple[bytes, bytes]]
    signers: list[tuple[bytes, bytes]]
    nonce_floors: list[tuple[bytes, int]]
    paused: bool = False
    offset_ms: int = 0


class Genesis(Record, frozen=True):
    """All that a network starts from. `wallets` holds (token, account, amount)."""

    network_id: bytes
    dev: bool
    admin: bytes
    nodes: int
    tokens: list[TokenSpec]
    markets: list[MarketSpec]
    wallets: list[tuple[str, bytes, int]]


class StartToken(Record, frozen=True):
    """`custody` is what markets hold from the start, by address."""

    registry: RegistryState
    spec: TokenSpec
    wallets: list[tuple[bytes, int]]
    custody: list[tuple[str, int]]


class StartMarket(Record, frozen=True):
    """Also lists a removed pair again."""

    registry: RegistryState
    spec: MarketSpec


class StartOracle(Record, frozen=True):
    registry: RegistryState


class OpenFeed(Record, frozen=True):
    spec: PerpetualSpec


class Delist(Record, frozen=True):
    """Refused unless the pair's books are empty."""


class Pull(Record, frozen=True):
    """Move an amount from a wallet to the sending market, under the wallet's allowance."""

    owner: bytes
    amount: int


class Pay(Record, frozen=True):
    """Move an amount from the sending market to a wallet."""

    to: bytes
    amount: int


class Outcome(Record, frozen=True):
    """The reply to the receiver's letter `number`. Every other letter gets one."""

    number: int
    result: Done | Refusal


Start: TypeAlias = Genesis | StartToken | StartMarket | StartOracle
Instruction: TypeAlias = Start | OpenFeed | Delist | Pull | Pay | IndexSet | RegistryChange


class Letter(Record, frozen=True):
    """Numbered from 1 for each pair of source and target."""

    source: str
    target: str
    number: int
    body: Instruction | Outcome


class Ack(Record, frozen=True):
    """`source` has durably applied the letters from `target` up to `number`."""

    source: str
    target: str
    number: int


Mail: TypeAlias = Letter | Ack
MAIL: Final = Decoder[list[Mail]](list[Mail], trusted=True)
