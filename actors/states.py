"""The stored form of every actor's state. Lists are sorted, so equal states encode equally."""

from typing import Generic, NewType, TypeAlias, TypeVar

from msgspec import Struct

from tidebook.messages.catalog import Reply
from tidebook.messages.envelope import Request
from tidebook.messages.factory import Listing
from tidebook.messages.letters import Letter, RegistryState
from tidebook.messages.markets import PairSpec, PerpetualSpec
from tidebook.messages.oracle import IndexSet, Quote
from tidebook.messages.orders import OrderChanged, SelfTradeMode
from tidebook.messages.record import Record
from tidebook.messages.risk import CLASSIC, RiskSettings
from tidebook.messages.tokens import TokenSpec

Slot = NewType("Slot", int)
"""Which of an account's balances at a market: a token of a pair, or a perpetual's subaccount."""


class Row(Struct, array_like=True, frozen=True, gc=False):
    """A record with no tag, for long lists. It too grows only at its end, with defaults."""


class Confirm(Record, frozen=True):
    """Count the outcome towards a held reply."""

    request_id: bytes


class CreditDeposit(Record, frozen=True):
    account: bytes
    slot: Slot
    amount: int


class RefundIfRefused(Record, frozen=True):
    """With `report`, a refusal also takes the place of the held reply."""

    request_id: bytes
    account: bytes
    slot: Slot
    amount: int
    report: bool


class FinishRemoval(Record, frozen=True):
    request_id: bytes
    symbol: str


class FundEntry(Record, frozen=True):
    """Credit the deposit, and try again the order that fired and lacked it."""

    order_id: int
    account: bytes
    slot: Slot
    amount: int


class TakeNewestIndex(Record, frozen=True):
    """Every index that the Oracle had sent has now arrived."""


Followup: TypeAlias = (
    Confirm | CreditDeposit | RefundIfRefused | FinishRemoval | FundEntry | TakeNewestIndex
)
"""What to do when the outcome of a letter arrives."""


class ChannelState(Record, frozen=True):
    peer: str
    sent: int
    received: int
    unacknowledged: list[Letter]
    followups: list[tuple[int, Followup]]


class MailState(Record, frozen=True):
    """`held` is (request id, outcomes still due, reply)."""

    channels: list[ChannelState]
    held: list[tuple[bytes, int, Reply]]


class FactoryState(Record, frozen=True):
    nodes: int
    listings: list[Listing]
    removing: list[str]


class TokenState(Record, frozen=True):
    spec: TokenSpec
    supply: int
    wallets: list[tuple[bytes, int]]
    custody: list[tuple[str, int]]
    allowances: list[tuple[bytes, bytes, int]]


class FeedState(Record, frozen=True):
    spec: PerpetualSpec
    index: IndexSet
    quotes: list[tuple[bytes, Quote]]
    max_spread: int = CLASSIC.max_feeder_spread


class OracleState(Record, frozen=True):
    feeds: list[FeedState]


class PendingRequestState(Record, frozen=True, tag="ParkedState"):
    request_id: bytes
    request: Request
    first_order_id: int
    orders: list[OrderChanged]
    bounds: list[tuple[int, int]]
    deposits: int
    awaited: int
    refusal: str | None


class BalanceState(Row, frozen=True):
    account: bytes
    slot: Slot
    free: int
    locked: int


class OpenOrderState(Row, frozen=True):
    report: OrderChanged
    nonce: int
    fee_millionths: int
    locked: int
    storage_deposit: int
    rates_when_placed: tuple[int, ...] | None = None


class MarketState(Record, frozen=True):
    """`orders` come in matching order."""

    listed: bool
    next_order_id: int
    next_trade_id: int
    balances: list[BalanceState]
    orders: list[OpenOrderState]
    pending: list[PendingRequestState]
    dead_man_switches: list[tuple[bytes, int]]


class PairState(Record, frozen=True):
    spec: PairSpec
    market: MarketState
    auction_price: int
    matching_began: bool
    raised_nonces: tuple[bytes, ...] = ()


class PositionState(Record, frozen=True):
    id: int
    account: bytes
    subaccount: int
    sign: int
    contracts: int
    cost: int
    margin: int
    funding_entry: int
    bankrupt: bool


class FundingState(Record, frozen=True):
    """`notional`, `contracts` and `premium` sum the epoch's trades, and `sampled` its samples."""

    cumulative: int = 0
    last: int = 0
    carry: int = 0
    notional: int = 0
    contracts: int = 0
    premium: int = 0
    sampled: int = 0
    sampled_at_ms: int = 0


class SignedProgress(Record, frozen=True):
    """What is remembered of a signed order until it expires."""

    expires_at_ms: int
    filled: int = 0
    fee_millionths: int = 0
    canceled: bool = False
    position_id: int = 0


class MarginOrderState(Row, frozen=True):
    """What an open order on a perpetual has beyond its `OpenOrderState`."""

    order_id: int
    size: int
    fee_cap: int
    stp: SelfTradeMode
    leverage: int = 0
    closing: int = 0
    hidden: int = 0
    fired: bool = False
    deposits: int = 0
    awaits_deposit: bool = False


class IndexInboxState(Record, frozen=True):
    newest: IndexSet | None = None
    was_down: bool = False
    checking: bool = False
    unanswered: tuple[int, ...] = ()
    acted_on: int = 0
    unfunded_entries: tuple[int, ...] = ()
    held_index: int = 0
    held_at_ms: int = 0


class GenerationsState(Record, frozen=True):
    present: int = 0
    by_account: tuple[tuple[bytes, int], ...] = ()
    last_revoked: tuple[tuple[bytes, int], ...] = ()
    by_signer: tuple[tuple[bytes, bytes, int], ...] = ()


class PerpetualState(Record, frozen=True):
    spec: PerpetualSpec
    market: MarketState
    margin_orders: list[MarginOrderState]
    index: int
    stale_at_ms: int | None
    insurance: int
    auction_pool: int
    funding: FundingState
    funding_due_ms: int
    next_position_id: int
    positions: list[PositionState]
    subaccounts: list[tuple[bytes, int]]
    signed: list[tuple[bytes, SignedProgress]]
    risk: RiskSettings = CLASSIC
    inbox: IndexInboxState = IndexInboxState()
    generations: GenerationsState = GenerationsState()
    awaits_index: bool = False


B = TypeVar("B", bound=Record)


class ActorState(Record, Generic[B], frozen=True):
    """`body` is the state of one kind of actor. `kinds.py` says which there are."""

    address: str
    now_ms: int
    sequence: int
    registry: RegistryState
    mail: MailState
    body: B
