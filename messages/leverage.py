"""The margin that a leverage stands for. Markets and the signers of orders both need it."""

from tidebook.messages.units import MILLION, divide_up


def margin_at_leverage(sign: int, contracts: int, price: int, index: int, leverage: int) -> int:
    """Rounded up. `sign` is 1 for a buy and -1 for a sell, and `leverage` is in millionths."""
    per_contract = max(price * MILLION, index * MILLION + sign * (price - index) * leverage)
    return divide_up(contracts * per_contract, leverage)
