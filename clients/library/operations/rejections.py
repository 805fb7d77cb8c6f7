"""Says why an order was rejected, with the market's numbers. The exchange gives only a code."""

from collections.abc import Iterable
from dataclasses import dataclass

from tidebook.clients.library.calls import Prepared, Steps
from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.results.markets import RATES, Market
from tidebook.messages import limits
from tidebook.messages.codes import Code
from tidebook.messages.markets import GetMarket, MarketInfo, PerpetualSpec
from tidebook.messages.orders import MarginOptions, OrderChanged
from tidebook.messages.perpetuals import GetPerpetual, PerpetualInfo
from tidebook.messages.units import MILLION, divide_up

_MARGIN_CODES = (
    Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE,
    Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE,
)


@dataclass(frozen=True)
class Facts:
    """What is known of a market just after it answered. `index` is 0 unless it was needed."""

    market: Market
    index: int = 0


def facts_for(market: Market, replies: Iterable[object]) -> Steps[Facts]:
    """Ask for the numbers that explain these replies. A refused read only leaves them out."""
    codes = {r.reason for r in replies if isinstance(r, OrderChanged) and r.status == "rejected"}
    if Code.PRICE_BAND in codes or Code.TOO_MANY_ORDERS in codes:
        info = yield Prepared(market.address, GetMarket(), patient=False)
        market = Market(info) if isinstance(info, MarketInfo) else market
    if Code.PRICE_BAND in codes:
        state = yield Prepared(market.address, GetPerpetual(), patient=False)
        if isinstance(state, PerpetualInfo):
            return Facts(market, state.index)
    return Facts(market)


def rejection(market: Market, order: OrderChanged, code: Code, index: int = 0) -> Rejected:
    if code is Code.PRICE_BAND:
        return Rejected.of(code, _band(market, order, index))
    if code is Code.TOO_MANY_ORDERS:
        return Rejected.of(code, _order_limits(market, order))
    return Rejected.of(code, _detail(market, order, code))


def _band(market: Market, order: OrderChanged, index: int) -> str:
    if not index or market.price_band is None:
        return ""
    trigger, is_buy = _awaited_trigger(order, index), order.side == "buy"
    centre, tick, band = trigger or index, market.spec.rules.tick, market.risk.price_band
    if is_buy:
        bound = centre * (MILLION + band) // (MILLION * tick) * tick
    else:
        bound = divide_up(centre * (MILLION - band), MILLION * tick) * tick
    read = market.prices.read
    rule = (
        f"A {order.side} may be at most {market.price_band:%} {'above' if is_buy else 'below'} "
        f"{'its trigger price' if trigger else 'the index'}, {read(centre):f}, "
        f"so the {'highest' if is_buy else 'lowest'} price is {read(bound):f}."
    )
    if order.type == "market":
        return f"The best {'ask' if is_buy else 'bid'} is outside the price band. {rule}"
    return f"The price {read(order.price):f} is outside the price band. {rule}"


def _awaited_trigger(order: OrderChanged, index: int) -> int:
    """The trigger price of an order that would have waited at this index, or else 0."""
    options = order.options
    if not isinstance(options, MarginOptions):
        return 0
    fires_on_rise = (order.side == "buy") == (options.kind in ("stop_limit_profit", "stop_loss"))
    waits = index < options.trigger_price if fires_on_rise else index > options.trigger_price
    return options.trigger_price if waits else 0


def _order_limits(market: Market, order: OrderChanged) -> str:
    """The code does not say which limit was reached, so each that may be the one is named."""
    most, options = market.spec.rules.max_open_orders, order.options
    detail = f"An account may have {most:,} open orders on {market.symbol}"
    if not isinstance(options, MarginOptions):
        return f"{detail}."
    if options.trigger_price and most > limits.MAX_WAITING_TRIGGERS:
        detail += f", of which {limits.MAX_WAITING_TRIGGERS:,} may wait for a trigger"
    if options.only_closes() and most > limits.MAX_REDUCE_ONLY_ORDERS:
        detail += f". A position may have {limits.MAX_REDUCE_ONLY_ORDERS:,} reduce-only orders"
    return f"{detail}."


def _detail(market: Market, order: OrderChanged, code: Code) -> str:
    """The rules may have changed since `market` was read, so one is quoted only where it fits."""
    spec, rules, options = market.spec, market.spec.rules, order.options
    if code is Code.PRICE_PRECISION and order.price == 0:
        return "A limit order needs a price."
    if code is Code.PRICE_PRECISION and order.price % rules.tick:
        price = market.prices.read(order.price)
        return f"The price {price:f} is not a multiple of the tick, {market.tick:f}."
    if code is Code.AMOUNT_PRECISION and order.amount == 0:
        return "An order needs an amount above zero."
    if code is Code.AMOUNT_PRECISION and order.amount % rules.lot:
        amount = market.amounts.read(order.amount)
        return f"The amount {amount:f} is not a multiple of the lot, {market.lot:f}."
    if code is Code.BAD_EXPIRY and order.expires_at_ms:
        ahead_ms = order.expires_at_ms - order.created_at_ms
        if not rules.min_expiry_ms < ahead_ms <= rules.max_expiry_ms:
            least, most = rules.min_expiry_ms // 1000, rules.max_expiry_ms // 1000
            return f"An expiry lies more than {least:,} s and at most {most:,} s ahead."
    if code in _MARGIN_CODES and isinstance(spec, PerpetualSpec):
        return f"{code.meaning} The initial margin is {RATES.read(spec.initial_margin):%}."
    has_no_kind = isinstance(options, MarginOptions) and options.kind == "limit"
    if code is Code.INVALID_TRIGGER_PRICE and has_no_kind:
        return "A trigger price needs a kind, such as stop_loss."
    return ""
