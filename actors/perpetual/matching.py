"""Places a perpetual order on the book, and fires triggers.

Each fill changes what the next may do, so an order trades as it walks, inside a transaction.
"""

from msgspec.structs import replace

from tidebook.actors.book.order import Order
from tidebook.actors.context import Context
from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.market.engine import Engine, replacing
from tidebook.actors.native import NativeRequest
from tidebook.actors.perpetual.clearing import Clearing, Failure
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.subaccount_orders import SubaccountOrders
from tidebook.actors.perpetual.triggers import (
    Triggers,
    has_trigger,
    is_triggered,
    trigger_is_valid,
)
from tidebook.actors.states import PerpetualState, Slot
from tidebook.messages import limits
from tidebook.messages.codes import Code
from tidebook.messages.leverage import margin_at_leverage
from tidebook.messages.orders import MarginOptions, OrderChanged, PlaceOrder, ReplaceOrder, Status
from tidebook.messages.outcomes import Refusal
from tidebook.messages.perpetuals import SubaccountOpened
from tidebook.messages.units import MILLION, divide_up

NO_OPTIONS = MarginOptions()


class MarginEngine(Engine):
    def __init__(self, context: Context, state: PerpetualState) -> None:
        super().__init__(context, state.spec.rules)
        self.clearing = Clearing(self, state)
        self.triggers = Triggers(context.undo)
        self.subaccounts = set(state.subaccounts)
        self.by_subaccount = SubaccountOrders(context.undo)
        self._reducers = SubaccountOrders(context.undo)

    def place(
        self, request: NativeRequest, terms: PlaceOrder, order_id: int
    ) -> OrderChanged | Refusal:
        options = terms.options or NO_OPTIONS
        if not isinstance(options, MarginOptions):
            return Refusal(Code.UNSUPPORTED, "A perpetual takes no spot options.")
        if options.margin is not None and options.leverage is not None:
            return Refusal(Code.BAD_PARAMETER, "Give a margin or a leverage, not both.")
        clearing, now_ms = self.clearing, self.context.now_ms
        funds = self.ledger.balance(request.account, Slot(options.subaccount))
        order = MarginOrder(order_id, terms, options, funds, request.nonce, now_ms)
        if not order.reduce_only and not clearing.is_fresh():
            return Refusal(Code.STALE_INDEX)
        if code := self.check_terms(order) or self._check_position(order):
            return self.emit(order, "rejected", code)

        waits = has_trigger(order) and not (
            clearing.is_fresh() and is_triggered(order, clearing.index)
        )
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
        if not order.reduce_only and options.margin is None:
            order.margin = self._margin_at(order, options.leverage or MILLION, price, limit, waits)
        order.options = replace(options, margin=order.margin)
        order.fee_cap = max(self.rules.maker_fee, self.rules.taker_fee)
        if code := self._check_size(order, price, waits):
            return self.emit(order, "rejected", code)

        self.context.begin()
        if waits:
            self.ledger.assume_funds(funds, self.funds_needed(order))
            return self.rest(order, "untriggered")
        return self._execute(order, limit, True)

    def fire_triggers(self) -> None:
        """A fired order takes its time priority from now, and has only the funds at hand."""
        if not self.is_trading() or self.rules.post_only:
            return
        for order_id in self.triggers.reached_by(self.clearing.index):
            order = self.orders.by_id.get(order_id)
            if not isinstance(order, MarginOrder):
                continue
            self.touch(order)
            self._untrack(order)
            self.orders.remove(order)
            self.unlock(order)
            limit, best = order.price, self.book.side(not order.buys).best()
            if order.type == "market" and best is not None:
                limit = self.market_bound(order, best.price)
            mark = self.context.begin()
            outcome = self._execute(order, limit, False)
            if isinstance(outcome, Refusal):
                self.undo.roll_back(mark)
                self.emit(order, "canceled", outcome.code)

    def is_trading(self) -> bool:
        return not self.is_halted() and self.clearing.is_fresh()

    def cancel_stranded(self) -> None:
        """Cancel the reduce-only orders of positions that have closed or flipped."""
        closed = self.clearing.closed
        if closed:
            self.undo.keep(self.clearing, "closed")
            self.clearing.closed = []
        for account, subaccount in closed:
            for order in self._reducers.of(account, subaccount):
                self.close(order, "canceled", Code.POSITION_CLOSED)

    def best_maker(self, buys: bool, limit: int) -> MarginOrder | None:
        """The order that a taker with this side and limit trades with next."""
        side = self.book.side(not buys)
        maker = side.best()
        return margin_order(maker) if maker and side.within(maker.price, limit) else None

    def after_fill(self, maker: MarginOrder) -> None:
        self.update_remainder(maker)
        self.cancel_stranded()

    # Matching.

    def _execute(self, order: MarginOrder, limit: int, may_deposit: bool) -> OrderChanged | Refusal:
        refused: Status = "rejected" if may_deposit else "canceled"
        if order.time_in_force == "PO" and self.best_maker(order.buys, limit) is not None:
            return self.emit(order, refused, Code.POST_ONLY_WOULD_TAKE)
        stop = self._walk(order, limit, may_deposit)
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

    def _walk(self, taker: MarginOrder, limit: int, may_deposit: bool) -> Code | None:
        """Trade while the book crosses. A code says why the remainder cannot rest."""
        clearing, fills = self.clearing, 0
        while taker.remaining:
            wanted = clearing.most_fillable(taker)
            if wanted == 0:
                return Code.POSITION_CLOSED
            maker = self.best_maker(taker.buys, limit)
            if maker is None:
                return None
            if fills == self.rules.max_fills:
                return Code.FILL_CAP
            if taker.stp != "none" and maker.funds.account == taker.funds.account:
                if taker.stp != "cancel_taker":
                    self.close(maker, "canceled", Code.SELF_TRADE)
                if taker.stp == "cancel_maker":
                    continue
                return Code.SELF_TRADE
            contracts = min(wanted, clearing.most_fillable(maker))
            rate = self.rules.taker_fee
            trade = clearing.trade(maker, taker, contracts, maker.price, rate, "book", may_deposit)
            if not isinstance(trade, Failure):
                fills += 1
                self.after_fill(maker)
            elif trade.order is maker:
                self.close(maker, "canceled", trade.code)
            else:
                return trade.code
        return None

    # Guards.

    def _check_position(self, order: MarginOrder) -> Code | None:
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

    def _check_size(self, order: MarginOrder, price: int, waits: bool) -> Code | None:
        clearing = self.clearing
        if code := self.check_cost(order.size * price):
            return code
        if order.margin > limits.MAX_AMOUNT:
            return Code.COST_TOO_LARGE
        position = clearing.opposite_position(order)
        if order.reduce_only or (position is not None and order.size <= position.contracts):
            return None
        index = order.trigger_price if waits else clearing.index
        return order.check_initial_margin(price, index, clearing.spec.initial_margin)

    def _margin_at(
        self, order: MarginOrder, leverage: int, price: int, limit: int, waits: bool
    ) -> int:
        """Enough for the leverage at the order's price, and at each level that it will reach."""
        prices = {price} if waits else {price} | self._prices_reached(order, limit)
        index = order.trigger_price if waits else self.clearing.index
        return max(margin_at_leverage(order.sign, order.size, p, index, leverage) for p in prices)

    def _prices_reached(self, taker: MarginOrder, limit: int) -> set[int]:
        """The book shows more than can trade: own orders may go, and reducers share a position."""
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

    # The perpetual side of an order's life.

    def rest(self, order: Order, status: Status) -> OrderChanged:
        self.track(margin_order(order), status == "untriggered")
        return super().rest(order, status)

    def close(self, order: Order, status: Status, reason: Code | None) -> OrderChanged:
        self._untrack(margin_order(order))
        return super().close(order, status, reason)

    def track(self, order: MarginOrder, waits: bool) -> None:
        self.by_subaccount.add(order)
        if waits:
            self.triggers.add(order)
        if order.reduce_only:
            self._reducers.add(order)

    def _untrack(self, order: MarginOrder) -> None:
        self.by_subaccount.remove(order)
        if order.level is None:
            self.triggers.remove(order)
        if order.reduce_only:
            self._reducers.remove(order)

    def funds_needed(self, order: Order) -> int:
        """The margin and the highest fee of what is left. A reduce-only order holds nothing."""
        open_order = margin_order(order)
        if open_order.reduce_only:
            return 0
        notional = open_order.remaining * (open_order.price or open_order.trigger_price)
        margin = open_order.margin_for(open_order.filled, open_order.remaining)
        return margin + open_order.fee_for(notional, open_order.fee_cap)

    def replacement(
        self, request: NativeRequest, old: OrderChanged, command: ReplaceOrder
    ) -> PlaceOrder:
        options = old.options if isinstance(old.options, MarginOptions) else NO_OPTIONS
        order = self.orders.by_id.get(old.id)
        if options.leverage is not None or options.margin is None:
            options = replace(options, margin=None)
        else:
            size = old.amount if order is None else margin_order(order).size
            options = replace(options, margin=divide_up(options.margin * command.amount, size or 1))
        if old.status != "untriggered" and options.kind not in ("limit", "close") and order:
            # The trigger has fired, and stays fired.
            kind = "close" if margin_order(order).reduce_only else "limit"
            options = replace(options, kind=kind, trigger_price=0)
        return replacing(old, command, options)

    def token_of(self, slot: Slot) -> str:
        return self.clearing.spec.collateral

    def slot_of(self, token: str, subaccount: int) -> Slot | None:
        return Slot(subaccount) if token == self.clearing.spec.collateral else None

    def subaccount_of(self, slot: Slot) -> int:
        return slot

    def check_withdrawal(self, slot: Slot) -> Refusal | None:
        return None if self.clearing.is_fresh() else Refusal(Code.STALE_INDEX)

    def deposited(self, account: bytes, slot: Slot) -> None:
        if (account, slot) not in self.subaccounts:
            self.subaccounts.add((account, slot))
            self.context.events.append(SubaccountOpened(account, slot))


_FAULTS = (
    Code.LIQUIDATED,
    Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE,
    Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE,
    Code.OPEN_INTEREST_CAP,
)
"""Met at the first fill, these reject an order instead of cancelling its remainder."""


def margin_order(order: Order) -> MarginOrder:
    if not isinstance(order, MarginOrder):
        raise BrokenInvariant("a perpetual holds only margin orders")
    return order
