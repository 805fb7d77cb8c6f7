"""The one routine that settles every perpetual trade, on the book or off it."""

from typing import Final

from tidebook.actors.book.side import resize
from tidebook.actors.market.engine import Engine
from tidebook.actors.perpetual.classic import Classic
from tidebook.actors.perpetual.closing_parts import ClosingParts
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.position import Position
from tidebook.actors.perpetual.positions import Positions
from tidebook.actors.perpetual.protected import Protected
from tidebook.actors.perpetual.risk_model import RiskModel
from tidebook.actors.states import FundingState, PerpetualState, Slot
from tidebook.messages.codes import Code
from tidebook.messages.markets import PerpetualSpec
from tidebook.messages.orders import MatchedOrder, Side, Traded, TradeKind
from tidebook.messages.perpetuals import PositionChanged, VwapUpdated
from tidebook.messages.risk import RiskSettings
from tidebook.messages.units import MILLION, divide_up

_RISK_MODELS: Final[dict[str, type[RiskModel]]] = {"classic": Classic, "protected": Protected}


class Failure:
    """Why a trade did not happen, and whose order is the cause."""

    def __init__(self, order: MarginOrder, code: Code) -> None:
        self.order = order
        self.code = code


class Clearing:
    """Owns the positions, the index, funding, insurance and the auction pool."""

    def __init__(self, engine: Engine, closing_parts: ClosingParts, state: PerpetualState) -> None:
        self._closing_parts = closing_parts
        self._engine = engine
        self._context = engine.context
        self._undo = engine.undo
        self.spec: PerpetualSpec = state.spec
        self.risk = _risk_model(state.risk, state.spec)
        self.index: int = state.index
        self.stale_at_ms: int | None = state.stale_at_ms
        self.insurance: int = state.insurance
        self.auction_pool: int = state.auction_pool
        self.funding: FundingState = state.funding
        self.positions = Positions(engine.undo, state.next_position_id)
        self._traded: list[tuple[bytes, int, bool]] = []
        for p in state.positions:
            self.positions.store(
                Position(
                    p.id,
                    p.account,
                    p.subaccount,
                    p.sign,
                    p.contracts,
                    p.cost,
                    p.margin,
                    p.funding_entry,
                    p.bankrupt,
                )
            )

    def set_risk(self, settings: RiskSettings) -> None:
        self.risk = _risk_model(settings, self.spec)

    def band(self, buys: bool) -> int:
        return self.risk.band(buys, self.index)

    def is_in_band(self, order: MarginOrder, price: int) -> bool:
        return self.risk.is_in_band(order.buys, price, self.index)

    def is_fresh(self) -> bool:
        return self.stale_at_ms is None or self._context.clock_ms < self.stale_at_ms

    def position(self, account: bytes, subaccount: int) -> Position | None:
        found = self.positions.find(account, subaccount)
        return None if found is None else found.settled(self.funding.cumulative)

    def position_by_id(self, position_id: int) -> Position | None:
        found = self.positions.by_id.get(position_id)
        return None if found is None else found.settled(self.funding.cumulative)

    def opposite_position(self, order: MarginOrder) -> Position | None:
        """The position that the order would reduce."""
        position = self.position(order.funds.account, order.funds.slot)
        return position if position is not None and position.sign != order.sign else None

    def most_fillable(self, order: MarginOrder) -> int:
        if not order.reduce_only:
            return order.remaining
        position = self.opposite_position(order)
        return 0 if position is None else min(order.remaining, position.contracts)

    # Trades.

    def trade(
        self,
        maker: MarginOrder,
        taker: MarginOrder,
        contracts: int,
        price: int,
        taker_rate: int,
        kind: TradeKind,
        may_deposit: bool,
    ) -> Traded | Failure:
        """A voluntary trade, wholly or not at all. `may_deposit` if the taker is the requester."""
        self._engine.budget.spend(1)
        mark, interest = self._context.begin(), self.positions.open_interest
        made = self.fill(maker, contracts, price, self._engine.rules.maker_fee, False)
        if isinstance(made, Code):
            return Failure(maker, made)
        taken = self.fill(taker, contracts, price, taker_rate, may_deposit)
        if self.positions.open_interest > max(interest, self.spec.max_open_interest):
            taken = taken if isinstance(taken, Code) else Code.OPEN_INTEREST_CAP
        if isinstance(taken, Code):
            self._undo.roll_back(mark)
            return Failure(taker, taken)
        trade = self.report_trade(made, taken, contracts, price, taker.side, kind)
        if epoch := self.risk.after_trade(self.funding, contracts, price, self.index):
            self._undo.keep(self, "funding")
            self.funding = epoch
            self._context.events.append(VwapUpdated(epoch.notional, epoch.contracts, epoch.premium))
        return trade

    def fill(
        self, order: MarginOrder, contracts: int, price: int, rate: int, may_deposit: bool
    ) -> MatchedOrder | Code:
        """One side of a trade: close what is opposite, open the rest. A code changes nothing."""
        funds, ledger = order.funds, self._engine.ledger
        position = self.position(funds.account, funds.slot)
        if position is not None and position.bankrupt:
            return Code.LIQUIDATED
        if not self.is_in_band(order, price):
            return Code.PRICE_BAND
        rate = min(rate, order.fee_cap)
        closing = payout = 0
        if position is not None and position.sign != order.sign:
            closing = min(contracts, position.contracts)
            position, payout = position.closing(closing, closing * price)
            if payout < order.fee_for(closing * price, rate):
                return Code.LIQUIDATED
        opening = contracts - closing
        if opening and order.reduce_only:
            return Code.POSITION_CLOSED
        if opening and (
            code := order.check_initial_margin(price, self.index, self.spec.initial_margin)
        ):
            return code
        margin = order.margin_for(order.filled + closing, opening)
        fee = order.fee_for(contracts * price, rate)
        change = payout - margin - fee
        if may_deposit:
            ledger.assume_funds(funds, -change)
        elif funds.free + order.locked + change < 0:
            return Code.INSUFFICIENT_FUNDS

        self._engine.touch(order)
        order.filled += contracts
        order.cost += contracts * price
        order.fee_millionths += contracts * price * rate
        resize(order, order.remaining - contracts, self._undo)
        if order.closing:
            self._closing_parts.assign(order, max(order.closing - contracts, 0))
        released = order.locked - self._engine.funds_needed(order) if order.locked else 0
        order.locked -= released
        ledger.change(funds, released + change, -released)
        if closing and position is not None:
            self.store(position)
        if opening:
            self._open(order, opening, price, margin)
        relayer_fee = self._share_out(fee, order.fee_recipient)
        return MatchedOrder(
            order.id,
            funds.account,
            order.client_id,
            order.sign * contracts,
            change,
            fee,
            order.remaining == 0,
            relayer_fee=relayer_fee,
        )

    def report_trade(
        self,
        maker: MatchedOrder,
        taker: MatchedOrder,
        contracts: int,
        price: int,
        taker_side: Side,
        kind: TradeKind,
    ) -> Traded:
        trade_id, now_ms = self._engine.take_trade_id(), self._context.now_ms
        cost = contracts * price
        trade = Traded(trade_id, now_ms, price, contracts, cost, taker_side, maker, taker, kind)
        self._context.events.append(trade)
        return trade

    def _open(self, order: MarginOrder, contracts: int, price: int, margin: int) -> None:
        account, subaccount = order.funds.account, order.funds.slot
        position = self.position(account, subaccount)
        if position is None:
            entry, new_id = self.funding.cumulative, self.positions.take_id()
            position = Position(new_id, account, subaccount, order.sign, 0, 0, 0, entry, False)
        self.store(position.changed(contracts, contracts * price, margin))

    def _share_out(self, fee: int, recipient: bytes | None) -> int:
        """The relayer's share rounds down. The rest fills insurance, then the auction pool."""
        share = 0
        if recipient is not None:
            share = fee * self.spec.relayer_share // MILLION
            self._engine.ledger.credit(recipient, Slot(0), share)
        to_insurance = min(fee - share, max(self.spec.insurance_target - self.insurance, 0))
        self.add_insurance(to_insurance)
        self._undo.keep(self, "auction_pool")
        self.auction_pool += fee - share - to_insurance
        return share

    def add_insurance(self, amount: int) -> None:
        self._undo.keep(self, "insurance")
        self.insurance += amount

    # Positions.

    def store(self, position: Position) -> PositionChanged:
        old = self.positions.by_id.get(position.id)
        self.positions.store(position)
        if old is None or old.contracts != position.contracts:
            self._traded.append((position.account, position.subaccount, position.contracts == 0))
            self._undo.note(self._traded.pop, ())
        event = self.report(position)
        self._context.events.append(event)
        return event

    def take_traded(self) -> list[tuple[bytes, int, bool]]:
        """(account, subaccount, whether its position ended) for each change since the last call."""
        traded = self._traded
        if traded:
            self._undo.keep(self, "_traded")
            self._traded = []
        return traded

    def report(self, position: Position) -> PositionChanged:
        position = position.settled(self.funding.cumulative)
        index, ratio, is_open = self.index, self.spec.maintenance_margin, position.contracts > 0
        return PositionChanged(
            position.id,
            position.account,
            position.subaccount,
            "long" if position.sign > 0 else "short",
            position.contracts,
            position.cost,
            position.margin,
            position.funding_entry,
            index,
            position.profit(index),
            position.equity(index) - divide_up(position.contracts * index * ratio, MILLION),
            position.last_safe_index(ratio) if is_open else 0,
            position.last_safe_index(0) if is_open else 0,
            position.bankrupt,
        )

    def is_liquidatable(self, position: Position) -> bool:
        required = position.contracts * self.index * self.spec.maintenance_margin
        return position.equity(self.index) * MILLION < required


def _risk_model(settings: RiskSettings, spec: PerpetualSpec) -> RiskModel:
    return _RISK_MODELS[settings.risk_model](settings, spec)
