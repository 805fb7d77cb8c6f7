"""A replacement that fails leaves the old order as it was, except in a list."""

import pytest

from tests.actors.spot.floor import told
from tests.harness import ALICE, BOB, CAROL
from tests.protection.desk import eth, opposite
from tidebook.messages.orders import Batch, ReplaceOrder, Traded


def test_a_stop_limit_outlives_an_edit_to_a_price_off_the_tick(desk):
    desk.go_long()
    stop = desk.sell(ALICE, 100, 1940, kind="stop_loss", trigger=1950)
    edit = ReplaceOrder(stop.id, 100, desk.atoms("1940.005"))
    assert told(desk.do(ALICE, edit)) == "rejected PRICE_PRECISION"
    assert desk.open_orders(ALICE) == [stop]
    desk.buy(CAROL, 100, 1945)
    desk.set_index(1950)
    assert desk.fate(stop) == "filled"


@pytest.mark.parametrize(
    ("amount", "price", "outcome"),
    [
        (0, 1990, "rejected AMOUNT_PRECISION"),
        (10, 2201, "rejected PRICE_BAND"),
        (10**6, 1990, "refused INSUFFICIENT_FUNDS"),
    ],
)
def test_a_bid_keeps_its_funds_and_its_place_after_a_failed_edit(protected, amount, price, outcome):
    desk = protected
    first, second = desk.buy(ALICE, 10, 1990), desk.buy(CAROL, 10, 1990)
    funds = desk.funds(ALICE)
    assert told(desk.do(ALICE, ReplaceOrder(first.id, amount, desk.atoms(price)))) == outcome
    assert desk.funds(ALICE) == funds
    desk.sell(BOB, 10)
    assert (desk.fate(first), desk.fate(second)) == ("filled", "new")


def test_a_failed_edit_of_an_exit_leaves_the_exits_behind_it_hidden(classic):
    classic.go_long()
    best = classic.sell(ALICE, 100, 2010, reduce_only=True)
    classic.sell(ALICE, 100, 2020, reduce_only=True)
    classic.do(ALICE, ReplaceOrder(best.id, 100, classic.atoms("2010.005")))
    assert classic.book() == ([], [("2010", 100)])


def test_in_a_list_the_old_order_stays_cancelled(classic):
    bid = classic.buy(ALICE, 10, 1990)
    edit = ReplaceOrder(bid.id, 10, classic.atoms("1990.005"))
    assert told(classic.do(ALICE, Batch([edit]))) == ["rejected PRICE_PRECISION"]
    assert classic.fate(bid) == "canceled REPLACED"


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_an_order_on_a_pair_keeps_its_place_after_a_failed_edit(spot, side):
    first = spot.place(ALICE, side, 1, 2000)
    spot.place(CAROL, side, 1, 2000)
    edit = ReplaceOrder(first.id, eth("1.0005"), first.price)
    assert told(spot.do(ALICE, edit)) == "rejected AMOUNT_PRECISION"
    spot.place(BOB, opposite(side), 1)
    assert [trade.maker.order_id for trade in spot.seen(Traded)] == [first.id]
