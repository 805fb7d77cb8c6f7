"""A venue with one perpetual, which takes and shows money as decimal text."""

from itertools import count

from msgspec.structs import replace

from tests.harness import ADMIN, KEYS, NETWORK_ID, Venue, perpetual, token
from tidebook.actors.perpetual.position import Position
from tidebook.messages.addresses import ORACLE
from tidebook.messages.codec import encode
from tidebook.messages.envelope import order_hash
from tidebook.messages.markets import Deposit, GetBook, GetFunds, GetOpenOrders, Rules
from tidebook.messages.oracle import SetIndex
from tidebook.messages.orders import MarginOptions, OrderChanged, PlaceOrder
from tidebook.messages.perpetuals import GetPerpetual, GetPositions
from tidebook.messages.risk import CLASSIC
from tidebook.messages.signed_orders import GetOrderStates, OrderTerms, SignedOrder
from tidebook.messages.units import from_atoms, to_atoms

HOUR_MS = 3_600_000
WALLET = 1_000_000
FEES = Rules(1, maker_fee=1_500, taker_fee=2_500)
TRADERS = list(KEYS)[:6]
RELAYER = list(KEYS)[6]
BOT = list(KEYS)[7]
"""A key to bind as a signer. It has no funds."""


def usd(text):
    return to_atoms(text, 6)


def shown(atoms):
    return f"{from_atoms(atoms, 6):f}"


def order(side, amount, price=None, *, margin=None, leverage=None, trigger=0, **more):
    """A limit order, or a market order if it has no price."""
    options = {name: more.pop(name) for name in MarginOptions.__struct_fields__ if name in more}
    options = MarginOptions(
        None if margin is None else usd(margin),
        None if leverage is None else usd(leverage),
        trigger_price=usd(trigger),
        **options,
    )
    kind = "market" if price is None else "limit"
    return PlaceOrder(side, kind, amount, usd(price or 0), options=options, **more)


def outcome(report):
    return report.status, report.reason


class Pit(Venue):
    """Each trader has `WALLET` dollars. There are no fees unless `rules` has them."""

    def __init__(
        self, index="100", rules=None, insurance=0, others=(), dev=True, risk=CLASSIC, **options
    ):
        spec = perpetual(index, rules=rules, insurance=usd(insurance), **options)
        super().__init__(spec, *others, dev=dev, risks=[(spec.symbol, risk)])
        self.symbol = spec.symbol
        self._salts = count()
        for trader in TRADERS:
            self.fund(trader, "USD", usd(WALLET))
        self.take_events()

    @property
    def clearing(self):
        return self.actors[self.market].clearing

    def do(self, account, command, **signing):
        """Send to the market, and audit unless a letter is held."""
        reply = self.send(account, self.market, command, **signing)
        assert self.letters or self.faults() == []
        return reply

    def buy(self, account, *terms, **options):
        return self.do(account, order("buy", *terms, **options))

    def sell(self, account, *terms, **options):
        return self.do(account, order("sell", *terms, **options))

    def open(self, long, short, amount, price, long_margin, short_margin):
        """Two opposite positions by a trade. The long one is the maker, and has the lower id."""
        self.buy(long, amount, price, margin=long_margin)
        assert self.sell(short, amount, price, margin=short_margin).status == "filled"

    def given(self, *rows):
        """Put (account, signed contracts, cost, margin) into the state, and their value into
        custody. Ids rise in the order given."""
        positions, entry = self.clearing.positions, self.clearing.funding.cumulative
        ftoken = self.actors[token("USD")]
        for account, contracts, cost, margin in rows:
            sign = 1 if contracts > 0 else -1
            numbers = abs(contracts), usd(cost), usd(margin)
            position = Position(positions.take_id(), account, 0, sign, *numbers, entry, False)
            positions.store(position)
            ftoken.supply += position.value()
            ftoken.custody[self.market] = ftoken.custody.get(self.market, 0) + position.value()

    def given_funding(self, cumulative):
        self.clearing.funding = replace(self.clearing.funding, cumulative=usd(cumulative))

    def deposit(self, account, amount, subaccount=0):
        return self.do(account, Deposit("USD", usd(amount), subaccount))

    def set_index(self, price=None, stale=False):
        price = None if price is None else to_atoms(price, 18)
        self.send(ADMIN, ORACLE, SetIndex(self.symbol, price, stale))
        assert self.letters or self.faults() == []

    def sign(self, account, side, amount, price=0, margin=0, *, trigger=0, key=None, **more):
        network, market = more.pop("network", NETWORK_ID), more.pop("market", self.market)
        expiry, salt = more.pop("expires_at_ms", self.wall_ms + HOUR_MS), next(self._salts)
        numbers = amount, usd(price), usd(margin), expiry, salt.to_bytes(4)
        terms = encode(OrderTerms(account, side, *numbers, trigger_price=usd(trigger), **more))
        key = KEYS[key or more.get("signer") or account]
        return SignedOrder(terms, key.sign(order_hash(network, market, terms)))

    def offer(self, account, side, amount, price, margin, **more):
        """A signed order whose maker has deposited plenty."""
        self.deposit(account, 10_000)
        return self.sign(account, side, amount, price, margin, **more)

    # Reading.

    def info(self):
        return self.ask(self.market, GetPerpetual())

    def position(self, account, subaccount=0):
        positions = self.ask(self.market, GetPositions(account)).positions
        return next((p for p in positions if p.subaccount == subaccount), None)

    def holds(self, account, subaccount=0):
        """(signed contracts, cost, margin), or None."""
        if (p := self.position(account, subaccount)) is None:
            return None
        return p.contracts * (1 if p.direction == "long" else -1), shown(p.cost), shown(p.margin)

    def funds(self, account, subaccount=0):
        """(free, locked)."""
        for funds in self.ask(self.market, GetFunds(account)).funds:
            if funds.subaccount == subaccount:
                return shown(funds.free), shown(funds.locked)
        return "0", "0"

    def free(self, account, subaccount=0):
        return self.funds(account, subaccount)[0]

    def drawn(self, account):
        """What has left the account's wallet."""
        return shown(usd(WALLET) - self.wallet(account, "USD"))

    def insurance(self):
        return shown(self.info().insurance)

    def book(self):
        page = self.ask(self.market, GetBook())
        return tuple([(shown(p), n) for p, n in side] for side in (page.bids, page.asks))

    def open_orders(self, account):
        return self.ask(self.market, GetOpenOrders(account)).orders

    def state_of(self, signed, index=0):
        """(status, filled, fillable)."""
        [state] = self.ask(self.market, GetOrderStates([signed], usd(index))).states
        return state.status, state.filled, state.fillable

    def seen(self, kind):
        return [event for event in self.events[self.market] if isinstance(event, kind)]

    def latest(self, report):
        return [event for event in self.seen(OrderChanged) if event.id == report.id][-1]

    def body(self):
        """The market's state apart from time and mail, to show that a refusal changed nothing."""
        return encode(self.actors[self.market].body())
