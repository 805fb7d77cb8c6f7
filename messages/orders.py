"""Orders and trades, on both kinds of market."""

from typing import Annotated, Final, Literal, TypeAlias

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
"""A limit order trades at its price or better. A market order trades at once, and never rests."""
TimeInForce: TypeAlias = Literal["GTC", "IOC", "FOK", "PO"]
"""Good till cancelled, immediate or cancel, fill or kill, or post only."""
SelfTradeMode: TypeAlias = Literal["cancel_taker", "cancel_maker", "cancel_both", "none"]
"""Which order is cancelled if an incoming order (the taker) meets one of the same account."""
BookName: TypeAlias = Literal["ecosystem", "router"]
"""A pair has these two books, and orders meet only within one. A perpetual uses `ecosystem`."""
Status: TypeAlias = Literal[
    "pending", "untriggered", "new", "partial", "filled", "canceled", "expired", "rejected"
]
"""`pending` waits for a deposit or a backlog, `untriggered` for a trigger. `new` and `partial`
rest on the book, or are stops that have fired and try again at each index update."""
OrderKind: TypeAlias = Literal[
    "limit", "stop_limit_profit", "stop_limit_loss", "stop_loss", "take_profit", "close"
]
"""On a perpetual, whether an order waits for a trigger and whether it only closes contracts."""
TradeKind: TypeAlias = Literal["book", "auction", "signed", "liquidation", "deleverage"]
"""How a trade came about. `signed` takes a signed order, and the last two are forced closes."""

CLOSING_KINDS: Final = ("stop_loss", "take_profit", "close")
"""The kinds of order that are always reduce-only."""


class SpotOptions(Strict, frozen=True):
    """The options of an order on a pair. An amount or count of 0 leaves its option unused.

    `quote_amount` caps the cost before fees, and `max_fills` the number of fills. With
    `best_level_only`, all fills are at one price. `min_receive` is the least that the immediate
    fills must bring after fees. `max_fee` and `max_gas_fee` are ceilings on the fees, and nil sets
    none.

    Two options need a router's signature: `router_fee` is the rate that the router earns, and
    `external_funds` pays from the wallet and returns the proceeds to it.
    """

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
    """The options of an order on a perpetual.

    Give either `margin`, in collateral atoms, or `leverage`, in millionths, from which the market
    works out the margin. With neither, the leverage is 1. A `reduce_only` order can only close
    contracts. A `kind` with a trigger waits until the index reaches `trigger_price`.
    `fee_recipient` gets a share of the order's fees.
    """

    margin: Atoms | None = None
    leverage: Annotated[int, Meta(ge=1, le=10**12)] | None = None
    reduce_only: bool = False
    subaccount: Subaccount = 0
    kind: OrderKind = "limit"
    trigger_price: Price = 0
    fee_recipient: Key | None = None

    def only_closes(self) -> bool:
        return self.reduce_only or self.kind in CLOSING_KINDS


class PlaceOrder(Strict, frozen=True):
    """Place an order on a market. Answered by the order's `OrderChanged` after matching.

    `amount` is in base atoms on a pair, and in contracts on a perpetual. A market order's `price`
    is the worst that it accepts, or 0 to leave that to the market's `max_slippage`. `stp` is the
    self-trade prevention. `client_id` is the account's own name for the order, and `source` is any
    text, which the order's reports repeat. Give at most one of the two expiries.

    An order that fails either has the status `rejected` or gets a `Refusal`.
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
    """Cancel an order at a market. Answered by `OrderChanged` or `CancelRejected`.

    `order` is the id or client id of one of the sender's orders.
    """

    order: Count | Text


class ReduceOrder(Strict, frozen=True):
    """Take `amount` off an open order at a market. Answered by `OrderChanged` or `CancelRejected`.

    `order` is the id or client id of one of the sender's orders. It keeps its place in the queue.
    Taking all that is left, or more, cancels it.
    """

    order: Count | Text
    amount: Atoms


class ReplaceOrder(Strict, frozen=True):
    """Cancel one of the sender's orders at a market, and place one like it on new terms.

    Answered by the new order's `OrderChanged`, or by `CancelRejected`. `order` is the old order's
    id or client id. The new order joins the back of the queue, and its `stp` is `cancel_maker`. It
    keeps the old client id unless one is given. On a perpetual it keeps the old leverage, or else
    the old margin per contract.

    If the new order is rejected, the old one stays as it was. In a `Batch`, it stays cancelled.
    """

    order: Count | Text
    amount: Atoms
    price: Price
    client_id: Text | None = None

    def __post_init__(self) -> None:
        check_text(self.client_id)


Entry: TypeAlias = PlaceOrder | CancelOrder | ReduceOrder | ReplaceOrder
"""One command in a `Batch`."""


class Batch(Strict, frozen=True):
    """Send a market a list of order commands under one signature. Answered by `Results`.

    The entries run in order. If one is rejected, the rest go on. A `Refusal` means that none took
    effect.
    """

    entries: Annotated[list[Entry], LIST_SIZE]


class CancelAll(Strict, frozen=True):
    """Cancel all the sender's open and pending orders at a market. Answered by `Results`.

    On a perpetual, it also ends the sender's signed orders.
    """


class SetDeadManSwitch(Strict, frozen=True):
    """Have a market cancel the sender's orders unless this is sent again within `timeout_ms`.

    A timeout of 0 turns the switch off. Answered by `DeadManSwitchSet`.
    """

    timeout_ms: Duration


class OrderChanged(Record, frozen=True):
    """An order's whole state, which a market reports whenever the order changes.

    `amount` is `filled` plus the unfilled part, in base atoms or contracts. `cost` is the total of
    the fills, in quote or collateral atoms. `fee` totals the maker and taker fees, in the token
    received on a pair and in collateral on a perpetual.

    `reason` says why the market rejected or cancelled the order, and is otherwise nil. `level` is
    the total amount that the book now shows at the order's price and side, or nil if the book did
    not change. `expires_at_ms` is 0 for an order with no expiry.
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
    """A market rejected a cancel, a reduction or a replacement, for the reason in `code`.

    `order` is the id or client id that the command gave.
    """

    account: bytes
    order: int | str
    code: Code


class Results(Record, frozen=True):
    """One result for each entry of a `Batch`, in order, or for each order that was cancelled."""

    results: list[OrderChanged | CancelRejected]


class MatchedOrder(Record, frozen=True):
    """One side of a trade.

    `base_change` and `quote_change` are the changes in the account's funds at the market, after
    fees. On a perpetual, `base_change` is in contracts. `order_id` is 0 for a side that is not an
    order on the book. `completed` is true if nothing is left of the order, or of a position that is
    closed by force.

    On a pair, `fee` and `router_fee` are in the token received, and `gas_fee` is in quote. On a
    perpetual, `fee` is in collateral, and `relayer_fee` is the part of it that the fee recipient
    gets.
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
    """A market made a trade between a maker, whose order was waiting, and a taker.

    `amount` is in base atoms or contracts. `cost` is before fees, in quote or collateral atoms. The
    taker is the seller in an auction, and the closed position in a forced close.
    """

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
    """An account's dead-man switch was set, was turned off, or fired.

    The market will cancel the account's orders at `fires_at_ms`, which is 0 when the switch is off.
    """

    account: bytes
    fires_at_ms: int


OrderCommand: TypeAlias = Entry | Batch | CancelAll | SetDeadManSwitch
OrderEvent: TypeAlias = OrderChanged | CancelRejected | Traded | DeadManSwitchSet
OrderReply: TypeAlias = OrderChanged | CancelRejected | Results | DeadManSwitchSet


def only_cancels(command: object) -> bool:
    """Whether a command only cancels.

    Such a command never waits for a deposit, and has room of its own under load.
    """
    if isinstance(command, Batch):
        return all(isinstance(entry, CancelOrder) for entry in command.entries)
    return isinstance(command, CancelOrder | CancelAll)
