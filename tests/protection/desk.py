"""ETH/USDT:USDT and ETH/USDT of the ready set of markets, in quoted prices and with no socket."""

from decimal import Decimal
from functools import cache

from msgspec.structs import replace

from tests.actors.perpetual.pit import HOUR_MS, WALLET, Pit, order, shown, usd
from tests.actors.spot.floor import told
from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE, KEYS, NETWORK_ID, Venue, token
from tidebook.messages.addresses import FACTORY, ORACLE
from tidebook.messages.codec import encode
from tidebook.messages.envelope import order_hash
from tidebook.messages.factory import SetGlobalPause, SetRole
from tidebook.messages.letters import Continue
from tidebook.messages.markets import (
    ConfigureMarket,
    Deposit,
    GetBook,
    GetFunds,
    GetMarket,
    Withdraw,
)
from tidebook.messages.oracle import Quote, SubmitPrices
from tidebook.messages.orders import Batch, OrderChanged, PlaceOrder, Traded
from tidebook.messages.risk import RiskSettings
from tidebook.messages.signed_orders import OrderTerms, SignedOrder, salt_in_generation
from tidebook.messages.tokens import Transfer
from tidebook.messages.units import from_atoms, to_atoms
from tidebook.node.config.network import load_config

PERPETUAL, PAIR = "ETH/USDT:USDT", "ETH/USDT"
TRADERS = ALICE, BOB, CAROL, DAVE
SIGNER, *FEEDERS = list(KEYS)[6:10]
USDT = token("USDT")


@cache
def ready_genesis():
    return load_config(None).genesis(NETWORK_ID, 1, ADMIN)


def ready(symbol):
    return next(spec for spec in ready_genesis().markets if spec.symbol == symbol)


class Stepped(Venue):
    """After `stall`, a market gets the `Continue` letters that it sends itself only by `step`."""

    stalled = False

    def run(self):
        while letter := next(filter(self._may_go, self.letters), None):
            self.letters.remove(letter)
            self.deliver(letter)

    def _may_go(self, letter):
        is_stalled = self.stalled and isinstance(letter.body, Continue)
        return letter.target not in self.held and not is_stalled

    def stall(self):
        self.stalled = True

    def is_busy(self):
        return any(isinstance(letter.body, Continue) for letter in self.letters)

    def step(self):
        [letter] = [letter for letter in self.letters if isinstance(letter.body, Continue)]
        self.letters.remove(letter)
        self.deliver(letter)
        self.run()

    def finish(self):
        self.stalled = False
        self.release()
        assert self.faults() == []

    def start(self, account, command, target=None, **signing):
        """Send a command that may wait. Returns a function that gives its reply so far."""
        request_id = self.submit(account, target or self.market, command, **signing)
        return lambda: self.replies.get(request_id)

    def configure(self, **rules):
        assert self.send(ADMIN, self.market, ConfigureMarket(**rules)).rules

    def pause(self, how="market", paused=True):
        if how == "market":
            self.configure(paused=paused)
        else:
            self.send(ADMIN, FACTORY, SetGlobalPause(paused))

    def resume(self, how="market"):
        self.pause(how, False)


class Desk(Stepped, Pit):
    """Each story is told of a long. A desk for shorts plays it in a mirror.

    The mirror swaps buys with sells, and reflects every price in 2000, on the way in and out. A
    price that has no reflection is given as a pair: (the long's, the short's).
    """

    def __init__(self, direction="long", model="classic", risk=None, **spec):
        self.is_long, self.is_protected = direction == "long", model == "protected"
        self.symbol = PERPETUAL
        risks = [(PERPETUAL, RiskSettings(model, **risk or {}))]
        Venue.__init__(self, replace(ready(PERPETUAL), **spec), risks=risks)
        for trader in TRADERS:
            self.fund(trader, "USDT", usd(WALLET))
        self.take_events()
        self._feeders = set()
        self._signed = 0

    # The mirror.

    def either(self, long, short):
        return long if self.is_long else short

    def side(self, side):
        return self.either(side, "sell" if side == "buy" else "buy")

    def quoted(self, price):
        if isinstance(price, tuple):
            return Decimal(self.either(*price))
        return self.either(Decimal(price), 4000 - Decimal(price))

    def per_contract(self, price):
        return self.quoted(price) / 100 if price else 0

    def atoms(self, price):
        return usd(self.per_contract(price))

    def told_price(self, atoms):
        return f"{self.quoted(from_atoms(atoms, 4)).normalize():f}"

    # Acting.

    def order(self, side, amount, price=None, *, trigger=0, **more):
        price = price and self.per_contract(price)
        return order(self.side(side), amount, price, trigger=self.per_contract(trigger), **more)

    def buy(self, account, *terms, **options):
        return self.do(account, self.order("buy", *terms, **options))

    def sell(self, account, *terms, **options):
        return self.do(account, self.order("sell", *terms, **options))

    def each(self, account, entries):
        """The results of as many lists as the entries need."""
        lists = [Batch(entries[i : i + 500]) for i in range(0, len(entries), 500)]
        return [result for batch in lists for result in self.do(account, batch).results]

    def go_long(self, amount=100, leverage=10, account=ALICE, subaccount=0):
        """At 2000, as the taker. Bob takes the other side at 1x."""
        self.sell(BOB, amount, 2000)
        bought = self.buy(account, amount, leverage=leverage, subaccount=subaccount)
        assert bought.status == "filled"

    def stop(self, amount=100, trigger=1950, account=ALICE, **more):
        return self.sell(account, amount, kind="stop_loss", trigger=trigger, **more)

    def set_index(self, price=None, stale=False):
        super().set_index(price and self.quoted(price), stale)

    def feed(self, price, feeder=FEEDERS[0]):
        """A millisecond later. Returns a function that gives the Oracle's reply so far."""
        if feeder not in self._feeders:
            self._feeders.add(feeder)
            self.send(ADMIN, FACTORY, SetRole(feeder, "feeder", True))
        self.wall_ms += 1
        quote = Quote(PERPETUAL, to_atoms(self.quoted(price), 18), self.wall_ms)
        return self.start(feeder, SubmitPrices([quote]), ORACLE)

    def deposit(self, account, amount, subaccount=0):
        return self.do(account, Deposit("USDT", usd(amount), subaccount))

    def withdraw(self, account, subaccount=0):
        return self.do(account, Withdraw("USDT", None, subaccount))

    def leave_in_wallet(self, account, amount):
        spare = self.wallet(account, "USDT") - usd(amount)
        assert self.send(account, USDT, Transfer(ADMIN, spare))

    def sign(self, account, side, amount, price=0, margin=0, *, trigger=0, **more):
        """In the market's present generation, as the client signs."""
        self._signed += 1
        generation = self.ask(self.market, GetMarket()).generation
        numbers = amount, self.atoms(price), usd(margin)
        expiry = more.pop("expires_at_ms", self.wall_ms + HOUR_MS)
        salt = salt_in_generation(generation, self._signed.to_bytes(4))
        more["trigger_price"] = self.atoms(trigger)
        terms = encode(OrderTerms(account, self.side(side), *numbers, expiry, salt, **more))
        key = KEYS[more.get("signer") or account]
        return SignedOrder(terms, key.sign(order_hash(NETWORK_ID, self.market, terms)))

    # Reading.

    def contracts(self, account=ALICE, subaccount=0):
        """Above zero on the story's long side."""
        held = self.holds(account, subaccount)
        return 0 if held is None else self.either(held[0], -held[0])

    def drawn(self, account):
        return shown(usd(WALLET) - self.wallet(account, "USDT"))

    def gain(self, account=ALICE):
        """Of the wallet and the funds at the market, without what is in positions."""
        funds = self.ask(self.market, GetFunds(account)).funds
        held = sum(entry.free + entry.locked for entry in funds)
        return shown(self.wallet(account, "USDT") + held - usd(WALLET))

    def index(self):
        return self.told_price(self.info().index)

    def book(self):
        """(bids, asks), each a list of (price, contracts)."""
        page = self.ask(self.market, GetBook())
        sides = self.either((page.bids, page.asks), (page.asks, page.bids))
        return tuple([(self.told_price(price), n) for price, n in side] for side in sides)

    def trades(self):
        """(contracts, price, kind) since events were last taken."""
        return [(t.amount, self.told_price(t.price), t.kind) for t in self.seen(Traded)]

    def fate(self, report):
        return told(self.latest(report))


class Spot(Stepped):
    """Each trader has 1,000 ETH and 1,000,000 USDT."""

    def __init__(self):
        self.spec = ready(PAIR)
        super().__init__(self.spec)
        for trader in TRADERS:
            self.fund(trader, "ETH", to_atoms(1_000, 18))
            self.fund(trader, "USDT", usd(WALLET))

    def do(self, account, command, **signing):
        reply = self.send(account, self.market, command, **signing)
        assert self.letters or self.faults() == []
        return reply

    def price(self, quoted):
        return to_atoms(quoted, self.spec.price_decimals)

    def order(self, side, amount, price=None, **more):
        kind = "market" if price is None else "limit"
        return PlaceOrder(side, kind, eth(amount), self.price(price or 0), **more)

    def place(self, account, *terms, nonce=0, **more):
        return self.do(account, self.order(*terms, **more), nonce=nonce)

    def free(self, account, symbol):
        funds = self.ask(self.market, GetFunds(account)).funds
        free = sum(entry.free for entry in funds if entry.token == symbol)
        return f"{from_atoms(free, 18 if symbol == 'ETH' else 6):f}"

    def seen(self, kind):
        return [event for event in self.events[self.market] if isinstance(event, kind)]

    def fate(self, report):
        return told([event for event in self.seen(OrderChanged) if event.id == report.id][-1])


def eth(amount):
    return to_atoms(amount, 18)


def opposite(side):
    return "sell" if side == "buy" else "buy"
