"""Covers a bankrupt position's deficit: from insurance, then profits, then remaining equity."""

from heapq import heappop, heappush

from tidebook.actors.invariants import require
from tidebook.actors.market.backlog import Task
from tidebook.actors.market.budget import Budget
from tidebook.actors.perpetual.margin_book import MarginBook
from tidebook.actors.perpetual.position import Position
from tidebook.messages.perpetuals import ClawedBack, DeficitCovered


def cover_deficits(engine: MarginBook) -> Task:
    """Afterwards no position's equity is negative. Free deposits never pay.

    The funds add up again only at its end, so not even a pause stops it once it has begun.
    """
    clearing, index, uncovered = engine.clearing, engine.clearing.index, 0
    for position_id in clearing.positions.below(0, index, clearing.funding.cumulative):
        position = clearing.positions.by_id[position_id].settled(clearing.funding.cumulative)
        deficit = -position.equity(index)
        insured = min(deficit, clearing.insurance)
        clearing.add_insurance(-insured)
        uncovered += deficit - insured
        engine.context.events.append(DeficitCovered(position_id, insured, deficit - insured))
        clearing.store(position.changed(margin=deficit, bankrupt=True))
        engine.budget.spend(1)
        yield
    if uncovered:
        yield from _claw_back(engine, uncovered)


def _claw_back(engine: MarginBook, amount: int) -> Task:
    clearing, budget, index = engine.clearing, engine.budget, engine.clearing.index
    positions: list[Position] = []
    profits, equities = ProRata(budget), ProRata(budget)
    for stored in clearing.positions.by_id.values():
        positions.append(position := stored.settled(clearing.funding.cumulative))
        profits.add(max(min(position.profit(index), position.equity(index)), 0))
        yield
    from_profits = min(amount, profits.total)
    yield from profits.divide(from_profits)
    for position, taken in zip(positions, profits.shares, strict=True):
        equities.add(position.equity(index) - taken)
        yield
    require(amount - from_profits <= equities.total, "the positions' equity covers every deficit")
    yield from equities.divide(amount - from_profits)
    for position, profit, equity in zip(positions, profits.shares, equities.shares, strict=True):
        budget.look(1)
        if profit or equity:
            engine.context.events.append(ClawedBack(position.id, position.account, profit, equity))
            clearing.store(position.changed(cost=position.sign * profit, margin=-equity))
            budget.spend(1)
        yield


class ProRata:
    """Divides an amount by weights: by largest remainder, with ties to the earlier."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._weights: list[int] = []
        self.total = 0
        self.shares: list[int] = []

    def add(self, weight: int) -> None:
        self._weights.append(weight)
        self.total += weight
        self._budget.look(1)

    def divide(self, amount: int) -> Task:
        """Fills `shares`, which add up to `amount`."""
        if amount == 0:
            self.shares = [0] * len(self._weights)
            return
        by_remainder: list[tuple[int, int]] = []
        odd_atoms = amount
        for place, weight in enumerate(self._weights):
            share, remainder = divmod(amount * weight, self.total)
            self.shares.append(share)
            odd_atoms -= share
            heappush(by_remainder, (-remainder, place))
            self._budget.look(1)
            yield
        for _ in range(odd_atoms):
            self.shares[heappop(by_remainder)[1]] += 1
            self._budget.look(1)
            yield
