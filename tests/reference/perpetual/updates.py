"""A new index, and the five steps of an update."""

from tests.reference.perpetual import deficits, forced, funding, triggers
from tests.reference.perpetual.state import rate
from tidebook.messages.perpetuals import IndexChanged

CONFIRM_AFTER_MS = 10_000


def receive_index(s, price, stale_at, from_feeders):
    was_fresh = s.fresh
    if from_feeders and s.protected and is_far(s, price, s.index):
        if not s.held_index or is_far(s, price, s.held_index):
            s.held_index, s.held_since = price, s.now
        if s.now < s.held_since + CONFIRM_AFTER_MS:
            price, stale_at = s.index, 0
        else:
            s.held_index = 0
    else:
        s.held_index = 0
    s.index, s.stale_at = price, stale_at
    s.awaits_index = s.awaits_index and bool(s.held_index)
    s.emit(IndexChanged(price, stale_at))
    funding.sample(s, was_fresh)
    update(s)


def is_far(s, price, start):
    return abs(price - start) > start * rate(s.risk.max_index_jump)


def is_liquidatable(s, position):
    return position.contracts and not position.bankrupt and s.above_maintenance(position) < 0


def update(s):
    if s.paused:
        return
    if s.held_index:
        s.awaits_index = any(p.equity(s.index) < 0 for p in s.positions)
        return
    deficits.cover(s)
    if not s.fresh:
        return
    triggers.fire_exits(s)
    if s.spec.auto_liquidate:
        for position in [p for p in s.positions if p.bankrupt]:
            if position.contracts:
                forced.vaporize(s, position)
        for position in [p for p in s.positions if is_liquidatable(s, p)]:
            if is_liquidatable(s, position):
                forced.liquidate(s, position)
    if triggers.entries_can_fire(s):
        triggers.fire_entries(s)
