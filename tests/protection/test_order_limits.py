"""The limits on orders that wait, and the budget of one request."""

import pytest

from tests.actors.perpetual.pit import usd
from tests.actors.spot.floor import told
from tests.harness import ALICE, BOB, CAROL
from tests.protection.desk import Desk, Spot, eth, opposite
from tidebook.messages.orders import Batch, CancelAll, CancelOrder, ReplaceOrder, Traded
from tidebook.messages.signed_orders import Fill, FillOrders, SweepOrders

TOO_MANY, CAPPED = "rejected TOO_MANY_ORDERS", "canceled FILL_CAP"
small_budget = pytest.mark.usefixtures("small_budget")
sides = pytest.mark.parametrize("side", ["buy", "sell"])


def test_a_thousand_fill_or_kill_stops_are_refused_past_the_limit_and_stall_nothing(desk):
    desk.go_long(101)
    desk.each(CAROL, [desk.order("buy", 1, 1950)] * 100)
    bid = desk.buy(BOB, 1, 1000)
    stop = desk.order("sell", 101, kind="stop_loss", trigger=1950, time_in_force="FOK")
    placed = desk.each(ALICE, [stop] * 1_000)
    assert [told(order) for order in placed] == ["untriggered"] * 200 + [TOO_MANY] * 800
    desk.stall()
    desk.set_index(1950)
    assert told(desk.do(BOB, CancelOrder(bid.id))) == "canceled"
    assert desk.is_busy()
    desk.finish()
    assert desk.contracts() == 101


def test_an_account_has_a_thousand_triggers_and_each_message_tries_only_a_few(classic):
    desk = classic
    desk.each(CAROL, [desk.order("buy", 1, 1950)] * 100)
    desk.go_long(1)
    desk.deposit(ALICE, 500_000, 1)
    terms = {"kind": "stop_limit_profit", "trigger": 1950, "time_in_force": "FOK"}
    entry = desk.order("sell", 101, leverage=10, subaccount=1, **terms)
    placed = desk.each(ALICE, [entry] * 1_001)
    assert [told(order) for order in placed] == ["untriggered"] * 1_000 + [TOO_MANY]
    assert told(desk.stop(1)) == TOO_MANY
    assert told(desk.sell(ALICE, 1, 2100, reduce_only=True)) == "new"
    assert told(desk.sell(BOB, 1, kind="stop_limit_profit", trigger=1000)) == "untriggered"

    desk.stall()
    desk.set_index(1950)
    fates = [desk.fate(order) for order in placed[:3]]
    assert fates == ["canceled FOK_NOT_FILLED"] * 2 + ["untriggered"]
    assert len(desk.do(ALICE, CancelAll()).results) == 999
    desk.finish()


def test_the_limit_on_reduce_only_orders_is_for_each_position_and_bars_no_close(classic):
    desk = classic
    desk.go_long()
    desk.go_long(subaccount=1)
    exits = desk.each(ALICE, [desk.order("sell", 1, 2100, reduce_only=True)] * 200)
    assert told(desk.stop()) == told(desk.sell(ALICE, 1, 2100, reduce_only=True)) == TOO_MANY
    assert told(desk.stop(subaccount=1)) == "untriggered"
    assert told(desk.do(ALICE, ReplaceOrder(exits[0].id, 1, desk.atoms(2090)))) == "new"
    desk.do(ALICE, CancelOrder(exits[1].id))
    assert told(desk.stop()) == "untriggered"
    desk.buy(CAROL, 100, 2000)
    assert told(desk.sell(ALICE, 100, kind="close")) == "filled"
    assert len(desk.open_orders(ALICE)) == 1


def with_asks(direction, account=BOB):
    desk = Desk(direction)
    desk.each(account, [desk.order("sell", 1, 2000)] * 30)
    desk.deposit(ALICE, 10_000)
    return desk


@small_budget
def test_the_orders_of_a_list_share_one_budget(direction):
    desk = with_asks(direction)
    results = desk.each(ALICE, [desk.order("buy", 12, 2000)] * 3)
    assert [told(order) for order in results] == ["filled", CAPPED, "rejected FILL_CAP"]
    assert told(desk.buy(ALICE, 30 - desk.contracts())) == "filled"


@small_budget
def test_cancelling_ones_own_orders_counts_against_the_budget(direction):
    desk = with_asks(direction, ALICE)
    assert told(desk.buy(ALICE, 1, 2000, margin=20, stp="cancel_maker")) == CAPPED
    assert desk.book() == ([], [("2000", 10)])


@small_budget
def test_cancelling_orders_outside_the_band_counts_against_the_budget(direction):
    desk = Desk(direction, "protected")
    desk.each(BOB, [desk.order("sell", 1, 2000)] * 30)
    desk.deposit(ALICE, 10_000)
    desk.set_index(2300)
    assert told(desk.buy(ALICE, 1, 2300)) == CAPPED
    assert desk.book() == ([], [("2000", 10)])


@small_budget
def test_a_fill_or_kill_order_past_the_budget_changes_nothing(direction):
    desk = with_asks(direction)
    assert told(desk.buy(ALICE, 21, time_in_force="FOK")) == "refused FILL_CAP"
    assert (desk.contracts(), desk.book()) == (0, ([], [("2000", 30)]))


@small_budget
def test_signed_orders_count_against_the_budget(direction):
    desk = Desk(direction)
    ask = desk.offer(BOB, "sell", 100, 2000, 2_000)
    assert told(desk.do(ALICE, FillOrders([Fill(ask, 1, usd(20))] * 21))) == "refused FILL_CAP"
    asks = [desk.sign(BOB, "sell", 1, 2000, 20) for _ in range(21)]
    assert len(desk.do(ALICE, SweepOrders(desk.side("buy"), asks, 21, usd(420))).trades) == 20


def pair_with(account, side):
    spot = Spot()
    spot.do(account, Batch([spot.order(side, 1, 2000)] * 30))
    return spot


@small_budget
@sides
def test_the_orders_of_a_list_on_a_pair_share_one_budget(side):
    spot = pair_with(BOB, opposite(side))
    results = spot.do(ALICE, Batch([spot.order(side, 12, 2000)] * 3)).results
    assert [told(order) for order in results] == ["filled", CAPPED, CAPPED]
    assert [order.filled for order in results] == [eth(12), eth(8), 0]
    assert told(spot.place(ALICE, side, 10, 2000)) == "filled"


@small_budget
@sides
def test_cancelling_ones_own_orders_on_a_pair_counts_against_the_budget(side):
    spot = pair_with(ALICE, opposite(side))
    order = spot.order(side, 1, 2000, stp="cancel_maker")
    assert told(spot.do(ALICE, order)) == CAPPED
    assert len(spot.do(ALICE, CancelAll()).results) == 10


@small_budget
@sides
def test_a_fill_or_kill_order_on_a_pair_past_the_budget_changes_nothing(side):
    spot = pair_with(BOB, opposite(side))
    assert told(spot.place(ALICE, side, 21, time_in_force="FOK")) == "refused FILL_CAP"
    assert spot.seen(Traded) == []
