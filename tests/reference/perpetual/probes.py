"""Two promises to traders, tried on a copy of the engine. The model plays no part."""

from collections import Counter, defaultdict
from copy import copy

from tests.harness import ADMIN
from tests.reference.perpetual.script import OUTSIDER, Send
from tests.reference.perpetual.state import beyond, rate, side_of, within
from tidebook.messages import addresses, factory, markets, oracle, orders, perpetuals
from tidebook.messages.codes import Code
from tidebook.messages.limits import MAX_AMOUNT

MODES = ("stale", "new_orders_paused", "post_only", "lot", "min_cost", "max_cost", "open interest")


class Copy:
    """A venue restored from snapshots, with every pause lifted and a fresh index."""

    def __init__(self, original):
        self.venue = venue = copy(original)
        venue.actors, venue.letters, venue.replies = dict(original.actors), [], {}
        venue.events, venue.messages = defaultdict(list), []
        for address in venue.actors:
            venue.restart(address)
        spec = self.ask(markets.GetMarket()).spec
        self.symbol = spec.symbol
        if venue.ask(addresses.FACTORY, factory.GetListings()).paused:
            Send(ADMIN, factory.SetGlobalPause(False)).to(venue)
        modes = dict.fromkeys(("paused", "new_orders_paused", "post_only"), False)
        self.configure(lot=1, min_cost=0, max_cost=0, max_fills=1_000, **modes)
        if spec.max_open_interest < MAX_AMOUNT:
            self.cap_open_interest(MAX_AMOUNT)
        if not self.ask(perpetuals.GetPerpetual()).index_fresh:
            Send(ADMIN, oracle.SetIndex(self.symbol, None)).to(venue)
        self.market = self.ask(markets.GetMarket())
        self.index = self.ask(perpetuals.GetPerpetual()).index

    def ask(self, query):
        return self.venue.ask(self.venue.market, query)

    def configure(self, **rules):
        Send(ADMIN, markets.ConfigureMarket(**rules)).to(self.venue)

    def cap_open_interest(self, cap):
        Send(ADMIN, perpetuals.ConfigurePerpetual(max_open_interest=cap)).to(self.venue)

    def position(self, position_id):
        positions = self.ask(perpetuals.GetPositions()).positions
        return next((p for p in positions if p.id == position_id), None)

    def place(self, account, sign, amount, price, how, **options):
        terms = side_of(sign), "limit", amount, price, how, "cancel_maker"
        order = orders.PlaceOrder(*terms, options=orders.MarginOptions(**options))
        return Send(account, order, 2**62).to(self.venue)

    def on_tick(self, sign, price):
        """Rounded to the better side for a buyer (1) or a seller (-1)."""
        return price - sign * (sign * price % self.market.spec.rules.tick)

    def band(self, sign):
        risk = self.market.risk
        return beyond(sign, self.index, risk.price_band) if risk.risk_model == "protected" else None


def try_both(venue, r, first_amounts):
    """Yields features. `first_amounts` has each order's amount before any reduction, by id."""
    it = Copy(venue)
    yield from try_the_depth(it, r, first_amounts)
    yield from try_to_close(it, r)


def try_to_close(it, r):
    """An outsider offers the index for one position. Its owner must be able to take that."""
    positions = it.ask(perpetuals.GetPositions()).positions
    if not (positions := [p for p in positions if p.account != OUTSIDER]):
        return
    chosen, modes = r.choice(positions), r.sample(MODES, r.randint(0, 3))
    sign = -1 if chosen.direction == "long" else 1
    price = it.on_tick(sign, it.index)
    if it.place(OUTSIDER, -sign, 10_000, price, "GTC", subaccount=1).status not in (
        "new",
        "partial",
    ):
        return
    rules = {"new_orders_paused": True, "post_only": True, "lot": 997, "min_cost": 10**15}
    rules |= {} if "min_cost" in modes else {"max_cost": 1}
    it.configure(**{name: value for name, value in rules.items() if name in modes})
    if "open interest" in modes:
        it.cap_open_interest(0)
    if "stale" in modes:
        Send(ADMIN, oracle.SetIndex(it.symbol, None, True)).to(it.venue)
    p = it.position(chosen.id)
    if p is None or p.bankrupt:
        return
    # The fee comes out of the payout. Rounding can take an atom from each fill, and so can the fee.
    worst = max(price, *(level[0] for level in it.ask(markets.GetBook()).bids[:1]), it.index)
    fee = p.contracts * (worst * rate(it.market.spec.rules.taker_fee) + 2)
    if p.margin + p.npv < fee:
        return
    reply = it.place(
        p.account, sign, p.contracts, price, "IOC", reduce_only=True, subaccount=p.subaccount
    )
    assert it.position(p.id) is None, ("cannot close", p, modes, reply)
    yield from (f"closed despite {mode}" for mode in modes)
    yield "position closed by a probe"


def try_the_depth(it, r, first_amounts):
    """An outsider takes one side of the book, and must get all that it showed."""
    sign = r.choice((1, -1))
    page, limit = it.ask(markets.GetBook(1_000)), it.band(-sign)
    listed = it.ask(markets.GetBookOrders(side_of(sign), 1_000)).orders
    levels = Counter()
    for order in listed:
        levels[order.price] += order.amount - order.filled
    assert list(levels.items()) == (page.bids if sign > 0 else page.asks), ("depth", page, listed)
    if not (listed := [order for order in listed if within(-sign, order.price, limit)]):
        return
    it.venue.take_events()
    it.place(OUTSIDER, -sign, 10_000, it.on_tick(-sign, listed[-1].price), "IOC")
    ends = {e.id: e for e in it.venue.take_events() if isinstance(e, orders.OrderChanged)}
    for order in listed:
        end = ends.get(order.id, order)
        if end.filled >= order.amount:
            yield "shown order taken by a probe"
        else:
            assert is_overtaken(it, sign, end, first_amounts[order.id]), (
                "cannot trade",
                order,
                end,
            )
            yield "shown order overtaken by the index"


def is_overtaken(it, sign, order, amount):
    """The known limit: the order lies outside the band, or lacks margin for the present index."""
    if order.reason == Code.PRICE_BAND:
        return not within(sign, order.price, it.band(sign))
    each = it.index * rate(it.market.spec.initial_margin) + sign * (order.price - it.index)
    lacks_margin = order.options.margin < each * amount
    return order.reason == Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE and lacks_margin
