"""Makes up markets and what happens on them.

Hypothesis draws a seed for the market and a byte for each step. A step is made from its byte and
the venue's present state, so most steps do something, and a byte that shrinks to 0 is no step.
"""

import os
from random import Random
from typing import NamedTuple

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE, ERIN, KEYS, Venue, pair
from tests.reference.state import BASE, QUOTE
from tidebook.messages import addresses, auctions, factory, markets, orders
from tidebook.messages.limits import MAX_AMOUNT

TRADERS = (ALICE, BOB, CAROL, DAVE)
ROUTER_KEY, SIGNER_KEY = list(KEYS)[5:7]
DECIMALS = (0, 2, 6, 8, 18)
RATES = (0, 1, 2_000, 3_000, 333_333, 999_999)

SEEDS = st.integers(0, 2**32)
STEPS = st.binary(min_size=150, max_size=150)


def seeded(runs):
    """TIDEBOOK_SEARCH multiplies the number of runs, for a longer search."""
    return settings(
        max_examples=runs * int(os.environ.get("TIDEBOOK_SEARCH", "1")),
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


class Send(NamedTuple):
    account: bytes
    command: object
    nonce: int = 0
    signer: bytes | None = None
    router: bytes | None = None

    def to(self, venue):
        """Returns the request's id."""
        to_factory = isinstance(self.command, factory.FactoryCommand)
        target = addresses.FACTORY if to_factory else venue.market
        signing = {"nonce": self.nonce, "signer": self.signer, "router": self.router}
        return venue.submit(self.account, target, self.command, **signing)


class Wait(NamedTuple):
    ms: int


class Restart(NamedTuple):
    pass


class Script:
    """Prices are about ten ticks, and amounts a few lots. `unit` is the cost of one such lot."""

    OPENING = (
        Send(ADMIN, factory.SetRouter(ROUTER_KEY, ERIN)),
        Send(ALICE, factory.SetSigner(SIGNER_KEY, True)),
    )

    def __init__(self, seed):
        r = self.r = Random(seed)
        self.seed = seed
        base, quote = r.choice(DECIMALS), r.choice(DECIMALS)
        exponent = quote - base - 8
        self.size = r.choice(("dust", "small", "small", "large", "limit"))
        if self.size == "limit":
            self.tick = 10 ** max(-exponent - 1, 0)
            self.lot = MAX_AMOUNT // (150 * 10 ** max(exponent + 1, 0))
        else:
            digits = max({"dust": -2, "small": -1, "large": 5}[self.size] - exponent, 0)
            self.tick = 10 ** r.randint(0, digits)
            self.lot = 10**digits // self.tick * r.choice((1, 3, 7))
        self.unit = max(self.lot * 10 * self.tick * 10 ** (exponent + 26) // 10**26, 1)
        rules = self.charges() if r.random() < 0.8 else {}
        self.spec = pair(base, quote, 8, self.tick, lot=self.lot, **rules)
        self.wallets = {
            (trader, token): min(lots * unit, MAX_AMOUNT // 4)
            for trader, lots in zip(TRADERS, (900, 900, 60, 9), strict=True)
            for token, unit in ((BASE, self.lot), (QUOTE, self.unit))
        }
        self.venue = Venue(self.spec)
        for (trader, token), amount in self.wallets.items():
            self.venue.fund(trader, token, amount)
        self.venue.take_events()

    def steps(self, seeds):
        yield from self.OPENING
        for position, seed in enumerate(seeds):
            if seed:
                self.r = Random(f"{self.seed} {position} {seed}")
                yield self.step()

    def step(self):
        info = self.venue.ask(self.venue.market, markets.GetMarket()).spec
        self.rules, self.mode = info.rules, info.auction_mode
        if step := self.back_to_normal():
            return step
        makers = {
            self.order: 50,
            self.batch: 14,
            self.amendment: 12,
            self.funds: 5,
            self.account: 4,
            self.admin: 7,
            self.auction: 1.5,
            lambda: Wait(self.r.choice((1, 999, 30_000, 60_001, 60_001))): 4,
            Restart: 3,
        }
        return self.r.choices(list(makers), list(makers.values()))[0]()

    def chance(self, percent):
        return self.r.random() * 100 < percent

    def back_to_normal(self):
        """Keeps a run from spending its steps on a market that takes nothing."""
        r, rules = self.r, self.rules
        if rules.paused and self.chance(30):
            book = r.choice(("ecosystem", "ecosystem", "router"))
            return Send(ADMIN, markets.MassCancel(r.choice(("buy", "sell")), r.randint(1, 3), book))
        if (rules.paused or rules.new_orders_paused or rules.post_only) and self.chance(35):
            reopen = markets.ConfigureMarket(paused=False, new_orders_paused=False, post_only=False)
            return Send(ADMIN, reopen)
        if self.venue.ask(addresses.FACTORY, factory.GetListings()).paused and self.chance(50):
            return Send(ADMIN, factory.SetGlobalPause(False))
        if self.chance({"OFF": 0, "MATCHING": 85, "PAUSED": 60}.get(self.mode, 12)):
            return self.auction()
        return None

    # Traders.

    def signed(self, account, command, routed=False):
        return Send(
            account,
            command,
            nonce=self.r.choice((0, 1, 2, 3, 9, 9)),
            signer=SIGNER_KEY if self.chance(15 if account == ALICE else 1) else None,
            router=ROUTER_KEY if self.chance(95 if routed else 3) else None,
        )

    def order(self):
        routed = self.chance(25)
        return self.signed(self.r.choice(TRADERS), self.place(routed), routed)

    def amendment(self):
        account = self.r.choice(TRADERS)
        return self.signed(account, self.amend(account), self.chance(20))

    def batch(self):
        account, routed = self.r.choice(TRADERS), self.chance(25)
        entries = [
            self.place(routed) if self.chance(65) else self.amend(account)
            for _ in range(self.r.randint(1, 5))
        ]
        return self.signed(account, orders.Batch(entries), routed)

    def amount(self):
        if self.chance(3):
            return self.r.choice((0, self.lot + 1, MAX_AMOUNT // self.lot * self.lot, MAX_AMOUNT))
        return min(self.r.randint(1, 8) * self.rules.lot, MAX_AMOUNT)

    def price(self, lean=0):
        if self.chance(2):
            return self.r.choice((0, 1, 10 * self.tick + 1))
        price = (self.r.randint(8, 13) + lean) * self.tick
        return price - price % self.rules.tick

    def quote(self, lots):
        return self.r.randint(1, min(lots * self.unit, MAX_AMOUNT))

    def place(self, routed):
        r = self.r
        side, market = r.choice(("buy", "sell")), self.chance(15)
        tif = r.choices(("GTC", "IOC", "FOK", "PO"), (68, 12, 8, 12))[0]
        lean = (1 if side == "buy" else -1) * (2 if tif in ("IOC", "FOK") else r.randint(-1, 1))
        options = self.options(routed) if routed or self.chance(40) else None
        if options and options.external_funds and self.chance(85):
            tif = "IOC"
        expiry = {}
        if self.chance(15):
            expiry["expires_in_ms"] = r.choice((60_000, 60_001, 60_001, 90_001, 200_000))
        if self.chance(4):
            expiry["expires_at_ms"] = self.venue.wall_ms + r.choice((-1, 61_000, 120_002))
        return orders.PlaceOrder(
            side,
            "market" if market else "limit",
            0 if options and options.quote_amount and self.chance(50) else self.amount(),
            0 if market and self.chance(70) else self.price(lean),
            tif,
            r.choice(("cancel_taker", "cancel_maker", "cancel_both", "none")),
            r.choice("abcde") if self.chance(35) else "",
            options,
            r.choice(("", "app")),
            **expiry,
        )

    def options(self, routed):
        r = self.r
        present_rate = max(self.rules.maker_fee, self.rules.taker_fee)
        external = self.chance(30 if routed else 2)
        choices = {
            "quote_amount": (35, MAX_AMOUNT if self.chance(5) else self.quote(8)),
            "best_level_only": (20, True),
            "max_fills": (20, r.randint(1, 2)),
            "min_receive": (12, r.choice((1, self.lot, self.quote(3)))),
            "book": (95 if external else 35, "router"),
            "router_fee": (70 if routed else 2, r.choice(RATES)),
            "max_fee": (40, r.choice(RATES) if self.chance(20) else present_rate),
            "max_gas_fee": (8, self.quote(1) - 1),
        }
        chosen = {name: value for name, (odds, value) in choices.items() if self.chance(odds)}
        return orders.SpotOptions(external_funds=external, **chosen)

    def amend(self, account):
        r = self.r
        owner = account if self.chance(93) else r.choice(TRADERS)
        known = self.venue.ask(self.venue.market, markets.GetOpenOrders(owner)).orders
        reference = r.choice((r.randint(0, 40), *"abcde"))
        if known and self.chance(92):
            order = r.choice(known)
            reference = order.client_id if order.client_id and self.chance(60) else order.id
        client_id = r.choice((None, None, "", "a", "b"))
        return r.choice(
            (
                orders.CancelOrder(reference),
                orders.ReduceOrder(reference, r.choice((self.rules.lot, self.amount(), 0, 1))),
                orders.ReplaceOrder(reference, self.amount(), self.price(), client_id),
            )
        )

    def funds(self):
        r = self.r
        token, amount = r.choice(((BASE, self.amount() or 1), (QUOTE, self.quote(30))))
        withdrawal = markets.Withdraw(token, r.choice((None, None, amount)))
        return self.signed(
            r.choice(TRADERS), r.choice((markets.Deposit(token, amount), withdrawal, withdrawal))
        )

    def account(self):
        r = self.r
        commands = (
            orders.CancelAll(),
            orders.SetDeadManSwitch(r.choice((0, 1_000, 60_001))),
            orders.SetDeadManSwitch(30_000),
            factory.RaiseNonce(r.randint(1, 4)),
            factory.SetSigner(SIGNER_KEY, self.chance(50)),
        )
        return self.signed(r.choice(TRADERS), r.choice(commands))

    # Admins.

    def charges(self):
        r = self.r
        return {
            "maker_fee": r.choice(RATES[:5]),
            "taker_fee": r.choice(RATES[:5]),
            "gas_fee": r.choice((0, 0, 1, self.quote(1))),
            "storage_deposit": r.choice((0, self.quote(1))),
        }

    def admin(self):
        r = self.r
        changes = (
            self.charges(),
            {"maker_fee": 400_000},
            {"taker_fee": r.choice(RATES), "maker_fee": r.choice(RATES)},
            {"tick": self.tick * r.randint(1, 3)},
            {"lot": self.lot * r.randint(1, 3)},
            {"min_cost": r.choice((0, self.quote(2))), "max_cost": r.choice((0, self.quote(20)))},
            {"max_fills": r.choice((1, 2, 100)), "max_open_orders": r.choice((3, 100, 100))},
            {"max_slippage": r.choice((0, 100_000, 1_000_000)), "market_orders": self.chance(80)},
            {r.choice(("paused", "paused", "new_orders_paused", "post_only")): True},
            {r.choice(("paused", "post_only")): True},
        )
        commands = (
            *(markets.ConfigureMarket(**change) for change in changes),
            markets.MassCancel("buy", 1),
            factory.SetGlobalPause(self.chance(50)),
            factory.SetFeeAccount(r.choice((ADMIN, ALICE))),
            factory.SetRouter(ROUTER_KEY, r.choice((ERIN, BOB, BOB, None))),
        )
        return Send(ADMIN if self.chance(95) else BOB, r.choice(commands))

    def auction(self):
        r = self.r
        crossed = self.venue.ask(self.venue.market, auctions.GetAuction()).volume
        if self.chance(70 if self.mode == "MATCHING" and crossed else 4):
            return Send(ADMIN, auctions.MatchAuction(r.choice((1, 2, 100))))
        if self.chance(12):
            return Send(ADMIN, auctions.SetAuctionPrice(self.price()))
        if self.mode == "OFF":
            modes = ("OPEN", "OPEN", "CLOSING", "RESTRICTED", "LIVETRADING", "PAUSED")
        elif crossed:
            modes = ("MATCHING", "MATCHING", "MATCHING", "PAUSED", "OFF", "CLOSING")
        else:
            modes = ("OFF", "OFF", "OFF", "LIVETRADING", "OPEN")
        return Send(ADMIN, auctions.SetAuctionMode(r.choice(modes)))
