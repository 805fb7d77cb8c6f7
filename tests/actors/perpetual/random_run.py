"""A seeded run of every command, with the books checked from outside after each step.

For a longer search: python -m tests.actors.perpetual.random_run FIRST_SEED LAST_SEED STEPS
"""

import sys
from collections import Counter
from random import Random

from msgspec.structs import replace

from tests.actors.perpetual.pit import HOUR_MS, RELAYER, TRADERS, WALLET, Pit, order, shown, usd
from tests.actors.perpetual.shadow import Shadow
from tests.harness import ADMIN, token
from tidebook.messages.addresses import ORACLE
from tidebook.messages.markets import ConfigureMarket, Deposit, GetFunds, Rules, Withdraw
from tidebook.messages.oracle import SetIndex
from tidebook.messages.orders import (
    Batch,
    CancelAll,
    CancelOrder,
    ReduceOrder,
    ReplaceOrder,
    SetDeadManSwitch,
)
from tidebook.messages.outcomes import Refusal
from tidebook.messages.perpetuals import (
    AddMargin,
    CollectAuctionPool,
    ConfigurePerpetual,
    FundInsurance,
    GetPositions,
    RemoveMargin,
)
from tidebook.messages.risk import RiskSettings
from tidebook.messages.signed_orders import (
    CancelSignedOrder,
    Fill,
    FillOrders,
    Liquidate,
    Match,
    MatchOrders,
    SweepOrders,
    Vaporize,
)

SIDES = "buy", "sell"
SELF_TRADE_MODES = "cancel_taker", "cancel_maker", "cancel_both", "none", "none"


class Run:
    """Two venues get the same inputs. Only `twin` is ever restarted, and they must stay equal."""

    def __init__(self, seed):
        self.random = random = Random(seed)
        # At an index of a few hundred atoms, rounding is a large part of every amount.
        self.first_index = random.choice([usd(100), usd(100), 300])
        fees = random.choice([(1_500, 2_500), (1_500, 2_500), (7_001, 333), (0, 0)])
        options = {
            "index": shown(self.first_index),
            "rules": Rules(1, maker_fee=fees[0], taker_fee=fees[1], max_fills=6),
            "insurance": shown(self.first_index * random.choice([0, 0, 3])),
            "insurance_target": self.first_index * random.choice([0, 1, 1000]),
            "auto_liquidate": random.random() < 0.6,
            "risk": RiskSettings(
                ("classic", "protected")[seed % 3 == 2], impact_notional=self.first_index
            ),
        }
        self.pit, self.twin = Pit(**options), Pit(**options)
        self.shadow = Shadow(self.pit)
        self.supply = usd(WALLET) * len(TRADERS) + self.pit.info().insurance
        self.offers = []
        self.reached = Counter()

    def play(self, steps):
        moves = {
            self.place: 30,
            self.send_list: 5,
            self.amend: 6,
            self.take_signed: 14,
            self.move_funds: 10,
            self.force_close: 6,
            self.move_index: 10,
            self.cash_in: 3,
            self.pass_time: 4,
            self.administer: 3,
            self.hold_or_release: 4,
            self.twin.restart: 5,
        }
        for move in self.random.choices(list(moves), list(moves.values()), k=steps):
            move()
            self.check()
        self.wind_up()
        return self.reached + self.shadow.reached

    def send(self, account, command, target=None):
        pit, waiting = self.pit, bool(self.pit.held)
        before = pit.actors[pit.market].body()
        reply = pit.send(account, target or pit.market, command)
        assert self.twin.send(account, target or pit.market, command) == reply
        if isinstance(reply, Refusal):
            self.reached[reply.code.name] += 1
            after = pit.actors[pit.market].body()
            # A request that is refused after its deposit has used up order ids.
            ids = replace(after.market, next_order_id=before.market.next_order_id)
            # Any message may set the timer of an idle funding epoch.
            after = replace(after, market=ids, funding_due_ms=before.funding_due_ms)
            assert waiting or after == before, "a refusal changes nothing"
        return reply

    def check(self):
        pit = self.pit
        events = pit.take_events()
        assert self.twin.take_events() == events
        assert self.twin.stored() == pit.stored()
        self.shadow.follow(events)
        self.shadow.check()
        assert pit.letters or pit.faults() == []

    # Ingredients.

    def trader(self):
        return self.random.choice(TRADERS)

    def subaccount(self):
        return self.random.choice([0, 0, 0, 1])

    def near(self, percent):
        index = self.pit.info().index
        return max(index + index * self.random.randint(-percent * 997, percent * 997) // 99_700, 1)

    def margin(self, amount):
        return self.near(5) * amount * self.random.choice([0, 11, 13, 15, 20, 20, 40, 100]) // 100

    def positions(self):
        return self.pit.ask(self.pit.market, GetPositions()).positions

    def kind(self):
        """(kind, trigger)."""
        triggered = ["stop_limit_profit", "stop_limit_loss", "stop_loss", "take_profit"]
        kind = self.random.choice(["limit"] * 10 + ["close", *triggered])
        return kind, shown(self.near(6)) if kind in triggered else 0

    def new_order(self):
        random, (kind, trigger), amount = self.random, self.kind(), self.random.randint(1, 12)
        sizing = random.choice(
            [{"leverage": random.choice([2, 7, 10])}] * 2 + [{"margin": shown(self.margin(amount))}]
        )
        return order(
            random.choice(SIDES),
            amount,
            shown(self.near(random.choice([2, 2, 12]))) if random.random() < 0.85 else None,
            kind=kind,
            trigger=trigger,
            reduce_only=random.random() < 0.1,
            subaccount=self.subaccount(),
            fee_recipient=random.choice([None, RELAYER, self.trader()]),
            time_in_force=random.choice(["GTC"] * 7 + ["IOC", "FOK", "PO"]),
            stp=random.choice(SELF_TRADE_MODES),
            expires_in_ms=random.choice([None, None, HOUR_MS]),
            **sizing,
        )

    def amendment(self, account):
        order_id = self.random.choice([o.id for o in self.pit.open_orders(account)] or [1])
        amount = self.random.randint(1, 9)
        return self.random.choice(
            [
                CancelOrder(order_id),
                ReduceOrder(order_id, amount),
                ReplaceOrder(order_id, amount, self.near(3)),
            ]
        )

    def signed(self, side):
        """A new order, or one that may have been used before."""
        random = self.random
        known = [signed for _, known_side, signed in self.offers[-12:] if known_side == side]
        if known and random.random() < 0.4:
            return random.choice(known)
        account, (kind, trigger), amount = self.trader(), self.kind(), random.randint(1, 12)
        price = 0 if kind == "stop_loss" else shown(self.near(3))
        margin, slot = self.margin(amount), self.subaccount()
        terms = {"kind": kind, "trigger": trigger, "subaccount": slot, "fee_recipient": RELAYER}
        signed = self.pit.sign(account, side, amount, price, shown(margin), **terms)
        if margin and random.random() < 0.6:
            self.send(account, Deposit("USD", margin, slot))
        self.offers.append((account, side, signed))
        self.shadow.note_signed(signed, amount)
        return signed

    def some_signed(self, side):
        return [self.signed(side) for _ in range(self.random.randint(1, 3))]

    # Moves.

    def place(self):
        self.send(self.trader(), self.new_order())

    def send_list(self):
        account = self.trader()
        entries = [self.new_order(), self.amendment(account), self.new_order(), self.new_order()]
        if self.random.random() < 0.4:
            entries.append(order("buy", 500, shown(self.near(1)), time_in_force="FOK"))
        self.send(account, Batch(entries))

    def amend(self):
        account = self.trader()
        others = [CancelAll(), SetDeadManSwitch(HOUR_MS)]
        self.send(account, self.random.choice([self.amendment(account)] * 8 + others))

    def take_signed(self):
        random, account, amount = self.random, self.trader(), self.random.randint(1, 12)
        side, other = random.sample(SIDES, 2)
        orders, margin, slot = self.some_signed(other), self.margin(amount), self.subaccount()
        strict, closes, form = random.random() < 0.2, random.random() < 0.3, random.randrange(10)
        if form < 3:
            command = FillOrders([Fill(o, amount, margin, slot) for o in orders], strict)
        elif form < 6:
            command = SweepOrders(side, orders, amount, margin, slot, strict, closes, RELAYER)
        elif form < 9:
            command = MatchOrders([Match(orders, self.signed(side))])
        else:
            account, _, signed = random.choice(self.offers[-12:])
            command = CancelSignedOrder(signed)
        self.send(account, command)

    def move_funds(self):
        random, slot = self.random, self.subaccount()
        amount = random.randint(1, self.pit.info().index)
        commands = [
            AddMargin(amount, slot),
            RemoveMargin(amount, slot),
            Withdraw("USD", None, slot),
        ]
        commands = [*commands * 4, Withdraw("USD", amount, slot), FundInsurance(amount)]
        self.send(self.trader(), random.choice(commands))

    def force_close(self):
        random, positions = self.random, self.positions()
        if weak := [p for p in positions if p.nav < 0 or p.bankrupt] or positions:
            position = random.choice(weak)
            side = "buy" if position.direction == "long" else "sell"
            orders = self.some_signed(side) if random.random() < 0.6 else []
            call = Vaporize if position.bankrupt else Liquidate
            self.send(self.trader(), call(position.id, orders, random.choice([None, None, 2])))

    def cash_in(self):
        """Winners close and reopen, which leaves less profit for a clawback to take."""
        price = shown(self.pit.info().index)
        for p in self.positions():
            if p.npv > 0:
                closes, opens = reversed(SIDES) if p.direction == "long" else SIDES
                terms = {"subaccount": p.subaccount, "stp": "none"}
                close = order(closes, p.contracts, price, kind="close", **terms)
                reopen = order(opens, p.contracts, price, leverage=7, **terms)
                self.send(p.account, Batch([close, reopen]))

    def move_index(self):
        index = self.near(self.random.choice([1, 3, 3, 6, 6, 15, 50]))
        index = min(max(index, self.first_index // 5), self.first_index * 5)
        self.send(
            ADMIN, SetIndex(self.pit.symbol, index * 10**12, self.random.random() < 0.06), ORACLE
        )
        self.shadow.check_losses_are_settled()

    def pass_time(self):
        ms = self.random.choice([1, HOUR_MS // 3, HOUR_MS, 5 * HOUR_MS])
        self.pit.pass_time(ms)
        self.twin.pass_time(ms)

    def administer(self):
        random = self.random
        commands = [
            ConfigureMarket(paused=True),
            ConfigureMarket(maker_fee=random.randrange(9_000), taker_fee=random.randrange(9_000)),
            ConfigurePerpetual(max_open_interest=random.choice([30, 1000])),
            ConfigurePerpetual(auto_liquidate=random.random() < 0.6),
            CollectAuctionPool(),
        ]
        paused = self.pit.actors[self.pit.market].spec().rules.paused
        self.send(ADMIN, ConfigureMarket(paused=False) if paused else random.choice(commands))

    def hold_or_release(self):
        hold = not self.pit.held and self.random.random() < 0.4
        for pit in (self.pit, self.twin):
            pit.hold(token("USD")) if hold else pit.release()

    # The end.

    def wind_up(self):
        """Everyone closes at the index and withdraws. Only insurance stays at the market."""
        pit = self.pit
        pit.release()
        self.twin.release()
        self.send(ADMIN, ConfigureMarket(paused=False, maker_fee=0, taker_fee=0))
        for account in TRADERS:
            self.send(account, CancelAll())
        self.send(ADMIN, ConfigurePerpetual(auto_liquidate=True))
        self.send(ADMIN, SetIndex(pit.symbol, None), ORACLE)
        price = shown(pit.info().index)
        for p in sorted(self.positions(), key=lambda p: p.direction):
            side = "sell" if p.direction == "long" else "buy"
            terms = {"kind": "close", "subaccount": p.subaccount, "stp": "none"}
            while pit.position(p.account, p.subaccount) is not None:
                closing = self.send(p.account, order(side, p.contracts, price, **terms))
                self.check()
                if closing.status == "new":
                    break
                assert closing.filled, closing
        assert self.positions() == []

        self.send(ADMIN, CollectAuctionPool())
        everyone = [*TRADERS, RELAYER, ADMIN]
        for account in everyone:
            for funds in pit.ask(pit.market, GetFunds(account)).funds:
                assert funds.locked == 0
                withdrawn = self.send(account, Withdraw("USD", None, funds.subaccount))
                assert withdrawn.amount == funds.free
        self.check()
        insurance = pit.info().insurance
        assert pit.actors[token("USD")].custody.get(pit.market, 0) == insurance
        assert sum(pit.wallet(account, "USD") for account in everyone) + insurance == self.supply


if __name__ == "__main__":
    first, last, steps = map(int, sys.argv[1:])
    reached = Counter()
    for seed in range(first, last + 1):
        try:
            reached += Run(seed).play(steps)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    print(*(f"{n:>8} {name}" for name, n in sorted(reached.items())), sep="\n")
