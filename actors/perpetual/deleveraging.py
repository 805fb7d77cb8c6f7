"""The order in which positions take the other side of a bankrupt one."""

from fractions import Fraction
from heapq import heapify, heappop, heappush

from tidebook.actors.perpetual.clearing import Clearing
from tidebook.actors.perpetual.position import Position


class DeleveragingQueue:
    """Highest profit ratio x leverage first, then by id. Good for one index and one message.

    The rank moves with the index, so it cannot be kept between updates. A side is ranked when it
    is first needed, once for all the positions that the update vaporizes.
    """

    def __init__(self, clearing: Clearing) -> None:
        self._clearing = clearing
        self._heaps: dict[int, list[tuple[Fraction, int]]] = {}

    def pop(self, sign: int) -> Position:
        """The first position on this side. Pass what is left of it to `changed`."""
        heap = self._heaps.get(sign)
        if heap is None:
            heap = self._heaps[sign] = [
                self._rank(position) for position in self._clearing.positions.on_side(sign)
            ]
            heapify(heap)
        while True:
            entry = heappop(heap)
            position = self._clearing.position_by_id(entry[1])
            # An entry is out of date if its position has changed since.
            if position is not None and self._rank(position) == entry:
                return position

    def changed(self, position: Position | None) -> None:
        if position is not None and position.contracts and position.sign in self._heaps:
            heappush(self._heaps[position.sign], self._rank(position))

    def _rank(self, position: Position) -> tuple[Fraction, int]:
        """No equity counts as one atom."""
        index = self._clearing.index
        equity = position.settled(self._clearing.funding.cumulative).equity(index)
        score = position.profit(index) * position.contracts * index
        return Fraction(-score, max(position.cost, 1) * max(equity, 1)), position.id
