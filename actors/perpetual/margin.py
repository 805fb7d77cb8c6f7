"""How much margin an order needs, and how it is spread over the order's fills."""

from tidebook.actors.book.order import Balance, Order
from tidebook.messages.codes import Code
from tidebook.messages.orders import MarginOptions, OrderKind, PlaceOrder, SelfTradeMode
from tidebook.messages.units import MILLION, divide_up


class MarginOrder(Order):
    """`margin` is for `size` contracts. Reducing the order leaves both, and so their ratio."""

    __slots__ = (
        "fee_cap",
        "fee_recipient",
        "kind",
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
        self.reduce_only = options.reduce_only or options.kind in CLOSING_KINDS
        self.margin: int = 0 if self.reduce_only else options.margin or 0
        self.fee_cap = MILLION
        """The highest rate that the order's locked funds cover."""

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


CLOSING_KINDS = ("stop_loss", "take_profit", "close")
