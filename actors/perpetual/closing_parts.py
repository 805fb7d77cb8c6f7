"""Which of a subaccount's resting orders would close its position, and how much of it."""

from itertools import islice
from typing import Final, TypeAlias

from sortedcontainers import SortedList

from tidebook.actors.market.budget import Budget
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.position import Position
from tidebook.actors.undo import UndoLog
from tidebook.messages import limits

Queue: TypeAlias = SortedList[tuple[int, int, MarginOrder]]
"""The orders on one side, in the order in which they would trade."""

_ORDERS_PER_LOOK: Final = 8
"""Adding up a queue is quick, and a maker does it with every order of a full list."""


class ClosingParts:
    """A position is shared out in trading order, so the best order on a book is never hidden.

    It keeps each level's total down to what the level shows.
    """

    def __init__(self, undo: UndoLog, budget: Budget) -> None:
        self._undo = undo
        self._budget = budget
        self._queues: dict[tuple[bytes, int, int], Queue] = {}
        self._holders: dict[tuple[bytes, int], dict[int, MarginOrder]] = {}
        """By subaccount, the orders that have a closing part."""

    def add(self, order: MarginOrder) -> None:
        """Once the order is on the book."""
        side = order.funds.account, order.funds.slot, order.sign
        queue = self._queues.get(side)
        if queue is None:
            queue = self._queues[side] = SortedList()
        queue.add(_place_of(order))
        self._hold(order, order.closing > 0)
        _show(order, -order.hidden)
        self._undo.note(self.remove, (order,))

    def remove(self, order: MarginOrder) -> None:
        """Before the order leaves the book."""
        side = order.funds.account, order.funds.slot, order.sign
        self._queues[side].remove(_place_of(order))
        if not self._queues[side]:
            del self._queues[side]
        self._hold(order, False)
        _show(order, order.hidden)
        self._undo.note(self.add, (order,))

    def assign(self, order: MarginOrder, closing: int) -> None:
        """To a resting order."""
        self._undo.note(self._put, (order, order.closing, order.hidden))
        self._put(order, closing, order.remaining - closing if order.reduce_only else 0)

    def part_for(self, order: MarginOrder, position: Position | None) -> int:
        """What an order would get, if it now joined the queue at its price."""
        if position is None:
            return 0
        left = position.contracts
        queue = self._queues.get((order.funds.account, order.funds.slot, order.sign))
        for place, (key, _, other) in enumerate(queue or (), 1):
            if key > -order.sign * order.price:
                break
            self._count_look(place)
            left -= other.remaining
            if left <= 0 or place == limits.MAX_REDUCE_ONLY_ORDERS:
                return 0
        return min(left, order.remaining)

    def has_plain_order_besides(self, order: MarginOrder) -> bool:
        """Whether another that is not reduce-only rests on the same side of its subaccount."""
        queue = self._queues.get((order.funds.account, order.funds.slot, order.sign))
        return any(not other.reduce_only and other is not order for _, _, other in queue or ())

    def changes(
        self, account: bytes, subaccount: int, position: Position | None
    ) -> list[tuple[MarginOrder, int]]:
        """(order, new part). Those that grow come first, as they free funds for the others."""
        holders = self._holders.get((account, subaccount), {})
        parts = {order.id: (order, 0) for order in holders.values()}
        if position is not None:
            left = position.contracts
            queue = self._queues.get((account, subaccount, -position.sign))
            first = islice(queue or (), limits.MAX_REDUCE_ONLY_ORDERS)
            for place, (_, _, order) in enumerate(first, 1):
                self._count_look(place)
                parts[order.id] = order, min(left, order.remaining)
                if (left := left - order.remaining) <= 0:
                    break
        changed = [(order, part) for order, part in parts.values() if part != order.closing]
        return sorted(changed, key=_turn_of)

    def _count_look(self, place: int) -> None:
        if place % _ORDERS_PER_LOOK == 0:
            self._budget.look(1)

    def _put(self, order: MarginOrder, closing: int, hidden: int) -> None:
        _show(order, order.hidden - hidden)
        order.closing, order.hidden = closing, hidden
        self._hold(order, closing > 0)

    def _hold(self, order: MarginOrder, holds: bool) -> None:
        owner = order.funds.account, order.funds.slot
        if holds:
            self._holders.setdefault(owner, {})[order.id] = order
        elif (orders := self._holders.get(owner)) is not None:
            orders.pop(order.id, None)
            if not orders:
                del self._holders[owner]


def _place_of(order: MarginOrder) -> tuple[int, int, MarginOrder]:
    return -order.sign * order.price, order.arrival, order


def _turn_of(change: tuple[MarginOrder, int]) -> tuple[bool, int, int, int]:
    order, part = change
    return part < order.closing, -order.sign, -order.sign * order.price, order.arrival


def _show(order: MarginOrder, contracts: int) -> None:
    if order.level is not None:
        order.level.total += contracts
