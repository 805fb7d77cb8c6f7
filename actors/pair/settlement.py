"""Moves the funds of a spot trade, and charges its fees."""

from typing import Final

from tidebook.actors.book.order import Order
from tidebook.actors.book.side import resize
from tidebook.actors.market.engine import Engine
from tidebook.actors.pair.slots import BASE, QUOTE, base_slot, is_external, quote_slot
from tidebook.messages.orders import MatchedOrder, SpotOptions, Traded, TradeKind
from tidebook.messages.units import MILLION, divide_up

NO_OPTIONS: Final = SpotOptions()

# Places in `Order.rates_when_placed`.
_MAKER: Final = 0
_TAKER: Final = 1


class TakerCharges:
    """What a taker pays beside the exchange fee: gas per fill, and the router's fee."""

    def __init__(self, gas_fee: int, router: bytes, router_rate: int) -> None:
        self.gas_fee = gas_fee
        self.router = router
        self._router_rate = router_rate
        self._received = 0
        self._router_paid = 0

    def router_fee(self, received: int, exchange_fee: int) -> int:
        """Rounded up on the running total, but never more than the exchange fee leaves."""
        self._received += received
        due = divide_up(self._received * self._router_rate, MILLION) - self._router_paid
        fee = min(due, received - exchange_fee)
        self._router_paid += fee
        return fee


def options_of(order: Order) -> SpotOptions:
    options = order.options
    return options if type(options) is SpotOptions else NO_OPTIONS


def fee_rate(order: Order, rate: int) -> int:
    """A rate that was raised while the order rested is held to the order's ceiling."""
    ceiling = None if order.options is None else options_of(order).max_fee
    return rate if ceiling is None else min(rate, ceiling)


def settle(
    engine: Engine,
    maker: Order,
    taker: Order,
    price: int,
    amount: int,
    cost: int,
    charges: TakerCharges | None,
    kind: TradeKind,
) -> None:
    """Both orders shrink, and the trade is reported. The caller reports the orders."""
    rules, context = engine.rules, engine.context
    maker_fee, taker_fee = rules.maker_fee, rules.taker_fee
    if maker_fee > engine.fee_ceiling:
        maker_fee = _held_to_ceiling(engine, maker, maker_fee, _MAKER)
    if taker_fee > engine.fee_ceiling and taker.level is not None:
        taker_fee = _held_to_ceiling(engine, taker, taker_fee, _TAKER)
    made = _settle_side(engine, maker, amount, cost, maker_fee, None)
    taken = _settle_side(engine, taker, amount, cost, taker_fee, charges)
    trade_id, book = engine.take_trade_id(), options_of(maker).book
    context.events.append(
        Traded(trade_id, context.stamp_ms, price, amount, cost, taker.side, made, taken, kind, book)
    )


def note_rates(engine: Engine, order: Order) -> None:
    """As an order comes to rest. It may pay either rate, since an auction's sellers are takers."""
    rules = engine.rules
    if rules.maker_fee > engine.fee_ceiling or rules.taker_fee > engine.fee_ceiling:
        order.rates_when_placed = (rules.maker_fee, rules.taker_fee)


def _held_to_ceiling(engine: Engine, order: Order, rate: int, role: int) -> int:
    agreed = 0 if order.rates_when_placed is None else order.rates_when_placed[role]
    return min(rate, max(engine.fee_ceiling, agreed))


def _settle_side(
    engine: Engine,
    order: Order,
    amount: int,
    cost: int,
    rate: int,
    charges: TakerCharges | None,
) -> MatchedOrder:
    ledger, funds = engine.ledger, order.funds
    account, fee_account = funds.account, engine.context.registry.fee_account
    paid, received = (cost, amount) if order.buys else (amount, cost)
    fee_slot, external = BASE if order.buys else QUOTE, is_external(funds.slot)

    engine.touch(order)
    fee_before = order.fee
    order.fee_millionths += received * fee_rate(order, rate)
    fee = order.fee - fee_before
    order.filled += amount
    order.cost += cost
    resize(order, order.remaining - amount, engine.undo)
    if order.level is not None:
        engine.relock(order)

    router_fee = gas_fee = 0
    if charges is not None:
        router_fee, gas_fee = charges.router_fee(received, fee), charges.gas_fee
    net = received - fee - router_fee
    ledger.change(funds, -paid, 0)
    ledger.credit(account, base_slot(external) if order.buys else quote_slot(external), net)
    ledger.credit(fee_account, fee_slot, fee)
    if charges is not None:
        ledger.credit(charges.router, fee_slot, router_fee)

    base_change, quote_change = (net, -paid) if order.buys else (-paid, net)
    return MatchedOrder(
        order.id,
        account,
        order.client_id,
        base_change,
        quote_change - gas_fee,
        fee,
        order.remaining == 0,
        router_fee,
        gas_fee,
    )
