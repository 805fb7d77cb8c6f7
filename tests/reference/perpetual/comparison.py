"""Gives the engine and the model the same step, and holds each against the other."""

from math import trunc

from msgspec.structs import replace

from tests.reference.perpetual import funding
from tests.reference.perpetual.script import ACCOUNTS, TRADERS, Send, Wait
from tests.reference.perpetual.signed import Offer
from tests.reference.perpetual.state import COLLATERAL, side_of
from tidebook.messages import markets, perpetuals
from tidebook.messages.orders import OrderChanged, Traded
from tidebook.messages.outcomes import Refusal
from tidebook.messages.signed_orders import GetOrderStates


class Disagreement(AssertionError):
    """Its arguments are the subject, the engine's word and the model's."""


def same(subject, engine, model):
    if engine != model:
        raise Disagreement(subject, engine, model)


def act(step, venue):
    """The engine's reply, or only the code of a refusal."""
    if isinstance(step, Send):
        reply = step.to(venue)
        return reply.code if isinstance(reply, Refusal) else reply
    if isinstance(step, Wait):
        venue.pass_time(step.ms)
    else:
        stored = venue.stored()
        venue.restart()
        same("snapshot", venue.stored(), stored)
    return None


def play(step, venue, model):
    """Returns the reply and the events."""
    reply = act(step, venue)
    expected = model.send(step) if isinstance(step, Send) else None
    if isinstance(step, Wait):
        model.pass_time(step.ms)
    if isinstance(step, Wait) and any(goes_on for _, goes_on in venue.messages):
        venue.has_been_late = True
    events = venue.take_events()
    both = [*events, reply], [*model.take_events(), expected]
    same("events and reply", *(map(timeless, both) if venue.has_been_late else both))
    return reply, events


def timeless(events):
    """What a timer leaves to a later message bears the time of that message."""
    return [_timeless(event) for event in events]


def _timeless(event):
    match event:
        case OrderChanged():
            return replace(event, updated_at_ms=0)
        case Traded():
            return replace(event, time_ms=0)
    return event


def compare_state(venue, s, offers):
    def ask(query):
        return venue.actors[venue.market].ask(query, venue.wall_ms)

    positions = [s.view_position(position) for position in s.positions]
    same("positions", ask(perpetuals.GetPositions()).positions, positions)
    end = funding.epoch_end(s)
    funds = s.open_interest(), s.insurance, s.pool
    payments = s.cumulative, s.last_funding, trunc(funding.payment(s, end)), end
    info = perpetuals.PerpetualInfo(s.index, s.fresh, *funds, *payments, s.held_index)
    same("perpetual", ask(perpetuals.GetPerpetual()), info)
    market = ask(markets.GetMarket())
    same("market", (market.spec, market.risk, market.listed), (s.spec, s.risk, not s.settled))
    same("generation", market.generation, len(s.endings))

    page = ask(markets.GetBook(1_000))
    for sign, levels in ((1, page.bids), (-1, page.asks)):
        shown = s.shown(sign)
        prices = dict.fromkeys(order.price for order in shown)
        same("book", levels, [(p, sum(o.shown for o in shown if o.price == p)) for p in prices])
        listed = ask(markets.GetBookOrders(side_of(sign), 1_000)).orders
        same(
            "queue", [(o.id, o.amount - o.filled) for o in listed], [(o.id, o.shown) for o in shown]
        )
    for account in TRADERS:
        listed = [replace(o, level=None) for o in ask(markets.GetOpenOrders(account)).orders]
        same(
            "open orders",
            timeless(listed),
            timeless(s.view(o) for o in s.by_id() if o.account == account),
        )
    for account in ACCOUNTS:
        slots = [slot for slot in ((account, 0), (account, 1)) if s.held[slot]]
        funds = [markets.Funds(COLLATERAL, x[1], s.free(x), s.locked(x)) for x in slots]
        margin = sum(p.margin for p in s.positions if p.slot[0] == account)
        expected = markets.AccountFunds(funds, s.floors[account], margin)
        same("funds", ask(markets.GetFunds(account)), expected)
        same("wallet", venue.wallet(account, COLLATERAL), s.wallets[account])
    states = [Offer(s, order).state() for order in offers]
    if offers:
        same("signed orders", ask(GetOrderStates(offers)).states, states)
    return states
