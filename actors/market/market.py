"""The actor that a Pair and a Perpetual both are: it routes each message to the right part."""

from itertools import islice
from typing import Final, TypeVar

from msgspec.structs import asdict, replace

from tidebook.actors.actor import Actor
from tidebook.actors.book.order import Order
from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.market import views
from tidebook.actors.market.backlog import Task
from tidebook.actors.market.engine import Engine
from tidebook.actors.market.entries import Result
from tidebook.actors.market.processor import RequestProcessor
from tidebook.actors.native import CANCEL_ORDER, PLACE_ORDER, NativeRequest
from tidebook.actors.states import (
    CreditDeposit,
    Followup,
    MarketState,
    OpenOrderState,
    RefundIfRefused,
    Slot,
)
from tidebook.actors.timers import DEAD_MAN_SWITCH, ORDER_EXPIRY, Timer
from tidebook.messages.catalog import Query, Reply
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.factory import GlobalPauseSet, NonceRaised, RegistryChange
from tidebook.messages.letters import Continue, Letter, Outcome
from tidebook.messages.markets import (
    AccountFunds,
    ConfigureMarket,
    Deposit,
    GetBook,
    GetBookOrders,
    GetFunds,
    GetMarket,
    GetOpenOrders,
    GetOrder,
    MarketConfigured,
    MarketInfo,
    MarketSpec,
    MassCancel,
    Withdraw,
)
from tidebook.messages.orders import (
    Batch,
    CancelAll,
    DeadManSwitchSet,
    OrderChanged,
    ReduceOrder,
    ReplaceOrder,
    Results,
    SetDeadManSwitch,
)
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.record import Record
from tidebook.messages.specs import problem_with

R = TypeVar("R", bound=Record)

EMPTY_MARKET: Final = MarketState(True, 1, 1, [], [], [], [])


class Market(Actor):
    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.context)
        self.engine = engine
        self.processor = self.make_processor()
        self.backlog = self.processor.backlog
        self.dead_man_switches: dict[bytes, int] = {}
        self._timers_queued = False
        self._present_clock_ms = 0
        """What the clock goes back to after timers, which each fire at their own time."""

    def make_processor(self) -> RequestProcessor:
        return RequestProcessor(self.engine, self.execute_in_transaction)

    # What each kind of market supplies.

    def spec(self) -> MarketSpec:
        """With the current rules."""
        raise NotImplementedError

    def holdings(self) -> dict[str, int]:
        """What the market's own books say that it holds, by token."""
        holdings: dict[str, int] = {}
        for balance in self.engine.ledger.balances():
            token = self.engine.token_of(balance.slot)
            holdings[token] = holdings.get(token, 0) + balance.free + balance.locked
        return holdings

    def execute_own(self, request_id: bytes, request: Request) -> Reply | None:
        """Run a command that only this kind of market may take."""
        raise NotImplementedError

    def execute_in_transaction(self, request: Request) -> Reply:
        """Run one of those commands that `execute_own` gave to the processor, as a transaction."""
        return self.unsupported(request.command)

    def restore_order(self, report: OrderChanged, nonce: int) -> Order:
        """A stored order, before its progress is restored."""
        raise NotImplementedError

    def resumed(self) -> None:
        """A pause may have ended."""

    def check_cancel_all(self, request: NativeRequest) -> Refusal | None:
        return self.processor.check(request, False)

    def canceled_all(self, account: bytes) -> None:
        """The account, or its dead-man switch, has asked for an end to all of its orders."""

    def makes_participant(self, account: bytes) -> bool:
        balances = self.engine.ledger.balances_of(account).values()
        return (
            account in self.processor.pending_requests.queues
            or any(balance.free or balance.locked for balance in balances)
            or self.processor.custody.is_paying(account)
        )

    def margin_in_positions(self, account: bytes) -> int:
        return 0

    def locks_of(self, order: Order) -> list[tuple[Slot, int]]:
        """(slot, amount) for all that the order should keep locked."""
        return [(order.funds.slot, self.engine.funds_needed(order))]

    # Messages.

    def execute(self, request_id: bytes, request: Request) -> Reply | None:
        self.engine.budget.begin_message()
        native = NativeRequest(request)
        command = native.command
        if (
            type(command) is PLACE_ORDER
            or type(command) is CANCEL_ORDER
            or isinstance(command, (Batch, ReduceOrder, ReplaceOrder, Deposit, Withdraw))
        ):
            return self.processor.submit(request_id, native)
        registry = self.context.registry
        if isinstance(command, CancelAll):
            refusal = self.check_cancel_all(native)
            if refusal is None:
                self.backlog.interrupt(self._cancel_all(request_id, request.account))
            return refusal
        if isinstance(command, SetDeadManSwitch):
            return registry.check_signer(request) or self._arm(request.account, command.timeout_ms)
        if isinstance(command, ConfigureMarket):
            return registry.check_role(request, "admin") or self._configure(command)
        if isinstance(command, MassCancel):
            return registry.check_role(request, "admin") or self._mass_cancel(command)
        return self.execute_own(request_id, request)

    def deliver(self, letter: Letter, wall_ms: int, faulty: bool = False) -> None:
        context = self.context
        self.engine.budget.begin_message()
        if not isinstance(letter.body, Continue):
            super().deliver(letter, wall_ms, faulty)
        elif context.mail.accept(letter):
            self._present_clock_ms = context.clock_ms
            if faulty:
                self.backlog.work_after_fault()
            else:
                self.backlog.work()
            context.set_time(self._present_clock_ms)

    def reply_to(self, letter: Letter, result: Done | Refusal) -> None:
        """After the work that the letter has set off, so that its sender can rely on that."""
        if self.backlog.items:
            self.backlog.run(self._reply_later(letter, result))
        else:
            super().reply_to(letter, result)

    def _reply_later(self, letter: Letter, result: Done | Refusal) -> Task:
        self.context.mail.send(letter.source, Outcome(letter.number, result))
        yield

    def has_backlog(self) -> bool:
        return bool(self.backlog.items)

    def follow_up(self, followup: Followup, refusal: Refusal | None, faulty: bool) -> None:
        if isinstance(followup, CreditDeposit):
            self.processor.deposit_ended(followup, refusal, faulty)
        elif isinstance(followup, RefundIfRefused):
            self.processor.custody.paid(followup, refusal)
        else:
            raise BrokenInvariant(f"a market cannot follow up {followup}")

    def registry_changed(self, change: RegistryChange) -> None:
        if isinstance(change, NonceRaised):
            self.nonce_raised(change.account)
        elif isinstance(change, GlobalPauseSet):
            self.resumed()

    def nonce_raised(self, account: bytes) -> None:
        self.backlog.interrupt(self.cancel_below_floor(account))

    def cancel_below_floor(self, account: bytes) -> Task:
        floor = self.context.registry.nonce_floor(account)
        return self.processor.cancel_all(account, Code.NONCE_TOO_LOW, floor, [])

    # Time.

    def advance(self, wall_ms: int) -> None:
        """Each timer on the way fires at its own due time, as far as the budget goes."""
        due_ms, now_ms = self.context.timers.next_due_ms(), self.time_at(wall_ms)
        if due_ms is not None and due_ms <= now_ms and not self._timers_queued:
            self.engine.budget.begin_message()
            self._present_clock_ms = wall_ms + self.context.registry.offset_ms
            self._timers_queued = True
            self.backlog.run(self._fire_queued_timers(now_ms))
        super().advance(wall_ms)

    def fire_overdue_timers(self) -> Task:
        """Those that were held."""
        self._present_clock_ms = self.context.clock_ms
        yield from self._fire_timers(self.context.now_ms)

    def _fire_queued_timers(self, until_ms: int) -> Task:
        yield from self._fire_timers(until_ms)
        self._timers_queued = False

    def _fire_timers(self, until_ms: int) -> Task:
        context = self.context
        while (timer := context.timers.pop_due(max(until_ms, context.now_ms))) is not None:
            context.set_time(timer[0] - context.lead_ms)
            self.engine.budget.spend(1)
            yield from self.fire(timer)
            yield
        context.set_time(self._present_clock_ms)

    def fire(self, timer: Timer) -> Task:
        _, kind, subject = timer
        if kind == ORDER_EXPIRY and isinstance(subject, int):
            self.engine.close(self.engine.orders.by_id[subject], "expired", None)
        elif kind == DEAD_MAN_SWITCH and isinstance(subject, bytes):
            self._arm(subject, 0)
            self.canceled_all(subject)
            yield from self.processor.cancel_all(subject, Code.DEAD_MAN_SWITCH, None, [])
        else:
            raise BrokenInvariant(f"unknown timer {timer}")

    # Reading.

    def answer(self, query: Query, now_ms: int) -> Reply:
        engine, pending_requests = self.engine, self.processor.pending_requests
        if isinstance(query, GetMarket):
            return self.info(now_ms)
        if isinstance(query, GetBook):
            return views.book_page(engine, query)
        if isinstance(query, GetBookOrders):
            return views.book_orders(engine, query)
        if isinstance(query, GetOrder):
            return views.open_order(engine, pending_requests, query)
        if isinstance(query, GetOpenOrders):
            return views.open_orders(engine, pending_requests, query)
        if isinstance(query, GetFunds):
            return AccountFunds(
                views.funds(engine, query.account),
                self.context.registry.nonce_floor(query.account),
                self.margin_in_positions(query.account),
            )
        return self.unsupported(query)

    def info(self, now_ms: int) -> MarketInfo:
        return MarketInfo(self.spec(), self.engine.listed, now_ms, self.context.sequence)

    def _cancel_all(self, request_id: bytes, account: bytes) -> Task:
        closed: list[Result] = []
        self.canceled_all(account)
        yield from self.processor.cancel_all(account, None, None, closed)
        self.context.replies.append((request_id, Results(closed)))

    def _arm(self, account: bytes, timeout_ms: int) -> DeadManSwitchSet:
        timers = self.context.timers
        timers.clear((self.dead_man_switches.pop(account, 0), DEAD_MAN_SWITCH, account))
        event = DeadManSwitchSet(account, self.context.now_ms + timeout_ms if timeout_ms else 0)
        if timeout_ms:
            self.dead_man_switches[account] = event.fires_at_ms
            timers.set((event.fires_at_ms, DEAD_MAN_SWITCH, account))
        self.context.events.append(event)
        return event

    def _configure(self, command: ConfigureMarket) -> MarketConfigured | Refusal:
        rules = amended(self.engine.rules.record, command)
        if problem := problem_with(replace(self.spec(), rules=rules)):
            return Refusal(Code.BAD_PARAMETER, problem)
        self.engine.set_rules(rules)
        event = MarketConfigured(rules)
        self.context.events.append(event)
        self.resumed()
        return event

    def _mass_cancel(self, command: MassCancel) -> Results | Refusal:
        if not self.engine.rules.paused:
            return Refusal(Code.MARKET_NOT_PAUSED)
        side = self.engine.named_book(command.book).side(command.side == "buy")
        worst = list(islice(side.orders_from_worst(), command.count))
        closed: list[Result] = [self.engine.close(o, "canceled", Code.ADMIN_CANCEL) for o in worst]
        return Results(closed)

    # State.

    def market_state(self) -> MarketState:
        engine = self.engine
        untriggered = sorted(i for i, order in engine.orders.by_id.items() if order.level is None)
        orders = [*engine.resting_orders(), *(engine.orders.by_id[i] for i in untriggered)]
        return MarketState(
            engine.listed,
            self.processor.next_order_id,
            engine.next_trade_id,
            engine.ledger.state(),
            [
                OpenOrderState(
                    views.report(o),
                    o.nonce,
                    o.fee_millionths,
                    o.locked,
                    o.storage_deposit,
                    o.rates_when_placed,
                )
                for o in orders
            ],
            self.processor.pending_requests.state(),
            sorted(self.dead_man_switches.items()),
        )

    def restore(self, state: MarketState) -> None:
        engine = self.engine
        engine.listed, engine.next_trade_id = state.listed, state.next_trade_id
        self.processor.next_order_id = state.next_order_id
        self.processor.pending_requests.restore(state.pending)
        for held in state.balances:
            balance = engine.ledger.balance(held.account, held.slot)
            engine.ledger.change(balance, held.free, held.locked)
        for stored in state.orders:
            report = stored.report
            order = self.restore_order(report, stored.nonce)
            order.rewind(
                report.filled,
                report.cost,
                stored.fee_millionths,
                stored.locked,
                report.updated_at_ms,
            )
            order.storage_deposit = stored.storage_deposit
            order.rates_when_placed = stored.rates_when_placed
            engine.reinstate(order, report.status == "untriggered")
        for account, due_ms in state.dead_man_switches:
            self.dead_man_switches[account] = due_ms
            self.context.timers.set((due_ms, DEAD_MAN_SWITCH, account))

    def faults(self) -> list[str]:
        engine, faults = self.engine, []
        needed: dict[tuple[bytes, int], int] = {}
        for order in engine.orders.by_id.values():
            for slot, amount in self.locks_of(order):
                key = order.funds.account, slot
                needed[key] = needed.get(key, 0) + amount
        for balance in engine.ledger.balances():
            need = needed.get((balance.account, balance.slot), 0)
            if balance.locked != need or balance.free < 0:
                faults.append(
                    f"{balance.account.hex()} has {balance.free} free and {balance.locked} locked"
                    f" in {engine.token_of(balance.slot)}, and its orders need {need}"
                )
        on_book = sum(order.level is not None for order in engine.orders.by_id.values())
        if on_book != sum(1 for _ in engine.resting_orders()):
            faults.append("the books and the index of open orders disagree")
        if self.is_continuous() and (engine.book.is_crossed() or engine.router_book.is_crossed()):
            faults.append("a book is crossed")
        return faults

    def is_continuous(self) -> bool:
        return True


def amended(record: R, changes: Record) -> R:
    """`record`, with each of its fields that `changes` has too and does not leave None."""
    given = {name: value for name, value in asdict(changes).items() if value is not None}
    return replace(record, **{name: given[name] for name in asdict(record) if name in given})
