"""Letters, which are the messages from one actor to another. No client can send one."""

from typing import Final, TypeAlias

from tidebook.messages.codec import Decoder
from tidebook.messages.factory import RegistryChange, Role
from tidebook.messages.markets import MarketSpec, PerpetualSpec
from tidebook.messages.oracle import IndexSet
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.record import Record
from tidebook.messages.risk import CLASSIC, RiskSettings
from tidebook.messages.tokens import TokenSpec

GENESIS_SOURCE: Final = ""
"""The sender of the Factory's first letter, which the node writes."""


class RegistryState(Record, frozen=True):
    """The Factory's registry, of which every actor keeps a copy.

    `routers` holds (key, account that earns its fees), and `signers` holds (account, signer key).
    `offset_ms` is the total of time travel.
    """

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
    """Everything that a new network starts from, sent to the Factory as its first letter.

    `nodes` is the number of nodes. `wallets` holds (token, account, amount). `risks` holds
    (symbol, settings), and a perpetual that it leaves out has the default settings.
    """

    network_id: bytes
    dev: bool
    admin: bytes
    nodes: int
    tokens: list[TokenSpec]
    markets: list[MarketSpec]
    wallets: list[tuple[str, bytes, int]]
    risks: list[tuple[str, RiskSettings]] = []  # noqa: RUF012 - msgspec copies an empty default


class StartToken(Record, frozen=True):
    """The Factory starts a token.

    `wallets` holds the first balances by account. `custody` is what markets hold from the start, by
    address.
    """

    registry: RegistryState
    spec: TokenSpec
    wallets: list[tuple[bytes, int]]
    custody: list[tuple[str, int]]


class StartMarket(Record, frozen=True):
    """The Factory starts a market, or lists a removed pair again."""

    registry: RegistryState
    spec: MarketSpec
    risk: RiskSettings = CLASSIC


class StartOracle(Record, frozen=True):
    """The Factory starts the Oracle."""

    registry: RegistryState


class OpenFeed(Record, frozen=True):
    """The Factory tells the Oracle to keep an index for a new perpetual."""

    spec: PerpetualSpec
    risk: RiskSettings = CLASSIC


class CheckIndex(Record, frozen=True):
    """A perpetual asks the Oracle for a reply, which arrives after every index sent so far."""


class Continue(Record, frozen=True):
    """A market tells itself to go on with work that one message could not finish."""


class Delist(Record, frozen=True):
    """The Factory tells a market to stop trading.

    A pair refuses unless its books are empty. A perpetual settles, and refuses unless it is paused.
    """


class Pull(Record, frozen=True):
    """A market asks a token for an amount from `owner`'s wallet, under the wallet's allowance."""

    owner: bytes
    amount: int


class Pay(Record, frozen=True):
    """A market tells a token to move an amount from the market's holdings to a wallet."""

    to: bytes
    amount: int


class Outcome(Record, frozen=True):
    """The reply to the letter `number` that the receiver sent. All but `Continue` get one."""

    number: int
    result: Done | Refusal


Start: TypeAlias = Genesis | StartToken | StartMarket | StartOracle
Instruction: TypeAlias = (
    Start | OpenFeed | CheckIndex | Continue | Delist | Pull | Pay | IndexSet | RegistryChange
)


class Letter(Record, frozen=True):
    """A message from one actor to another. Those from one source to one target count up from 1."""

    source: str
    target: str
    number: int
    body: Instruction | Outcome


class Ack(Record, frozen=True):
    """Confirms that `source` has durably applied the letters from `target` up to `number`."""

    source: str
    target: str
    number: int


Mail: TypeAlias = Letter | Ack
MAIL: Final = Decoder[list[Mail]](list[Mail], trusted=True)
