"""Perpetual orders that a maker signs and anyone submits, off the book."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from tidebook.messages import limits
from tidebook.messages.orders import OrderKind, Side, Traded
from tidebook.messages.record import (
    LIST_SIZE,
    Atoms,
    Count,
    Key,
    Millis,
    Price,
    Record,
    Salt,
    Signature,
    Strict,
    Subaccount,
)

SignedStatus: TypeAlias = Literal[
    "INVALID",
    "CANCELLED",
    "FULLY_FILLED",
    "EXPIRED",
    "INVALID_TRIGGER_PRICE",
    "UNTRIGGERED",
    "INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE",
    "INSUFFICIENT_MARGIN_FOR_INDEX_PRICE",
    "LIQUIDATED",
    "UNFUNDED",
    "FILLABLE",
]
"""In order of precedence."""


class OrderTerms(Strict, frozen=True):
    """A stop-loss or take-profit with a `price` of 0 trades at the index.

    A stop-loss, take-profit or close ends with the position `position_id`. With 0 it belongs to
    whichever position it first fills against.
    """

    account: Key
    side: Side
    amount: Atoms
    price: Price
    margin: Atoms
    expires_at_ms: Millis
    salt: Salt
    nonce: Count = 0
    subaccount: Subaccount = 0
    kind: OrderKind = "limit"
    trigger_price: Price = 0
    fee_recipient: Key | None = None
    signer: Key | None = None
    position_id: Count = 0


class SignedOrder(Strict, frozen=True):
    """`terms` is an encoded `OrderTerms`, and the signature is over `envelope.order_hash`."""

    terms: Annotated[bytes, Meta(max_length=512)]
    signature: Signature


SomeOrders: TypeAlias = Annotated[list[SignedOrder], LIST_SIZE]
AnyOrders: TypeAlias = Annotated[list[SignedOrder], Meta(max_length=limits.MAX_LIST_ENTRIES)]


class Fill(Strict, frozen=True):
    """Take up to `amount` of an order. A partial fill uses its share of `margin`."""

    order: SignedOrder
    amount: Atoms
    margin: Atoms
    subaccount: Subaccount = 0


class FillOrders(Strict, frozen=True):
    """An order that cannot be filled at all undoes the request. Answered by `Fills`."""

    fills: Annotated[list[Fill], LIST_SIZE]
    all_or_nothing: bool = False
    fee_recipient: Key | None = None


class SweepOrders(Strict, frozen=True):
    """Take `amount` from the orders in turn, skipping those that fail. Answered by `Fills`.

    With `reduce_only` it closes the subaccount's position, and takes no margin.
    """

    side: Side
    orders: SomeOrders
    amount: Atoms
    margin: Atoms = 0
    subaccount: Subaccount = 0
    all_or_nothing: bool = False
    reduce_only: bool = False
    fee_recipient: Key | None = None


class Match(Strict, frozen=True):
    """`right` trades with each of `left` in turn, at the left order's price."""

    left: SomeOrders
    right: SignedOrder


class MatchOrders(Strict, frozen=True):
    """The caller needs no funds, and both sides pay the maker fee. Answered by `Fills`."""

    matches: Annotated[list[Match], LIST_SIZE]

    def __post_init__(self) -> None:
        if sum(len(match.left) for match in self.matches) > limits.MAX_LIST_ENTRIES:
            raise ValueError(f"more than {limits.MAX_LIST_ENTRIES} matches")


class CancelSignedOrder(Strict, frozen=True):
    """Cancel the order's hash until it expires. The request must be from the order's account."""

    order: SignedOrder


class Liquidate(Strict, frozen=True):
    """Close a position that is below maintenance margin, for half of its payout.

    The orders must average the index or better; with none, the book is used. A nil amount means
    the whole position. Answered by `PositionLiquidated`.
    """

    position_id: Count
    orders: AnyOrders = []  # noqa: RUF012 - msgspec copies an empty default
    amount: Atoms | None = None


class Vaporize(Strict, frozen=True):
    """Close a bankrupt position against the orders, then the book, then by deleveraging.

    Orders that are worse than the index are passed over. Answered by `PositionVaporized`.
    """

    position_id: Count
    orders: AnyOrders = []  # noqa: RUF012 - msgspec copies an empty default
    amount: Atoms | None = None


class GetOrderStates(Strict, frozen=True):
    """At `index`, or at the market's own if that is 0. Answered by `OrderStates`."""

    orders: SomeOrders
    index: Price = 0


class OrderState(Record, frozen=True):
    hash: bytes
    status: SignedStatus
    filled: int
    fillable: int
    valid_signature: bool


class OrderStates(Record, frozen=True):
    states: list[OrderState]


class Fills(Record, frozen=True):
    trades: list[Traded]


class SignedOrderFilled(Record, frozen=True):
    """`filled` is the order's total so far."""

    hash: bytes
    account: bytes
    subaccount: int
    side: Side
    filled: int
    trade_id: int


class SignedOrderCanceled(Record, frozen=True):
    hash: bytes
    account: bytes
    subaccount: int
    side: Side
    price: int
    filled: int


class OrdersMatched(Record, frozen=True):
    left_hash: bytes
    right_hash: bytes
    amount: int


SignedOrderCommand: TypeAlias = (
    FillOrders | SweepOrders | MatchOrders | CancelSignedOrder | Liquidate | Vaporize
)
SignedOrderReply: TypeAlias = OrderStates | Fills | SignedOrderCanceled
SignedOrderEvent: TypeAlias = SignedOrderFilled | SignedOrderCanceled | OrdersMatched
