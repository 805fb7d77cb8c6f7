"""The Perpetual: a market in contracts that follow an index and never expire."""

from itertools import islice

from msgspec.structs import replace

from tidebook.actors.actor import DONE
from tidebook.actors.book.order import Order
from tidebook.actors.context import Context
from tidebook.actors.market.engine import terms_of
from tidebook.actors.market.market import EMPTY_MARKET, Market, amended
from tidebook.actors.native import NativeRequest
from tidebook.actors.oracle import first_stale_at_ms
from tidebook.actors.perpetual import funding
from tidebook.actors.perpetual.liquidation import Liquidations
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.matching import NO_OPTIONS, MarginEngine, margin_order
from tidebook.actors.perpetual.off_book import OffBook
from tidebook.actors.perpetual.position import Position
from tidebook.actors.perpetual.signed_orders import SignedOrders
from tidebook.actors.states import Followup, FundingState, MarginOrderState, PerpetualState, Slot
from tidebook.actors.timers import FUNDING, SIGNED_ORDER_EXPIRY, Timer
from tidebook.messages.catalog import Query, Reply
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.letters import Instruction, StartMarket
from tidebook.messages.markets import MarketOpened, PerpetualSpec
from tidebook.messages.oracle import IndexSet
from tidebook.messages.orders import MarginOptions, OrderChanged
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.perpetuals import (
    AddMargin,
    AuctionPoolCollected,
    CollectAuctionPool,
    ConfigurePerpetual,
    FundingSettled,
    FundInsurance,
    GetPerpetual,
    GetPositions,
    IndexChanged,
    InsuranceFunded,
    PerpetualConfigured,
    PerpetualInfo,
    PositionPage,
    RemoveMargin,
)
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
from tidebook.messages.units import MILLION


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
        margin_engine = MarginEngine(context, state)
        super().__init__(margin_engine)
        self.margin_engine = margin_engine
        self.clearing = margin_engine.clearing
        self.signed = SignedOrders(margin_engine, state.signed)
        self.off_book = OffBook(margin_engine, self.signed)
        self.liquidations = Liquidations(margin_engine, self.signed)
        self.funding_due_ms = 0
        self._schedule_funding(state.funding_due_ms)
        self.restore(state.market)
        for stored in state.margin_orders:
            order = margin_order(margin_engine.orders.by_id[stored.order_id])
            order.size, order.fee_cap, order.stp = stored.size, stored.fee_cap, stored.stp
            margin_engine.track(order, order.level is None)

    def spec(self) -> PerpetualSpec:
        return replace(self.clearing.spec, rules=self.margin_engine.rules.record)

    # Commands.

    def execute(self, request_id: bytes, request: Request) -> Reply | None:
        reply = super().execute(request_id, request)
        self._watch_epoch()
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
            return registry.check_role(request, "admin") or self._collect(request.account)
        return self.unsupported(command)

    def execute_in_transaction(self, request: Request) -> Reply:
        command, registry = request.command, self.context.registry
        if isinstance(command, FundInsurance):
            return registry.check_owner(request) or self._insure(request.account, command.amount)
        if isinstance(command, AddMargin | RemoveMargin):
            return registry.check_signer(request) or self._move_margin(request.account, command)
        makes_orders = not isinstance(command, Liquidate | Vaporize)
        if refusal := self.processor.check(NativeRequest(request), makes_orders):
            return refusal
        reduces = isinstance(command, SweepOrders) and command.reduce_only
        if not reduces and not self.clearing.is_fresh():
            return Refusal(Code.STALE_INDEX)
        if isinstance(command, Liquidate | Vaporize):
            return self.liquidations.by_caller(request.account, command)
        if self.margin_engine.rules.post_only:
            return Refusal(Code.POST_ONLY_MARKET)
        if isinstance(command, FillOrders):
            return self.off_book.fill(request, command)
        if isinstance(command, SweepOrders):
            return self.off_book.sweep(request, command)
        if isinstance(command, MatchOrders):
            return self.off_book.match(command)
        return self.unsupported(command)

    def _move_margin(self, account: bytes, command: AddMargin | RemoveMargin) -> Reply:
        clearing, ledger = self.clearing, self.margin_engine.ledger
        position = clearing.position(account, command.subaccount)
        if command.amount == 0:
            return Refusal(Code.BAD_PARAMETER, "The amount must be positive.")
        if position is None:
            return Refusal(Code.NO_POSITION)
        if position.bankrupt:
            return Refusal(Code.LIQUIDATED)
        change = command.amount
        if isinstance(command, RemoveMargin):
            change = -change
            if code := self._check_removal(position.changed(margin=change)):
                return Refusal(code)
        funds = ledger.balance(account, Slot(command.subaccount))
        ledger.assume_funds(funds, change)
        ledger.change(funds, -change, 0)
        return clearing.store(position.changed(margin=change))

    def _check_removal(self, left: Position) -> Code | None:
        """Margin leaves only while a liquidation could follow. Profit counts as zero."""
        index, ratio = self.clearing.index, self.clearing.spec.initial_margin
        if self.margin_engine.is_halted():
            return Code.MARKET_PAUSED
        if not self.clearing.is_fresh():
            return Code.STALE_INDEX
        if min(left.margin, left.equity(index)) * MILLION < left.contracts * index * ratio:
            return Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE
        if left.margin * MILLION < left.cost * ratio:
            return Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE
        return None

    def _insure(self, account: bytes, amount: int) -> Reply:
        if amount == 0:
            return Refusal(Code.BAD_PARAMETER, "The amount must be positive.")
        ledger = self.margin_engine.ledger
        ledger.assume_funds(ledger.balance(account, Slot(0)), amount)
        ledger.credit(account, Slot(0), -amount)
        self.clearing.add_insurance(amount)
        event = InsuranceFunded(account, amount)
        self.context.events.append(event)
        return event

    def _collect(self, account: bytes) -> AuctionPoolCollected:
        event = AuctionPoolCollected(account, self.clearing.auction_pool)
        self.margin_engine.ledger.credit(account, Slot(0), event.amount)
        self.clearing.auction_pool = 0
        self.context.events.append(event)
        return event

    def _configure_perpetual(self, command: ConfigurePerpetual) -> PerpetualConfigured:
        self.clearing.spec = amended(self.clearing.spec, command)
        event = PerpetualConfigured(self.spec())
        self.context.events.append(event)
        self.resumed()
        return event

    # The index and time.

    def apply_instruction(self, source: str, instruction: Instruction) -> Done | Refusal:
        clearing = self.clearing
        if isinstance(instruction, StartMarket):
            self.context.events.append(MarketOpened(instruction.spec))
        elif isinstance(instruction, IndexSet):
            clearing.index = clearing.spec.contract_price_rounded_down(instruction.price)
            clearing.stale_at_ms = instruction.stale_at_ms
            self.context.events.append(IndexChanged(clearing.index, clearing.stale_at_ms))
            self.resumed()
        else:
            return self.unsupported(instruction)
        return DONE

    def resumed(self) -> None:
        self.liquidations.settle_losses()
        self.context.undo.finish()
        self._watch_epoch()

    def follow_up(self, followup: Followup, refusal: Refusal | None, faulty: bool) -> None:
        super().follow_up(followup, refusal, faulty)
        self._watch_epoch()

    def fire(self, timer: Timer) -> None:
        _, kind, subject = timer
        if kind == SIGNED_ORDER_EXPIRY and isinstance(subject, bytes):
            self.signed.forget(subject)
        elif kind == FUNDING:
            self._end_epoch()
        else:
            super().fire(timer)

    def _end_epoch(self) -> None:
        clearing, now_ms = self.clearing, self.context.now_ms
        interval_s = clearing.spec.funding_interval_s
        paid = clearing.funding = funding.after_epoch(clearing.funding, interval_s, clearing.index)
        self.funding_due_ms = 0
        self.context.events.append(
            FundingSettled(now_ms, paid.last, paid.cumulative, clearing.index)
        )
        self.resumed()

    def _watch_epoch(self) -> None:
        """An epoch's end needs a timer only if it has trades, or follows one that paid."""
        epoch = self.clearing.funding
        if not self.funding_due_ms and (epoch.contracts or epoch.last):
            interval_s = self.clearing.spec.funding_interval_s
            self._schedule_funding(funding.epoch_end_ms(self.context.now_ms, interval_s))

    def _schedule_funding(self, due_ms: int) -> None:
        self.funding_due_ms = due_ms
        if due_ms:
            self.context.timers.set((due_ms, FUNDING, 0))

    # Reading.

    def answer(self, query: Query, now_ms: int) -> Reply:
        clearing = self.clearing
        if isinstance(query, GetPositions):
            by_id = clearing.positions.by_id
            if query.account is None:
                positions = (by_id[i] for i in by_id.irange(query.after + 1))
            else:
                positions = (p for p in clearing.positions.of(query.account) if p.id > query.after)
            return PositionPage([clearing.report(p) for p in islice(positions, query.limit)])
        if isinstance(query, GetOrderStates):
            index = query.index or clearing.index
            return OrderStates(
                [self.signed.inspect(o, index, now_ms).state() for o in query.orders]
            )
        if not isinstance(query, GetPerpetual):
            return super().answer(query, now_ms)
        interval_s = clearing.spec.funding_interval_s
        return PerpetualInfo(
            clearing.index,
            clearing.is_fresh(),
            clearing.positions.open_interest,
            clearing.insurance,
            clearing.auction_pool,
            clearing.funding.cumulative,
            clearing.funding.last,
            funding.after_epoch(clearing.funding, interval_s, clearing.index).last,
            funding.epoch_end_ms(now_ms, interval_s),
        )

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
        if any(p.equity(clearing.index) < 0 for p in positions):
            faults.append("a position's deficit is not covered")
        if clearing.insurance < 0 or clearing.auction_pool < 0:
            faults.append("insurance or the auction pool is negative")
        return faults

    # State.

    def restore_order(self, report: OrderChanged, nonce: int) -> Order:
        options = report.options if isinstance(report.options, MarginOptions) else NO_OPTIONS
        funds = self.margin_engine.ledger.balance(report.account, Slot(options.subaccount))
        return MarginOrder(report.id, terms_of(report), options, funds, nonce, report.created_at_ms)

    def body(self) -> PerpetualState:
        clearing, by_id = self.clearing, self.margin_engine.orders.by_id
        orders = [margin_order(by_id[order_id]) for order_id in sorted(by_id)]
        return PerpetualState(
            self.spec(),
            self.market_state(),
            [MarginOrderState(order.id, order.size, order.fee_cap, order.stp) for order in orders],
            clearing.index,
            clearing.stale_at_ms,
            clearing.insurance,
            clearing.auction_pool,
            clearing.funding,
            self.funding_due_ms,
            clearing.positions.next_id,
            [position.state() for position in clearing.positions.by_id.values()],
            sorted(self.margin_engine.subaccounts),
            [(digest, self.signed.progress[digest]) for digest in sorted(self.signed.progress)],
        )
