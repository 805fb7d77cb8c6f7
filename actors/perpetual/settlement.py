"""Ends a perpetual for good: every order is cancelled, and every position closed at the index."""

from fractions import Fraction

from tidebook.actors.market.backlog import Task
from tidebook.actors.perpetual.clawback import cover_deficits
from tidebook.actors.perpetual.close_out import CloseOut, ForcedTrades
from tidebook.actors.perpetual.deleveraging import DeleveragingQueue
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.position import Position
from tidebook.messages.codes import Code


class _OldestFirst(DeleveragingQueue):
    def score(self, position: Position) -> Fraction:
        return Fraction(0)


def settle(trades: ForcedTrades) -> Task:
    """Once the market is delisted, so that nobody else trades or cancels meanwhile."""
    engine, clearing = trades.engine, trades.engine.clearing
    for order_id in sorted(engine.orders.by_id):
        order = engine.orders.by_id.get(order_id)
        if isinstance(order, MarginOrder):
            engine.close(order, "canceled", Code.ADMIN_CANCEL)
        yield
    yield from cover_deficits(engine)
    queue = _OldestFirst(clearing, engine.budget)
    for position_id in list(clearing.positions.by_id):
        engine.budget.look(1)
        long = clearing.position_by_id(position_id)
        if long is not None and long.sign > 0:
            yield from trades.deleverage(CloseOut(long, long.contracts, queue))
            trades.close_at_index(long, long.contracts)
            engine.follow_positions()
        yield
    # Nobody can withdraw insurance, but an admin can collect the pool.
    clearing.auction_pool += clearing.insurance
    clearing.insurance = 0
