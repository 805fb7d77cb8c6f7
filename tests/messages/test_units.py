from decimal import Decimal, localcontext
from fractions import Fraction

import pytest

from tidebook.messages.limits import MAX_AMOUNT
from tidebook.messages.units import (
    Inexact,
    decimals_of,
    divide_towards_zero,
    divide_up,
    from_atoms,
    to_atoms,
    to_decimal,
)


@pytest.mark.parametrize(
    ("numerator", "up", "towards_zero"),
    [(7, 3, 2), (6, 2, 2), (0, 0, 0), (-6, -2, -2), (-7, -2, -2)],
)
def test_a_division_rounds_as_its_name_says(numerator, up, towards_zero):
    assert (divide_up(numerator, 3), divide_towards_zero(numerator, 3)) == (up, towards_zero)


@pytest.mark.parametrize(
    ("value", "decimals", "atoms"),
    [
        ("2.13", 2, 213),
        ("2.1300", 2, 213),
        (7, 0, 7),
        (0.1, 18, 10**17),
        (1e-8, 8, 1),
        (Decimal("1E+3"), 6, 10**9),
        ("-1.5", 1, -15),
        ("340282366920938463463.374607431768211455", 18, MAX_AMOUNT),
    ],
)
def test_a_number_goes_to_atoms_and_back_whatever_the_decimal_context(value, decimals, atoms):
    with localcontext(prec=2):
        assert to_atoms(value, decimals) == atoms
        assert from_atoms(atoms, decimals) == Decimal(str(value))


@pytest.mark.parametrize(("value", "decimals"), [("2.131", 2), ("0.5", 0), (0.1 + 0.2, 8)])
def test_nothing_is_rounded_silently(value, decimals):
    with pytest.raises(Inexact):
        to_atoms(value, decimals)


def test_a_factor_applies_before_the_test_for_exactness():
    assert to_atoms("0.25", 0, 4) == to_atoms(3, 0, Fraction(1, 3)) == 1
    with pytest.raises(Inexact):
        to_atoms(1, 6, Fraction(1, 3))


@pytest.mark.parametrize(
    "value",
    [
        "",
        "ten",
        "1,5",
        "NaN",
        "sNaN",
        float("inf"),
        True,
        None,
        b"1",
        "1e999999",
        "1e-999",
        "9" * 201,
    ],
)
def test_what_is_not_a_usable_number(value):
    with pytest.raises(ValueError, match="number"):
        to_decimal(value)


@pytest.mark.parametrize(
    ("atoms", "decimals", "text"),
    [(1_500, 3, "1.5"), (10_000, 2, "100"), (-5, 2, "-0.05"), (0, 8, "0")],
)
def test_atoms_are_written_without_trailing_zeros(atoms, decimals, text):
    assert str(from_atoms(atoms, decimals)) == text


@pytest.mark.parametrize(("value", "decimals"), [("100", 0), ("0.250", 2), (1e-9, 9), ("1e3", 0)])
def test_the_fewest_decimals(value, decimals):
    assert decimals_of(value) == decimals
