"""Order sizes that suit a market, whatever its lot and its bounds on cost."""

from decimal import Decimal

from tidebook.clients import Market

_USUAL_COST = 1_000
_MOST_LOTS = 2_000


def order_size(market: Market, price: Decimal, times: float = 1.0) -> Decimal:
    """`times` the usual amount, which costs about a thousand of the quote token."""
    unit_cost = price * market.contract_size
    amount = min(_USUAL_COST / unit_cost, _MOST_LOTS * market.lot) * Decimal(times)
    if market.min_cost:
        amount = max(amount, market.round_amount(market.min_cost * 11 / 10 / unit_cost, "up"))
    if market.max_cost:
        amount = min(amount, market.max_cost * 9 / 10 / unit_cost)
    return max(market.round_amount(amount), market.lot)
