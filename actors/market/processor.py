"""Takes traders' requests: runs each as one transaction, and deposits first where it must."""

from collections.abc import Callable
from typing import cast

from tidebook.actors.actor import FAULT
from tidebook.actors.book.order import Balance, Order
from tidebook.actors.market.backlog import Backlog, Task
from tidebook.actors.market.custody import Custody
from tidebook.actors.market.engine import Engine
from tidebook.actors.market.entries import Result, cancel, makes_order, run_entry
from tidebook.actors.market.pending import PendingRequest, PendingRequests
from tidebook.actors.native import CANCEL_ORDER, PLACE_ORDER, REFUSAL, NativeRequest
from tidebook.actors.states import CreditDeposit, Slot
from tidebook.messages import limits
from tidebook.messages.catalog import Command, Reply
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.markets import Deposit, Deposited, Withdraw
from tidebook.messages.orders import (
    Batch,
    CancelOrder,
    Entry,
    OrderChanged,
    PlaceOrder,
    ReduceOrder,
    ReplaceOrder,
    Results,
    only_cancels,
)
from tidebook.messages.outcomes import Refusal


class RequestProcessor:
    """`execute_in_transaction` runs those commands that may need a deposit and are not orders."""

    def __init__(self, engine: Engine, execute_in_transaction: Callable[[Request], Reply]) -> None:
        self._engine = engine
        self._execute_in_transaction = execute_in_transaction
        self._context = engine.context
        self._ledger = engine.ledger
        self._undo = engine.undo
        self.pending_requests = PendingRequests(engine.context)
        self.custody = Custody(engine)
        self.backlog = Backlog(engine.context, engine.budget, self._resume_if_next)
        self.next_order_id = 1

    def submit(self, request_id: bytes, request: NativeRequest) -> Reply | None:
        """None if the reply comes later."""
        account, command = request.account, request.command
        queues = self.pending_requests.queues
        if self.backlog.items or (queues and account in queues):
            return self._queue_behind_others(request_id, request.record)
        engine = self._engine
        if engine.bounds:
            engine.bounds = {}
        reply: Reply
        # The commonest commands change nothing until they are sure to succeed, and so need no
        # transaction.
        if type(command) is PLACE_ORDER:
            new_orders = 1
            reply = self.check(request, True) or engine.place(request, command, self.next_order_id)
        elif type(command) is CANCEL_ORDER:
            new_orders = 0
            reply = self.check(request, False) or cancel(engine, account, command)
        elif isinstance(command, ReduceOrder):
            new_orders = 0
            reply = self.check(request, False) or run_entry(engine, request, command, 0)
        elif isinstance(command, Withdraw):
            return self._withdraw(request_id, request.record, command)
        else:
            new_orders, reply = _new_orders(command), self._attempt(request.record, None)
        if self._undo.active and (shortfall := self._commit_or_roll_back(reply)):
            pending = self._enqueue(request_id, request.record)
            pending.bounds, engine.bounds = engine.bounds, {}
            self._request_deposit(pending, shortfall)
            self._ledger.forget_if_empty(account)
            return None
        if self._ledger.has_newcomer:
            self._ledger.forget_if_empty(account)
        if new_orders and type(reply) is not REFUSAL:
            self.next_order_id += new_orders
        # External funds always come by a deposit, so there is nothing to pay back here.
        return reply

    def deposit_ended(self, deposit: CreditDeposit, refusal: Refusal | None, faulty: bool) -> None:
        account = deposit.account
        pending = self.pending_requests.queues[account][0]
        pending.awaited -= 1
        if refusal is None:
            self.custody.credit(account, deposit.slot, deposit.amount)
        else:
            pending.refusal = refusal.detail
        if pending.awaited:
            return
        if not faulty:
            self.backlog.run_request(pending)
            return
        for request in list(self.pending_requests.queues[account]):
            self._resume_if_next(request, True)

    def cancel_all(
        self, account: bytes, reason: Code | None, below_nonce: int | None, closed: list[Result]
    ) -> Task:
        """The account's open and pending orders as of its first step. Adds them to `closed`."""
        engine, pending_requests = self._engine, self.pending_requests
        orders, waiting = engine.orders.of(account), list(pending_requests.orders_of(account))
        for order in orders:
            engine.budget.spend(1)
            is_below = below_nonce is None or order.nonce < below_nonce
            if is_below and order.id in engine.orders.by_id:
                closed.append(engine.close(order, "canceled", reason))
            yield
        for pending, report in waiting:
            engine.budget.spend(1)
            is_below = below_nonce is None or pending.request.nonce < below_nonce
            if is_below and pending.orders[report.id].status == "pending":
                closed.append(pending_requests.close(pending, report, "canceled", reason))
            yield

    def check(self, request: NativeRequest, orders: bool) -> Refusal | None:
        """What refuses a request before it starts. `orders` says whether it makes new orders."""
        registry = self._context.registry
        if request.signer is not None and (refusal := registry.check_signer(request.record)):
            return refusal
        if self._engine.is_halted():
            return Refusal(Code.MARKET_PAUSED)
        if not orders:
            return None
        engine = self._engine
        if engine.rules.new_orders_paused and not engine.only_reduces(
            request.account, request.command
        ):
            return Refusal(Code.NEW_ORDERS_PAUSED)
        if registry.nonce_floors and request.nonce < registry.nonce_floor(request.account):
            floor = registry.nonce_floor(request.account)
            return Refusal(Code.NONCE_TOO_LOW, f"The account's nonce floor is {floor}.")
        if request.router is not None and request.router not in registry.routers:
            return Refusal(Code.UNKNOWN_ROUTER)
        return None

    # Running a request.

    def _attempt(self, request: Request, pending: PendingRequest | None) -> Reply:
        """Run the request, on assumed funds if need be. `_commit_or_roll_back` must follow."""
        command = request.command
        mark = self._context.begin()
        if isinstance(command, Deposit):
            return self._deposit(request, command)
        entries = _entries_of(command)
        if not entries:
            return self._execute_in_transaction(request)
        results = self._run_entries(NativeRequest(request), entries, pending)
        if isinstance(results, Refusal):
            return results
        if isinstance(command, ReplaceOrder):
            self.keep_old_order_if_rejected(results[0], mark)
        return Results(results) if isinstance(command, Batch) else results[0]

    def keep_old_order_if_rejected(self, replacement: Result, mark: int) -> None:
        if isinstance(replacement, OrderChanged) and replacement.status == "rejected":
            self._undo.roll_back(mark)
            self._context.events.append(replacement)

    def _run_entries(
        self, request: NativeRequest, entries: list[Entry], pending: PendingRequest | None
    ) -> list[Result] | Refusal:
        if refusal := self.check(request, _new_orders(request.command) > 0):
            return refusal
        order_id = self.next_order_id if pending is None else pending.first_order_id
        results: list[Result] = []
        for entry in entries:
            is_new = makes_order(entry)
            report = pending.orders.get(order_id) if pending is not None and is_new else None
            if report is None or report.status == "pending":
                result = run_entry(self._engine, request, entry, order_id)
                if type(result) is REFUSAL:
                    return result
                results.append(cast(Result, result))
            else:
                results.append(report)
                if isinstance(entry, ReplaceOrder):
                    self._cancel_replaced(request.account, entry)
            order_id += is_new
        return results

    def _cancel_replaced(self, account: bytes, entry: ReplaceOrder) -> None:
        """The old order still goes when its replacement was cancelled while it waited."""
        old = self._engine.orders.find(account, entry.order)
        if old is not None and old.funds.account == account:
            self._engine.close(old, "canceled", Code.REPLACED)

    def _deposit(self, request: Request, command: Deposit) -> Reply:
        # Once the funds have come, nothing that changed meanwhile can refuse them.
        if not self._engine.funded:
            slot = self._context.registry.check_signer(request) or self.custody.slot_for(command)
            if isinstance(slot, Refusal):
                return slot
            balance = self._ledger.balance(request.account, slot)
            self._ledger.assume_funds(balance, balance.free + command.amount)
        return Deposited(request.account, command.token, command.amount, command.subaccount)

    def _withdraw(self, request_id: bytes, request: Request, command: Withdraw) -> Reply | None:
        refusal = self._context.registry.check_owner(request)
        reply = refusal or self.custody.withdraw(request_id, request.account, command)
        self._ledger.forget_if_empty(request.account)
        return reply

    def _commit_or_roll_back(self, reply: Reply) -> list[tuple[Slot, int]]:
        """Keep an attempt that succeeded on real funds. Returns the (slot, amount) it lacked."""
        shortfall = sorted(self._ledger.shortfall.items())
        if shortfall or isinstance(reply, Refusal):
            self._undo.roll_back(0)
        self._undo.finish()
        return [] if isinstance(reply, Refusal) else shortfall

    # Waiting.

    def _queue_behind_others(self, request_id: bytes, request: Request) -> Reply | None:
        command = request.command
        if only_cancels(command):
            if refusal := self.check(NativeRequest(request), False):
                return refusal
            cancels = [entry for entry in _entries_of(command) if isinstance(entry, CancelOrder)]
            results = [self._cancel_at_once(request.account, entry) for entry in cancels]
            return Results(results) if isinstance(command, Batch) else results[0]
        # Checked now as well, or anyone could fill the account's queue and report orders in it.
        if refusal := self._context.registry.check_signer(request):
            return refusal
        if len(self.pending_requests.queues.get(request.account, ())) >= limits.MAX_PARKED_REQUESTS:
            return Refusal(
                Code.BUSY, "Too many of the account's requests wait for a deposit or a backlog."
            )
        pending = self._enqueue(request_id, request)
        if self.backlog.items:
            self.backlog.wait(pending)
        return None

    def _cancel_at_once(self, account: bytes, entry: CancelOrder) -> Result:
        """A client id reaches every order that bears it: the open one and its successors."""
        if found := self.pending_requests.named(account, entry.order):
            if (order := self._engine.orders.find(account, entry.order)) is not None:
                self._engine.close(order, "canceled", None)
            closed = [
                self.pending_requests.close(pending, old, "canceled", None)
                for pending, old in found
            ]
            return closed[-1]
        return cancel(self._engine, account, entry)

    def _enqueue(self, request_id: bytes, request: Request) -> PendingRequest:
        pending = PendingRequest(request_id, request, self.next_order_id)
        self.pending_requests.add(pending)
        for entry in _entries_of(request.command):
            if not makes_order(entry):
                continue
            if (terms := self._terms_in(request, entry)) is not None:
                funds = Balance(request.account, Slot(0))
                order = Order(self.next_order_id, terms, funds, request.nonce, self._context.now_ms)
                self.pending_requests.add_report(pending, self._engine.emit(order, "pending", None))
            self.next_order_id += 1
        return pending

    def _terms_in(self, request: Request, entry: Entry) -> PlaceOrder | None:
        """None for the replacement of an order that the account does not have."""
        if not isinstance(entry, ReplaceOrder):
            return entry if isinstance(entry, PlaceOrder) else None
        old: OrderChanged | None = None
        if (found := self.pending_requests.find(request.account, entry.order)) is not None:
            old = found[1]
        elif (order := self._engine.orders.find(request.account, entry.order)) is not None:
            old = order.report(order.open_status(), None, None)
        if old is None or old.account != request.account:
            return None
        return self._engine.replacement(NativeRequest(request), old, entry)

    def _request_deposit(self, pending: PendingRequest, shortfall: list[tuple[Slot, int]]) -> None:
        pending.deposits += 1
        pending.awaited = len(shortfall)
        for slot, amount in shortfall:
            self.custody.pull(CreditDeposit(pending.request.account, slot, amount))

    def _resume_if_next(self, pending: PendingRequest, faulty: bool) -> PendingRequest | None:
        """One that waits for a deposit, or behind one, joins the backlog again when that ends."""
        account, budget = pending.request.account, self._engine.budget
        queue = self.pending_requests.queues.get(account)
        budget.spend(1)
        if queue is None or queue[0] is not pending or pending.awaited:
            return None
        budget.spend(len(pending.orders))
        budget.begin_request()
        self._resume(pending, faulty)
        self._ledger.forget_if_empty(account)
        return queue[0] if queue and not queue[0].awaited else None

    def _resume(self, pending: PendingRequest, faulty: bool) -> None:
        """Run the request at the head of its queue. It leaves unless it asks for a deposit."""
        request = pending.request
        reply: Reply | None = FAULT
        if not faulty and isinstance(request.command, Withdraw):
            reply = self._withdraw(pending.request_id, request, request.command)
        elif not faulty and (reply := self._attempt_again(pending)) is None:
            return
        self.pending_requests.pop(request.account)
        if reply is not None:
            self._close_unplaced(pending, reply)
            reply = self.custody.pay_back(pending.request_id, request.account, reply)
        if reply is not None:
            self._context.replies.append((pending.request_id, reply))

    def _attempt_again(self, pending: PendingRequest) -> Reply | None:
        engine = self._engine
        engine.funded = pending.deposits > 0 and pending.refusal is None
        engine.bounds = pending.bounds
        reply = self._attempt(pending.request, pending)
        engine.funded, engine.bounds = False, {}
        shortfall = self._commit_or_roll_back(reply)
        if not shortfall:
            return reply
        if pending.refusal is not None or pending.deposits >= limits.MAX_DEPOSITS_PER_REQUEST:
            return Refusal(Code.INSUFFICIENT_FUNDS, pending.refusal or "")
        self._request_deposit(pending, shortfall)
        return None

    def _close_unplaced(self, pending: PendingRequest, reply: Reply) -> None:
        """Every order that was reported as pending gets a last report."""
        results = reply.results if isinstance(reply, Results) else [reply]
        placed = {result.id for result in results if isinstance(result, OrderChanged)}
        reason = reply.code if isinstance(reply, Refusal) else Code.ORDER_NOT_OPEN
        for order in pending.pending_orders():
            if order.id not in placed:
                self.pending_requests.close(pending, order, "rejected", reason)


def _entries_of(command: Command) -> list[Entry]:
    if isinstance(command, Batch):
        return command.entries
    if isinstance(command, (PlaceOrder, CancelOrder, ReduceOrder, ReplaceOrder)):
        return [command]
    return []


def _new_orders(command: Command) -> int:
    if isinstance(command, Batch):
        return sum(makes_order(entry) for entry in command.entries)
    return 1 if isinstance(command, (PlaceOrder, ReplaceOrder)) else 0
