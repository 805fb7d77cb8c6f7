"""Closes positions by force: those below maintenance margin, and those that are bankrupt."""

from tidebook.actors.market.backlog import Task
from tidebook.actors.perpetual.close_out import CloseOut, ForcedTrades
from tidebook.actors.perpetual.deleveraging import DeleveragingQueue
from tidebook.actors.perpetual.margin import MarginOrder, tighter
from tidebook.actors.perpetual.position import Position
from tidebook.actors.states import Slot
from tidebook.messages.codes import Code
from tidebook.messages.outcomes import Refusal
from tidebook.messages.perpetuals import PositionLiquidated, PositionVaporized
from tidebook.messages.signed_orders import Liquidate, SignedOrder, Vaporize


class Liquidations:
    def __init__(self, trades: ForcedTrades) -> None:
        self._trades = trades
        self.engine = trades.engine
        self._clearing = trades.engine.clearing

    def cancel_orders_of_bankrupts(self) -> Task:
        """They can never trade again, so the book must not show them."""
        positions = self._clearing.positions
        for position_id in sorted(positions.bankrupt):
            yield from self._cancel_orders(positions.by_id[position_id])

    def close_all_due(self) -> Task:
        """Once deficits are covered."""
        clearing = self._clearing
        queue = DeleveragingQueue(clearing, self.engine.budget)
        for position_id in sorted(clearing.positions.bankrupt):
            if not self._is_on():
                return
            if (position := clearing.position_by_id(position_id)) is not None:
                close_out = CloseOut(position, position.contracts, queue)
                yield from self._cancel_orders(position)
                yield from self._vaporize(close_out, [])
                self._finish_vaporization(close_out)
        ratio, funding = clearing.spec.maintenance_margin, clearing.funding.cumulative
        for position_id in clearing.positions.below(ratio, clearing.index, funding):
            if not self._is_on():
                return
            position = clearing.position_by_id(position_id)
            if position is not None and clearing.is_liquidatable(position):
                close_out = CloseOut(position, position.contracts, queue)
                band = clearing.band(close_out.buys)
                limit = tighter(close_out.buys, position.last_safe_index(0), band)
                yield from self._cancel_orders(position)
                yield from self._trades.with_book(close_out, limit)
                self._finish_liquidation(close_out, None)

    def by_caller(
        self, caller: bytes, command: Liquidate | Vaporize
    ) -> PositionLiquidated | PositionVaporized | Refusal:
        clearing, budget = self._clearing, self.engine.budget
        position = clearing.position_by_id(command.position_id)
        if position is None:
            return Refusal(Code.NO_POSITION)
        amount = position.contracts if command.amount is None else command.amount
        if amount == 0 or (amount < position.contracts and amount % self.engine.rules.lot):
            return Refusal(Code.AMOUNT_PRECISION)
        is_vaporize = isinstance(command, Vaporize)
        if is_vaporize and not position.bankrupt:
            return Refusal(Code.NOT_LIQUIDATABLE, "The position is not bankrupt.")
        if not is_vaporize and (position.bankrupt or not clearing.is_liquidatable(position)):
            return Refusal(Code.NOT_LIQUIDATABLE)
        if not is_vaporize and self._has_exit_that_can_trade(position):
            return Refusal(
                Code.NOT_LIQUIDATABLE, "Its stop has fired, and fills at the next update."
            )

        close_out = CloseOut(position, amount, DeleveragingQueue(clearing, budget))
        if not self._run_in_budget(self._cancel_orders(position)):
            return Refusal(Code.FILL_CAP)
        if is_vaporize:
            self._run_in_budget(self._vaporize(close_out, command.orders))
            return self._finish_vaporization(close_out) or Refusal(Code.FILL_CAP)
        if command.orders:
            band = clearing.band(close_out.buys)
            self._run_in_budget(self._trades.with_signed(close_out, command.orders, band))
        else:
            self._run_in_budget(self._trades.with_book(close_out, clearing.index))
        if close_out.gain_over(clearing.index) < 0:
            return Refusal(Code.WORSE_THAN_INDEX)
        return self._finish_liquidation(close_out, caller) or Refusal(Code.NO_LIQUIDITY)

    def must_go_first(self, position: Position, order: MarginOrder) -> bool:
        """Whether a forced close begins by cancelling one of the subaccount's orders."""
        return position.bankrupt or order.sign == position.sign

    def _has_exit_that_can_trade(self, position: Position) -> bool:
        """Or a caller could post the bid that a stop waits for, and be paid to take its place."""
        maker = self.engine.best_maker(position.sign < 0, self._clearing.index)
        return maker is not None and any(
            order.fired
            and order.time_in_force != "FOK"
            and order.sign * ((order.price or maker.price) - maker.price) >= 0
            for order in self.engine.reducers.of(position.account, position.subaccount)
        )

    def _is_on(self) -> bool:
        return self._clearing.spec.auto_liquidate and self.engine.is_trading()

    def _run_in_budget(self, task: Task) -> bool:
        """For a request, which cannot be put off. False if the task was cut short."""
        return all(self.engine.budget.left() for _ in task)

    def _cancel_orders(self, position: Position) -> Task:
        engine = self.engine
        for order in engine.by_subaccount.of(position.account, position.subaccount):
            engine.budget.look(1)
            if self.must_go_first(position, order) and order.id in engine.orders.by_id:
                engine.close(order, "canceled", Code.LIQUIDATED)
            yield
        engine.budget.look(1)
        yield

    def _vaporize(self, close_out: CloseOut, orders: list[SignedOrder]) -> Task:
        """A caller's choice of orders can neither spend insurance's gain nor skip the book."""
        trades, index = self._trades, self._clearing.index
        limit = self._clearing.risk.bankruptcy_limit(close_out.buys, index)
        yield from trades.with_signed(close_out, orders, index)
        yield from trades.with_book(close_out, limit)
        yield from trades.deleverage(close_out)

    def _finish_vaporization(self, close_out: CloseOut) -> PositionVaporized | None:
        if close_out.contracts == 0:
            return None
        event = self._trades.write_off(
            close_out.position, close_out.contracts, close_out.notional, close_out.deleveraged
        )
        self.engine.budget.spend(1)
        self.engine.follow_positions()
        return event

    def _finish_liquidation(
        self, close_out: CloseOut, caller: bytes | None
    ) -> PositionLiquidated | None:
        """A caller gets half of what the owner forfeits, rounded down, and insurance the rest."""
        if close_out.contracts == 0:
            return None
        engine, clearing, position = self.engine, self._clearing, close_out.position
        left, payout = position.closing(close_out.contracts, close_out.notional)
        forfeit = clearing.risk.forfeit(payout, close_out.notional)
        to_caller = 0 if caller is None else forfeit // 2
        engine.ledger.credit(caller or b"", Slot(0), to_caller)
        engine.ledger.credit(position.account, Slot(position.subaccount), payout - forfeit)
        clearing.add_insurance(forfeit - to_caller)
        clearing.store(left)
        event = PositionLiquidated(
            position.id,
            position.account,
            position.subaccount,
            close_out.contracts,
            close_out.notional,
            payout - (position.margin - left.margin),
            caller,
            to_caller,
            forfeit - to_caller,
            payout - forfeit,
        )
        engine.context.events.append(event)
        engine.budget.spend(1)
        if left.contracts == 0:
            self._trades.cancel_plain_exits(position, Code.LIQUIDATED)
        engine.follow_positions()
        return event
