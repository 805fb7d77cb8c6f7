"""Trades against signed orders: fill, sweep and match."""

from tidebook.actors.perpetual.clearing import Failure
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.margin_book import MarginBook
from tidebook.actors.perpetual.signed_orders import Offer, SignedOrders
from tidebook.actors.perpetual.triggers import has_trigger
from tidebook.actors.states import Slot
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.orders import MarginOptions, PlaceOrder, Side, Traded
from tidebook.messages.outcomes import Refusal
from tidebook.messages.signed_orders import (
    FillOrders,
    Fills,
    MatchOrders,
    OrdersMatched,
    SignedOrder,
    SweepOrders,
)


class OffBook:
    """Each method runs inside the request's transaction, so a `Refusal` undoes all of it."""

    def __init__(self, engine: MarginBook, signed: SignedOrders) -> None:
        self._engine = engine
        self._clearing = engine.clearing
        self._signed = signed

    def fill(self, request: Request, command: FillOrders) -> Fills | Refusal:
        trades = []
        for fill in command.fills:
            if not self._engine.budget.left():
                return Refusal(Code.FILL_CAP)
            offer = self._signed.offer(fill.order)
            if offer.order is None or not offer.fillable:
                return offer.refusal()
            options = MarginOptions(
                fill.margin, subaccount=fill.subaccount, fee_recipient=command.fee_recipient
            )
            taker = self._taker(
                request, "sell" if offer.order.buys else "buy", fill.amount, options
            )
            if isinstance(taker, Refusal):
                return taker
            trade = self._take(offer, offer.order, taker)
            if isinstance(trade, Failure):
                return Refusal(trade.code)
            if command.all_or_nothing and taker.remaining:
                return Refusal(Code.FOK_NOT_FILLED)
            trades.append(trade)
        return Fills(trades)

    def sweep(self, request: Request, command: SweepOrders) -> Fills | Refusal:
        options = MarginOptions(
            command.margin,
            reduce_only=command.reduce_only,
            subaccount=command.subaccount,
            fee_recipient=command.fee_recipient,
        )
        taker = self._taker(request, command.side, command.amount, options)
        if isinstance(taker, Refusal):
            return taker
        if self._clearing.most_fillable(taker) == 0:
            return Refusal(Code.NO_POSITION)
        trades: list[Traded] = []
        failure: Failure | None = None
        fresh = self._clearing.is_fresh()
        for signed in command.orders:
            if self._clearing.most_fillable(taker) == 0 or not self._engine.budget.left():
                break
            offer = self._signed.offer(signed)
            if offer.order is not None and not fresh:
                offer.fillable = min(offer.fillable, self._most_without_index(offer.order))
            if offer.order is None or not offer.fillable or offer.order.buys == taker.buys:
                continue
            trade = self._take(offer, offer.order, taker)
            if isinstance(trade, Traded):
                trades.append(trade)
            elif trade.order is taker:
                failure = failure or trade
        if failure is not None and not trades:
            return Refusal(failure.code)
        if command.all_or_nothing and taker.remaining:
            return self._engine.refuse_unfilled()
        return Fills(trades)

    def match(self, command: MatchOrders) -> Fills | Refusal:
        trades: list[Traded] = []
        for match in command.matches:
            for i, left in enumerate(match.left):
                right = self._signed.offer(match.right)
                if i and not right.fillable:
                    break
                trade = self._match_pair(left, right)
                if isinstance(trade, Refusal):
                    return trade
                trades.append(trade)
        return Fills(trades)

    def _match_pair(self, signed_left: SignedOrder, right: Offer) -> Traded | Refusal:
        if not self._engine.budget.left():
            return Refusal(Code.FILL_CAP)
        left = self._signed.offer(signed_left)
        if left.order is None or not left.fillable:
            return left.refusal()
        if right.order is None or not right.fillable:
            return right.refusal()
        maker, taker = left.order, right.order
        if maker.buys == taker.buys or taker.sign * (taker.price - maker.price) < 0:
            return Refusal(Code.ORDERS_DO_NOT_CROSS)
        contracts, rate = min(left.fillable, right.fillable), self._engine.rules.maker_fee
        trade = self._clearing.trade(maker, taker, contracts, maker.price, rate, "signed", False)
        if isinstance(trade, Failure):
            return Refusal(trade.code)
        self._signed.record_fill(left, maker, trade.id)
        self._signed.record_fill(right, taker, trade.id)
        self._engine.context.events.append(OrdersMatched(left.hash, right.hash, contracts))
        self._engine.follow_positions()
        return trade

    def _most_without_index(self, maker: MarginOrder) -> int:
        """While the index is stale, a signed order only reduces and no trigger is trusted.

        Otherwise a loser could sign an order now, and hand its position to a thinner margin.
        """
        position = self._clearing.opposite_position(maker)
        return 0 if position is None or has_trigger(maker) else position.contracts

    def _taker(
        self, request: Request, side: Side, amount: int, options: MarginOptions
    ) -> MarginOrder | Refusal:
        engine = self._engine
        funds = engine.ledger.balance(request.account, Slot(options.subaccount))
        terms = PlaceOrder(side, "market", amount)
        taker = MarginOrder(0, terms, options, funds, request.nonce, engine.context.now_ms)
        if amount == 0 or (amount % engine.rules.lot and not engine.closes_position(taker, amount)):
            return Refusal(Code.AMOUNT_PRECISION)
        return taker

    def _take(self, offer: Offer, maker: MarginOrder, taker: MarginOrder) -> Traded | Failure:
        clearing, rate = self._clearing, self._engine.rules.taker_fee
        contracts = min(offer.fillable, clearing.most_fillable(taker))
        trade = clearing.trade(maker, taker, contracts, maker.price, rate, "signed", True)
        if isinstance(trade, Traded):
            self._signed.record_fill(offer, maker, trade.id)
            self._engine.follow_positions()
        return trade
