"""Closes positions by force: liquidation, vaporization and deleveraging."""

from tidebook.actors.perpetual.clawback import cover_deficits
from tidebook.actors.perpetual.deleveraging import DeleveragingQueue
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.matching import MarginEngine
from tidebook.actors.perpetual.position import Position
from tidebook.actors.perpetual.signed_orders import SignedOrders
from tidebook.actors.states import Slot
from tidebook.messages.codes import Code
from tidebook.messages.orders import MatchedOrder, Side, Traded, TradeKind
from tidebook.messages.outcomes import Refusal
from tidebook.messages.perpetuals import PositionLiquidated, PositionVaporized
from tidebook.messages.signed_orders import Liquidate, SignedOrder, Vaporize


class CloseOut:
    """The other side of a forced close, as far as it has got."""

    def __init__(self, position: Position, wanted: int, queue: DeleveragingQueue) -> None:
        self.position = position
        self.queue = queue
        self.wanted = min(wanted, position.contracts)
        self.contracts = 0
        self.notional = 0

    def left(self) -> int:
        return self.wanted - self.contracts

    def is_worse_than(self, index: int) -> bool:
        return self.position.sign * (self.notional - self.contracts * index) < 0


class Liquidations:
    def __init__(self, engine: MarginEngine, signed: SignedOrders) -> None:
        self._engine = engine
        self._clearing = engine.clearing
        self._context = engine.context
        self._signed = signed

    def settle_losses(self) -> None:
        """Runs after each index or funding update, so no winner leaves before a loss is shared."""
        clearing = self._clearing
        cover_deficits(self._context, clearing)
        if clearing.spec.auto_liquidate and self._engine.is_trading():
            queue = DeleveragingQueue(clearing)
            for position_id in sorted(clearing.positions.bankrupt):
                if (position := clearing.position_by_id(position_id)) is not None:
                    self._vaporize(CloseOut(position, position.contracts, queue), [])
            ratio, funding = clearing.spec.maintenance_margin, clearing.funding.cumulative
            for position_id in clearing.positions.below(ratio, clearing.index, funding):
                position = clearing.position_by_id(position_id)
                if position is not None and clearing.is_liquidatable(position):
                    close_out = CloseOut(position, position.contracts, queue)
                    self._cancel_owners_orders(position)
                    self._sell_to_book(close_out, position.last_safe_index(0))
                    self._finish_liquidation(close_out, None)
        self._engine.fire_triggers()

    def by_caller(
        self, caller: bytes, command: Liquidate | Vaporize
    ) -> PositionLiquidated | PositionVaporized | Refusal:
        clearing = self._clearing
        position = clearing.position_by_id(command.position_id)
        if position is None:
            return Refusal(Code.NO_POSITION)
        amount = position.contracts if command.amount is None else command.amount
        if amount == 0 or (amount < position.contracts and amount % self._engine.rules.lot):
            return Refusal(Code.AMOUNT_PRECISION)
        close_out = CloseOut(position, amount, DeleveragingQueue(clearing))
        if isinstance(command, Vaporize):
            if not position.bankrupt:
                return Refusal(Code.NOT_LIQUIDATABLE, "The position is not bankrupt.")
            return self._vaporize(close_out, command.orders)
        if position.bankrupt or not clearing.is_liquidatable(position):
            return Refusal(Code.NOT_LIQUIDATABLE)
        self._cancel_owners_orders(position)
        if command.orders:
            self._sell_to_signed(close_out, command.orders, None)
        else:
            self._sell_to_book(close_out, clearing.index)
        if close_out.is_worse_than(clearing.index):
            return Refusal(Code.WORSE_THAN_INDEX)
        return self._finish_liquidation(close_out, caller) or Refusal(Code.NO_LIQUIDITY)

    def _finish_liquidation(
        self, close_out: CloseOut, caller: bytes | None
    ) -> PositionLiquidated | None:
        """The owner gets nothing. A caller gets half, rounded down, and insurance the rest."""
        if close_out.contracts == 0:
            return None
        position = close_out.position
        left, payout = position.closing(close_out.contracts, close_out.notional)
        to_caller = 0 if caller is None else payout // 2
        self._engine.ledger.credit(caller or b"", Slot(0), to_caller)
        self._clearing.add_insurance(payout - to_caller)
        self._clearing.store(left)
        event = PositionLiquidated(
            position.id,
            position.account,
            position.subaccount,
            close_out.contracts,
            close_out.notional,
            payout - (position.margin - left.margin),
            caller,
            to_caller,
            payout - to_caller,
        )
        self._context.events.append(event)
        self._engine.cancel_stranded()
        return event

    def _vaporize(self, close_out: CloseOut, orders: list[SignedOrder]) -> PositionVaporized:
        """A caller's choice of orders can neither spend insurance's gain nor skip the book."""
        position, index = close_out.position, self._clearing.index
        self._cancel_owners_orders(position)
        self._sell_to_signed(close_out, orders, index)
        self._sell_to_book(close_out, index)
        deleveraged = close_out.left()
        self._deleverage(close_out)
        event = self._write_off(position, close_out.contracts, close_out.notional, deleveraged)
        self._engine.cancel_stranded()
        return event

    def _write_off(
        self, position: Position, contracts: int, notional: int, deleveraged: int
    ) -> PositionVaporized:
        """Close contracts of a bankrupt position. What they pay belongs to insurance."""
        left, payout = position.closing(contracts, notional)
        self._clearing.add_insurance(payout)
        self._clearing.store(left)
        event = PositionVaporized(
            position.id, position.account, position.subaccount, contracts, deleveraged, payout
        )
        self._context.events.append(event)
        return event

    # Finding the other side.

    def _sell_to_signed(
        self, close_out: CloseOut, orders: list[SignedOrder], limit: int | None
    ) -> None:
        """Orders that cannot fill, or are beyond the limit, are passed over."""
        position = close_out.position
        for signed in orders:
            if close_out.left() == 0:
                break
            offer = self._signed.offer(signed)
            maker = offer.order
            if maker is None or not offer.fillable or maker.sign != position.sign:
                continue
            if limit is not None and maker.sign * (maker.price - limit) < 0:
                continue
            if (maker.funds.account, maker.funds.slot) == (position.account, position.subaccount):
                continue
            trade = self._sell(close_out, maker, min(offer.fillable, close_out.left()))
            if isinstance(trade, Traded):
                self._signed.record_fill(offer, maker, trade.id)
                self._engine.cancel_stranded()

    def _sell_to_book(self, close_out: CloseOut, limit: int) -> None:
        engine = self._engine
        while close_out.left() and (maker := engine.best_maker(close_out.position.sign < 0, limit)):
            trade = self._sell(
                close_out, maker, min(close_out.left(), self._clearing.most_fillable(maker))
            )
            if isinstance(trade, Traded):
                engine.after_fill(maker)
            else:
                engine.close(maker, "canceled", trade)

    def _sell(self, close_out: CloseOut, maker: MarginOrder, contracts: int) -> Traded | Code:
        rate = self._engine.rules.maker_fee
        made = self._clearing.fill(maker, contracts, maker.price, rate, False)
        if isinstance(made, Code):
            return made
        close_out.queue.changed(self._clearing.position(maker.funds.account, maker.funds.slot))
        return self._count(close_out, made, contracts, maker.price, "liquidation")

    def _deleverage(self, close_out: CloseOut) -> None:
        """Close at the index, with no fee, against the most profitable and leveraged first."""
        clearing, index = self._clearing, self._clearing.index
        while close_out.left():
            other = close_out.queue.pop(-close_out.position.sign)
            contracts, payout = min(close_out.left(), other.contracts), 0
            if other.bankrupt:
                self._cancel_owners_orders(other)
                self._write_off(other, contracts, contracts * index, contracts)
            else:
                left, payout = other.closing(contracts, contracts * index)
                self._engine.ledger.credit(other.account, Slot(other.subaccount), payout)
                clearing.store(left)
            close_out.queue.changed(clearing.position_by_id(other.id))
            change, done = -other.sign * contracts, contracts == other.contracts
            made = MatchedOrder(0, other.account, "", change, payout, 0, done)
            self._count(close_out, made, contracts, index, "deleverage")

    def _count(
        self, close_out: CloseOut, made: MatchedOrder, contracts: int, price: int, kind: TradeKind
    ) -> Traded:
        position = close_out.position
        close_out.contracts += contracts
        close_out.notional += contracts * price
        done = close_out.contracts == position.contracts
        forced = MatchedOrder(0, position.account, "", -position.sign * contracts, 0, 0, done)
        side: Side = "sell" if position.sign > 0 else "buy"
        return self._clearing.report_trade(made, forced, contracts, price, side, kind)

    def _cancel_owners_orders(self, position: Position) -> None:
        for order in self._engine.by_subaccount.of(position.account, position.subaccount):
            self._engine.close(order, "canceled", Code.LIQUIDATED)
