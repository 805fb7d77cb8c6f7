"""Ends a perpetual for good: every order is cancelled, and every position closed at the index."""

from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.market.backlog import Task
from tidebook.actors.perpetual.clawback import cover_deficits
from tidebook.actors.perpetual.close_out import ForcedTrades
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.messages.codes import Code


def settle(trades: ForcedTrades) -> Task:
    """Once the market is delisted, so that nobody else trades meanwhile."""
    engine, clearing = trades.engine, trades.engine.clearing
    for order_id in sorted(engine.orders.by_id):
        order = engine.orders.by_id.get(order_id)
        if isinstance(order, MarginOrder):
            engine.close(order, "canceled", Code.ADMIN_CANCEL)
        yield
    yield from cover_deficits(engine)
    newest_first = list(clearing.positions.by_id.values())[::-1]
    longs = [position.id for position in newest_first if position.sign > 0]
    shorts = [position.id for position in newest_first if position.sign < 0]
    while longs:
        long, short = clearing.position_by_id(longs[-1]), clearing.position_by_id(shorts[-1])
        if long is None or short is None:
            raise BrokenInvariant("only settling closes a delisted market's positions")
        contracts = min(long.contracts, short.contracts)
        made, taken = (
            trades.close_at_index(short, contracts),
            trades.close_at_index(long, contracts),
        )
        clearing.report_trade(made, taken, contracts, clearing.index, "sell", "deleverage")
        engine.follow_positions()
        engine.budget.spend(1)
        if made.completed:
            shorts.pop()
        if taken.completed:
            longs.pop()
        yield
    # Nobody can withdraw insurance, but an admin can collect the pool.
    clearing.auction_pool += clearing.insurance
    clearing.insurance = 0
