"""Precision, cost bounds, rounding, dust and fees."""

import pytest

from tests.actors.spot.floor import WALLET, buy, sell, told
from tests.harness import ADMIN, ALICE, BOB, CAROL, ERIN
from tidebook.messages.factory import SetFeeAccount
from tidebook.messages.limits import MAX_AMOUNT
from tidebook.messages.markets import Withdraw
from tidebook.messages.orders import ReduceOrder, Traded
from tidebook.messages.units import to_atoms


def eth(amount):
    return to_atoms(amount, 18)


def usd(amount):
    return to_atoms(amount, 6)


def at(price):
    return to_atoms(price, 8)


@pytest.fixture
def fine(open_floor):
    return open_floor(18, 6, 8, tick=at("0.001"), lot=eth("0.001"), maker_fee=2000, taker_fee=3000)


@pytest.mark.parametrize(
    ("amount", "price", "outcome"),
    [
        ("10", "100", "new"),
        ("10", "0.1", "new"),
        ("5", "0.1", "rejected COST_TOO_SMALL"),
        ("1000", "10", "rejected COST_TOO_LARGE"),
        ("10", "100.001", "rejected COST_TOO_LARGE"),
    ],
)
def test_cost_bounds_are_inclusive(fine, amount, price, outcome):
    fine.configure(min_cost=usd(1), max_cost=usd(1000))
    assert told(fine.do(ALICE, buy(eth(amount), at(price)))) == outcome


def test_a_market_order_meets_the_cost_bounds_at_the_best_price(floor):
    floor.each(ALICE, sell(1, 100), sell(5, 110))
    floor.configure(max_cost=200)
    assert told(floor.do(BOB, buy(3))) == "rejected COST_TOO_LARGE"
    assert floor.do(BOB, buy(2)).cost == 210


@pytest.mark.parametrize(
    ("amount", "price", "code"),
    [
        ("10", "100.1234", "PRICE_PRECISION"),
        ("10", "0", "PRICE_PRECISION"),
        ("10.1234", "101", "AMOUNT_PRECISION"),
        ("0", "101", "AMOUNT_PRECISION"),
    ],
)
def test_price_and_amount_are_positive_multiples_of_their_steps(fine, amount, price, code):
    assert told(fine.do(ALICE, sell(eth(amount), at(price)))) == f"rejected {code}"


def test_each_side_pays_its_fee_in_what_it_receives(fine):
    fine.do(ALICE, sell(eth(15), at(100)))
    bought = fine.do(BOB, buy(eth(10)))
    assert (bought.cost, bought.fee) == (usd(1000), eth("0.03"))
    assert fine.take(Traded)[0].maker.fee == usd(2)
    assert fine.funds(ADMIN) == {"ETH": (eth("0.03"), 0), "USD": (usd(2), 0)}


def test_fifteen_fills_of_sixteen(fine):
    fine.configure(max_fills=15)
    fine.each(ALICE, *[buy(eth(2), at(10))] * 16)
    sold = fine.do(BOB, sell(eth(32), at(10)))
    assert told(sold) == "canceled FILL_CAP"
    assert (sold.filled, sold.cost, sold.fee) == (eth(30), usd(300), usd("0.9"))


@pytest.mark.parametrize(
    ("quote", "amount", "cost"),
    [("1999.999999", "0.9999999995", "1999.999999"), ("2000.000001", "1", "2000")],
)
def test_the_tighter_of_a_base_and_a_quote_amount_binds(open_floor, quote, amount, cost):
    floor = open_floor(18, 6, 8)
    floor.do(ALICE, buy(eth(1), at(2000)))
    sold = floor.do(BOB, sell(eth(1), at(2000), quote_amount=usd(quote)))
    assert (told(sold), sold.filled, sold.cost) == ("filled", eth(amount), usd(cost))


def test_a_maker_fee_of_one_basis_point(open_floor):
    floor = open_floor(18, 6, 8, maker_fee=100)
    floor.do(ALICE, sell(eth(1), at(2000)))
    floor.do(BOB, buy(eth(1), at(2000)))
    assert floor.funds(ALICE) == {"USD": (usd("1999.8"), 0)}


@pytest.mark.parametrize(
    ("decimals", "amount", "price", "cost"),
    [((2, 8), 213, 35_016_774, 74_585_728), ((8, 6), 150_000_000, 123_456_700, 1_851_850)],
)
def test_a_cost_is_truncated(open_floor, decimals, amount, price, cost):
    floor = open_floor(*decimals, 8)
    floor.do(ALICE, sell(amount, price))
    assert floor.do(BOB, buy(amount, price)).cost == cost


@pytest.mark.parametrize("parts", [[10], [1] * 10, [3, 3, 4]])
def test_splitting_an_order_into_fills_does_not_change_its_fee(open_floor, parts):
    floor = open_floor(maker_fee=250_000)
    floor.do(ALICE, buy(10, 1))
    for part in parts:
        floor.do(BOB, sell(part, 1))
        floor.restart()
    assert floor.funds(ALICE) == {"ETH": (7, 0)}


def test_fees_go_to_the_present_fee_account(open_floor):
    floor = open_floor(taker_fee=100_000)
    floor.do(ALICE, buy(2, 100))
    floor.do(BOB, sell(1, 100))
    floor.register(ADMIN, SetFeeAccount(ERIN))
    floor.do(BOB, sell(1, 100))
    assert floor.funds(ADMIN) == floor.funds(ERIN) == {"USD": (10, 0)}


def test_what_is_worth_less_than_one_quote_atom_neither_rests_nor_trades(open_floor):
    floor = open_floor(2, 0)
    assert told(floor.do(ALICE, sell(9, 10))) == "rejected COST_TOO_SMALL"

    floor.do(ALICE, sell(25, 10))
    floor.do(BOB, buy(20, 10))
    assert (2, "canceled DUST") in floor.reports()

    floor.each(ALICE, sell(20, 10), sell(20, 10))
    bought = floor.do(BOB, buy(25, 10))
    assert (told(bought), bought.filled) == ("canceled DUST", 20)
    assert told(floor.do(ALICE, ReduceOrder(5, 11))) == "canceled DUST"
    assert floor.book() == ([], [])


def test_the_whole_supply_trades_at_the_amount_limit(floor):
    most = MAX_AMOUNT - 4 * WALLET
    floor.fund(ALICE, "ETH", most)
    floor.fund(BOB, "USD", most)
    floor.do(ALICE, sell(most, 1))
    assert told(floor.do(BOB, buy(most))) == "filled"
    assert floor.do(BOB, Withdraw("ETH")).amount == most
    assert told(floor.do(CAROL, buy(MAX_AMOUNT, MAX_AMOUNT))) == "rejected COST_TOO_LARGE"


def test_a_quote_amount_buys_no_more_than_the_amount_limit(open_floor):
    floor = open_floor(18, 0, 18)
    assert floor.do(ALICE, buy(0, 1, quote_amount=1_000)).amount == MAX_AMOUNT
