"""The open orders of a perpetual: what they lock and show, and how they follow their positions."""

from msgspec.structs import replace

from tidebook.actors.book.order import Order
from tidebook.actors.book.side import resize
from tidebook.actors.context import Context
from tidebook.actors.market.engine import Engine, replacing
from tidebook.actors.native import NativeRequest
from tidebook.actors.perpetual.clearing import Clearing
from tidebook.actors.perpetual.closing_parts import ClosingParts
from tidebook.actors.perpetual.margin import NO_OPTIONS, MarginOrder, margin_order
from tidebook.actors.perpetual.reducing import only_reduces
from tidebook.actors.perpetual.subaccount_orders import SubaccountOrders
from tidebook.actors.perpetual.triggers import Triggers, has_trigger
from tidebook.actors.states import PerpetualState, Slot
from tidebook.messages.catalog import Command
from tidebook.messages.codes import Code
from tidebook.messages.orders import MarginOptions, OrderChanged, PlaceOrder, ReplaceOrder, Status
from tidebook.messages.perpetuals import SubaccountOpened
from tidebook.messages.units import MILLION, divide_up


class MarginBook(Engine):
    def __init__(self, context: Context, state: PerpetualState) -> None:
        super().__init__(context, state.spec.rules)
        self.closing_parts = ClosingParts(context.undo, self.budget)
        self.clearing = Clearing(self, self.closing_parts, state)
        self.exits = Triggers(context.undo)
        self.entries = Triggers(context.undo)
        self.subaccounts = set(state.subaccounts)
        self.by_subaccount = SubaccountOrders(context.undo)
        self.reducers = SubaccountOrders(context.undo)
        self.awaits_index: bool = state.awaits_index
        """Whether it stays paused until a new index says who is bankrupt."""
        self._arrivals = 0

    def is_halted(self) -> bool:
        return self.awaits_index or super().is_halted()

    def is_trading(self) -> bool:
        return not self.is_halted() and self.clearing.is_fresh()

    def best_maker(self, buys: bool, limit: int) -> MarginOrder | None:
        """The order that a taker with this side and limit trades with next."""
        side = self.book.side(not buys)
        maker = side.best()
        return margin_order(maker) if maker and side.within(maker.price, limit) else None

    # An order's life.

    def rest(self, order: Order, status: Status) -> OrderChanged:
        self.relock(order)
        self.reinstate(order, status == "untriggered")
        return self.emit(order, status, None, None if order.level is None else order.level.total)

    def reinstate(self, order: Order, is_waiting: bool) -> None:
        added = margin_order(order)
        super().reinstate(added, is_waiting or added.fired)
        self.by_subaccount.add(added)
        if added.reduce_only:
            self.reducers.add(added)
        if added.level is None:
            self._triggers_of(added).add(added)
        else:
            self.undo.keep(added, "arrival")
            added.arrival = self._arrivals = self._arrivals + 1
            self.closing_parts.add(added)

    def lift(self, order: MarginOrder) -> None:
        """Make a waiting order an incoming one, with nothing locked."""
        self._untrack(order)
        self.orders.remove(order)
        self.unlock(order)
        for attribute in ("closing", "fired"):
            self.undo.keep(order, attribute)
        order.closing, order.fired = 0, False

    def close(self, order: Order, status: Status, reason: Code | None) -> OrderChanged:
        ended = margin_order(order)
        account, subaccount = ended.funds.account, ended.funds.slot
        had_part = ended.closing > 0 or self.reducers.count(account, subaccount) > 0
        was_resting, event = ended.level is not None, self.end(ended, status, reason)
        self.follow_positions()
        if was_resting and had_part:
            self.share_out(account, subaccount, False)
        return event

    def end(self, order: MarginOrder, status: Status, reason: Code | None) -> OrderChanged:
        """Close an order, and leave the others as they are."""
        self.budget.spend(status != "filled")
        self._untrack(order)
        return super().close(order, status, reason)

    def reduce(self, order: Order, amount: int) -> OrderChanged:
        reduced = margin_order(order)
        self.touch(reduced)
        resize(reduced, reduced.remaining - amount, self.undo)
        closing = min(reduced.closing, reduced.remaining)
        if reduced.level is None:
            self.undo.keep(reduced, "closing")
            reduced.closing = closing
            return self.update_remainder(reduced)
        self.closing_parts.assign(reduced, closing)
        event = self.update_remainder(reduced)
        self.share_out(reduced.funds.account, reduced.funds.slot, False)
        return event

    def after_fill(self, maker: MarginOrder) -> None:
        self.update_remainder(maker)
        self.follow_positions()

    def _untrack(self, order: MarginOrder) -> None:
        self.by_subaccount.remove(order)
        if order.reduce_only:
            self.reducers.remove(order)
        if order.level is None:
            self._triggers_of(order).remove(order)
        else:
            self.closing_parts.remove(order)

    def _triggers_of(self, order: MarginOrder) -> Triggers:
        return self.exits if order.reduce_only else self.entries

    # Following positions.

    def follow_positions(self) -> None:
        """Bring the orders of each position that has traded into line with it."""
        for account, subaccount in self.cancel_stranded():
            self.share_out(account, subaccount, False)

    def cancel_stranded(self) -> list[tuple[bytes, int]]:
        """The reduce-only orders of positions that have ended. Returns all that have traded."""
        traded = self.clearing.take_traded()
        for account, subaccount, has_ended in traded:
            for order in self.reducers.of(account, subaccount) if has_ended else []:
                self.end(order, "canceled", Code.POSITION_CLOSED)
        return [(account, subaccount) for account, subaccount, _ in traded]

    def share_out(self, account: bytes, subaccount: int, may_deposit: bool) -> None:
        """Give each of a subaccount's resting orders its closing part."""
        position = self.clearing.positions.find(account, subaccount)
        for order, part in self.closing_parts.changes(account, subaccount, position):
            self.budget.spend(1)
            has_shrunk = part < order.closing
            self.closing_parts.assign(order, part)
            if order.reduce_only:
                self.report_shown(order)
            else:
                self._fund_opening_part(order, has_shrunk, may_deposit)

    def report_shown(self, order: MarginOrder) -> None:
        self.emit(order, order.open_status(), None, order.level.total if order.level else None)

    def _fund_opening_part(self, order: MarginOrder, has_shrunk: bool, may_deposit: bool) -> None:
        """An order that would only close was not checked for margin when it was placed."""
        clearing, more, code = self.clearing, self.funds_needed(order) - order.locked, None
        if has_shrunk:
            ratio = clearing.spec.initial_margin
            code = order.check_initial_margin(order.price, clearing.index, ratio)
        if may_deposit and code is None:
            self.ledger.assume_funds(order.funds, more)
        if code is None and more <= order.funds.free:
            self.undo.keep(order, "locked")
            self.relock(order)
        elif order.closing:
            self.touch(order)
            resize(order, order.closing, self.undo)
            self.update_remainder(order)
        else:
            self.end(order, "canceled", code or Code.INSUFFICIENT_FUNDS)

    # What the shared rules ask.

    def funds_needed(self, order: Order) -> int:
        """The margin and the highest fee of what would open contracts."""
        held = margin_order(order)
        if held.reduce_only:
            return 0
        opening = held.remaining - held.closing
        margin = held.margin_for(held.filled + held.closing, opening)
        notional = self.cost_of(held, opening)
        if held.closing:
            # The fees of the closing part will move the running total, and so its rounding.
            return margin + divide_up(notional * held.fee_cap, MILLION)
        return margin + held.fee_for(notional, held.fee_cap)

    def cost_of(self, order: Order, amount: int) -> int:
        return amount * (order.price or margin_order(order).trigger_price)

    def hidden_part(self, order: Order) -> int:
        return margin_order(order).hidden

    def is_reduce_only(self, order: Order) -> bool:
        return margin_order(order).reduce_only

    def only_reduces(self, account: bytes, command: Command) -> bool:
        return only_reduces(self.orders, account, command)

    def closes_position(self, order: Order, amount: int) -> bool:
        closer = margin_order(order)
        position = self.clearing.opposite_position(closer)
        if position is None:
            return False
        if closer.reduce_only:
            return amount >= position.contracts
        # Or one small position would let its owner fill the book with dust.
        is_another = self.closing_parts.has_plain_order_besides(closer) or (
            has_trigger(closer) and self.entries.count(closer.funds.account) > 0
        )
        return amount == position.contracts and not (is_another and closer.may_rest())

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
        has_fired = old.status != "untriggered" and options.kind not in ("limit", "close")
        if has_fired and old.type == "limit" and order:
            kind = "close" if margin_order(order).reduce_only else "limit"
            options = replace(options, kind=kind, trigger_price=0)
        return replacing(old, command, options)

    def token_of(self, slot: Slot) -> str:
        return self.clearing.spec.collateral

    def slot_of(self, token: str, subaccount: int) -> Slot | None:
        return Slot(subaccount) if token == self.clearing.spec.collateral else None

    def subaccount_of(self, slot: Slot) -> int:
        return slot

    def deposited(self, account: bytes, slot: Slot) -> None:
        if (account, slot) not in self.subaccounts:
            self.subaccounts.add((account, slot))
            self.context.events.append(SubaccountOpened(account, slot))
