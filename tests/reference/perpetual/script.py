"""Makes up a perpetual and what happens on it, from a seed and the venue's present state."""

from random import Random
from typing import NamedTuple

from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE, ERIN, KEYS, NETWORK_ID, Venue
from tests.reference.perpetual.state import COLLATERAL, TRIGGER_KINDS, side_of
from tidebook.messages import addresses, factory, markets, oracle, orders, perpetuals, signed_orders
from tidebook.messages.codec import encode
from tidebook.messages.envelope import order_hash
from tidebook.messages.risk import RiskSettings

TRADERS = (ALICE, BOB, CAROL, DAVE)
RELAYER = ERIN
SIGNER_KEY, OUTSIDER = list(KEYS)[5:7]
"""The outsider is rich, and trades only in the copies of the venue that the probes make."""
ACCOUNTS = (*TRADERS, RELAYER, ADMIN)
FEEDERS = (ADMIN, ALICE, BOB)
FEES = ((0, 0), (1_500, 2_500), (1_500, 2_500), (7_001, 333), (30_000, 12_000))
ORACLE_SCALE = 10**12
MINUTE = 60_000


class Send(NamedTuple):
    account: bytes
    command: object
    nonce: int = 0
    signer: bytes | None = None

    def to(self, venue):
        """Returns the reply."""
        target = venue.market
        if isinstance(self.command, factory.FactoryCommand):
            target = addresses.FACTORY
        elif isinstance(self.command, oracle.OracleCommand):
            target = addresses.ORACLE
        return venue.send(self.account, target, self.command, nonce=self.nonce, signer=self.signer)


class Wait(NamedTuple):
    ms: int


class Restart(NamedTuple):
    pass


class Script:
    """At an index of a few hundred atoms, rounding is a large part of every amount."""

    def __init__(self, seed, venue_class=Venue):
        r = self.r = Random(seed)
        self.unit = unit = r.choice((300, 1_009, 100_000_000))
        maker_fee, taker_fee = r.choice(FEES)
        self.first_rules = markets.Rules(
            tick=r.choice((1, 1, unit // 100)),
            maker_fee=maker_fee,
            taker_fee=taker_fee,
            max_fills=r.choice((1, 2, 4, 100)),
            max_slippage=r.choice((30_000, 200_000, 1_000_000)),
            max_expiry_ms=600 * MINUTE,
        )
        self.spec = markets.PerpetualSpec(
            *("ETH", COLLATERAL, 6, unit * ORACLE_SCALE, self.first_rules),
            funding_interval_s=r.choice((600, 3_600, 3_600)),
            insurance=unit * r.choice((0, 0, 3)),
            insurance_target=unit * r.choice((0, 1, 1_000)),
            auto_liquidate=r.random() < 0.7,
            quorum=r.choice((1, 1, 1, 2)),
        )
        self.risk = RiskSettings(("classic", "protected")[seed % 2], **self.risk_settings())
        self.venue = venue = venue_class(self.spec, risks=[(self.spec.symbol, self.risk)])
        wealth = 10_000, 10_000, 30, 6, 10**9
        self.wallets = {a: n * unit for a, n in zip((*TRADERS, OUTSIDER), wealth, strict=True)}
        for account, amount in self.wallets.items():
            venue.fund(account, COLLATERAL, amount)
        for feeder in FEEDERS[1:]:
            venue.send(ADMIN, addresses.FACTORY, factory.SetRole(feeder, "feeder", True))
        venue.take_events()
        self.offers = []
        self.opening = (
            self.outrun_profits,
            self.crash_onto_a_bid,
            self.fire_without_funds,
            self.lean_on_the_book,
        )[seed % 4]

    def steps(self, count):
        yield Send(ALICE, factory.SetSigner(SIGNER_KEY, True))
        yield from self.opening()
        moves = {
            self.order: 26,
            self.entry: 7,
            self.ladder: 5,
            self.exit: 11,
            self.crossing_pair: 5,
            self.batch: 6,
            self.amend: 7,
            self.cancel_many: 3,
            self.take_signed: 11,
            self.move_funds: 7,
            self.close_by_force: 3,
            self.set_index: 9,
            self.feed: 4,
            self.wait: 6,
            self.configure: 6,
            self.lean: 1,
            self.meet_the_cap: 1,
            self.restart: 3,
        }
        for _ in range(count):
            self.look()
            yield from self.back_to_normal()
            self.look()
            yield from self.r.choices(list(moves), list(moves.values()))[0]()
        for ending in (self.stop_meets_its_owner, self.end_signed_orders, self.jump, self.settle):
            self.look()
            yield from ending()

    # Openings, for what chance seldom brings about.

    def plain(self, account, side, percent, leverage):
        price = self.unit * percent // 100 // self.first_rules.tick * self.first_rules.tick
        options = orders.MarginOptions(leverage=leverage * 10**6)
        return Send(account, orders.PlaceOrder(side, "limit", 30, price, options=options))

    def index_at(self, percent):
        return Send(
            ADMIN, oracle.SetIndex(self.spec.symbol, self.spec.index_price * percent // 100)
        )

    def outrun_profits(self):
        """The winner leaves with more than the loser has, so a clawback must take margin."""
        yield Send(ADMIN, perpetuals.ConfigurePerpetual(insurance_target=0))
        yield from (self.plain(ALICE, "buy", 100, 9), self.plain(BOB, "sell", 100, 9))
        yield self.index_at(90)
        yield from (self.plain(BOB, "buy", 75, 2), self.plain(CAROL, "sell", 75, 9))
        yield self.index_at(70)

    def crash_onto_a_bid(self):
        settings = {"insurance_slippage": 30_000, "auto_liquidate": True}
        yield Send(ADMIN, perpetuals.ConfigurePerpetual(**settings))
        yield Send(BOB, perpetuals.FundInsurance(self.unit * 2))
        yield from (self.plain(ALICE, "buy", 100, 9), self.plain(BOB, "sell", 100, 9))
        yield from (self.plain(CAROL, "buy", 85, 9), self.index_at(87))

    def fire_without_funds(self):
        options = orders.MarginOptions(kind="stop_limit_profit", trigger_price=self.unit + 1)
        for account in (BOB, DAVE):
            yield Send(account, orders.PlaceOrder("buy", "market", 5, options=options))
        yield from (self.plain(ALICE, "sell", 103, 2), self.index_at(102))

    def lean_on_the_book(self):
        """A bid above the index makes longs pay. A signed bid beyond the band cannot fill."""
        yield from (self.plain(ALICE, "buy", 102, 2), Wait(60 * MINUTE))
        self.look()
        order = yield from self.signed(1, 25)
        yield Send(BOB, signed_orders.FillOrders([signed_orders.Fill(order, 1, self.unit)]))

    # What the venue shows.

    def ask(self, query):
        return self.venue.ask(self.venue.market, query)

    def look(self):
        self.market, self.info = self.ask(markets.GetMarket()), self.ask(perpetuals.GetPerpetual())
        self.rules = self.market.spec.rules
        self.positions = self.ask(perpetuals.GetPositions()).positions

    # Ingredients.

    def chance(self, percent):
        return self.r.random() * 100 < percent

    def trader(self):
        return self.r.choice(TRADERS)

    def subaccount(self):
        return self.r.choice((0, 0, 0, 0, 1))

    def amount(self):
        return self.r.randint(1, 8) * (1 if self.chance(10) else self.rules.lot)

    def near(self, percent, shift=0):
        """On the tick, mostly. `shift` is in percent too."""
        index, tick = self.info.index, self.rules.tick
        price = index + index * (self.r.randint(-percent * 97, percent * 97) + shift * 97) // 9_700
        return max(price if self.chance(1) else price - price % tick, tick)

    def margin(self, amount):
        return self.near(3) * amount * self.r.choice((9, 11, 13, 15, 20, 20, 40, 100)) // 100

    def risk_settings(self):
        choices = {
            "price_band": (30_000, 100_000, 100_000),
            "impact_notional": (self.unit // 2, self.unit * 2, self.unit * 7),
            "liquidation_fee": (0, 10_000, 70_000),
            "insurance_slippage": (0, 20_000, 90_000),
            "max_index_jump": (50_000, 200_000),
        }
        return {name: self.r.choice(values) for name, values in choices.items()}

    def send(self, account, command):
        floor = self.ask(markets.GetFunds(account)).nonce_floor
        nonce = max(floor + (-1 if self.chance(5) else self.r.randint(0, 1)), 0)
        by_signer = self.chance(10 if account == ALICE else 0.3)
        return Send(account, command, nonce, SIGNER_KEY if by_signer else None)

    def terms(self, sign, amount, market_percent, **options):
        r, is_market = self.r, self.chance(market_percent)
        price = self.near(r.choice((2, 2, 4, 14)), -sign)
        expiry = r.choice((None,) * 30 + (1, 2 * MINUTE, 2 * MINUTE, 20 * MINUTE, 60 * MINUTE))
        if self.chance(1):
            amount, price = r.choice(((0, price), (amount, 0)))
        return orders.PlaceOrder(
            side_of(sign),
            "market" if is_market else "limit",
            amount,
            0 if is_market and self.chance(80) else price,
            r.choice(("GTC",) * 12 + ("IOC", "FOK", "FOK", "PO")),
            r.choice(("cancel_taker", "cancel_maker", "cancel_both", "none", "none")),
            r.choice(("",) * 9 + ("a", "b")),
            orders.MarginOptions(fee_recipient=r.choice((None, RELAYER, BOB)), **options),
            expires_in_ms=expiry,
        )

    def new_order(self):
        r, amount = self.r, self.amount()
        options = {"subaccount": self.subaccount(), "reduce_only": self.chance(3)}
        if self.chance(30):
            options["margin"] = self.margin(amount)
        if self.chance(3 if "margin" in options else 93):
            options["leverage"] = r.choice((20, 33, 70, 70, 100, 100, 100, 100, 105)) * 10**5
        if self.chance(17):
            options |= {"kind": r.choice(TRIGGER_KINDS[:2]), "trigger_price": self.near(4)}
        return self.terms(r.choice((1, -1)), amount, 30 if "kind" in options else 13, **options)

    def closing_terms(self, position):
        """(sign, amount, options) of an order that closes some of a position."""
        r, sign = self.r, -1 if position.direction == "long" else 1
        kind = r.choice(("limit",) * 4 + ("close", "stop_loss", "stop_loss", *TRIGGER_KINDS))
        options = {"subaccount": position.subaccount, "kind": kind}
        if kind in TRIGGER_KINDS:
            shift = {"stop_loss": 3, "take_profit": -3}.get(kind, 0) * sign
            options["trigger_price"] = self.near(4, shift)
        return sign, r.choice((position.contracts, self.amount())), options

    def amendment(self, account):
        r, own = self.r, self.ask(markets.GetOpenOrders(account)).orders
        name = r.randint(1, 60)
        if own and self.chance(80):
            name = (order := r.choice(own)).client_id or order.id
        reduce = orders.ReduceOrder(name, self.r.randint(0, 4))
        replace = orders.ReplaceOrder(name, self.amount(), self.near(r.choice((3, 12))))
        return r.choice((orders.CancelOrder(name), reduce, replace, replace))

    def signed(self, sign, shift=0):
        """Returns a new order or a known one, after a step that may fund it."""
        r = self.r
        known = [order for _, side, order in self.offers[-10:] if side == sign]
        if known and self.chance(25):
            return r.choice(known)
        account, amount, options = self.trader(), self.amount(), {"subaccount": self.subaccount()}
        price = self.near(r.choice((2, 2, 2, 12)), shift)
        closable = [p for p in self.positions if (p.direction == "long") == (sign < 0)]
        if closable and self.chance(30):
            position = r.choice(closable)
            account, (_, amount, options) = position.account, self.closing_terms(position)
            options["position_id"] = r.choice((0, position.id))
            price *= options["kind"] != "stop_loss"
        elif self.chance(10):
            options |= {"kind": r.choice(TRIGGER_KINDS[:2]), "trigger_price": self.near(3)}
        margin, salt = self.margin(amount) * r.choice((1, 2)), len(self.offers).to_bytes(2)
        if self.chance(75):
            salt = signed_orders.salt_in_generation(self.market.generation, salt)
        expiry = self.venue.wall_ms + r.choice((1, 5, 5, *[200] * 20, 601)) * MINUTE
        signer = SIGNER_KEY if account == ALICE and self.chance(40) else None
        terms = signed_orders.OrderTerms(
            *(account, side_of(sign), amount, price, margin, expiry, salt),
            nonce=self.ask(markets.GetFunds(account)).nonce_floor,
            fee_recipient=r.choice((None, RELAYER)),
            signer=signer,
            **options,
        )
        key = KEYS[OUTSIDER if self.chance(1) else signer or account]
        digest = order_hash(NETWORK_ID, self.venue.market, encode(terms))
        order = signed_orders.SignedOrder(encode(terms), key.sign(digest))
        self.offers.append((account, sign, order))
        if self.chance(85):
            deposit = margin * r.choice((5, 12, 12)) // 10
            yield Send(account, markets.Deposit(COLLATERAL, deposit, terms.subaccount))
        return order

    def some_signed(self, sign, shift=0):
        some = []
        for _ in range(self.r.choice((1, 1, 2, 3))):
            some.append((yield from self.signed(sign, shift)))
        return some

    # Moves.

    def order(self):
        yield self.send(self.trader(), self.new_order())

    def exit(self):
        if self.positions:
            position = self.r.choice(self.positions)
            sign, amount, options = self.closing_terms(position)
            if self.chance(75):
                options["reduce_only"] = True
            else:
                options["leverage"] = 7_000_000
            market_percent = 60 if "trigger_price" in options else 10
            yield self.send(position.account, self.terms(sign, amount, market_percent, **options))
            if self.chance(30):
                yield Send(
                    position.account, markets.Withdraw(COLLATERAL, None, position.subaccount)
                )

    def entry(self):
        """It waits, and then has to trade at a worse price than its trigger."""
        sign, leverage = self.r.choice((1, -1)), self.r.choice((2, 10)) * 10**6
        options = {"kind": "stop_limit_profit", "trigger_price": self.near(1, 2 * sign)}
        order = self.terms(sign, self.amount(), 80, leverage=leverage, **options)
        yield self.send(account := self.trader(), order)
        yield Send(account, markets.Withdraw(COLLATERAL))

    def ladder(self):
        """Small orders with ample margin, for stops and forced closes to trade with."""
        options = orders.MarginOptions(leverage=2_000_000, subaccount=1)
        entries = [
            orders.PlaceOrder(
                side_of(sign),
                "limit",
                self.rules.lot * self.r.randint(1, 2),
                self.near(1, -sign * step),
                "PO",
                options=options,
            )
            for sign in (1, -1)
            for step in self.r.sample(range(1, 10), 3)
        ]
        yield self.send(self.r.choice(TRADERS[:2]), orders.Batch(entries))

    def crossing_pair(self):
        amount, price = self.amount(), self.near(1)
        for account, side in zip(self.r.sample(TRADERS, 2), ("buy", "sell"), strict=True):
            options = orders.MarginOptions(leverage=9_000_000, subaccount=self.subaccount())
            yield self.send(
                account, orders.PlaceOrder(side, "limit", amount, price, options=options)
            )

    def meet_the_cap(self):
        yield Send(ADMIN, perpetuals.ConfigurePerpetual(max_open_interest=self.info.open_interest))
        yield from self.crossing_pair()

    def lean(self):
        """Depth on the wrong side of the index, for long enough to move the funding."""
        sign, options = self.r.choice((1, -1)), orders.MarginOptions(leverage=2_000_000)
        terms = side_of(sign), "limit", 12, self.near(0, sign)
        yield self.send(BOB, orders.PlaceOrder(*terms, options=options))
        yield from self.wait()

    def batch(self):
        account = self.trader()
        entries = [
            self.new_order() if self.chance(70) else self.amendment(account)
            for _ in range(self.r.randint(1, 5))
        ]
        yield self.send(account, orders.Batch(entries))

    def amend(self):
        account = self.trader()
        yield self.send(account, self.amendment(account))

    def cancel_many(self):
        r = self.r
        account = self.offers[-1][0] if self.offers and self.chance(60) else self.trader()
        floor = self.ask(markets.GetFunds(account)).nonce_floor
        switch = orders.SetDeadManSwitch(r.choice((0, 5_000, 2 * MINUTE, 60 * MINUTE)))
        commands = orders.CancelAll(), switch, switch, factory.RaiseNonce(floor + 1)
        if self.chance(80):
            yield self.send(account, r.choice(commands))
        else:
            yield Send(ALICE, factory.SetSigner(SIGNER_KEY, False))
            yield Send(ALICE, factory.SetSigner(SIGNER_KEY, True))

    def take_signed(self):
        r, account, amount = self.r, self.trader(), self.amount()
        sign, slot, margin = r.choice((1, -1)), self.subaccount(), self.margin(amount)
        strict, closes, form = self.chance(15), self.chance(20), r.randrange(10)
        if closes and self.positions:
            position = r.choice(self.positions)
            account, slot = position.account, position.subaccount
            sign = -1 if position.direction == "long" else 1
        some = yield from self.some_signed(-sign)
        if form < 3:
            fills = [signed_orders.Fill(order, amount, margin, slot) for order in some]
            command = signed_orders.FillOrders(fills, strict, r.choice((None, RELAYER)))
        elif form < 6:
            terms = side_of(sign), some, amount, margin, slot, strict, closes, RELAYER
            command = signed_orders.SweepOrders(*terms)
        elif form < 9:
            right = yield from self.signed(sign, sign)
            command = signed_orders.MatchOrders([signed_orders.Match(some, right)])
        else:
            owner, _, order = r.choice(self.offers[-10:])
            account, command = (
                r.choice((owner,) * 5 + (account,)),
                signed_orders.CancelSignedOrder(order),
            )
        yield self.send(account, command)

    def move_funds(self):
        r, account, slot = self.r, self.trader(), self.subaccount()
        if self.positions and self.chance(70):
            position = r.choice(self.positions)
            account, slot = position.account, position.subaccount
        amount = r.randint(1, self.info.index * r.choice((1, 1, 10)) // 2 + 1)
        commands = (
            *(perpetuals.AddMargin(amount, slot), perpetuals.FundInsurance(amount)),
            *(perpetuals.RemoveMargin(amount, slot), markets.Withdraw(COLLATERAL, None, slot)) * 2,
            *(
                markets.Withdraw(COLLATERAL, amount, slot),
                markets.Deposit(COLLATERAL, amount, slot),
            ),
        )
        yield self.send(account, r.choice(commands))

    def close_by_force(self):
        r, weak = self.r, [p for p in self.positions if p.nav < 0 or p.bankrupt]
        if weak or self.positions:
            position = r.choice(weak or self.positions)
            sign, some = 1 if position.direction == "long" else -1, []
            if weak and self.chance(50):
                some = yield from self.some_signed(sign, sign)
            is_gone = position.bankrupt != self.chance(5)
            call = signed_orders.Vaporize if is_gone else signed_orders.Liquidate
            yield self.send(self.trader(), call(position.id, some, r.choice((None, None, 2))))

    def next_index(self):
        r, price = self.r, self.near(self.r.choice((1, 3, 3, 6, 6, 15, 45)))
        if self.positions and self.chance(35):
            position = r.choice(self.positions)
            edges = position.liquidation_price, position.bankruptcy_price
            price = r.choice((*edges, sum(edges) // 2, sum(edges) // 2)) + r.randint(-1, 1)
            price = price if abs(price - self.info.index) < self.info.index // 4 else self.near(3)
        price = min(max(price, self.unit // 3), self.unit * 3)
        return price * ORACLE_SCALE + r.choice((0, ORACLE_SCALE // 2))

    def set_index(self):
        yield Send(ADMIN, oracle.SetIndex(self.spec.symbol, self.next_index(), self.chance(6)))

    def feed(self):
        r, price = self.r, self.next_index()
        for feeder in r.choices(FEEDERS, k=r.randint(1, 4)):
            observed = self.venue.wall_ms - r.choice((0, 0, 0, 0, 30_000, MINUTE))
            quote = oracle.Quote(
                self.spec.symbol, price * r.choice((99, 100, 101, 115)) // 100, observed
            )
            yield Send(feeder, oracle.SubmitPrices([quote]))
            yield Wait(r.choice((1, 5_000, 10_000)))

    def wait(self):
        yield Wait(self.r.choice((1, MINUTE, 2 * MINUTE, 20 * MINUTE, 60 * MINUTE, 130 * MINUTE)))

    def restart(self):
        yield Restart()

    def configure(self):
        r, rules, spec = self.r, markets.ConfigureMarket, perpetuals.ConfigurePerpetual
        maker_fee, taker_fee = r.choice(FEES)
        commands = (
            rules(paused=True),
            rules(new_orders_paused=True),
            rules(post_only=True),
            factory.SetGlobalPause(True),
            rules(maker_fee=maker_fee, taker_fee=taker_fee),
            rules(lot=r.choice((2, 3)), min_cost=self.unit * r.choice((0, 3))),
            rules(min_cost=self.unit * 3, max_cost=self.unit * 7),
            rules(max_open_orders=3, market_orders=self.chance(50)),
            spec(max_open_interest=self.info.open_interest + r.choice((0, 3))),
            spec(auto_liquidate=self.chance(50), relayer_share=r.choice((0, 333_333, 10**6))),
            spec(risk_model=r.choice(("classic", "protected"))),
            spec(**self.risk_settings()),
            perpetuals.CollectAuctionPool(),
        )
        yield Send(ALICE if self.chance(3) else ADMIN, r.choice(commands))

    def get_out(self):
        position = self.r.choice(self.positions)
        options = {"subaccount": position.subaccount, "reduce_only": True}
        sign = -1 if position.direction == "long" else 1
        yield self.send(position.account, self.terms(sign, self.amount(), 90, **options))

    def back_to_normal(self):
        rules, first = self.rules, self.first_rules
        is_restricted = rules.new_orders_paused or rules.post_only or not self.info.index_fresh
        if is_restricted and self.positions and self.chance(20):
            yield from self.get_out()
        if rules.paused and self.chance(25):
            yield Send(ADMIN, markets.MassCancel(self.r.choice(("buy", "sell")), 2))
        modes = dict.fromkeys(("paused", "new_orders_paused", "post_only"), False)
        if any(getattr(rules, name) for name in modes) and self.chance(30 if rules.paused else 13):
            yield Send(ADMIN, markets.ConfigureMarket(**modes))
        names = "lot", "min_cost", "max_cost", "max_open_orders", "market_orders"
        if any(getattr(rules, n) != getattr(first, n) for n in names) and self.chance(6):
            yield Send(ADMIN, markets.ConfigureMarket(**{n: getattr(first, n) for n in names}))
        if self.market.spec.max_open_interest < 1_000 and self.chance(15):
            yield Send(ADMIN, perpetuals.ConfigurePerpetual(max_open_interest=1_000))
        if self.venue.ask(addresses.FACTORY, factory.GetListings()).paused and self.chance(30):
            yield Send(ADMIN, factory.SetGlobalPause(False))
        if not self.info.index_fresh and self.chance(20):
            yield Send(ADMIN, oracle.SetIndex(self.spec.symbol, None))
        if any(p.nav < 0 or p.bankrupt for p in self.positions) and self.chance(12):
            yield from self.close_by_force()

    # Endings, which every run has.

    def stop_meets_its_owner(self):
        for p in self.positions[:2]:
            sign, index = 1 if p.direction == "long" else -1, self.info.index
            other = orders.MarginOptions(subaccount=1 - p.subaccount)
            own = side_of(sign), "limit", self.rules.lot, self.near(0)
            yield self.send(p.account, orders.PlaceOrder(*own, options=other))
            stop = orders.MarginOptions(None, None, True, p.subaccount, "stop_limit_loss", index)
            terms = side_of(-sign), "market", p.contracts
            yield self.send(p.account, orders.PlaceOrder(*terms, options=stop))

    def end_signed_orders(self):
        yield from self.some_signed(1)
        yield Send(self.offers[-1][0], orders.CancelAll())

    def jump(self):
        yield Send(ADMIN, perpetuals.ConfigurePerpetual(risk_model="protected"))
        price = self.info.index * ORACLE_SCALE * 13 // 10
        for ms in (MINUTE, 9_999, 1):
            yield Wait(ms)
            quote = oracle.Quote(self.spec.symbol, price, self.venue.wall_ms)
            yield from (Send(feeder, oracle.SubmitPrices([quote])) for feeder in FEEDERS[:2])

    def settle(self):
        yield Send(ADMIN, factory.SettlePerpetual(self.spec.symbol))
        self.look()
        if self.market.listed:
            yield Send(ADMIN, markets.ConfigureMarket(paused=True))
            yield from self.set_index()
            yield Send(ADMIN, factory.SettlePerpetual(self.spec.symbol))
        yield from (*self.order(), Restart(), Wait(60 * MINUTE))
        yield Send(ADMIN, perpetuals.CollectAuctionPool())
        for account in ACCOUNTS:
            for funds in self.ask(markets.GetFunds(account)).funds:
                yield Send(account, markets.Withdraw(COLLATERAL, None, funds.subaccount))
