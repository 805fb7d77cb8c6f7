"""Orders that wait for the index to reach a price."""

from sortedcontainers import SortedList

from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.position import Position
from tidebook.actors.undo import UndoLog


def has_trigger(order: MarginOrder) -> bool:
    return order.kind not in ("limit", "close")


def is_triggered(order: MarginOrder, index: int) -> bool:
    direction = _direction(order)
    return not has_trigger(order) or direction * index >= direction * order.trigger_price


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

    def add(self, order: MarginOrder) -> None:
        direction = _direction(order)
        self._waiting[direction].add((direction * order.trigger_price, order.id))
        self._undo.note(self.remove, (order,))

    def remove(self, order: MarginOrder) -> None:
        direction = _direction(order)
        self._waiting[direction].remove((direction * order.trigger_price, order.id))
        self._undo.note(self.add, (order,))

    def reached_by(self, index: int) -> list[int]:
        """Order ids, oldest first."""
        reached: list[int] = []
        for direction, waiting in self._waiting.items():
            reached.extend(entry[1] for entry in waiting.irange(maximum=(direction * index + 1, 0)))
        return sorted(reached)
