"""The book shows only what can trade, and nobody can clog it or back out of an auction."""

import pytest

from tests.actors.perpetual.pit import usd
from tests.actors.spot.floor import told
from tests.harness import ADMIN, ALICE, BOB, CAROL
from tests.protection.desk import eth, opposite
from tidebook.messages.addresses import FACTORY
from tidebook.messages.auctions import MatchAuction, SetAuctionMode
from tidebook.messages.factory import RaiseNonce
from tidebook.messages.markets import GetBookOrders
from tidebook.messages.orders import CancelAll, CancelOrder, ReduceOrder, SetDeadManSwitch

sides = pytest.mark.parametrize("side", ["buy", "sell"])


def test_a_reduce_only_order_shows_no_more_than_its_position(desk):
    desk.go_long(1)
    desk.sell(ALICE, 1_000_000, 2001, reduce_only=True)
    assert desk.book() == ([], [("2001", 1)])
    [shown] = desk.ask(desk.market, GetBookOrders(desk.side("sell"))).orders
    assert shown.amount == 1


def test_reduce_only_orders_share_their_position_best_price_first(classic):
    desk = classic
    desk.go_long(10)
    desk.sell(ALICE, 10, 2030, reduce_only=True)
    desk.sell(ALICE, 6, 2020, reduce_only=True)
    best = desk.sell(ALICE, 7, 2010, reduce_only=True)
    assert desk.book()[1] == [("2010", 7), ("2020", 3)]
    desk.restart()
    desk.do(ALICE, CancelOrder(best.id))
    assert desk.book()[1] == [("2020", 6), ("2030", 4)]
    desk.go_long(5)
    assert desk.book()[1] == [("2020", 6), ("2030", 9)]
    assert desk.buy(CAROL, 100).filled == 15


def test_each_subaccount_shows_its_own_position(classic):
    for subaccount, amount in enumerate((1, 2)):
        classic.go_long(amount, subaccount=subaccount)
        classic.sell(ALICE, 1_000, 2001, reduce_only=True, subaccount=subaccount)
    assert classic.book()[1] == [("2001", 3)]


def test_a_plain_exit_takes_its_share_before_a_worse_reduce_only_one(classic):
    classic.go_long(10)
    classic.sell(ALICE, 10, 2020, reduce_only=True)
    classic.sell(ALICE, 8, 2010)
    assert classic.book()[1] == [("2010", 8), ("2020", 2)]


def test_an_exit_without_margin_leaves_the_book_when_it_no_longer_closes(classic):
    classic.go_long(10)
    first = classic.sell(ALICE, 10, 2030, margin=0)
    classic.sell(ALICE, 4, 2020, margin=0)
    assert classic.book()[1] == [("2020", 4), ("2030", 6)]
    classic.sell(ALICE, 6, 2010, margin=0)
    assert classic.fate(first) == "canceled INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE"


def test_a_fired_stop_limit_shows_no_more_than_its_position(protected):
    protected.go_long(1)
    protected.sell(ALICE, 1_000, 1960, kind="stop_loss", trigger=1950)
    protected.set_index(1950)
    assert protected.book() == ([], [("1960", 1)])


@sides
def test_an_order_on_a_pair_cannot_be_reduced_below_the_least_cost(spot, side):
    spot.configure(min_cost=usd(10))
    order = spot.place(ALICE, side, 1, 2000)
    to_two = ReduceOrder(order.id, eth("0.999"))
    assert told(spot.do(ALICE, to_two)) == "cancel rejected COST_TOO_SMALL"
    assert spot.do(ALICE, ReduceOrder(order.id, eth("0.995"))).amount == eth("0.005")
    assert told(spot.do(ALICE, ReduceOrder(order.id, eth("0.005")))) == "canceled"


def test_an_order_on_a_perpetual_cannot_be_reduced_below_the_least_cost(classic):
    classic.configure(min_cost=usd(100))
    resting = classic.order("buy", 10, 1990)
    waiting = classic.order("buy", 10, kind="stop_limit_profit", trigger=2010)
    placed = classic.each(ALICE, [resting, waiting])
    reduced = classic.each(ALICE, [ReduceOrder(order.id, 9) for order in placed])
    assert [told(result) for result in reduced] == ["cancel rejected COST_TOO_SMALL"] * 2


def test_an_order_that_others_will_close_ahead_of_needs_margin_to_rest(desk):
    desk.go_long()
    desk.sell(ALICE, 100, 2010, reduce_only=True)
    unbacked = desk.sell(ALICE, 100, 2020, margin=0)
    assert told(unbacked) == "rejected INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE"
    assert told(desk.sell(ALICE, 100, 2020, leverage=5)) == "new"


def matching(spot, side, **terms):
    """Alice's order is on `side`, and the auction is about to trade it with Bob's."""
    spot.do(ADMIN, SetAuctionMode("OPEN"))
    order = spot.place(ALICE, side, 2, 2000, **terms)
    for _ in range(2):
        spot.place(BOB, opposite(side), 1, 2000)
    spot.do(ADMIN, SetAuctionMode("MATCHING"))
    return order


@sides
def test_a_dead_man_switch_takes_no_order_out_of_a_matching_auction(spot, side):
    order = matching(spot, side)
    spot.do(ALICE, SetDeadManSwitch(1))
    spot.pass_time(1)
    spot.do(ADMIN, MatchAuction(10))
    assert spot.fate(order) == "filled"


def back_out(spot, way):
    if way == "switch":
        spot.do(ALICE, SetDeadManSwitch(1))
    elif way == "nonce":
        assert told(spot.send(ALICE, FACTORY, RaiseNonce(1))) == "Done"
    spot.pass_time(70_000 if way == "expiry" else 1)


@pytest.mark.parametrize(
    ("way", "fate"),
    [
        ("switch", "canceled DEAD_MAN_SWITCH"),
        ("nonce", "canceled NONCE_TOO_LOW"),
        ("expiry", "expired"),
    ],
)
@sides
def test_what_would_take_an_order_out_waits_until_matching_is_over(spot, side, way, fate):
    order = matching(spot, side, expires_in_ms=70_000)
    back_out(spot, way)
    assert told(spot.do(ALICE, CancelAll())) == "refused MARKET_PAUSED"
    spot.do(ADMIN, MatchAuction(1))
    spot.do(ADMIN, SetAuctionMode("PAUSED"))
    spot.restart()
    spot.pass_time(1)
    assert spot.fate(order) == "partial"
    spot.do(ADMIN, SetAuctionMode("OPEN"))
    assert spot.fate(order) == fate
