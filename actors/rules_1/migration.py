"""From the state of rules 1 to that of rules 2. No balance and no order changes."""

from tidebook.actors.actor import Actor
from tidebook.actors.pair.pair import Pair
from tidebook.actors.pair.settlement import note_rates
from tidebook.actors.perpetual.margin import margin_order
from tidebook.actors.perpetual.margin_book import MarginBook
from tidebook.actors.perpetual.perpetual import Perpetual
from tidebook.actors.spawn import restore


def migrate(earlier: Actor) -> Actor:
    actor = restore(earlier.state())
    if isinstance(actor, Pair):
        # The rates at which an order was placed are not known, so those in force stand for them.
        for order in actor.engine.orders.by_id.values():
            note_rates(actor.engine, order)
    elif isinstance(actor, Perpetual):
        _note_leverages(actor.margin_engine)
        _hide_what_cannot_trade(actor.margin_engine)
    return actor


def _note_leverages(engine: MarginBook) -> None:
    """An entry that gave neither a leverage nor a margin keeps the margin that it has."""
    for order in map(margin_order, engine.orders.by_id.values()):
        if order.level is None and not order.reduce_only:
            order.leverage = order.margin_options().leverage or 0


def _hide_what_cannot_trade(engine: MarginBook) -> None:
    """Other orders keep their locks until their position is next shared out."""
    parts = engine.closing_parts
    reducers = [order for order in map(margin_order, engine.resting_orders()) if order.reduce_only]
    for order in reducers:
        parts.assign(order, order.remaining)
    for account, subaccount in sorted({(o.funds.account, o.funds.slot) for o in reducers}):
        position = engine.clearing.positions.find(account, subaccount)
        for order, part in parts.changes(account, subaccount, position):
            if order.reduce_only:
                parts.assign(order, part)
                engine.report_shown(order)
