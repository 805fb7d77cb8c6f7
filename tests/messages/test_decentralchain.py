from decimal import Decimal

import pytest

from tidebook.messages.decentralchain import cost_rounded_down, denormalize_price, normalize_price
from tidebook.messages.units import Inexact, to_atoms

VERSIONS = pytest.mark.parametrize("version", [1, 2, 3, 4])


@VERSIONS
@pytest.mark.parametrize(
    ("decimals", "amount", "price", "up_to_3", "in_4", "cost"),
    [
        ((2, 8), "2.13", "0.35016774", 35_016_774_000_000, 35_016_774, 74_585_728),
        ((8, 6), "1.5", "1.234567", 1_234_567, 123_456_700, 1_851_850),
        ((8, 0), "0.5", "3", 3, 300_000_000, 1),
    ],
)
def test_a_price_and_its_cost(version, decimals, amount, price, up_to_3, in_4, cost):
    normalized = normalize_price(price, version, *decimals)
    assert normalized == (in_4 if version == 4 else up_to_3)
    assert denormalize_price(normalized, version, *decimals) == Decimal(price)
    assert cost_rounded_down(to_atoms(amount, decimals[0]), normalized, version, *decimals) == cost


@VERSIONS
def test_a_ninth_decimal_is_refused(version):
    with pytest.raises(Inexact):
        normalize_price("0.350167741", version, 2, 8)


def test_the_last_digits_rule_is_not_applied_to_version_4():
    assert normalize_price("0.00000001", 4, 0, 8) == 1


@VERSIONS
@pytest.mark.parametrize("price", ["0", "-1"])
def test_a_price_is_positive(version, price):
    with pytest.raises(ValueError, match="positive"):
        normalize_price(price, version, 2, 8)


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ((0, 2, 8), "version"),
        ((5, 2, 8), "version"),
        ((4, 9, 8), "decimals"),
        ((1, 2, -1), "decimals"),
    ],
)
def test_versions_and_decimals_that_do_not_exist(terms, complaint):
    with pytest.raises(ValueError, match=complaint):
        normalize_price(1, *terms)
