"""Negative equity, and who pays for it."""

from fractions import Fraction
from math import floor

from tests.reference.perpetual import book
from tidebook.messages.codes import Code
from tidebook.messages.perpetuals import ClawedBack, DeficitCovered


def cover(s):
    broke = [p for p in s.positions if p.equity(s.index) < 0]
    lacking = 0
    for position in broke:
        deficit = -position.equity(s.index)
        insured = min(deficit, s.insurance)
        s.insurance -= insured
        lacking += deficit - insured
        position.margin += deficit
        position.bankrupt = True
        s.emit(DeficitCovered(position.id, insured, deficit - insured))
        s.report_position(position)
    claw_back(s, lacking)
    for position in broke:
        book.cancel_each(s, [o for o in s.by_id() if o.slot == position.slot], Code.LIQUIDATED)


def claw_back(s, lacking):
    gains = {p: max(min(p.profit(s.index), p.equity(s.index)), 0) for p in s.positions}
    from_profit = split(min(lacking, sum(gains.values())), gains)
    equities = {p: p.equity(s.index) - from_profit[p] for p in s.positions}
    from_equity = split(lacking - sum(from_profit.values()), equities)
    for p in s.positions:
        if from_profit[p] or from_equity[p]:
            p.cost += p.sign * from_profit[p]
            p.margin -= from_equity[p]
            s.emit(ClawedBack(p.id, p.slot[0], from_profit[p], from_equity[p]))
            s.report_position(p)


def split(amount, weights):
    total = sum(weights.values()) or 1
    exact = {p: Fraction(amount * weight, total) for p, weight in weights.items()}
    parts = {p: floor(share) for p, share in exact.items()}
    for p in sorted(exact, key=lambda p: (parts[p] - exact[p], p.id))[
        : amount - sum(parts.values())
    ]:
        parts[p] += 1
    return parts
