"""The order in which positions take the other side of a bankrupt one."""

from fractions import Fraction
from heapq import heappop, heappush

from tidebook.actors.market.backlog import Task
from tidebook.actors.market.budget import Budget
from tidebook.actors.perpetual.clearing import Clearing
from tidebook.actors.perpetual.position import Position


class DeleveragingQueue:
    """Highest profit ratio x leverage first, then by id. Good for one index and one update.

    The rank moves with the index, so it cannot be kept between updates. A side is ranked when it
    is first needed, once for all the positions that the update vaporizes.
    """

    def __init__(self, clearing: Clearing, budget: Budget) -> None:
        self._clearing = clearing
        self._budget = budget
        self._heaps: dict[int, list[tuple[Fraction, int]]] = {}

    def rank(self, sign: int) -> Task:
        """Before the first `pop` on that side."""
        if sign in self._heaps:
            return
        heap: list[tuple[Fraction, int]] = []
        for position in self._clearing.positions.on_side(sign):
            heappush(heap, (self.score(position), position.id))
            self._budget.look(1)
            yield
        self._heaps[sign] = heap

    def pop(self, sign: int) -> Position:
        """The first position on this side. Pass what is left of it to `changed`."""
        while True:
            score, position_id = heappop(self._heaps[sign])
            position = self._clearing.position_by_id(position_id)
            # An entry is out of date if its position has changed since.
            if position is not None and self.score(position) == score:
                return position

    def changed(self, position: Position | None) -> None:
        if position is not None and position.contracts and position.sign in self._heaps:
            heappush(self._heaps[position.sign], (self.score(position), position.id))

    def score(self, position: Position) -> Fraction:
        """The lowest goes first. No equity counts as one atom."""
        index = self._clearing.index
        equity = position.settled(self._clearing.funding.cumulative).equity(index)
        score = position.profit(index) * position.contracts * index
        return Fraction(-score, max(position.cost, 1) * max(equity, 1))
