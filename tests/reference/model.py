"""A naive pair with its tokens and registry, in a world where no letter is ever late."""

from collections import Counter

from msgspec.structs import asdict, replace

from tests.reference import auction
from tests.reference.state import BASE, QUOTE, Refused, State
from tests.reference.trading import after_fill, place
from tidebook.messages import auctions, factory, markets
from tidebook.messages.codes import Code
from tidebook.messages.limits import MAX_AMOUNT
from tidebook.messages.orders import (
    Batch,
    CancelAll,
    CancelOrder,
    CancelRejected,
    DeadManSwitchSet,
    OrderChanged,
    PlaceOrder,
    ReplaceOrder,
    Results,
    SetDeadManSwitch,
)
from tidebook.messages.outcomes import Done


class Model:
    def __init__(self, spec, now, admin, wallets):
        self.s = State(spec, spec.rules, now, admin)
        self.admin = admin
        self.wallets = Counter(wallets)
        self.allowances = dict.fromkeys(wallets, MAX_AMOUNT)
        self.signers = set()
        self.floors = Counter()
        self.raised_while_matching = set()
        self.switches = {}
        self.next_id = 1

    def take_events(self):
        events, self.s.events = self.s.events, []
        return events

    def pass_time(self, ms):
        s, end = self.s, self.s.now + ms
        expiries = [(order.expires, 0, order.id) for order in s.orders if order.expires]
        switches = [(due, 1, account) for account, due in self.switches.items()]
        for due, is_switch, subject in sorted(expiries + switches):
            if due > end or s.is_matching:
                break
            s.now = max(s.now, due)
            if is_switch:
                self.arm(subject, 0)
                self.cancel_all(subject, Code.DEAD_MAN_SWITCH)
            elif order := find(s.orders, None, subject):
                s.close(order, "expired")
        s.now = end

    def catch_up(self):
        """With what may not take an order out while an auction matches."""
        if not self.s.is_matching:
            for account in sorted(self.raised_while_matching):
                self.cancel_all(account, Code.NONCE_TOO_LOW, self.floors[account])
            self.raised_while_matching.clear()
            self.pass_time(0)

    def send(self, request):
        """The reply, or only the code of a refusal."""
        try:
            return self.dispatch(request)
        except Refused as refused:
            return refused.args[0]

    def dispatch(self, request):
        s, account, command = self.s, request.account, request.command
        admin_only = auctions.AuctionCommand | markets.ConfigureMarket | markets.MassCancel
        if isinstance(command, admin_only | factory.AdminCommand):
            if account != self.admin or request.signer:
                raise Refused(Code.NOT_AUTHORIZED)
            return self.administer(command) or Done()
        owner_only = isinstance(command, markets.Withdraw | factory.SetSigner | factory.RaiseNonce)
        if request.signer and (owner_only or (account, request.signer) not in self.signers):
            raise Refused(Code.NOT_AUTHORIZED)
        match command:
            case factory.SetSigner(key, bound):
                (self.signers.add if bound else self.signers.discard)((account, key))
                return Done()
            case factory.RaiseNonce(floor):
                if floor <= self.floors[account]:
                    raise Refused(Code.NONCE_TOO_LOW)
                self.floors[account] = floor
                self.raised_while_matching.add(account)
                self.catch_up()
                return Done()
            case SetDeadManSwitch(timeout):
                return self.arm(account, timeout)
            case markets.Deposit(token, amount):
                if not self.pull(account, token, False, amount):
                    raise Refused(Code.INSUFFICIENT_FUNDS)
                return s.events[-1]
            case markets.Withdraw(token, amount):
                return self.withdraw(account, token, amount)
        if s.rules.paused or s.paused_globally or s.mode in ("PAUSED", "MATCHING"):
            raise Refused(Code.MARKET_PAUSED)
        if isinstance(command, CancelAll):
            return Results(self.cancel_all(account, None))
        if isinstance(command, Batch):
            return Results(self.trade(request, command.entries))
        return self.trade(request, [command])[0]

    def administer(self, command):
        s = self.s
        match command:
            case auctions.SetAuctionMode(mode):
                info = auction.set_mode(s, mode)
                self.catch_up()
                return info
            case auctions.SetAuctionPrice(price):
                return auction.set_price(s, price)
            case auctions.MatchAuction(steps):
                return auction.match(s, steps)
            case markets.ConfigureMarket():
                changes = {k: v for k, v in asdict(command).items() if v is not None}
                rules = replace(s.rules, **changes)
                if 0 < rules.max_cost < rules.min_cost:
                    raise Refused(Code.BAD_PARAMETER)
                s.rules = rules
                s.events.append(markets.MarketConfigured(rules))
                return s.events[-1]
            case markets.MassCancel(side, count, book):
                if not s.rules.paused:
                    raise Refused(Code.MARKET_NOT_PAUSED)
                worst = s.queue(book, side == "buy")[::-1][:count]
                return Results([s.close(order, "canceled", Code.ADMIN_CANCEL) for order in worst])
            case factory.SetGlobalPause(paused):
                s.paused_globally = paused
            case factory.SetFeeAccount(account):
                s.fee_account = account
            case factory.SetRouter(key, router):
                s.routers[key] = router
        return None

    # Orders.

    def trade(self, request, entries):
        s = self.s
        new = [entry for entry in entries if isinstance(entry, PlaceOrder | ReplaceOrder)]
        if new and s.rules.new_orders_paused:
            raise Refused(Code.NEW_ORDERS_PAUSED)
        if new and request.nonce < self.floors[request.account]:
            raise Refused(Code.NONCE_TOO_LOW)
        if new and request.router and not s.routers.get(request.router):
            raise Refused(Code.UNKNOWN_ROUTER)
        before, first_id = s.save(), self.next_id
        try:
            results = self.run(request, entries, first_id)
        except Refused:
            s.go_back_to(before)
            raise
        self.next_id += len(new)
        if not s.lacking:
            return results

        lacking = sorted(s.lacking.items(), key=lambda item: (item[0][2], item[0][1] != BASE))
        s.go_back_to(before)
        pending = self.announce(request, new, first_id)
        arrived = [self.pull(*pocket, amount) for pocket, amount in lacking]
        # The book has not moved, so the same orders must come out with the funds in hand.
        results = self.run(request, entries, first_id) if all(arrived) else []
        placed = [result.id for result in results if isinstance(result, OrderChanged)]
        reason = Code.ORDER_NOT_OPEN if all(arrived) else Code.INSUFFICIENT_FUNDS
        for order in pending:
            if order.id not in placed:
                s.report(order, "rejected", reason)
        self.return_external_funds(request.account)
        if not all(arrived):
            raise Refused(Code.INSUFFICIENT_FUNDS)
        return results

    def run(self, request, entries, order_id):
        results, is_edit = [], isinstance(request.command, ReplaceOrder)
        before = self.s.save() if is_edit else None
        for entry in entries:
            results.append(self.run_entry(request, entry, order_id))
            order_id += isinstance(entry, PlaceOrder | ReplaceOrder)
        if is_edit and isinstance(results[0], OrderChanged) and results[0].status == "rejected":
            self.s.go_back_to(before)
            self.s.events.append(results[0])
        return results

    def run_entry(self, request, entry, order_id):
        s = self.s
        if isinstance(entry, PlaceOrder):
            return place(s, request, entry, order_id)
        order = find(s.orders, request.account, entry.order)
        if order is None:
            code = Code.ORDER_NOT_OPEN
        elif order.account != request.account:
            code = Code.NOT_ORDER_OWNER
        elif isinstance(entry, ReplaceOrder):
            s.close(order, "canceled", Code.REPLACED)
            return place(s, request, successor(order, entry, request), order_id)
        elif isinstance(entry, CancelOrder) or entry.amount >= order.left:
            return s.close(order, "canceled")
        elif entry.amount == 0 or entry.amount % s.rules.lot:
            code = Code.AMOUNT_PRECISION
        elif s.cost(order.left - entry.amount, order.price) < s.rules.min_cost:
            code = Code.COST_TOO_SMALL
        else:
            order.amount -= entry.amount
            return after_fill(s, order)
        s.events.append(CancelRejected(request.account, entry.order, code))
        return s.events[-1]

    def announce(self, request, new, first_id):
        s, pending = self.s, []
        for order_id, entry in enumerate(new, first_id):
            terms = entry
            if isinstance(entry, ReplaceOrder):
                old = find(pending[::-1] + s.orders, request.account, entry.order)
                if old is None or old.account != request.account:
                    continue
                terms = successor(old, entry, request)
            pending.append(s.new_order(order_id, request.account, terms, request.nonce))
            s.report(pending[-1], "pending")
        return pending

    def cancel_all(self, account, reason, below=float("inf")):
        own = [o for o in self.s.orders if o.account == account and o.nonce < below]
        return [self.s.close(order, "canceled", reason) for order in own]

    def arm(self, account, timeout):
        self.switches.pop(account, None)
        if timeout:
            self.switches[account] = self.s.now + timeout
        self.s.events.append(DeadManSwitchSet(account, self.switches.get(account, 0)))
        return self.s.events[-1]

    # Funds.

    def pull(self, account, token, external, amount):
        if amount > min(self.wallets[account, token], self.allowances[account, token]):
            return False
        self.wallets[account, token] -= amount
        self.allowances[account, token] -= amount
        self.s.held[account, token, external] += amount
        self.s.events.append(markets.Deposited(account, token, amount, 0))
        return True

    def pay(self, account, token, external, amount):
        event = markets.Withdrawn(account, token, amount, 0)
        if amount:
            self.s.held[account, token, external] -= amount
            self.wallets[account, token] += amount
            self.s.events.append(event)
        return event

    def withdraw(self, account, token, amount):
        if token == BASE and self.s.mode != "OFF":
            raise Refused(Code.WITHDRAWAL_LOCKED)
        free = self.s.free(account, token)
        if amount is not None and amount > free:
            raise Refused(Code.INSUFFICIENT_FUNDS)
        return self.pay(account, token, False, free if amount is None else amount)

    def return_external_funds(self, account):
        for token in (BASE, QUOTE):
            self.pay(account, token, True, self.s.held[account, token, True])


def find(orders, account, reference):
    for order in orders:
        named = reference and (order.account, order.terms.client_id) == (account, reference)
        if order.id == reference or named:
            return order
    return None


def successor(old, entry, request):
    """The terms of the order that replaces `old`."""
    options = old.terms.options
    if options:
        router_fee = options.router_fee if request.router else 0
        options = replace(options, quote_amount=0, min_receive=0, router_fee=router_fee)
    return replace(
        old.terms,
        amount=entry.amount,
        price=entry.price,
        client_id=old.terms.client_id if entry.client_id is None else entry.client_id,
        stp="cancel_maker",
        options=options,
        expires_in_ms=None,
        expires_at_ms=old.expires or None,
    )
