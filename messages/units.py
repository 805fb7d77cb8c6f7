"""Integer arithmetic that names its rounding, and exact conversion to and from decimals."""

from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Final, TypeAlias

Number: TypeAlias = str | int | float | Decimal

MILLION: Final = 1_000_000
RATE_DECIMALS: Final = 6
INDEX_DECIMALS: Final = 18
"""The scale of prices at the Oracle."""

# Far beyond any amount, and small enough that an exponent cannot exhaust memory.
_MAX_DIGITS: Final = 200


class Inexact(ValueError):
    """A number has more decimals than its unit can hold."""


def divide_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def divide_towards_zero(numerator: int, denominator: int) -> int:
    """For a positive denominator."""
    return numerator // denominator if numerator >= 0 else -(-numerator // denominator)


def to_decimal(value: Number) -> Decimal:
    """Read a finite number. A float is read by its shortest `repr`."""
    if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal):
        raise ValueError(f"{value!r} is not a number")
    try:
        number = Decimal(str(value) if isinstance(value, float) else value)
    except InvalidOperation:
        raise ValueError(f"{value!r:.80} is not a number") from None
    if not number.is_finite():
        raise ValueError(f"{number} is not a finite number")
    if abs(number.adjusted()) > _MAX_DIGITS or len(number.as_tuple().digits) > _MAX_DIGITS:
        raise ValueError("the number has too many digits")
    return number


def to_atoms(value: Number, decimals: int, factor: Fraction | int = 1) -> int:
    """`value` x `factor` x 10^`decimals`, which must be whole."""
    numerator, denominator = to_decimal(value).as_integer_ratio()
    atoms, rest = divmod(
        numerator * factor.numerator * 10**decimals, denominator * factor.denominator
    )
    if rest:
        raise Inexact(f"{value} has too many decimals")
    return int(atoms)


def from_atoms(atoms: int, decimals: int) -> Decimal:
    """The exact value, with no trailing zeros, whatever the decimal context's precision."""
    whole, part = divmod(abs(atoms), 10**decimals)
    sign = "-" if atoms < 0 else ""
    if not part:
        return Decimal(f"{sign}{whole}")
    return Decimal(f"{sign}{whole}.{part:0{decimals}d}".rstrip("0"))


def decimals_of(value: Number) -> int:
    """The fewest decimals that hold `value` exactly."""
    denominator = to_decimal(value).as_integer_ratio()[1]
    decimals = 0
    while 10**decimals % denominator:
        decimals += 1
    return decimals
