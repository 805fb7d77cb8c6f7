"""Nobody else sets the price of a market order, and a leverage is always enough margin."""

import pytest

from tests.actors.perpetual.pit import usd
from tests.actors.spot.floor import told
from tests.harness import ALICE, BOB, CAROL, DAVE
from tests.protection.desk import USDT
from tidebook.messages.orders import CancelOrder


def test_a_market_order_takes_no_absurd_price_and_draws_nothing(desk):
    desk.sell(BOB, 100, (500_000, 20))
    bought = desk.buy(ALICE, 100, leverage=10)
    assert told(bought) == ("rejected PRICE_BAND" if desk.is_protected else "canceled SLIPPAGE")
    assert (bought.filled, desk.drawn(ALICE)) == (0, "0")


def test_a_stop_takes_no_absurd_price_and_lives(desk):
    desk.go_long(leverage=1)
    stop = desk.stop()
    desk.buy(CAROL, 100, 20)
    desk.set_index(1950)
    assert (desk.fate(stop), desk.contracts()) == ("new", 100)

    # 20% from the index, or the 10% of the band.
    beyond, worst = ("1559.99", "2460.01"), (1560, 2460)
    if desk.is_protected:
        beyond, worst = ("1754.99", "2255.01"), (1755, 2255)
    desk.buy(CAROL, 100, beyond)
    desk.buy(CAROL, 40, worst)
    desk.set_index(1950)
    assert (desk.fate(stop), desk.contracts()) == ("partial", 60)


def test_a_market_order_stops_where_the_index_bounds_it_and_not_the_best_price(classic):
    for price in (2300, 2400, "2400.01"):
        classic.sell(BOB, 10, price)
    bought = classic.buy(ALICE, 30)
    assert (told(bought), bought.filled) == ("canceled SLIPPAGE", 20)


def test_a_fired_entry_takes_no_absurd_price(classic):
    entry = classic.buy(ALICE, 100, leverage=10, kind="stop_limit_profit", trigger=2100)
    drawn = classic.drawn(ALICE)
    classic.sell(BOB, 100, (500_000, 20))
    classic.set_index(2100)
    assert (classic.fate(entry), classic.drawn(ALICE)) == ("canceled SLIPPAGE", drawn)


def test_a_close_takes_no_absurd_price_while_the_index_is_stale(classic):
    classic.go_long(leverage=1)
    classic.buy(CAROL, 100, 20)
    classic.set_index(stale=True)
    assert told(classic.sell(ALICE, 100, kind="close")) == "canceled SLIPPAGE"


def waiting_entry(desk, ask="2100.01"):
    entry = desk.buy(ALICE, 100, leverage=10, kind="stop_limit_profit", trigger=2100)
    desk.sell(BOB, 100, ask)
    return entry


def test_a_fired_entry_fills_a_tick_past_its_trigger(desk):
    entry = waiting_entry(desk)
    desk.set_index(2100)
    assert (desk.fate(entry), desk.trades()) == ("filled", [(100, "2100.01", "book")])
    assert desk.holds(ALICE)[2] == desk.either("210.01", "190.01")
    assert desk.drawn(ALICE) == desk.either("211.060005", "190.959995")


def test_a_fired_entry_is_pending_until_the_wallet_answers_and_so_is_the_feeder(protected):
    entry = waiting_entry(protected)
    protected.hold(USDT)
    reply = protected.feed(2100)
    assert (protected.fate(entry), reply()) == ("pending", None)
    protected.restart()
    protected.finish()
    assert (protected.fate(entry), told(reply())) == ("filled", "Done")


def test_a_fired_entry_can_be_cancelled_while_it_waits_for_the_wallet(protected):
    entry = waiting_entry(protected)
    protected.hold(USDT)
    reply = protected.feed(2100)
    assert told(protected.do(ALICE, CancelOrder(entry.id))) == "canceled"
    protected.finish()
    assert (protected.contracts(), protected.gain(), told(reply())) == (0, "0", "Done")


@pytest.mark.parametrize("pause", ["market", "network"])
def test_a_fired_entry_whose_funds_come_in_a_pause_fills_after_it(classic, pause):
    entry = waiting_entry(classic)
    classic.hold(USDT)
    classic.set_index(2100)
    classic.pause(pause)
    classic.finish()
    assert classic.fate(entry) == "pending"
    classic.resume(pause)
    assert classic.fate(entry) == "filled"


def test_a_fired_entry_that_the_wallet_cannot_pay_is_cancelled(classic):
    entry = waiting_entry(classic)
    classic.leave_in_wallet(ALICE, 0)
    classic.set_index(2100)
    assert classic.fate(entry) == "canceled INSUFFICIENT_FUNDS"
    assert classic.funds(ALICE) == (classic.either("211.05", "190.95"), "0")


def test_a_market_order_gets_past_an_ask_that_fails_its_margin_check(desk):
    thin = desk.sell(BOB, 100, 2001, leverage=10)
    desk.sell(CAROL, 100, 2003, leverage=1)
    desk.set_index("2001.01")
    assert told(desk.buy(ALICE, 100, leverage=10)) == "filled"
    assert desk.fate(thin) == "canceled INSUFFICIENT_MARGIN_FOR_INDEX_PRICE"
    assert desk.trades() == [(100, "2003", "book")]
    assert desk.holds(ALICE)[2] == desk.either("202.091", "201.889")


@pytest.mark.parametrize("price", [None, 2100], ids=["market", "limit"])
def test_a_leverage_covers_every_price_that_an_order_reaches(protected, price):
    for ask in (1950, 2000, 2100):
        protected.sell(BOB, 10, ask)
    assert told(protected.buy(ALICE, 30, price, leverage=10)) == "filled"


def test_a_leverage_covers_the_part_of_an_order_that_flips_a_position(classic):
    classic.go_long()
    classic.buy(CAROL, 100, 2000)
    classic.buy(DAVE, 100, 1950)
    assert told(classic.sell(ALICE, 200, leverage=10)) == "filled"
    assert classic.position(ALICE).margin == usd(250)


def test_a_margin_that_the_trader_gave_is_never_raised(classic):
    classic.sell(BOB, 100, 2003)
    bought = classic.buy(ALICE, 100, margin=201)
    assert told(bought) == "rejected INSUFFICIENT_MARGIN_FOR_INDEX_PRICE"
