"""A naive perpetual with its token, Oracle and registry, in a world where no letter is late.

It was written from docs/reference/perpetuals.md, without sight of the real one.
"""

from collections import Counter

from msgspec.structs import asdict, replace

from tests.reference.perpetual import book, forced, funding, funds, lists, signed, triggers, updates
from tests.reference.perpetual.oracle import Oracle
from tests.reference.perpetual.state import Refused, State
from tidebook.messages import factory, markets, oracle, orders, perpetuals, signed_orders
from tidebook.messages.codes import Code
from tidebook.messages.limits import MAX_DEPOSITS_PER_REQUEST
from tidebook.messages.outcomes import Done

FOR_ADMINS = (
    factory.AdminCommand
    | markets.ConfigureMarket
    | markets.MassCancel
    | oracle.SetIndex
    | perpetuals.ConfigurePerpetual
    | perpetuals.CollectAuctionPool
)
FOR_OWNERS = markets.Withdraw | factory.SetSigner | factory.RaiseNonce | perpetuals.FundInsurance


class Model:
    def __init__(self, spec, risk, now, admin, wallets):
        index = spec.contract_price_rounded_down(spec.index_price)
        self.s = State(spec, risk, now, index, spec.insurance, Counter(wallets), sampled_at=now)
        self.oracle = Oracle(spec, risk)
        self.admin = admin
        self.switches = {}
        self.next_id = 1

    def take_events(self):
        events, self.s.events = self.s.events, []
        return events

    def pass_time(self, ms):
        s, end = self.s, self.s.now + ms
        epoch_end = funding.epoch_end(s)
        while True:
            timers = [(order.expires, 0, order.id) for order in s.orders if order.expires]
            timers += [(due, 1, account) for account, due in self.switches.items()]
            due, kind, subject = min([*timers, (epoch_end, 2, None)])
            if due > end:
                break
            s.now = due
            if kind == 0:
                book.end(s, lists.find(s.orders, None, subject), "expired")
            elif kind == 1:
                self.arm(subject, 0)
                self.cancel_all(subject, Code.DEAD_MAN_SWITCH)
            else:
                epoch_end = funding.epoch_end(s)
                if funding.pay(s):
                    updates.update(s)
        s.now = end
        self.answer_draws()

    def send(self, request):
        """The reply, or only the code of a refusal."""
        try:
            reply = self.dispatch(request)
        except Refused as refused:
            reply = refused.args[0]
        self.answer_draws()
        return reply

    def answer_draws(self):
        s = self.s
        while s.draws:
            order, amount = s.draws.pop(0)
            if not funds.pull(s, order.slot, amount):
                order.draws = MAX_DEPOSITS_PER_REQUEST
            if order in s.orders and triggers.entries_can_fire(s):
                triggers.try_entry(s, order)

    def dispatch(self, request):
        s, account, command = self.s, request.account, request.command
        if isinstance(command, FOR_ADMINS):
            if account != self.admin or request.signer:
                raise Refused(Code.NOT_AUTHORIZED)
            return self.administer(command) or Done()
        is_bound = (account, request.signer) in s.signers
        if request.signer and (isinstance(command, FOR_OWNERS) or not is_bound):
            raise Refused(Code.NOT_AUTHORIZED)
        match command:
            case oracle.SubmitPrices([quote]):
                if index := self.oracle.submit(account, quote, s.now):
                    self.set_index(*index, from_feeders=True)
            case factory.SetSigner(key, True):
                s.signers.add((account, key))
            case factory.SetSigner(key, False):
                s.signers.discard((account, key))
                s.endings.append((account, key))
            case factory.RaiseNonce(floor):
                if floor <= s.floors[account]:
                    raise Refused(Code.NONCE_TOO_LOW)
                s.floors[account] = floor
                old = [o for o in s.by_id() if o.account == account and o.nonce < floor]
                book.cancel_each(s, old, Code.NONCE_TOO_LOW)
            case orders.SetDeadManSwitch(timeout):
                return self.arm(account, timeout)
            case orders.CancelAll():
                if s.paused and any(order.account == account for order in s.orders):
                    raise Refused(Code.MARKET_PAUSED)
                return orders.Results(self.cancel_all(account, None))
            case markets.Deposit(_, amount, subaccount):
                if not funds.pull(s, (account, subaccount), amount):
                    raise Refused(Code.INSUFFICIENT_FUNDS)
                return s.events[-1]
            case orders.Batch(entries):
                return orders.Results(self.trade(request, entries))
            case _ if isinstance(command, orders.Entry):
                return self.trade(request, [command])[0]
            case _:
                return self.with_wallet(lambda: self.execute(request))
        return Done()

    def execute(self, request):
        s, account, command = self.s, request.account, request.command
        match command:
            case markets.Withdraw(_, amount, subaccount):
                return funds.withdraw(s, (account, subaccount), amount)
            case perpetuals.AddMargin(amount, subaccount):
                return funds.add_margin(s, (account, subaccount), amount)
            case perpetuals.RemoveMargin(amount, subaccount):
                return funds.remove_margin(s, (account, subaccount), amount)
            case perpetuals.FundInsurance(amount):
                return funds.fund_insurance(s, account, amount)
            case signed_orders.CancelSignedOrder(order):
                return signed.cancel(s, account, order)
        if s.paused:
            raise Refused(Code.MARKET_PAUSED)
        if isinstance(command, signed_orders.Liquidate | signed_orders.Vaporize):
            return self.close_by_force(account, command)
        if request.nonce < s.floors[account]:
            raise Refused(Code.NONCE_TOO_LOW)
        take = {
            signed_orders.FillOrders: signed.fill_orders,
            signed_orders.SweepOrders: signed.sweep_orders,
            signed_orders.MatchOrders: signed.match_orders,
        }
        return take[type(command)](s, account, command)

    def close_by_force(self, caller, command):
        s = self.s
        if not s.fresh:
            raise Refused(Code.STALE_INDEX)
        position = next((p for p in s.positions if p.id == command.position_id), None)
        if position is None:
            raise Refused(Code.NO_POSITION)
        amount = command.amount
        if (
            amount is not None
            and amount < position.contracts
            and (not amount or amount % s.rules.lot)
        ):
            raise Refused(Code.AMOUNT_PRECISION)
        if isinstance(command, signed_orders.Vaporize):
            if position.bankrupt:
                return forced.vaporize(s, position, command.orders, command.amount)
        elif updates.is_liquidatable(s, position) and not triggers.has_exit_in_hand(s, position):
            return forced.liquidate(s, position, caller, command.orders, command.amount)
        raise Refused(Code.NOT_LIQUIDATABLE)

    def administer(self, command):
        s, event = self.s, None
        changes = {name: value for name, value in asdict(command).items() if value is not None}
        match command:
            case oracle.SetIndex(_, price, stale):
                self.oracle.price = price or self.oracle.price
                return self.set_index(self.oracle.price, 0 if stale else None)
            case perpetuals.CollectAuctionPool():
                return funds.collect_pool(s, self.admin)
            case markets.MassCancel(side, count):
                if not s.rules.paused:
                    raise Refused(Code.MARKET_NOT_PAUSED)
                worst = s.queue(1 if side == "buy" else -1)[::-1][:count]
                return orders.Results(book.cancel_each(s, worst, Code.ADMIN_CANCEL))
            case factory.SettlePerpetual():
                if not s.paused:
                    raise Refused(Code.MARKET_NOT_PAUSED)
                return forced.settle_market(s)
            case factory.SetGlobalPause(paused):
                s.paused_globally = paused
            case markets.ConfigureMarket():
                rules = replace(s.rules, **changes)
                if 0 < rules.max_cost < rules.min_cost:
                    raise Refused(Code.BAD_PARAMETER)
                s.spec = replace(s.spec, rules=rules)
                event = s.emit(markets.MarketConfigured(rules))
            case perpetuals.ConfigurePerpetual():
                if command.risk_model not in (None, s.risk.risk_model):
                    funding.start_again(s)
                of_risk = {k: changes.pop(k) for k in list(changes) if hasattr(s.risk, k)}
                s.spec, s.risk = replace(s.spec, **changes), replace(s.risk, **of_risk)
                event = s.emit(perpetuals.PerpetualConfigured(s.spec, s.risk))
        updates.update(s)
        return event

    def set_index(self, price, stale_at, from_feeders=False):
        price = self.s.spec.contract_price_rounded_down(price)
        updates.receive_index(self.s, price, stale_at, from_feeders)

    def trade(self, request, entries):
        s, first_id = self.s, self.next_id
        after, pending = first_id + sum(map(lists.is_new, entries)), []

        def announce():
            self.next_id = after
            pending.extend(lists.foreseen(s, request, entries, first_id))
            for order in pending:
                s.report(order, "pending")

        lists.check(s, request, entries, first_id)
        results, reason = [], Code.ORDER_NOT_OPEN
        try:
            results = self.with_wallet(lambda: lists.run(s, request, entries, first_id), announce)
        except Refused as refused:
            reason = refused.args[0]
            raise
        finally:
            placed = [result.id for result in results if isinstance(result, orders.OrderChanged)]
            for order in pending:
                if order.id not in placed:
                    s.report(order, "rejected", reason)
        self.next_id = after
        return results

    def with_wallet(self, attempt, announce=None):
        """Tries a request, and if it lacks only funds, undoes it, draws them and tries again."""
        s = self.s
        for draws in range(MAX_DEPOSITS_PER_REQUEST + 1):
            before = s.save()
            try:
                result = attempt()
            except Refused:
                s.go_back_to(before)
                raise
            if not (lacking := sorted(s.lacking.items())):
                return result
            s.go_back_to(before)
            if announce and not draws:
                announce()
            if draws == MAX_DEPOSITS_PER_REQUEST:
                break
            if False in [funds.pull(s, slot, amount) for slot, amount in lacking]:
                break
        raise Refused(Code.INSUFFICIENT_FUNDS)

    def cancel_all(self, account, reason):
        s = self.s
        s.endings.append((account, None))
        return book.cancel_each(s, [o for o in s.by_id() if o.account == account], reason)

    def arm(self, account, timeout):
        self.switches.pop(account, None)
        if timeout:
            self.switches[account] = self.s.now + timeout
        return self.s.emit(orders.DeadManSwitchSet(account, self.switches.get(account, 0)))
