"""Converts between a pair's base amounts and quote costs."""

from tidebook.messages.markets import PairSpec


class Pricing:
    def __init__(self, spec: PairSpec) -> None:
        exponent = spec.quote_decimals - spec.base_decimals - spec.price_decimals
        self._multiplier: int = 10 ** max(exponent, 0)
        self._divisor: int = 10 ** max(-exponent, 0)

    def cost(self, amount: int, price: int) -> int:
        """Rounded down."""
        product = amount * price
        return product // self._divisor if self._multiplier == 1 else product * self._multiplier

    def affordable(self, quote: int, price: int, lot: int) -> int:
        """The most whole lots whose exact cost is within `quote`."""
        return quote * self._divisor // (price * self._multiplier * lot) * lot
