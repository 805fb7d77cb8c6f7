"""A venue with one pair, and the words in which the spot tests tell their stories."""

from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE, KEYS, Venue, pair, token
from tidebook.messages import addresses
from tidebook.messages.factory import SetRouter, SetSigner
from tidebook.messages.markets import (
    ConfigureMarket,
    Deposit,
    GetBook,
    GetBookOrders,
    GetFunds,
    GetOpenOrders,
)
from tidebook.messages.orders import (
    CancelRejected,
    OrderChanged,
    PlaceOrder,
    Results,
    SpotOptions,
    Traded,
)
from tidebook.messages.outcomes import Refusal

ETH, USD = token("ETH"), token("USD")
ROUTER, ROUTER_KEY, SIGNER_KEY = list(KEYS)[5:8]
WALLET = 1_000_000
"""Whole tokens of each kind that a trader starts with."""


def order(side, amount, price=None, tif="GTC", **more):
    """A market order if there is no price. `protection` is a market order's price."""
    options = {name: more.pop(name) for name in SpotOptions.__struct_fields__ if name in more}
    kind, price = ("market", more.pop("protection", 0)) if price is None else ("limit", price)
    more.setdefault("options", SpotOptions(**options) if options else None)
    return PlaceOrder(side, kind, amount, price, tif, **more)


def buy(*terms, **more):
    return order("buy", *terms, **more)


def sell(*terms, **more):
    return order("sell", *terms, **more)


def told(reply):
    """A reply in a word or two: "new", "canceled SELF_TRADE", "refused FOK_NOT_FILLED"."""
    match reply:
        case Results(results):
            return [told(result) for result in results]
        case Refusal(code):
            return f"refused {code.name}"
        case CancelRejected(code=code):
            return f"cancel rejected {code.name}"
        case OrderChanged(status=status, reason=reason):
            return f"{status} {reason.name}" if reason else status
    return "waiting" if reply is None else type(reply).__name__


class Floor(Venue):
    """Alice, Bob, Carol and Dave have full wallets and nothing at the pair. Erin has nothing."""

    def __init__(self, *decimals, **rules):
        spec = pair(*decimals, **rules)
        super().__init__(spec)
        for trader in (ALICE, BOB, CAROL, DAVE):
            self.fund(trader, "ETH", WALLET * 10**spec.base_decimals)
            self.fund(trader, "USD", WALLET * 10**spec.quote_decimals)
        self.events.clear()

    def do(self, account, command, **signing):
        return self.send(account, self.market, command, **signing)

    def each(self, account, *commands):
        return [self.do(account, command) for command in commands]

    def start(self, account, command, **signing):
        """Send a command that waits. Returns a function that gives its reply so far."""
        request_id = self.submit(account, self.market, command, **signing)
        return lambda: self.replies.get(request_id)

    def register(self, account, command, **signing):
        return self.send(account, addresses.FACTORY, command, **signing)

    def configure(self, **rules):
        assert told(self.do(ADMIN, ConfigureMarket(**rules))) == "MarketConfigured"

    def deposit(self, account, **amounts):
        for symbol, amount in amounts.items():
            assert told(self.do(account, Deposit(symbol, amount))) == "Deposited"

    def add_router(self):
        assert told(self.register(ADMIN, SetRouter(ROUTER_KEY, ROUTER))) == "Done"

    def bind_signer(self, account, bound=True):
        assert told(self.register(account, SetSigner(SIGNER_KEY, bound))) == "Done"

    def read(self, query):
        return self.ask(self.market, query)

    def book(self, book="ecosystem"):
        """(bids, asks), each a list of (amount, price)."""
        page = self.read(GetBook(book=book))
        return [level[::-1] for level in page.bids], [level[::-1] for level in page.asks]

    def queue(self, side):
        return [resting.id for resting in self.read(GetBookOrders(side)).orders]

    def open_orders(self, account):
        return [(o.id, o.status) for o in self.read(GetOpenOrders(account)).orders]

    def funds(self, account):
        """(free, locked) by token, for what is not zero."""
        return {f.token: (f.free, f.locked) for f in self.read(GetFunds(account)).funds}

    def take(self, kind):
        return [event for event in self.take_events() if isinstance(event, kind)]

    def trades(self):
        """(amount, price) of each trade since events were last taken."""
        return [(trade.amount, trade.price) for trade in self.take(Traded)]

    def reports(self):
        return [(event.id, told(event)) for event in self.take(OrderChanged)]
