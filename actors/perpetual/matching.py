"""Places a perpetual order: every guard first, then the walk, then the remainder."""

from typing import Final

from tidebook.actors.book.order import Order
from tidebook.actors.native import NativeRequest
from tidebook.actors.perpetual.margin import NO_OPTIONS, MarginOrder, tighter
from tidebook.actors.perpetual.margin_book import MarginBook
from tidebook.actors.perpetual.triggers import (
    has_trigger,
    is_triggered,
    keeps_trying,
    trigger_is_valid,
)
from tidebook.actors.perpetual.walk import cancel_outside_band, shown_within, walk
from tidebook.actors.states import Slot
from tidebook.messages import limits
from tidebook.messages.codes import Code
from tidebook.messages.orders import MarginOptions, OrderChanged, PlaceOrder, Status
from tidebook.messages.outcomes import Refusal
from tidebook.messages.units import MILLION

_FAULTS: Final = (
    Code.LIQUIDATED,
    Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE,
    Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE,
    Code.OPEN_INTEREST_CAP,
    Code.POST_ONLY_WOULD_TAKE,
    Code.PRICE_BAND,
)
"""Met before the first fill, these reject a new order instead of cancelling its remainder."""


class MarginEngine(MarginBook):
    def place(
        self, request: NativeRequest, terms: PlaceOrder, order_id: int
    ) -> OrderChanged | Refusal:
        order = self.new_order(request, terms, order_id)
        if isinstance(order, Refusal):
            return order
        clearing = self.clearing
        waits = has_trigger(order) and not (
            clearing.is_fresh() and is_triggered(order, clearing.index)
        )
        index = order.trigger_price if waits else clearing.index
        code = self.check_terms(order) or self.check_position(order)
        if code := code or self._check_limits(order, index):
            return self.emit(order, "rejected", code)

        if not order.reduce_only and order.margin_options().margin is None:
            order.leverage = order.margin_options().leverage or MILLION
        order.fee_cap = max(self.rules.maker_fee, self.rules.taker_fee)
        self.context.begin()
        if waits:
            return self._wait(order)
        return self.enter(order, is_new=True, may_deposit=True)

    def new_order(
        self, request: NativeRequest, terms: PlaceOrder, order_id: int
    ) -> MarginOrder | Refusal:
        options = terms.options or NO_OPTIONS
        if not isinstance(options, MarginOptions):
            return Refusal(Code.UNSUPPORTED, "A perpetual takes no spot options.")
        if options.margin is not None and options.leverage is not None:
            return Refusal(Code.BAD_PARAMETER, "Give a margin or a leverage, not both.")
        funds = self.ledger.balance(request.account, Slot(options.subaccount))
        order = MarginOrder(order_id, terms, options, funds, request.nonce, self.context.now_ms)
        if not order.reduce_only and not self.clearing.is_fresh():
            return Refusal(Code.STALE_INDEX)
        return order

    def _wait(self, order: MarginOrder) -> OrderChanged:
        price, index = order.price or order.trigger_price, order.trigger_price
        order.set_margin(order.margin_at(price, index), self.undo)
        if code := self.check_size(order, price, index):
            return self.emit(order, "rejected", code)
        position = self.clearing.opposite_position(order)
        if position is not None and not order.reduce_only:
            order.closing = min(order.remaining, position.contracts)
        self.ledger.assume_funds(order.funds, self.funds_needed(order))
        return self.rest(order, "untriggered")

    def enter(self, order: MarginOrder, is_new: bool, may_deposit: bool) -> OrderChanged | Refusal:
        """Match an order that has just arrived, or has fired. A `Refusal` is to be undone."""
        cancel_outside_band(self, order)
        index, best = self.clearing.index, self.book.side(not order.buys).best()
        limit, price = self._limit_of(order, best, is_new), order.price or order.trigger_price
        if is_exit := order.reduce_only and has_trigger(order):
            order.give_priority(self.undo)
        if order.type == "market" and not is_exit:
            if best is None or order.sign * (best.price - limit) > 0:
                return self._without_liquidity(order, is_new)
            price = best.price
        margin = order.margin_at(price, index)
        if order.leverage and order.time_in_force != "PO":
            for reached, _ in shown_within(self, order, limit):
                margin = max(margin, order.margin_at(reached, index))
        order.set_margin(margin, self.undo)
        if is_new and (code := self.check_size(order, price, index)):
            return self.emit(order, "rejected", code)
        if not is_new and (code := self._check_margin(order, price, index)):
            return self.emit(order, "canceled", code)
        if keeps_trying(order):
            return self._try_exit(order, limit)

        if order.time_in_force == "PO" and self.best_maker(order.buys, limit) is not None:
            return self._stop(order, Code.POST_ONLY_WOULD_TAKE, is_new)
        stop = walk(self, order, limit, may_deposit)
        if order.remaining == 0:
            return self.emit(order, "filled", None)
        if order.time_in_force == "FOK":
            return self.refuse_unfilled()
        if stop := stop or self._why_not_rest(order):
            return self._stop(order, stop, is_new)
        return self._come_to_rest(order, may_deposit)

    def _try_exit(self, order: MarginOrder, limit: int) -> OrderChanged:
        clearing, mark = self.clearing, self.context.begin()
        is_fok, stop = order.time_in_force == "FOK", None
        if not is_fok or clearing.most_fillable(order) <= sum(
            contracts for _, contracts in shown_within(self, order, limit)
        ):
            stop = walk(self, order, limit, False)
        if order.remaining == 0:
            return self.emit(order, "filled", None)
        if clearing.most_fillable(order) == 0:
            return self.emit(order, "canceled", Code.POSITION_CLOSED)
        if is_fok:
            self.undo.roll_back(mark)
        elif stop is None and self._why_not_rest(order) is None:
            return self._come_to_rest(order, False)
        order.fired = True
        return self.rest(order, order.open_status())

    def _limit_of(self, order: MarginOrder, best: Order | None, is_new: bool) -> int:
        """The worst price that an order takes, when `best` is the first that it would meet."""
        buys, band = order.buys, self.clearing.band(order.buys)
        if order.type == "limit":
            return tighter(buys, order.price, band)
        limit = tighter(buys, self.market_bound(order, self.clearing.index), band)
        if best is None:
            return limit
        if is_new:
            return tighter(buys, limit, self.bound_on_arrival(order, best.price))
        return tighter(buys, limit, self.market_bound(order, best.price))

    # The remainder.

    def _why_not_rest(self, order: MarginOrder) -> Code | None:
        clearing = self.clearing
        if order.type == "market":
            best = self.book.side(not order.buys).best()
            if best is None:
                return Code.NO_LIQUIDITY
            return Code.SLIPPAGE if clearing.is_in_band(order, best.price) else Code.PRICE_BAND
        if order.time_in_force == "IOC":
            return Code.NO_LIQUIDITY
        if not clearing.is_in_band(order, order.price):
            return Code.PRICE_BAND
        position = clearing.opposite_position(order)
        part = self.closing_parts.part_for(order, position)
        if position is not None and part:
            notional, rate = part * order.price, min(self.rules.maker_fee, order.fee_cap)
            if position.closing(part, notional)[1] < order.fee_for(notional, rate):
                return Code.LIQUIDATED
        if order.reduce_only or part == order.remaining:
            return None
        # It may have passed unchecked as a close, but other orders will close first.
        return order.check_initial_margin(order.price, clearing.index, clearing.spec.initial_margin)

    def _come_to_rest(self, order: MarginOrder, may_deposit: bool) -> OrderChanged:
        funds, position = order.funds, self.clearing.opposite_position(order)
        self.undo.keep(order, "hidden")
        order.closing = self.closing_parts.part_for(order, position)
        order.hidden = order.remaining - order.closing if order.reduce_only else 0
        if may_deposit:
            self.ledger.assume_funds(funds, self.funds_needed(order))
        elif funds.free < self.funds_needed(order):
            return self.emit(order, "canceled", Code.INSUFFICIENT_FUNDS)
        event = self.rest(order, "partial" if order.filled else "new")
        if order.closing or self.reducers.count(funds.account, funds.slot):
            self.share_out(funds.account, funds.slot, may_deposit and not order.reduce_only)
        return event

    def _without_liquidity(self, order: MarginOrder, is_new: bool) -> OrderChanged | Refusal:
        if order.time_in_force == "FOK":
            return Refusal(Code.FOK_NOT_FILLED)
        code = self._why_not_rest(order)
        status: Status = "rejected" if is_new and code is not Code.SLIPPAGE else "canceled"
        return self.emit(order, status, code)

    def _stop(self, order: MarginOrder, code: Code, is_new: bool) -> OrderChanged:
        is_rejected = is_new and not order.filled and code in _FAULTS
        return self.emit(order, "rejected" if is_rejected else "canceled", code)

    # Guards.

    def check_position(self, order: MarginOrder) -> Code | None:
        position = self.clearing.opposite_position(order)
        if order.remaining == 0:
            return Code.AMOUNT_PRECISION
        held = self.clearing.positions.find(order.funds.account, order.funds.slot)
        if held is not None and held.bankrupt:
            return Code.LIQUIDATED
        if order.reduce_only and position is None:
            return Code.NO_POSITION
        if not trigger_is_valid(order, position):
            return Code.INVALID_TRIGGER_PRICE
        if has_trigger(order) and order.funds.owner.open_orders >= self.rules.max_open_orders:
            return Code.TOO_MANY_ORDERS
        return None

    def _check_limits(self, order: MarginOrder, index: int) -> Code | None:
        account, subaccount = order.funds.account, order.funds.slot
        if has_trigger(order):
            waiting = self.exits.count(account) + self.entries.count(account)
            if waiting >= limits.MAX_WAITING_TRIGGERS:
                return Code.TOO_MANY_ORDERS
        may_stay = order.reduce_only and (has_trigger(order) or order.may_rest())
        if may_stay and self.reducers.count(account, subaccount) >= limits.MAX_REDUCE_ONLY_ORDERS:
            return Code.TOO_MANY_ORDERS
        risk = self.clearing.risk
        if order.type == "limit" and not risk.is_in_band(order.buys, order.price, index):
            return Code.PRICE_BAND
        return None if self.budget.left() else Code.FILL_CAP

    def check_size(self, order: MarginOrder, price: int, index: int) -> Code | None:
        code = self.check_cost(order.size * price)
        if code is not None and not self.closes_position(order, order.size):
            return code
        if order.margin > limits.MAX_AMOUNT:
            return Code.COST_TOO_LARGE
        return self._check_margin(order, price, index)

    def _check_margin(self, order: MarginOrder, price: int, index: int) -> Code | None:
        position = self.clearing.opposite_position(order)
        if order.reduce_only or (position is not None and order.size <= position.contracts):
            return None
        return order.check_initial_margin(price, index, self.clearing.spec.initial_margin)
