"""The price band, funding from the book, and what a forced close leaves to whom."""

import pytest

from tests.actors.perpetual.pit import HOUR_MS, shown, usd
from tests.actors.spot.floor import told
from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE
from tests.protection.desk import Desk
from tidebook.messages.orders import CancelOrder
from tidebook.messages.perpetuals import (
    ConfigurePerpetual,
    DeficitCovered,
    PositionLiquidated,
    PositionVaporized,
)
from tidebook.messages.signed_orders import Fill, FillOrders, Liquidate, Match, MatchOrders

# The price band.


def test_a_trade_with_oneself_far_from_the_index_cannot_move_funding(protected):
    far = 610_000, 20
    assert told(protected.sell(ALICE, 1, far)) == "new"
    assert told(protected.buy(ALICE, 1, far, subaccount=1, stp="none")) == "rejected PRICE_BAND"
    protected.pass_time(HOUR_MS)
    assert (protected.gain(), protected.info().cumulative_funding) == ("0", 0)


def test_the_band_ends_a_tenth_from_the_index_or_the_trigger(protected):
    assert told(protected.buy(ALICE, 1, 2200)) == "new"
    assert told(protected.buy(ALICE, 1, "2200.01")) == "rejected PRICE_BAND"
    waiting = {"kind": "stop_limit_profit", "trigger": 3000}
    assert told(protected.buy(ALICE, 1, (3300, 900), **waiting)) == "untriggered"
    assert told(protected.buy(ALICE, 1, ("3300.01", "899.99"), **waiting)) == "rejected PRICE_BAND"


def test_a_market_order_stops_at_the_band(protected):
    protected.sell(BOB, 10, 2200)
    protected.sell(BOB, 10, "2200.01")
    bought = protected.buy(ALICE, 20)
    assert (told(bought), bought.filled) == ("canceled PRICE_BAND", 10)


def test_a_bid_that_the_index_has_left_outside_is_cancelled_when_it_is_reached(protected):
    left, inside = protected.buy(BOB, 10, 2000), protected.buy(CAROL, 10, 1750)
    protected.set_index(1750)
    assert protected.fate(left) == "new"
    protected.sell(ALICE, 10)
    assert (protected.fate(left), protected.fate(inside)) == ("canceled PRICE_BAND", "filled")


def test_the_band_holds_off_the_book(protected):
    ask = protected.offer(BOB, "sell", 1, 2300, 100)
    bid = protected.offer(CAROL, "buy", 1, 2300, 100)
    for command in (
        FillOrders([Fill(ask, 1, usd(100))]),
        FillOrders([Fill(bid, 1, usd(100))]),
        MatchOrders([Match([ask], bid)]),
    ):
        assert told(protected.do(ALICE, command)) == "refused PRICE_BAND"


def test_an_admin_moves_a_running_market_to_the_protected_model(classic):
    classic.go_long()
    outside = classic.buy(DAVE, 1, 2300)
    classic.do(ADMIN, ConfigurePerpetual(risk_model="protected"))
    classic.restart()
    classic.buy(CAROL, 100, 1890)
    classic.set_index(1890)
    assert classic.fate(outside) == "canceled PRICE_BAND"
    assert classic.free(ALICE) == classic.either("71.1", "68.9")


# Funding.


def quote(desk, bid=2002, ask=2003, amount=1_000):
    return desk.buy(CAROL, amount, bid), desk.sell(DAVE, amount, ask)


def paid(desk):
    """By Alice, whose margin was 200."""
    return shown(usd(200) - desk.position(ALICE).margin)


def test_a_book_above_the_index_makes_longs_pay_without_any_trade(protected):
    protected.go_long()
    protected.pass_time(HOUR_MS)
    quote(protected)
    protected.pass_time(HOUR_MS)
    assert (paid(protected), protected.holds(BOB)[2]) == ("0.25", "2000.25")
    protected.pass_time(3 * HOUR_MS)
    assert paid(protected) == "1"


@pytest.mark.parametrize(
    ("book", "payment"),
    [
        ({"bid": 1999, "ask": 2050}, "0"),
        ({"bid": 1997, "ask": 1998}, "-0.25"),
        ({"amount": 490}, "0"),
        ({"bid": 2100, "ask": 2101}, "1.25"),
    ],
    ids=["around the index", "below it", "too thin", "at the cap"],
)
def test_funding_follows_the_impact_prices(protected, book, payment):
    protected.go_long()
    quote(protected, **book)
    protected.pass_time(HOUR_MS)
    assert paid(protected) == payment


def test_a_premium_counts_for_as_long_as_it_stood(protected):
    protected.go_long()
    bid, _ = quote(protected)
    protected.pass_time(HOUR_MS // 4)
    protected.set_index(2000)
    protected.restart()
    protected.do(CAROL, CancelOrder(bid.id))
    protected.pass_time(HOUR_MS * 3 // 4)
    assert paid(protected) == "0.0625"


def test_neither_trades_nor_the_hidden_part_of_an_exit_move_funding(protected):
    protected.go_long()
    protected.sell(CAROL, 1, 2150)
    protected.buy(DAVE, 1)
    protected.buy(CAROL, 1_000_000, 2100, reduce_only=True)
    protected.pass_time(HOUR_MS)
    assert paid(protected) == "0"


@pytest.mark.parametrize("trouble", ["market", "network", "stale"])
def test_a_book_that_nobody_can_trade_against_costs_no_funding(protected, trouble):
    protected.go_long()
    quote(protected)
    if trouble == "stale":
        protected.set_index(stale=True)
    else:
        protected.pause(trouble)
    protected.pass_time(HOUR_MS)
    assert paid(protected) == "0"


# Liquidation.


def shares(desk):
    [event] = desk.seen(PositionLiquidated)
    return shown(event.to_owner), shown(event.to_insurance), shown(event.to_liquidator)


def test_a_liquidated_owner_pays_a_fee_and_keeps_the_rest(protected):
    protected.go_long()
    protected.buy(CAROL, 100, 1890)
    protected.set_index(1890)
    assert shares(protected) == protected.either(("71.1", "18.9", "0"), ("68.9", "21.1", "0"))
    assert shown(protected.withdraw(ALICE).amount) == shares(protected)[0]


def test_under_the_classic_model_insurance_still_takes_all(classic):
    classic.go_long()
    classic.buy(CAROL, 100, 1890)
    classic.set_index(1890)
    assert shares(classic) == ("0", "90", "0")


def test_the_fee_is_at_most_the_payout_and_never_reaches_free_funds(protected):
    protected.go_long()
    protected.deposit(ALICE, 500)
    protected.buy(CAROL, 100, 1810)
    protected.set_index(1890)
    assert (shares(protected), protected.free(ALICE)) == (("0", "10", "0"), "500")


def test_a_caller_gets_half_of_the_fee_and_the_subaccount_the_rest(direction):
    desk = Desk(direction, "protected", auto_liquidate=False)
    desk.go_long(subaccount=2)
    desk.buy(CAROL, 100, 1890)
    desk.set_index(1890)
    desk.do(DAVE, Liquidate(desk.position(ALICE, 2).id))
    assert shares(desk) == desk.either(("71.1", "9.45", "9.45"), ("68.9", "10.55", "10.55"))
    assert (desk.free(ALICE, 2), desk.free(DAVE)) == shares(desk)[::2]


# Bankruptcy.


def test_insurance_pays_for_a_bid_just_below_the_index_and_the_short_is_untouched(protected):
    desk = protected
    desk.go_long()
    desk.buy(CAROL, 1_000, "1798.99")
    short, insurance = desk.holds(BOB), desk.info().insurance
    desk.take_events()
    desk.set_index(1799)
    assert (desk.trades(), desk.holds(BOB)) == ([(100, "1798.99", "liquidation")], short)
    [covered], [closed] = desk.seen(DeficitCovered), desk.seen(PositionVaporized)
    assert shown(covered.from_insurance - closed.to_insurance) == "1.01"
    makers_fee = usd(desk.either("0.359798", "0.440202"))
    assert desk.info().insurance == insurance - usd("1.01") + makers_fee


def test_what_the_book_does_not_take_within_two_percent_is_deleveraged(protected):
    protected.go_long()
    protected.buy(CAROL, 30, (1715, 2295))
    protected.buy(CAROL, 70, ("1714.99", "2295.01"))
    protected.take_events()
    protected.set_index(1750)
    worst = protected.either("1715", "1705")
    assert protected.trades() == [(30, worst, "liquidation"), (70, "1750", "deleverage")]


def test_a_bankrupt_position_closes_on_the_book_only_while_insurance_can_pay(direction):
    desk = Desk(direction, "protected", insurance=usd(5))
    desk.configure(maker_fee=0, taker_fee=0)
    desk.go_long()
    desk.buy(CAROL, 100, 1789)
    desk.take_events()
    desk.set_index(1799)
    assert desk.trades() == [(40, "1789", "liquidation"), (60, "1799", "deleverage")]
    assert desk.insurance() == "0"
