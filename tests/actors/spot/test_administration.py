"""Pauses, rule changes, mass cancel and the removal of a pair."""

import pytest

from tests.actors.spot.floor import USD, WALLET, buy, sell, told
from tests.harness import ADMIN, ALICE, BOB, pair
from tidebook.messages.auctions import SetAuctionMode
from tidebook.messages.factory import CreateMarket, RemovePair, SetGlobalPause
from tidebook.messages.markets import ConfigureMarket, GetMarket, MassCancel, Withdraw
from tidebook.messages.orders import Batch, CancelAll, CancelOrder, ReduceOrder, ReplaceOrder

ADDING = (buy(1, 1), ReplaceOrder(1, 1, 1), Batch([CancelOrder(1), buy(1, 1)]))
REMOVING = (ReduceOrder(1, 1), CancelOrder(1), Batch([CancelOrder(1)]), CancelAll())


@pytest.mark.parametrize(
    "pause",
    [
        lambda floor, paused: floor.configure(paused=paused),
        lambda floor, paused: floor.register(ADMIN, SetGlobalPause(paused)),
    ],
    ids=["pair", "global"],
)
def test_a_pause_stops_orders_and_cancels_but_not_withdrawals(floor, pause):
    floor.deposit(ALICE, USD=10)
    floor.do(ALICE, buy(5, 1))
    pause(floor, True)
    assert {told(r) for r in floor.each(ALICE, *ADDING, *REMOVING)} == {"refused MARKET_PAUSED"}
    assert floor.do(ALICE, Withdraw("USD")).amount == 5
    pause(floor, False)
    assert told(floor.do(ALICE, CancelOrder(1))) == "canceled"


def test_a_pause_of_new_orders_lets_traders_leave(floor):
    floor.do(ALICE, buy(5, 1))
    floor.configure(new_orders_paused=True)
    assert {told(r) for r in floor.each(ALICE, *ADDING)} == {"refused NEW_ORDERS_PAUSED"}
    assert [told(r) for r in floor.each(ALICE, *REMOVING[:2])] == ["new", "canceled"]


def test_post_only_mode_takes_nothing_that_could_trade(open_floor):
    floor = open_floor(post_only=True)
    replies = floor.each(ALICE, buy(1, 1, "PO"), buy(1, 1), sell(1, 1, "IOC"), sell(1))
    assert [told(reply) for reply in replies] == ["new"] + ["rejected POST_ONLY_MARKET"] * 3


def test_market_orders_can_be_turned_off_and_on(open_floor):
    floor = open_floor(market_orders=False)
    floor.do(ALICE, sell(1, 1))
    assert told(floor.do(BOB, buy(1))) == "rejected ORDER_TYPE_DISABLED"
    floor.configure(market_orders=True)
    assert told(floor.do(BOB, buy(1))) == "filled"


def test_resting_orders_outlive_a_new_tick_and_lot_and_pay_the_new_rate_up_to_the_ceiling(floor):
    floor.do(ALICE, sell(3, 101))
    floor.configure(tick=10, lot=2, maker_fee=100_000)
    assert told(floor.do(BOB, buy(2, 101))) == "rejected PRICE_PRECISION"
    assert told(floor.do(BOB, buy(3, 110))) == "rejected AMOUNT_PRECISION"
    floor.do(BOB, buy(4, 110))
    assert (floor.book(), floor.funds(ALICE)) == (([(1, 110)], []), {"USD": (295, 0)})


@pytest.mark.parametrize(
    "change", [{"min_cost": 2, "max_cost": 1}, {"taker_fee": 1_000_000}, {"max_expiry_ms": 60_000}]
)
def test_rules_that_make_no_sense_are_refused_whole(floor, change):
    assert told(floor.do(ADMIN, ConfigureMarket(tick=5, **change))) == "refused BAD_PARAMETER"
    assert floor.read(GetMarket()).spec == pair()


def test_a_mass_cancel_needs_a_pause_and_starts_at_the_worst_price(floor):
    floor.each(ALICE, buy(1, 9), buy(1, 8), buy(1, 10), buy(1, 8), sell(1, 20, book="router"))
    assert told(floor.do(ADMIN, MassCancel("buy", 3))) == "refused MARKET_NOT_PAUSED"
    floor.configure(paused=True)
    assert [order.id for order in floor.do(ADMIN, MassCancel("buy", 3)).results] == [4, 2, 1]
    assert told(floor.do(ADMIN, MassCancel("sell", 9, "router"))) == ["canceled ADMIN_CANCEL"]
    assert floor.funds(ALICE) == {"ETH": (1, 0), "USD": (25, 10)}


@pytest.mark.parametrize("book", ["ecosystem", "router"])
def test_a_pair_is_removed_once_empty_and_its_funds_stay_withdrawable(floor, book):
    floor.do(ALICE, sell(5, 1, book=book))
    floor.do(ADMIN, SetAuctionMode("OPEN"))
    assert told(floor.register(ADMIN, RemovePair("ETH/USD"))) == "refused BOOK_NOT_EMPTY"
    floor.do(ALICE, CancelAll())
    assert told(floor.register(ADMIN, RemovePair("ETH/USD"))) == "Done"
    floor.restart()
    assert told(floor.do(ALICE, sell(5, 1))) == "refused MARKET_PAUSED"
    floor.do(ALICE, Withdraw("ETH"))
    assert floor.wallet(ALICE, "ETH") == WALLET


def test_an_order_that_waits_while_its_pair_is_removed_leaves_its_deposit_free(floor):
    floor.hold(USD)
    reply = floor.start(ALICE, buy(1, 7))
    floor.register(ADMIN, RemovePair("ETH/USD"))
    floor.release()
    assert (told(reply()), floor.funds(ALICE)) == ("refused MARKET_PAUSED", {"USD": (7, 0)})


def test_a_pair_that_is_listed_again_keeps_its_funds_and_goes_on_counting(floor):
    floor.each(ALICE, buy(1, 10), CancelAll())
    floor.register(ADMIN, RemovePair("ETH/USD"))
    assert told(floor.register(ADMIN, CreateMarket(pair(tick=5)))) == "Done"
    assert floor.do(ALICE, buy(1, 5)).id == 2
    assert (floor.funds(ALICE), floor.read(GetMarket()).spec) == ({"USD": (5, 5)}, pair(tick=5))
