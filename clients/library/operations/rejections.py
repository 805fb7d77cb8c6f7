"""Says why an order was rejected, with the market's numbers. The exchange gives only a code."""

from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.results.markets import RATES, Market
from tidebook.messages.codes import Code
from tidebook.messages.markets import PerpetualSpec
from tidebook.messages.orders import MarginOptions, OrderChanged

_MARGIN_CODES = (
    Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE,
    Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE,
)


def rejection(market: Market, order: OrderChanged, code: Code) -> Rejected:
    return Rejected.of(code, _detail(market, order, code))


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
