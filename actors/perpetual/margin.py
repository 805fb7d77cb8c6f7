"""How much margin an order needs, and how it is spread over the order's fills."""

from typing import Final

from msgspec.structs import replace

from tidebook.actors.book.order import Balance, Order
from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.states import MarginOrderState
from tidebook.actors.undo import UndoLog
from tidebook.messages.codes import Code
from tidebook.messages.leverage import margin_at_leverage
from tidebook.messages.orders import (
    MarginOptions,
    OrderKind,
    PlaceOrder,
    SelfTradeMode,
    SpotOptions,
    Status,
)
from tidebook.messages.units import MILLION, divide_up

NO_OPTIONS: Final = MarginOptions()


class MarginOrder(Order):
    """`margin` is for `size` contracts. Reducing the order leaves both, and so their ratio."""

    __slots__ = (
        "arrival",
        "awaits_deposit",
        "closing",
        "deposits",
        "fee_cap",
        "fee_recipient",
        "fired",
        "hidden",
        "kind",
        "leverage",
        "margin",
        "reduce_only",
        "sign",
        "size",
        "stp",
        "trigger_price",
    )

    def __init__(
        self,
        order_id: int,
        terms: PlaceOrder,
        options: MarginOptions,
        funds: Balance,
        nonce: int,
        now_ms: int,
    ) -> None:
        super().__init__(order_id, terms, funds, nonce, now_ms)
        self.sign = 1 if terms.side == "buy" else -1
        self.size: int = terms.amount
        self.stp: SelfTradeMode = terms.stp
        self.kind: OrderKind = options.kind
        self.trigger_price: int = options.trigger_price
        self.fee_recipient: bytes | None = options.fee_recipient
        self.reduce_only = options.only_closes()
        self.margin: int = 0 if self.reduce_only else options.margin or 0
        self.fee_cap = MILLION
        """The highest rate that the order's locked funds cover."""
        self.leverage = 0
        """In millionths, if the market works the margin out. 0 if the order gave its margin."""
        self.closing = 0
        """How much of what is left would close the position, and so locks nothing."""
        self.hidden = 0
        """How much of what is left the book does not show."""
        self.arrival = 0
        """Rises with each order that comes to rest."""
        self.fired = False
        """Whether it waits off the book although its trigger has been reached."""
        self.deposits = 0
        self.awaits_deposit = False

    def margin_options(self) -> MarginOptions:
        return self.options if isinstance(self.options, MarginOptions) else NO_OPTIONS

    def open_status(self) -> Status:
        if not self.fired:
            return super().open_status()
        if not self.reduce_only:
            return "pending"
        return "partial" if self.filled else "new"

    def give_priority(self, undo: UndoLog) -> None:
        """Over its owner's resting orders."""
        if self.stp != "none":
            undo.keep(self, "stp")
            self.stp = "cancel_maker"

    def margin_at(self, price: int, index: int) -> int:
        """What its leverage stands for, or else the margin that it gave."""
        if not self.leverage:
            return self.margin
        return margin_at_leverage(self.sign, self.size, price, index, self.leverage)

    def set_margin(self, margin: int, undo: UndoLog) -> None:
        """Its reports then give the margin too."""
        undo.keep(self, "margin")
        undo.keep(self, "options")
        self.margin, self.options = margin, replace(self.margin_options(), margin=margin)

    def margin_for(self, start: int, contracts: int) -> int:
        """For the contracts after the first `start`, rounded down on the running total."""
        return self.margin * (start + contracts) // self.size - self.margin * start // self.size

    def fee_for(self, notional: int, rate: int) -> int:
        """For the next fill, rounded up on the running total."""
        return divide_up(self.fee_millionths + notional * rate, MILLION) - self.fee

    def check_initial_margin(self, price: int, index: int, ratio: int) -> Code | None:
        """Exactly, per contract, so that the rounding of a partial fill cannot fail it."""
        if self.margin * MILLION < self.size * price * ratio:
            return Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE
        loss = self.sign * (price - index)
        if self.margin * MILLION < self.size * (index * ratio + loss * MILLION):
            return Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE
        return None

    def state(self) -> MarginOrderState:
        return MarginOrderState(
            self.id,
            self.size,
            self.fee_cap,
            self.stp,
            self.leverage,
            self.closing,
            self.hidden,
            self.fired,
            self.deposits,
            self.awaits_deposit,
        )

    def restore(self, state: MarginOrderState) -> None:
        self.size, self.fee_cap, self.stp = state.size, state.fee_cap, state.stp
        self.leverage, self.closing, self.hidden = state.leverage, state.closing, state.hidden
        self.fired, self.deposits = state.fired, state.deposits
        self.awaits_deposit = state.awaits_deposit


def tighter(buys: bool, limit: int, other: int) -> int:
    return min(limit, other) if buys else max(limit, other)


def is_reduce_only(options: SpotOptions | MarginOptions | None) -> bool:
    return isinstance(options, MarginOptions) and options.only_closes()


def margin_order(order: Order) -> MarginOrder:
    if not isinstance(order, MarginOrder):
        raise BrokenInvariant("a perpetual holds only margin orders")
    return order
