"""Fires the orders whose trigger the index has reached."""

from collections.abc import Callable

from tidebook.actors.market.backlog import Task
from tidebook.actors.market.custody import Custody
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.matching import MarginEngine
from tidebook.actors.states import FundEntry
from tidebook.messages import limits
from tidebook.messages.codes import Code
from tidebook.messages.orders import OrderChanged
from tidebook.messages.outcomes import Refusal


class Firing:
    """`drew_on_wallet` hears the id of each entry that has to wait for a deposit."""

    def __init__(
        self, engine: MarginEngine, custody: Custody, drew_on_wallet: Callable[[int], None]
    ) -> None:
        self._engine = engine
        self._context = engine.context
        self._custody = custody
        self._drew_on_wallet = drew_on_wallet

    def fire_exits(self) -> Task:
        engine = self._engine
        for order_id in engine.exits.due_at(engine.clearing.index):
            is_due = True
            while is_due:
                if not engine.is_trading():
                    return
                is_due = self._try_exit(order_id)
                yield

    def _try_exit(self, order_id: int) -> bool:
        """True to try again at once: the fill cap must not hand a stop over to a liquidation."""
        engine, clearing = self._engine, self._engine.clearing
        engine.budget.look(1)
        order = engine.orders.by_id.get(order_id)
        if not isinstance(order, MarginOrder) or self._is_hopeless(order):
            return False
        filled = order.filled
        self._fire_exit(order)
        position = clearing.opposite_position(order)
        is_in_danger = position is not None and clearing.is_liquidatable(position)
        return order.fired and order.filled > filled and is_in_danger

    def fire_entries(self) -> Task:
        engine = self._engine
        for order_id in engine.entries.due_at(engine.clearing.index):
            if not self._takes_entries():
                return
            self.try_entry(order_id)
            yield

    def try_entry(self, order_id: int) -> None:
        """If it is still open, has no deposit on its way, and the market takes it."""
        self._engine.budget.look(1)
        order = self._engine.orders.by_id.get(order_id)
        if not isinstance(order, MarginOrder) or order.level is not None or order.awaits_deposit:
            return
        if self._takes_entries():
            self._fire_entry(order)

    def deposit_ended(self, deposit: FundEntry, refusal: Refusal | None) -> None:
        if refusal is None:
            self._custody.credit(deposit.account, deposit.slot, deposit.amount)
        order = self._engine.orders.by_id.get(deposit.order_id)
        if isinstance(order, MarginOrder):
            order.awaits_deposit = False
            if refusal is not None:
                order.deposits = limits.MAX_DEPOSITS_PER_REQUEST

    def _takes_entries(self) -> bool:
        return self._engine.is_trading() and not self._engine.rules.post_only

    def _is_hopeless(self, order: MarginOrder) -> bool:
        """So that exits which wait on an empty book cost an update next to nothing."""
        is_empty = self._engine.book.side(not order.buys).best() is None
        return order.fired and order.type == "market" and is_empty

    def _fire_exit(self, order: MarginOrder) -> None:
        was_fired, filled, updated_at_ms = order.fired, order.filled, order.updated_at_ms
        mark, outcome = self._attempt(order, False)
        if isinstance(outcome, Refusal):
            self._cancel_instead(order, mark, outcome)
        elif was_fired and order.fired and order.filled == filled:
            # A try that came to nothing is no news.
            self._context.events.pop()
            order.updated_at_ms = updated_at_ms

    def _fire_entry(self, order: MarginOrder) -> None:
        engine, funds = self._engine, order.funds
        if order.type == "limit" and not engine.clearing.is_in_band(order, order.price):
            engine.close(order, "canceled", Code.PRICE_BAND)
            return
        mark, outcome = self._attempt(order, order.deposits < limits.MAX_DEPOSITS_PER_REQUEST)
        missing = engine.ledger.shortfall.get(funds.slot, 0)
        if isinstance(outcome, Refusal):
            self._cancel_instead(order, mark, outcome)
        elif missing:
            engine.undo.roll_back(mark)
            self._await_deposit(order)
            self._custody.pull(FundEntry(order.id, funds.account, funds.slot, missing))
            self._drew_on_wallet(order.id)

    def _attempt(self, order: MarginOrder, may_deposit: bool) -> tuple[int, OrderChanged | Refusal]:
        """Returns the mark that undoes it, and the outcome."""
        engine, mark = self._engine, self._context.begin()
        engine.budget.spend(1)
        engine.budget.begin_request()
        engine.touch(order)
        engine.lift(order)
        return mark, engine.enter(order, is_new=False, may_deposit=may_deposit)

    def _cancel_instead(self, order: MarginOrder, mark: int, refusal: Refusal) -> None:
        self._engine.undo.roll_back(mark)
        self._engine.close(order, "canceled", refusal.code)

    def _await_deposit(self, order: MarginOrder) -> None:
        engine = self._engine
        order.awaits_deposit = True
        order.deposits += 1
        if not order.fired:
            engine.entries.remove(order)
            order.fired = True
            engine.entries.add(order)
            engine.touch(order)
            engine.emit(order, "pending", None)
