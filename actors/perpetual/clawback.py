"""Covers a bankrupt position's deficit: from insurance, then profits, then remaining equity."""

from tidebook.actors.context import Context
from tidebook.actors.invariants import require
from tidebook.actors.perpetual.clearing import Clearing
from tidebook.actors.perpetual.position import Position
from tidebook.messages.perpetuals import ClawedBack, DeficitCovered


def cover_deficits(context: Context, clearing: Clearing) -> None:
    """Afterwards no position's equity is negative. Free deposits never pay."""
    index, uncovered = clearing.index, 0
    for position_id in clearing.positions.below(0, index, clearing.funding.cumulative):
        position = clearing.positions.by_id[position_id].settled(clearing.funding.cumulative)
        deficit = -position.equity(index)
        insured = min(deficit, clearing.insurance)
        clearing.add_insurance(-insured)
        uncovered += deficit - insured
        context.events.append(DeficitCovered(position_id, insured, deficit - insured))
        clearing.store(position.changed(margin=deficit, bankrupt=True))
    if uncovered:
        _claw_back(context, clearing, uncovered)


def _claw_back(context: Context, clearing: Clearing, amount: int) -> None:
    index, cumulative = clearing.index, clearing.funding.cumulative
    positions: list[Position] = [p.settled(cumulative) for p in clearing.positions.by_id.values()]
    profits = [max(min(p.profit(index), p.equity(index)), 0) for p in positions]
    from_profit = pro_rata(min(amount, sum(profits)), profits)
    equities = [p.equity(index) - taken for p, taken in zip(positions, from_profit, strict=True)]
    rest = amount - sum(from_profit)
    require(rest <= sum(equities), "the positions' equity covers every deficit")
    from_equity = pro_rata(rest, equities)
    for position, profit, equity in zip(positions, from_profit, from_equity, strict=True):
        if profit or equity:
            context.events.append(ClawedBack(position.id, position.account, profit, equity))
            clearing.store(position.changed(cost=position.sign * profit, margin=-equity))


def pro_rata(amount: int, weights: list[int]) -> list[int]:
    """Shares that add up to `amount`, by largest remainder, with ties to the earlier."""
    total = sum(weights)
    if amount == 0:
        return [0] * len(weights)
    shares = [amount * weight // total for weight in weights]
    by_remainder = sorted(range(len(weights)), key=lambda i: -(amount * weights[i] % total))
    for i in by_remainder[: amount - sum(shares)]:
        shares[i] += 1
    return shares
