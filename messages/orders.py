"""Orders and trades, on both kinds of market."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from tidebook.messages import limits
from tidebook.messages.codes import Code
from tidebook.messages.record import (
    LIST_SIZE,
    Atoms,
    Count,
    Duration,
    Key,
    Millis,
    Price,
    Rate,
    Record,
    Strict,
    Subaccount,
    Text,
    check_text,
)

Side: TypeAlias = Literal["buy", "sell"]
OrderType: TypeAlias = Literal["limit", "market"]
TimeInForce: TypeAlias = Literal["GTC", "IOC", "FOK", "PO"]
SelfTradeMode: TypeAlias = Literal["cancel_taker", "cancel_maker", "cancel_both", "none"]
BookName: TypeAlias = Literal["ecosystem", "router"]
Status: TypeAlias = Literal[
    "pending", "untriggered", "new", "partial", "filled", "canceled", "expired", "rejected"
]
OrderKind: TypeAlias = Literal[
    "limit", "stop_limit_profit", "stop_limit_loss", "stop_loss", "take_profit", "close"
]
TradeKind: TypeAlias = Literal["book", "auction", "signed", "liquidation", "deleverage"]


class SpotOptions(Strict, frozen=True):
    """What only a pair takes. A zero amount or count means that the option is not used."""

    quote_amount: Atoms = 0
    best_level_only: bool = False
    max_fills: Annotated[int, Meta(ge=0, le=limits.MAX_ORDER_FILLS)] = 0
    min_receive: Atoms = 0
    book: BookName = "ecosystem"
    external_funds: bool = False
    router_fee: Rate = 0
    max_fee: Rate | None = None
    max_gas_fee: Atoms | None = None


class MarginOptions(Strict, frozen=True):
    """What only a perpetual takes. Without `margin`, `leverage` (in millionths) sets it."""

    margin: Atoms | None = None
    leverage: Annotated[int, Meta(ge=1, le=10**12)] | None = None
    reduce_only: bool = False
    subaccount: Subaccount = 0
    kind: OrderKind = "limit"
    trigger_price: Price = 0
    fee_recipient: Key | None = None


class PlaceOrder(Strict, frozen=True):
    """Answered by the order's `OrderChanged` after matching, or by a `Refusal`.

    A market order's `price` is its protection price, or 0. At most one expiry is given.
    """

    side: Side
    type: OrderType
    amount: Atoms
    price: Price = 0
    time_in_force: TimeInForce = "GTC"
    stp: SelfTradeMode = "cancel_taker"
    client_id: Text = ""
    options: SpotOptions | MarginOptions | None = None
    source: Text = ""
    expires_in_ms: Duration | None = None
    expires_at_ms: Millis | None = None

    def __post_init__(self) -> None:
        check_text(self.client_id)
        check_text(self.source)


class CancelOrder(Strict, frozen=True):
    """`order` is an id or a client id. Answered by `OrderChanged` or `CancelRejected`."""

    order: Count | Text


class ReduceOrder(Strict, frozen=True):
    """Take `amount` off and keep the queue place. All that is left, or more, cancels."""

    order: Count | Text
    amount: Atoms


class ReplaceOrder(Strict, frozen=True):
    """Cancel, then place the same kind of order with `cancel_maker`, at the back of the queue.

    The client id carries over unless one is given. So does a perpetual order's leverage, or its
    margin per contract.
    """

    order: Count | Text
    amount: Atoms
    price: Price
    client_id: Text | None = None

    def __post_init__(self) -> None:
        check_text(self.client_id)


Entry: TypeAlias = PlaceOrder | CancelOrder | ReduceOrder | ReplaceOrder


class Batch(Strict, frozen=True):
    """Entries in order under one signature. Answered by `Results`, or a `Refusal` of them all."""

    entries: Annotated[list[Entry], LIST_SIZE]


class CancelAll(Strict, frozen=True):
    """Cancel the account's open and pending orders. Answered by `Results`."""


class SetDeadManSwitch(Strict, frozen=True):
    """Cancel the account's orders unless this is sent again within the timeout. 0 turns it off."""

    timeout_ms: Duration


class OrderChanged(Record, frozen=True):
    """An order's whole state.

    `fee` is in the asset received on a pair, and in collateral on a perpetual. `level` is the
    amount that now rests at the order's price and side, or nil if the book did not change.
    """

    id: int
    account: bytes
    client_id: str
    side: Side
    type: OrderType
    time_in_force: TimeInForce
    price: int
    amount: int
    filled: int
    cost: int
    fee: int
    status: Status
    reason: Code | None
    level: int | None
    created_at_ms: int
    updated_at_ms: int
    expires_at_ms: int
    source: str
    options: SpotOptions | MarginOptions | None


class CancelRejected(Record, frozen=True):
    account: bytes
    order: int | str
    code: Code


class Results(Record, frozen=True):
    results: list[OrderChanged | CancelRejected]


class MatchedOrder(Record, frozen=True):
    """One side of a trade. The two changes are to the account's funds at the market, after fees.

    On a perpetual `base_change` is in contracts, and `relayer_fee` is a part of `fee`. `order_id`
    is 0 for a side that is not an order on the book.
    """

    order_id: int
    account: bytes
    client_id: str
    base_change: int
    quote_change: int
    fee: int
    completed: bool
    router_fee: int = 0
    gas_fee: int = 0
    relayer_fee: int = 0


class Traded(Record, frozen=True):
    id: int
    time_ms: int
    price: int
    amount: int
    cost: int
    taker_side: Side
    maker: MatchedOrder
    taker: MatchedOrder
    kind: TradeKind = "book"
    book: BookName = "ecosystem"


class DeadManSwitchSet(Record, frozen=True):
    """`fires_at_ms` is 0 when the switch is off."""

    account: bytes
    fires_at_ms: int


OrderCommand: TypeAlias = Entry | Batch | CancelAll | SetDeadManSwitch
OrderEvent: TypeAlias = OrderChanged | CancelRejected | Traded | DeadManSwitchSet
OrderReply: TypeAlias = OrderChanged | CancelRejected | Results | DeadManSwitchSet


def only_cancels(command: object) -> bool:
    """Such a command never waits for a deposit, and has room of its own under load."""
    if isinstance(command, Batch):
        return all(isinstance(entry, CancelOrder) for entry in command.entries)
    return isinstance(command, CancelOrder | CancelAll)
