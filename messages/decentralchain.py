"""Prices as DecentralChain's order versions 1 to 4 write them."""

from decimal import Decimal
from typing import Final

from tidebook.messages.units import Inexact, Number, from_atoms, to_atoms

_SCALE: Final = 8


def normalize_price(price: Number, version: int, amount_decimals: int, price_decimals: int) -> int:
    """The integer that an order of `version` carries. Raises `Inexact` for a price too fine."""
    normalized = to_atoms(price, _exponent(version, amount_decimals, price_decimals))
    if normalized <= 0:
        raise ValueError(f"a price must be positive, and {price} is not")
    zeros = max(0, price_decimals - amount_decimals)
    if version < 4 and normalized % 10**zeros:
        raise Inexact(f"the last {zeros} digits of the normalized price {normalized} must be zero")
    return normalized


def denormalize_price(
    normalized: int, version: int, amount_decimals: int, price_decimals: int
) -> Decimal:
    return from_atoms(normalized, _exponent(version, amount_decimals, price_decimals))


def cost_rounded_down(
    amount: int, normalized: int, version: int, amount_decimals: int, price_decimals: int
) -> int:
    """What `amount` atoms cost, in atoms of the price asset."""
    exponent = _exponent(version, amount_decimals, price_decimals)
    return int(amount * normalized * 10**price_decimals // 10 ** (exponent + amount_decimals))


def _exponent(version: int, amount_decimals: int, price_decimals: int) -> int:
    if not 1 <= version <= 4:
        raise ValueError(f"order version {version} does not exist; use 1 to 4")
    if not (0 <= amount_decimals <= _SCALE and 0 <= price_decimals <= _SCALE):
        raise ValueError(f"a DecentralChain asset has 0 to {_SCALE} decimals")
    return _SCALE if version == 4 else _SCALE + price_decimals - amount_decimals
