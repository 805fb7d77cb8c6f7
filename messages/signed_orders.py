"""Perpetual orders that a maker signs and anyone submits, off the book."""

from typing import Annotated, Final, Literal, TypeAlias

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
"""A signed order has the first of these statuses that applies."""

_GENERATION_MARK: Final = b"tbgen1"
_GENERATION_BYTES: Final = 8


class OrderTerms(Strict, frozen=True):
    """The terms of a signed order: an offer on a perpetual that stays off the book.

    `amount` is in contracts, and `margin` backs all of them. `expires_at_ms` is by the network's
    time. Raising the account's nonce floor above `nonce` cancels the order. `signer` is the signer
    key that signs, or nil for the account's own key. `MarginOptions` explains `kind`,
    `trigger_price` and `fee_recipient`.

    A `stop_loss` or `take_profit` with a `price` of 0 trades at the index. Those two kinds and
    `close` end when the position `position_id` does. With a `position_id` of 0, the order belongs
    to the first position that it fills against.

    A `salt` may begin with the six bytes `tbgen1`, and then the market's present `generation` as
    eight bytes, big-endian. Only then do `CancelAll`, the dead-man switch and revoking the signer
    key end the order for good.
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

    def generation(self) -> int | None:
        """The market's generation at the time of signing, if the salt gives it."""
        number = self.salt[len(_GENERATION_MARK) :][:_GENERATION_BYTES]
        is_given = self.salt.startswith(_GENERATION_MARK) and len(number) == _GENERATION_BYTES
        return int.from_bytes(number) if is_given else None


def salt_in_generation(generation: int, unique: bytes) -> bytes:
    """The salt carries it, because released takers refuse terms with more fields."""
    return _GENERATION_MARK + generation.to_bytes(_GENERATION_BYTES) + unique


class SignedOrder(Strict, frozen=True):
    """An order that its maker has signed, and that anyone may submit to the perpetual.

    `terms` is an encoded `OrderTerms`. The signature is over the order's hash
    (`envelope.order_hash`).
    """

    terms: Annotated[bytes, Meta(max_length=512)]
    signature: Signature


SomeOrders: TypeAlias = Annotated[list[SignedOrder], LIST_SIZE]
AnyOrders: TypeAlias = Annotated[list[SignedOrder], Meta(max_length=limits.MAX_LIST_ENTRIES)]


class Fill(Strict, frozen=True):
    """One entry of `FillOrders`, which takes up to `amount` contracts of a signed order.

    `margin` and `subaccount` are the sender's. A partial fill uses its share of `margin`.
    """

    order: SignedOrder
    amount: Atoms
    margin: Atoms
    subaccount: Subaccount = 0


class FillOrders(Strict, frozen=True):
    """Trade with each of several signed orders, at a perpetual. Answered by `Fills`.

    The whole request is refused if an order cannot fill at all or, with `all_or_nothing`, if one
    fills less than was asked. `fee_recipient` gets a share of the sender's fees.
    """

    fills: Annotated[list[Fill], LIST_SIZE]
    all_or_nothing: bool = False
    fee_recipient: Key | None = None


class SweepOrders(Strict, frozen=True):
    """Take a total `amount` from signed orders in turn, at a perpetual. Answered by `Fills`.

    Orders that cannot fill are skipped. `side`, `margin` and `subaccount` are the sender's. With
    `all_or_nothing`, the request is refused unless all of `amount` fills. With `reduce_only`, the
    sweep only closes the subaccount's position, and takes no margin. `fee_recipient` gets a share
    of the sender's fees.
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
    """One entry of `MatchOrders`.

    `right` trades with each of `left` in turn, at the left order's price.
    """

    left: SomeOrders
    right: SignedOrder


class MatchOrders(Strict, frozen=True):
    """Have a perpetual trade signed orders with each other. Answered by `Fills`.

    The sender pays nothing, but like any sender must hold funds on the network, or a role. Both
    orders pay the maker fee. The whole request is refused if two orders do not cross or one cannot
    fill.
    """

    matches: Annotated[list[Match], LIST_SIZE]

    def __post_init__(self) -> None:
        if sum(len(match.left) for match in self.matches) > limits.MAX_LIST_ENTRIES:
            raise ValueError(f"more than {limits.MAX_LIST_ENTRIES} matches")


class CancelSignedOrder(Strict, frozen=True):
    """Cancel one of the sender's signed orders at a perpetual. Answered by `SignedOrderCanceled`.

    The market remembers the cancel, by the order's hash, until the order expires.
    """

    order: SignedOrder


class Liquidate(Strict, frozen=True):
    """Have a perpetual close a position that is below maintenance margin, but not bankrupt.

    Anyone may send it, and earns half of what the owner forfeits. The position trades with
    `orders`, whose fills must average the index or better. With no orders, it trades on the book at
    the index or better. `amount` is in contracts, and nil means the whole position. Answered by
    `PositionLiquidated`.
    """

    position_id: Count
    orders: AnyOrders = []  # noqa: RUF012 - msgspec copies an empty default
    amount: Atoms | None = None


class Vaporize(Strict, frozen=True):
    """Have a perpetual close a bankrupt position. Answered by `PositionVaporized`.

    Anyone may send it. The position trades with those of `orders` that are at the index or better,
    and then with the book, as far as the risk model allows. The rest is closed by deleveraging.
    `amount` is in contracts, and nil means the whole position.
    """

    position_id: Count
    orders: AnyOrders = []  # noqa: RUF012 - msgspec copies an empty default
    amount: Atoms | None = None


class GetOrderStates(Strict, frozen=True):
    """Ask a perpetual whether signed orders can fill, and how far. Answered by `OrderStates`.

    The market judges them at `index`, or at its own index if that is 0.
    """

    orders: SomeOrders
    index: Price = 0


class OrderState(Record, frozen=True):
    """The state of one signed order, which `hash` identifies.

    `filled` contracts have traded so far, and `fillable` more can trade now. `valid_signature` is
    also false if the key that signed is not bound to the account.
    """

    hash: bytes
    status: SignedStatus
    filled: int
    fillable: int
    valid_signature: bool


class OrderStates(Record, frozen=True):
    """The state of each signed order in a `GetOrderStates`, in the same order."""

    states: list[OrderState]


class Fills(Record, frozen=True):
    """The trades that a `FillOrders`, `SweepOrders` or `MatchOrders` made, in order."""

    trades: list[Traded]


class SignedOrderFilled(Record, frozen=True):
    """A signed order took part in the trade `trade_id`. `filled` is its total so far."""

    hash: bytes
    account: bytes
    subaccount: int
    side: Side
    filled: int
    trade_id: int


class SignedOrderCanceled(Record, frozen=True):
    """An account cancelled one of its signed orders, of which `filled` contracts had traded."""

    hash: bytes
    account: bytes
    subaccount: int
    side: Side
    price: int
    filled: int


class OrdersMatched(Record, frozen=True):
    """`MatchOrders` traded `amount` contracts between the signed orders with these two hashes."""

    left_hash: bytes
    right_hash: bytes
    amount: int


SignedOrderCommand: TypeAlias = (
    FillOrders | SweepOrders | MatchOrders | CancelSignedOrder | Liquidate | Vaporize
)
SignedOrderReply: TypeAlias = OrderStates | Fills | SignedOrderCanceled
SignedOrderEvent: TypeAlias = SignedOrderFilled | SignedOrderCanceled | OrdersMatched
