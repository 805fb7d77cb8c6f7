"""Orders that wait off the book: for the index to reach a price, or for another try."""

from sortedcontainers import SortedList

from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.position import Position
from tidebook.actors.undo import UndoLog


def has_trigger(order: MarginOrder) -> bool:
    return order.kind not in ("limit", "close")


def is_triggered(order: MarginOrder, index: int) -> bool:
    direction = _direction(order)
    return not has_trigger(order) or direction * index >= direction * order.trigger_price


def keeps_trying(order: MarginOrder) -> bool:
    """Whether it is an exit that, once fired, outlives a try that could not fill it."""
    may_last = order.type == "market" or order.time_in_force == "GTC"
    return order.reduce_only and has_trigger(order) and may_last


def trigger_is_valid(order: MarginOrder, position: Position | None) -> bool:
    """A stop-loss lies on the losing side of the entry price, and a take-profit on the other."""
    if has_trigger(order) != (order.trigger_price > 0):
        return False
    if position is None or order.kind not in ("stop_loss", "take_profit"):
        return True
    profit = position.profit(order.trigger_price)
    return profit <= 0 if order.kind == "stop_loss" else profit >= 0


def _direction(order: MarginOrder) -> int:
    """1 if the order fires on a rise, and -1 on a fall."""
    return order.sign if order.kind in ("stop_limit_profit", "stop_loss") else -order.sign


class Triggers:
    def __init__(self, undo: UndoLog) -> None:
        self._undo = undo
        self._waiting: dict[int, SortedList[tuple[int, int]]] = {1: SortedList(), -1: SortedList()}
        self._fired: set[int] = set()
        self._counts: dict[bytes, int] = {}

    def count(self, account: bytes) -> int:
        return self._counts.get(account, 0)

    def add(self, order: MarginOrder) -> None:
        direction, account = _direction(order), order.funds.account
        if order.fired:
            self._fired.add(order.id)
        else:
            self._waiting[direction].add((direction * order.trigger_price, order.id))
        self._counts[account] = self.count(account) + 1
        self._undo.note(self.remove, (order,))

    def remove(self, order: MarginOrder) -> None:
        direction, account = _direction(order), order.funds.account
        if order.id in self._fired:
            self._fired.remove(order.id)
        else:
            self._waiting[direction].remove((direction * order.trigger_price, order.id))
        self._counts[account] -= 1
        if not self._counts[account]:
            del self._counts[account]
        self._undo.note(self.add, (order,))

    def due_at(self, index: int) -> list[int]:
        """The ids of the orders that the index reaches or that have fired before, oldest first."""
        due = list(self._fired)
        for direction, waiting in self._waiting.items():
            due.extend(entry[1] for entry in waiting.irange(maximum=(direction * index + 1, 0)))
        return sorted(due)
