"""The Perpetual: a market in contracts that follow an index and never expire."""

from itertools import islice

from msgspec.structs import replace

from tidebook.actors.actor import DONE
from tidebook.actors.book.order import Order
from tidebook.actors.context import Context
from tidebook.actors.market.backlog import Task
from tidebook.actors.market.engine import terms_of
from tidebook.actors.market.market import EMPTY_MARKET, Market, amended
from tidebook.actors.native import NativeRequest
from tidebook.actors.oracle import first_stale_at_ms
from tidebook.actors.perpetual import collateral, funding
from tidebook.actors.perpetual.clawback import cover_deficits
from tidebook.actors.perpetual.close_out import ForcedTrades
from tidebook.actors.perpetual.epochs import Epochs
from tidebook.actors.perpetual.firing import Firing
from tidebook.actors.perpetual.index_inbox import IndexInbox
from tidebook.actors.perpetual.liquidation import Liquidations
from tidebook.actors.perpetual.margin import NO_OPTIONS, MarginOrder, margin_order
from tidebook.actors.perpetual.matching import MarginEngine
from tidebook.actors.perpetual.off_book import OffBook
from tidebook.actors.perpetual.settlement import settle
from tidebook.actors.perpetual.signed_orders import SignedOrders
from tidebook.actors.states import (
    Followup,
    FundEntry,
    FundingState,
    PerpetualState,
    Slot,
    TakeNewestIndex,
)
from tidebook.actors.timers import FUNDING, SIGNED_ORDER_EXPIRY, Timer
from tidebook.messages.catalog import Query, Reply
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.factory import RegistryChange, SignerSet
from tidebook.messages.letters import Delist, Instruction, Letter, StartMarket
from tidebook.messages.markets import MarketInfo, MarketOpened, PerpetualSpec
from tidebook.messages.oracle import IndexSet
from tidebook.messages.orders import MarginOptions, OrderChanged
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.perpetuals import (
    AddMargin,
    CollectAuctionPool,
    ConfigurePerpetual,
    FundInsurance,
    GetPerpetual,
    GetPositions,
    IndexChanged,
    PerpetualConfigured,
    PerpetualInfo,
    PositionPage,
    RemoveMargin,
)
from tidebook.messages.risk import RiskSettings
from tidebook.messages.signed_orders import (
    CancelSignedOrder,
    FillOrders,
    GetOrderStates,
    Liquidate,
    MatchOrders,
    OrderStates,
    SweepOrders,
    Vaporize,
)
from tidebook.messages.specs import problem_with_risk


class Perpetual(Market):
    @staticmethod
    def first_state(context: Context, spec: PerpetualSpec) -> PerpetualState:
        return PerpetualState(
            spec=spec,
            market=EMPTY_MARKET,
            margin_orders=[],
            index=spec.contract_price_rounded_down(spec.index_price),
            stale_at_ms=first_stale_at_ms(context, spec),
            insurance=spec.insurance,
            auction_pool=0,
            funding=FundingState(),
            funding_due_ms=0,
            next_position_id=1,
            positions=[],
            subaccounts=[],
            signed=[],
        )

    def __init__(self, context: Context, state: PerpetualState) -> None:
        margin_engine = self.make_engine(context, state)
        super().__init__(margin_engine)
        self.margin_engine = margin_engine
        self.clearing = margin_engine.clearing
        self.signed = self.make_signed_orders(state)
        self.off_book = OffBook(margin_engine, self.signed)
        self.liquidations = self.make_liquidations()
        self.inbox = IndexInbox(context, state.inbox)
        self.firing = Firing(margin_engine, self.processor.custody, self.inbox.wait_for_entry)
        self.epochs = Epochs(margin_engine, state.funding_due_ms)
        self._updates_owed = 0
        self._unrestored = {stored.order_id: stored for stored in state.margin_orders}
        self.restore(state.market)

    def make_engine(self, context: Context, state: PerpetualState) -> MarginEngine:
        return MarginEngine(context, state)

    def make_signed_orders(self, state: PerpetualState) -> SignedOrders:
        return SignedOrders(self.margin_engine, state)

    def make_liquidations(self) -> Liquidations:
        return Liquidations(ForcedTrades(self.margin_engine, self.signed))

    def spec(self) -> PerpetualSpec:
        return replace(self.clearing.spec, rules=self.margin_engine.rules.record)

    # Commands.

    def execute(self, request_id: bytes, request: Request) -> Reply | None:
        reply = super().execute(request_id, request)
        self.epochs.watch(self.context.now_ms)
        return reply

    def execute_own(self, request_id: bytes, request: Request) -> Reply | None:
        command, registry = request.command, self.context.registry
        if isinstance(command, AddMargin | RemoveMargin | FundInsurance | FillOrders | SweepOrders):
            return self.processor.submit(request_id, NativeRequest(request))
        if isinstance(command, MatchOrders | Liquidate | Vaporize):
            return self.processor.submit(request_id, NativeRequest(request))
        if isinstance(command, CancelSignedOrder):
            # Allowed in a pause, or the order could be filled the moment that it ends.
            refusal = registry.check_signer(request)
            return refusal or self.signed.cancel(request.account, command.order)
        if isinstance(command, ConfigurePerpetual):
            return registry.check_role(request, "admin") or self._configure_perpetual(command)
        if isinstance(command, CollectAuctionPool):
            refusal = registry.check_role(request, "admin")
            return refusal or collateral.collect_auction_pool(self.margin_engine, request.account)
        return self.unsupported(command)

    def execute_in_transaction(self, request: Request) -> Reply:
        command, registry, engine = request.command, self.context.registry, self.margin_engine
        account = request.account
        if isinstance(command, FundInsurance):
            refusal = registry.check_owner(request)
            return refusal or collateral.fund_insurance(engine, account, command.amount)
        if isinstance(command, AddMargin | RemoveMargin):
            return registry.check_signer(request) or collateral.move_margin(
                engine, account, command
            )
        makes_orders = not isinstance(command, Liquidate | Vaporize)
        if refusal := self.processor.check(NativeRequest(request), makes_orders):
            return refusal
        reduces = isinstance(command, SweepOrders) and command.reduce_only
        if not reduces and not self.clearing.is_fresh():
            return Refusal(Code.STALE_INDEX)
        if isinstance(command, Liquidate | Vaporize):
            return self.liquidations.by_caller(account, command)
        if engine.rules.post_only and not engine.only_reduces(account, command):
            return Refusal(Code.POST_ONLY_MARKET)
        if isinstance(command, FillOrders):
            return self.off_book.fill(request, command)
        if isinstance(command, SweepOrders):
            return self.off_book.sweep(request, command)
        if isinstance(command, MatchOrders):
            return self.off_book.match(command)
        return self.unsupported(command)

    def _configure_perpetual(self, command: ConfigurePerpetual) -> PerpetualConfigured | Refusal:
        risk = amended(self.clearing.risk.settings, command)
        if problem := problem_with_risk(self.spec(), risk):
            return Refusal(Code.BAD_PARAMETER, problem)
        self.clearing.spec = amended(self.clearing.spec, command)
        self._set_risk(risk)
        event = PerpetualConfigured(self.spec(), risk)
        self.context.events.append(event)
        self.resumed()
        return event

    def _set_risk(self, risk: RiskSettings) -> None:
        clearing = self.clearing
        if risk.risk_model != clearing.risk.settings.risk_model:
            clearing.funding = funding.begun_anew(clearing.funding, self.context.now_ms)
        clearing.set_risk(risk)

    def check_cancel_all(self, request: NativeRequest) -> Refusal | None:
        """A pause freezes the book. One who has only signed orders may still end those."""
        owner = self.engine.ledger.find(request.account)
        if owner is not None and owner.open_orders:
            return super().check_cancel_all(request)
        return self.context.registry.check_signer(request.record)

    def canceled_all(self, account: bytes) -> None:
        self.signed.generations.end_orders_of(account)

    # Letters and timers.

    def deliver(self, letter: Letter, wall_ms: int, faulty: bool = False) -> None:
        super().deliver(letter, wall_ms, faulty)
        self.epochs.watch(self.context.now_ms)

    def apply_instruction(self, source: str, instruction: Instruction) -> Done | Refusal | None:
        if isinstance(instruction, IndexSet):
            self.inbox.receive(instruction)
            self.backlog.run(self._take_index())
            return None
        if isinstance(instruction, StartMarket):
            self._set_risk(instruction.risk)
            self.context.events.append(MarketOpened(instruction.spec, instruction.risk))
            return DONE
        if not isinstance(instruction, Delist):
            return self.unsupported(instruction)
        if not self.engine.is_halted():
            return Refusal(Code.MARKET_NOT_PAUSED)
        if self.inbox.is_in_doubt():
            return Refusal(Code.STALE_INDEX, "A later price is not confirmed yet. Submit another.")
        self.engine.listed = False
        self.backlog.run(settle(ForcedTrades(self.margin_engine, self.signed)))
        return DONE

    def registry_changed(self, change: RegistryChange) -> None:
        if isinstance(change, SignerSet):
            self.signer_changed(change)
        super().registry_changed(change)

    def signer_changed(self, change: SignerSet) -> None:
        self.signed.generations.signer_changed(change)

    def follow_up(self, followup: Followup, refusal: Refusal | None, faulty: bool) -> None:
        if isinstance(followup, FundEntry):
            self.firing.deposit_ended(followup, refusal)
            self.backlog.run(self._retry_entry(followup.order_id, faulty))
        elif isinstance(followup, TakeNewestIndex):
            self.inbox.checked()
            self.backlog.run(self._take_index(faulty))
        else:
            super().follow_up(followup, refusal, faulty)

    def restarted(self) -> None:
        self.inbox.was_down = True

    def resumed(self) -> None:
        self._updates_owed += 1
        self.backlog.run_before_requests(self._owed_update())

    def fire(self, timer: Timer) -> Task:
        due_ms, kind, subject = timer
        if kind == SIGNED_ORDER_EXPIRY and isinstance(subject, bytes):
            self.signed.forget(subject)
        elif kind != FUNDING:
            yield from super().fire(timer)
        elif self.epochs.end():
            yield from self.update()
            self.epochs.watch(due_ms)

    # Updates.

    def update(self) -> Task:
        """Losses are shared before anyone trades, and a stop gets its turn before a liquidation."""
        engine, clearing = self.margin_engine, self.clearing
        if engine.is_halted():
            return
        if self.inbox.is_in_doubt():
            # Nobody is judged by this index, so nobody may leave with a gain from it either.
            in_deficit = clearing.positions.below(0, clearing.index, clearing.funding.cumulative)
            engine.awaits_index = bool(in_deficit)
            return
        yield from cover_deficits(engine)
        yield from self.liquidations.cancel_orders_of_bankrupts()
        yield from self.firing.fire_exits()
        yield from self.liquidations.close_all_due()
        yield from self.firing.fire_entries()

    def _owed_update(self) -> Task:
        self._updates_owed -= 1
        yield from self.update()

    def _take_index(self, faulty: bool = False) -> Task:
        update = self.inbox.take()
        if update is None:
            return
        if not faulty and self.engine.listed and self._set_index(update):
            yield from self.update()
        self.inbox.reply()

    def _set_index(self, update: IndexSet) -> bool:
        """False if the price is held, which leaves the old index stale."""
        clearing, was_fresh = self.clearing, self.clearing.is_fresh()
        price = clearing.spec.contract_price_rounded_down(update.price)
        is_held = self.inbox.holds(update, price, clearing.index, clearing.risk)
        clearing.index = clearing.index if is_held else price
        clearing.stale_at_ms = 0 if is_held else update.stale_at_ms
        self.context.events.append(IndexChanged(clearing.index, clearing.stale_at_ms))
        self.epochs.sample(was_fresh)
        self.margin_engine.awaits_index &= is_held
        return not is_held

    def _retry_entry(self, order_id: int, faulty: bool) -> Task:
        """After a pause, the update that is owed covers deficits first, and then fires it."""
        self.inbox.entry_funded(order_id)
        if not faulty and not self._updates_owed:
            self.firing.try_entry(order_id)
        self.inbox.reply()
        yield

    # Reading.

    def answer(self, query: Query, now_ms: int) -> Reply:
        clearing = self.clearing
        if isinstance(query, GetPositions):
            by_id = clearing.positions.by_id
            if query.account is None:
                positions = [by_id[i] for i in islice(by_id.irange(query.after + 1), query.limit)]
            else:
                positions = [p for p in clearing.positions.of(query.account) if p.id > query.after]
            return PositionPage([clearing.report(p) for p in positions[: query.limit]])
        if isinstance(query, GetOrderStates):
            index = query.index or clearing.index
            return OrderStates(
                [self.signed.inspect(o, index, now_ms).state() for o in query.orders]
            )
        if not isinstance(query, GetPerpetual):
            return super().answer(query, now_ms)
        return PerpetualInfo(
            clearing.index,
            clearing.is_fresh(),
            clearing.positions.open_interest,
            clearing.insurance,
            clearing.auction_pool,
            clearing.funding.cumulative,
            clearing.funding.last,
            self.epochs.predicted(now_ms),
            funding.epoch_end_ms(now_ms, clearing.spec.funding_interval_s),
            self.inbox.held_index,
        )

    def info(self, now_ms: int) -> MarketInfo:
        risk, generation = self.clearing.risk.settings, self.signed.generations.present
        return replace(super().info(now_ms), risk=risk, generation=generation)

    def makes_participant(self, account: bytes) -> bool:
        return bool(self.clearing.positions.of(account)) or super().makes_participant(account)

    def margin_in_positions(self, account: bytes) -> int:
        cumulative = self.clearing.funding.cumulative
        return sum(p.settled(cumulative).margin for p in self.clearing.positions.of(account))

    def holdings(self) -> dict[str, int]:
        clearing, token = self.clearing, self.clearing.spec.collateral
        positions = clearing.positions.by_id.values()
        in_positions = sum(p.settled(clearing.funding.cumulative).value() for p in positions)
        pools = clearing.insurance + clearing.auction_pool
        return {token: super().holdings().get(token, 0) + pools + in_positions}

    def faults(self) -> list[str]:
        clearing, faults = self.clearing, super().faults()
        positions = [
            p.settled(clearing.funding.cumulative) for p in clearing.positions.by_id.values()
        ]
        if imbalance := sum(p.sign * p.contracts for p in positions):
            faults.append(f"longs exceed shorts by {imbalance} contracts")
        if not self.engine.is_halted() and any(p.equity(clearing.index) < 0 for p in positions):
            faults.append("a position's deficit is not covered")
        if clearing.insurance < 0 or clearing.auction_pool < 0:
            faults.append("insurance or the auction pool is negative")
        return faults

    # State.

    def restore_order(self, report: OrderChanged, nonce: int) -> Order:
        options = report.options if isinstance(report.options, MarginOptions) else NO_OPTIONS
        funds = self.margin_engine.ledger.balance(report.account, Slot(options.subaccount))
        order = MarginOrder(
            report.id, terms_of(report), options, funds, nonce, report.created_at_ms
        )
        order.restore(self._unrestored.pop(report.id))
        return order

    def body(self) -> PerpetualState:
        clearing, by_id = self.clearing, self.margin_engine.orders.by_id
        return PerpetualState(
            self.spec(),
            self.market_state(),
            [margin_order(by_id[order_id]).state() for order_id in sorted(by_id)],
            clearing.index,
            clearing.stale_at_ms,
            clearing.insurance,
            clearing.auction_pool,
            clearing.funding,
            self.epochs.due_ms,
            clearing.positions.next_id,
            [position.state() for position in clearing.positions.by_id.values()],
            sorted(self.margin_engine.subaccounts),
            [(digest, self.signed.progress[digest]) for digest in sorted(self.signed.progress)],
            clearing.risk.settings,
            self.inbox.state(),
            self.signed.generations.state(),
            self.margin_engine.awaits_index,
        )
