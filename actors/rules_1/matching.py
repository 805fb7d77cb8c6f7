"""A perpetual's orders under rules 1. They had no closing parts, and a fired order had one try."""

from tidebook.actors.book.order import Order
from tidebook.actors.book.side import resize
from tidebook.actors.native import NativeRequest
from tidebook.actors.perpetual.margin import MarginOrder, margin_order
from tidebook.actors.perpetual.matching import MarginEngine
from tidebook.actors.perpetual.triggers import has_trigger, is_triggered
from tidebook.actors.perpetual.walk import walk
from tidebook.actors.rules_1.market import check_lot_alone
from tidebook.actors.states import Slot
from tidebook.messages.catalog import Command
from tidebook.messages.codes import Code
from tidebook.messages.leverage import margin_at_leverage
from tidebook.messages.orders import OrderChanged, PlaceOrder, Status
from tidebook.messages.outcomes import Refusal
from tidebook.messages.units import MILLION

_FAULTS = (
    Code.LIQUIDATED,
    Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE,
    Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE,
    Code.OPEN_INTEREST_CAP,
)


class MarginEngine1(MarginEngine):
    def place(
        self, request: NativeRequest, terms: PlaceOrder, order_id: int
    ) -> OrderChanged | Refusal:
        order = self.new_order(request, terms, order_id)
        if isinstance(order, Refusal):
            return order
        if code := self.check_terms(order) or self.check_position(order):
            return self.emit(order, "rejected", code)

        clearing, options = self.clearing, order.margin_options()
        waits = has_trigger(order) and not (
            clearing.is_fresh() and is_triggered(order, clearing.index)
        )
        index = order.trigger_price if waits else clearing.index
        price = limit = order.price
        if order.type == "market" and waits:
            price = order.price or order.trigger_price
        elif order.type == "market":
            best = self.book.side(not order.buys).best()
            if best is None and order.time_in_force == "FOK":
                return Refusal(Code.FOK_NOT_FILLED)
            if best is None:
                return self.emit(order, "rejected", Code.NO_LIQUIDITY)
            price, limit = best.price, self.bound_on_arrival(order, best.price)
        margin = order.margin
        if not order.reduce_only and options.margin is None:
            prices = {price} if waits else {price} | self._prices_reached(order, limit)
            sign, size, leverage = order.sign, order.size, options.leverage or MILLION
            margin = max(margin_at_leverage(sign, size, p, index, leverage) for p in prices)
        order.set_margin(margin, self.undo)
        order.fee_cap = max(self.rules.maker_fee, self.rules.taker_fee)
        if code := self.check_size(order, price, index):
            return self.emit(order, "rejected", code)

        self.context.begin()
        if waits:
            self.ledger.assume_funds(order.funds, self.funds_needed(order))
            return self.rest(order, "untriggered")
        return self._execute(order, limit, True)

    def fire_triggers(self) -> None:
        """Exits and entries alike, on the funds at hand."""
        if not self.is_trading() or self.rules.post_only:
            return
        index = self.clearing.index
        for order_id in sorted(self.exits.due_at(index) + self.entries.due_at(index)):
            order = self.orders.by_id.get(order_id)
            if not isinstance(order, MarginOrder):
                continue
            self.touch(order)
            self.lift(order)
            limit, best = order.price, self.book.side(not order.buys).best()
            if order.type == "market" and best is not None:
                limit = self.market_bound(order, best.price)
            mark = self.context.begin()
            outcome = self._execute(order, limit, False)
            if isinstance(outcome, Refusal):
                self.undo.roll_back(mark)
                self.emit(order, "canceled", outcome.code)

    def _execute(self, order: MarginOrder, limit: int, may_deposit: bool) -> OrderChanged | Refusal:
        refused: Status = "rejected" if may_deposit else "canceled"
        if order.time_in_force == "PO" and self.best_maker(order.buys, limit) is not None:
            return self.emit(order, refused, Code.POST_ONLY_WOULD_TAKE)
        stop = walk(self, order, limit, may_deposit)
        if order.remaining == 0:
            return self.emit(order, "filled", None)
        if order.time_in_force == "FOK":
            return Refusal(Code.FOK_NOT_FILLED)
        if stop is None and order.type == "market":
            more = self.book.side(not order.buys).best() is not None
            stop = Code.SLIPPAGE if more else Code.NO_LIQUIDITY
        elif stop is None and order.time_in_force == "IOC":
            stop = Code.NO_LIQUIDITY
        elif stop is None and may_deposit:
            self.ledger.assume_funds(order.funds, self.funds_needed(order))
        elif stop is None and order.funds.free < self.funds_needed(order):
            stop = Code.INSUFFICIENT_FUNDS
        if stop is None:
            return self.rest(order, "partial" if order.filled else "new")
        return self.emit(
            order, refused if not order.filled and stop in _FAULTS else "canceled", stop
        )

    def _prices_reached(self, taker: MarginOrder, limit: int) -> set[int]:
        """The book showed more than could trade, as reduce-only orders share a position."""
        side, left, fills = self.book.side(not taker.buys), taker.size, 0
        prices: set[int] = set()
        taken: dict[tuple[bytes, int], int] = {}
        for maker in map(margin_order, side.orders()):
            if left <= 0 or fills == self.rules.max_fills or not side.within(maker.price, limit):
                break
            owner, contracts = (maker.funds.account, maker.funds.slot), maker.remaining
            if maker.reduce_only:
                position = self.clearing.opposite_position(maker)
                held = 0 if position is None else position.contracts
                contracts = min(contracts, held - taken.get(owner, 0))
            if contracts > 0 and (taker.stp != "cancel_maker" or owner[0] != taker.funds.account):
                prices.add(maker.price)
                taken[owner] = taken.get(owner, 0) + contracts
                left, fills = left - contracts, fills + 1
        return prices

    # An order's life.

    def close(self, order: Order, status: Status, reason: Code | None) -> OrderChanged:
        return self.end(margin_order(order), status, reason)

    def reduce(self, order: Order, amount: int) -> OrderChanged:
        self.touch(order)
        resize(order, order.remaining - amount, self.undo)
        return self.update_remainder(order)

    def follow_positions(self) -> None:
        self.cancel_stranded()

    # No exception was made for closing, and a stale index held free funds.

    def is_reduce_only(self, order: Order) -> bool:
        return False

    def only_reduces(self, account: bytes, command: Command) -> bool:
        return False

    def closes_position(self, order: Order, amount: int) -> bool:
        return False

    def check_reduction(self, order: Order, amount: int) -> Code | None:
        return check_lot_alone(self, amount)

    def check_withdrawal(self, slot: Slot) -> Refusal | None:
        return None if self.clearing.is_fresh() else Refusal(Code.STALE_INDEX)
