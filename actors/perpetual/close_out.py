"""Finds the other side of a position that is closed by force."""

from tidebook.actors.market.backlog import Task
from tidebook.actors.perpetual.deleveraging import DeleveragingQueue
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.margin_book import MarginBook
from tidebook.actors.perpetual.position import Position
from tidebook.actors.perpetual.signed_orders import SignedOrders
from tidebook.actors.states import Slot
from tidebook.messages.codes import Code
from tidebook.messages.orders import MatchedOrder, Side, Traded, TradeKind
from tidebook.messages.perpetuals import PositionVaporized
from tidebook.messages.signed_orders import SignedOrder


class CloseOut:
    """A forced close, as far as it has got. The position itself changes only at the end."""

    def __init__(self, position: Position, wanted: int, queue: DeleveragingQueue) -> None:
        self.position = position
        self.buys = position.sign < 0
        self.queue = queue
        self.wanted = min(wanted, position.contracts)
        self.contracts = 0
        self.notional = 0
        self.deleveraged = 0

    def left(self) -> int:
        return self.wanted - self.contracts

    def gain_over(self, index: int) -> int:
        return self.position.sign * (self.notional - self.contracts * index)


class ForcedTrades:
    """Each of its tasks yields only between two trades, so a caller may stop at any yield."""

    def __init__(self, engine: MarginBook, signed: SignedOrders) -> None:
        self.engine = engine
        self._clearing = engine.clearing
        self._signed = signed

    def with_signed(self, close_out: CloseOut, orders: list[SignedOrder], limit: int) -> Task:
        """Orders that cannot fill, or are beyond the limit, are passed over."""
        position = close_out.position
        for signed in orders:
            if close_out.left() == 0:
                break
            offer = self._signed.offer(signed)
            maker = offer.order
            if maker is None or not offer.fillable or maker.sign != position.sign:
                continue
            if maker.sign * (maker.price - limit) < 0:
                continue
            if (maker.funds.account, maker.funds.slot) == (position.account, position.subaccount):
                continue
            trade = self._trade(close_out, maker, min(offer.fillable, close_out.left()))
            if isinstance(trade, Traded):
                self._signed.record_fill(offer, maker, trade.id)
                self.engine.follow_positions()
            yield

    def with_book(self, close_out: CloseOut, limit: int) -> Task:
        engine = self.engine
        while close_out.left() and (maker := engine.best_maker(close_out.buys, limit)):
            contracts = min(
                self._most_at(close_out, maker.price), self._clearing.most_fillable(maker)
            )
            if contracts <= 0:
                return
            trade = self._trade(close_out, maker, contracts)
            if isinstance(trade, Traded):
                engine.after_fill(maker)
            else:
                engine.close(maker, "canceled", trade)
            yield

    def deleverage(self, close_out: CloseOut) -> Task:
        """Close at the index, with no fee, against the positions that the queue gives."""
        clearing, index, sign = self._clearing, self._clearing.index, -close_out.position.sign
        if close_out.left():
            yield from close_out.queue.rank(sign)
        while close_out.left():
            self.engine.budget.spend(1)
            other = close_out.queue.pop(sign)
            contracts = min(close_out.left(), other.contracts)
            made = self.close_at_index(other, contracts)
            close_out.queue.changed(clearing.position_by_id(other.id))
            self._count(close_out, made, contracts, index, "deleverage")
            close_out.deleveraged += contracts
            self.after_deleveraging(other, made.completed)
            yield

    def after_deleveraging(self, position: Position, has_ended: bool) -> None:
        if has_ended:
            self.cancel_plain_exits(position, Code.POSITION_CLOSED)
        self.engine.follow_positions()

    def cancel_plain_exits(self, position: Position, reason: Code) -> None:
        """They were to close the position, and would now open one that nobody asked for."""
        for order in self.engine.by_subaccount.of(position.account, position.subaccount):
            self.engine.budget.look(1)
            is_exit = order.sign != position.sign and (order.closing or order.level is None)
            if is_exit and not order.reduce_only:
                self.engine.end(order, "canceled", reason)

    def close_at_index(self, position: Position, contracts: int) -> MatchedOrder:
        """One side of a trade with no order."""
        notional, payout = contracts * self._clearing.index, 0
        if position.bankrupt:
            for order in self.engine.by_subaccount.of(position.account, position.subaccount):
                self.engine.end(order, "canceled", Code.LIQUIDATED)
            self.write_off(position, contracts, notional, contracts)
        else:
            left, payout = position.closing(contracts, notional)
            self.engine.ledger.credit(position.account, Slot(position.subaccount), payout)
            self._clearing.store(left)
        change, done = -position.sign * contracts, contracts == position.contracts
        return MatchedOrder(0, position.account, "", change, payout, 0, done)

    def write_off(
        self, position: Position, contracts: int, notional: int, deleveraged: int
    ) -> PositionVaporized:
        """Close contracts of a bankrupt position. What they pay or cost is insurance's."""
        left, payout = position.closing(contracts, notional)
        self._clearing.add_insurance(payout)
        self._clearing.store(left)
        event = PositionVaporized(
            position.id, position.account, position.subaccount, contracts, deleveraged, payout
        )
        self.engine.context.events.append(event)
        return event

    def _most_at(self, close_out: CloseOut, price: int) -> int:
        """Beyond the index, a bankrupt position closes only as far as insurance can pay."""
        clearing, position = self._clearing, close_out.position
        loss = position.sign * (clearing.index - price)
        if not position.bankrupt or loss <= 0:
            return close_out.left()
        return min(
            close_out.left(), (clearing.insurance + close_out.gain_over(clearing.index)) // loss
        )

    def _trade(self, close_out: CloseOut, maker: MarginOrder, contracts: int) -> Traded | Code:
        self.engine.budget.spend(1)
        rate = self.engine.rules.maker_fee
        made = self._clearing.fill(maker, contracts, maker.price, rate, False)
        if isinstance(made, Code):
            return made
        close_out.queue.changed(self._clearing.position(maker.funds.account, maker.funds.slot))
        return self._count(close_out, made, contracts, maker.price, "liquidation")

    def _count(
        self, close_out: CloseOut, made: MatchedOrder, contracts: int, price: int, kind: TradeKind
    ) -> Traded:
        position = close_out.position
        close_out.contracts += contracts
        close_out.notional += contracts * price
        done = close_out.contracts == position.contracts
        forced = MatchedOrder(0, position.account, "", -position.sign * contracts, 0, 0, done)
        side: Side = "buy" if close_out.buys else "sell"
        return self._clearing.report_trade(made, forced, contracts, price, side, kind)
