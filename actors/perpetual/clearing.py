"""The one routine that settles every perpetual trade, on the book or off it."""

from tidebook.actors.book.side import resize
from tidebook.actors.market.engine import Engine
from tidebook.actors.perpetual import funding
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.position import Position
from tidebook.actors.perpetual.positions import Positions
from tidebook.actors.states import FundingState, PerpetualState, Slot
from tidebook.messages.codes import Code
from tidebook.messages.markets import PerpetualSpec
from tidebook.messages.orders import MatchedOrder, Side, Traded, TradeKind
from tidebook.messages.perpetuals import PositionChanged, VwapUpdated
from tidebook.messages.units import MILLION, divide_up


class Failure:
    """Why a trade did not happen, and whose order is the cause."""

    def __init__(self, order: MarginOrder, code: Code) -> None:
        self.order = order
        self.code = code


class Clearing:
    """Owns the positions, the index, funding, insurance and the auction pool."""

    def __init__(self, engine: Engine, state: PerpetualState) -> None:
        self._engine = engine
        self._context = engine.context
        self._undo = engine.undo
        self.spec: PerpetualSpec = state.spec
        self.index: int = state.index
        self.stale_at_ms: int | None = state.stale_at_ms
        self.insurance: int = state.insurance
        self.auction_pool: int = state.auction_pool
        self.funding: FundingState = state.funding
        self.positions = Positions(engine.undo, state.next_position_id)
        self.closed: list[tuple[bytes, int]] = []
        """Subaccounts whose position has closed or flipped, for the engine to tidy after."""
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
        self._undo.keep(self, "funding")
        self.funding = funding.with_trade(self.funding, contracts, price, self.index)
        epoch = self.funding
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
        self.positions.store(position)
        if position.contracts == 0:
            self.closed.append((position.account, position.subaccount))
            self._undo.note(self.closed.pop, ())
        event = self.report(position)
        self._context.events.append(event)
        return event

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
