"""Closes positions by force: liquidation, vaporization and deleveraging."""

from fractions import Fraction

from tidebook.actors.perpetual.clawback import cover_deficits
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.matching import MarginEngine
from tidebook.actors.perpetual.position import Position
from tidebook.actors.perpetual.signed_orders import SignedOrders
from tidebook.messages.codes import Code
from tidebook.messages.orders import MatchedOrder, Side, Traded, TradeKind
from tidebook.messages.outcomes import Refusal
from tidebook.messages.perpetuals import PositionLiquidated, PositionVaporized
from tidebook.messages.signed_orders import Liquidate, SignedOrder, Vaporize


class Sale:
    """The other side of a forced close, as far as it has got."""

    def __init__(self, position: Position, wanted: int) -> None:
        self.position = position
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
            for position_id in sorted(clearing.positions.bankrupt):
                if (position := clearing.position_by_id(position_id)) is not None:
                    self._vaporize(Sale(position, position.contracts), [])
            ratio, funding = clearing.spec.maintenance_margin, clearing.funding.cumulative
            for position_id in clearing.positions.below(ratio, clearing.index, funding):
                position = clearing.position_by_id(position_id)
                if position is not None and clearing.is_liquidatable(position):
                    sale = Sale(position, position.contracts)
                    self._sell_to_book(sale, position.last_safe_index(0))
                    self._finish_liquidation(sale, None)
        self._engine.fire_triggers()

    def by_caller(
        self, caller: bytes, command: Liquidate | Vaporize
    ) -> PositionLiquidated | PositionVaporized | Refusal:
        clearing = self._clearing
        position = clearing.position_by_id(command.position_id)
        if position is None:
            return Refusal(Code.NO_POSITION)
        if command.amount == 0:
            return Refusal(Code.AMOUNT_PRECISION)
        sale = Sale(position, command.amount or position.contracts)
        if isinstance(command, Vaporize):
            if not position.bankrupt:
                return Refusal(Code.NOT_LIQUIDATABLE, "The position is not bankrupt.")
            return self._vaporize(sale, command.orders)
        if position.bankrupt or not clearing.is_liquidatable(position):
            return Refusal(Code.NOT_LIQUIDATABLE)
        self._sell_at_index_or_better(sale, command.orders)
        if sale.is_worse_than(clearing.index):
            return Refusal(Code.WORSE_THAN_INDEX)
        return self._finish_liquidation(sale, caller) or Refusal(Code.NO_LIQUIDITY)

    def _finish_liquidation(self, sale: Sale, caller: bytes | None) -> PositionLiquidated | None:
        """The owner gets nothing. A caller gets half, rounded down, and insurance the rest."""
        if sale.contracts == 0:
            return None
        position = sale.position
        left, payout = position.closing(sale.contracts, sale.notional)
        to_caller = 0 if caller is None else payout // 2
        self._engine.ledger.credit(caller or b"", 0, to_caller)
        self._clearing.add_insurance(payout - to_caller)
        self._clearing.store(left)
        event = PositionLiquidated(
            position.id,
            position.account,
            position.subaccount,
            sale.contracts,
            sale.notional,
            payout - (position.margin - left.margin),
            caller,
            to_caller,
            payout - to_caller,
        )
        self._context.events.append(event)
        self._engine.cancel_stranded()
        return event

    def _vaporize(self, sale: Sale, orders: list[SignedOrder]) -> PositionVaporized | Refusal:
        clearing, position = self._clearing, sale.position
        self._sell_at_index_or_better(sale, orders)
        if sale.is_worse_than(clearing.index):
            return Refusal(Code.WORSE_THAN_INDEX)
        deleveraged = sale.left()
        if deleveraged:
            self._deleverage(sale)
        left, payout = position.closing(sale.contracts, sale.notional)
        clearing.add_insurance(payout)
        clearing.store(left)
        event = PositionVaporized(
            position.id, position.account, position.subaccount, sale.contracts, deleveraged, payout
        )
        self._context.events.append(event)
        self._engine.cancel_stranded()
        return event

    # Finding the other side.

    def _sell_at_index_or_better(self, sale: Sale, orders: list[SignedOrder]) -> None:
        if not orders:
            self._sell_to_book(sale, self._clearing.index)
            return
        self._cancel_owners_orders(sale.position)
        position = sale.position
        for signed in orders:
            offer = self._signed.offer(signed)
            maker = offer.order
            if maker is None or maker.sign != position.sign:
                continue
            if (maker.funds.account, maker.funds.slot) == (position.account, position.subaccount):
                continue
            if contracts := min(offer.fillable, sale.left()):
                trade = self._sell(sale, maker, contracts)
                if isinstance(trade, Traded):
                    self._signed.record_fill(offer.hash, maker, trade.id)
                    self._engine.cancel_stranded()

    def _sell_to_book(self, sale: Sale, limit: int) -> None:
        engine = self._engine
        self._cancel_owners_orders(sale.position)
        while sale.left() and (maker := engine.best_maker(sale.position.sign < 0, limit)):
            trade = self._sell(sale, maker, min(sale.left(), self._clearing.most_fillable(maker)))
            if isinstance(trade, Traded):
                engine.after_fill(maker)
            else:
                engine.close(maker, "canceled", trade)

    def _sell(self, sale: Sale, maker: MarginOrder, contracts: int) -> Traded | Code:
        rate = self._engine.rules.maker_fee
        made = self._clearing.fill(maker, contracts, maker.price, rate, False)
        if isinstance(made, Code):
            return made
        return self._count(sale, made, contracts, maker.price, "liquidation")

    def _deleverage(self, sale: Sale) -> None:
        """Close at the index, with no fee, against the most profitable and leveraged first."""
        clearing, index = self._clearing, self._clearing.index
        others = clearing.positions.on_side(-sale.position.sign)
        settled = [other.settled(clearing.funding.cumulative) for other in others]
        for other in sorted(settled, key=lambda other: _rank(other, index)):
            contracts = min(sale.left(), other.contracts)
            if contracts == 0:
                break
            left, payout = other.closing(contracts, contracts * index)
            if other.bankrupt:
                clearing.add_insurance(payout)
                payout = 0
            self._engine.ledger.credit(other.account, other.subaccount, payout)
            clearing.store(left)
            change = -other.sign * contracts
            made = MatchedOrder(0, other.account, "", change, payout, 0, left.contracts == 0)
            self._count(sale, made, contracts, index, "deleverage")

    def _count(
        self, sale: Sale, made: MatchedOrder, contracts: int, price: int, kind: TradeKind
    ) -> Traded:
        position = sale.position
        sale.contracts += contracts
        sale.notional += contracts * price
        done = sale.contracts == position.contracts
        forced = MatchedOrder(0, position.account, "", -position.sign * contracts, 0, 0, done)
        side: Side = "sell" if position.sign > 0 else "buy"
        return self._clearing.report_trade(made, forced, contracts, price, side, kind)

    def _cancel_owners_orders(self, position: Position) -> None:
        for order in self._engine.orders.of(position.account):
            if order.funds.slot == position.subaccount:
                self._engine.close(order, "canceled", Code.LIQUIDATED)


def _rank(position: Position, index: int) -> tuple[Fraction, int]:
    """Profit ratio x leverage, highest first, then by id. No equity counts as one atom."""
    score = Fraction(
        position.profit(index) * position.contracts * index,
        max(position.cost, 1) * max(position.equity(index), 1),
    )
    return -score, position.id
