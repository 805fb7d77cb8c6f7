"""Routers, the two books, external funds, gas and fee ceilings."""

import pytest

from tests.actors.spot.floor import ETH, ROUTER, ROUTER_KEY, USD, WALLET, buy, sell, told
from tests.harness import ADMIN, ALICE, BOB, CAROL, ERIN
from tidebook.messages.auctions import SetAuctionMode
from tidebook.messages.factory import SetRouter
from tidebook.messages.orders import CancelAll, CancelOrder, Traded

EXTERNAL = {"book": "router", "external_funds": True}


@pytest.fixture
def routed(floor):
    floor.add_router()
    return floor


def wallets(floor, account):
    """The change since the start."""
    return floor.wallet(account, "ETH") - WALLET, floor.wallet(account, "USD") - WALLET


def test_the_two_books_never_meet(floor):
    floor.do(ALICE, sell(1, 100))
    assert told(floor.do(BOB, buy(1, 110, book="router"))) == "new"
    floor.do(CAROL, sell(1, 90, book="router"))
    assert [(t.book, t.price) for t in floor.take(Traded)] == [("router", 110)]
    assert (floor.book(), floor.book("router")) == (([], [(1, 100)]), ([], []))


def test_a_router_earns_its_fee_on_what_the_order_takes_and_not_on_what_rests(routed):
    routed.configure(taker_fee=10_000)
    routed.do(ALICE, buy(10, 100))
    routed.do(BOB, sell(20, 100, router_fee=5_000), router=ROUTER_KEY)
    assert routed.funds(BOB)["USD"] == (985, 0)
    routed.do(ALICE, buy(10, 100))
    assert routed.funds(ROUTER) == {"USD": (5, 0)}


def test_fees_never_take_more_than_a_fill_brings(routed):
    routed.configure(taker_fee=600_000)
    routed.do(ALICE, buy(1, 10))
    routed.do(BOB, sell(1, 10, router_fee=1_000_000), router=ROUTER_KEY)
    assert [routed.funds(a) for a in (BOB, ADMIN, ROUTER)] == [{}, {"USD": (6, 0)}, {"USD": (4, 0)}]


def test_a_removed_router_signs_no_more(routed):
    routed.register(ADMIN, SetRouter(ROUTER_KEY, None))
    assert told(routed.do(BOB, buy(1, 1), router=ROUTER_KEY)) == "refused UNKNOWN_ROUTER"


@pytest.mark.parametrize(
    ("least", "outcome"), [(979, "filled"), (980, "rejected MIN_RECEIVE_NOT_MET")]
)
def test_the_minimum_received_counts_every_fee(routed, least, outcome):
    routed.configure(taker_fee=10_000, gas_fee=3)
    routed.each(ALICE, buy(5, 100), buy(5, 100))
    taker = sell(10, router_fee=5_000, min_receive=least)
    assert told(routed.do(BOB, taker, router=ROUTER_KEY)) == outcome


def test_only_the_taker_pays_gas_and_for_each_fill(open_floor):
    floor = open_floor(gas_fee=3)
    floor.each(ALICE, sell(1, 100), sell(1, 100))
    floor.do(BOB, buy(2, 100))
    changes = [(t.maker.quote_change, t.taker.quote_change) for t in floor.take(Traded)]
    assert changes == [(100, -103), (100, -103)]
    assert (wallets(floor, BOB), floor.funds(ADMIN)) == ((0, -206), {"USD": (6, 0)})


def test_a_seller_whose_proceeds_do_not_cover_the_gas_needs_the_rest(open_floor):
    floor = open_floor(gas_fee=30)
    floor.fund(ERIN, "ETH", 1)
    floor.do(ALICE, buy(1, 20))
    assert told(floor.do(ERIN, sell(1))) == "refused INSUFFICIENT_FUNDS"
    floor.fund(ERIN, "USD", 10)
    assert told(floor.do(ERIN, sell(1))) == "filled"
    assert (floor.funds(ERIN), floor.wallet(ERIN, "USD")) == ({}, 0)


@pytest.mark.parametrize(
    ("order", "outcome"),
    [
        (buy(1, 1, max_fee=3_000, max_gas_fee=5), "new"),
        (buy(1, 1, max_fee=2_999), "rejected FEE_TOO_HIGH"),
        (buy(1, 1, max_gas_fee=4), "rejected FEE_TOO_HIGH"),
        (buy(1, 1, "PO", max_fee=2_000, max_gas_fee=0), "new"),
        (buy(1, 1, "PO", max_fee=1_999), "rejected FEE_TOO_HIGH"),
    ],
)
def test_a_ceiling_is_held_against_the_fees_that_the_order_could_pay(open_floor, order, outcome):
    floor = open_floor(maker_fee=2_000, taker_fee=3_000, gas_fee=5)
    assert told(floor.do(ALICE, order)) == outcome


def test_a_resting_order_never_pays_more_than_its_ceiling(floor):
    floor.do(ALICE, sell(10, 100, max_fee=1_000))
    floor.configure(maker_fee=500_000)
    floor.do(BOB, buy(10, 100))
    assert floor.funds(ALICE) == {"USD": (999, 0)}


@pytest.mark.parametrize(
    ("order", "router", "code"),
    [
        (buy(1, 1, "IOC", **EXTERNAL), None, "ROUTER_REQUIRED"),
        (buy(1, 1, router_fee=1), None, "ROUTER_REQUIRED"),
        (buy(1, 1, "IOC", external_funds=True), ROUTER_KEY, "BAD_EXTERNAL_FUNDS"),
        (buy(1, 1, **EXTERNAL), ROUTER_KEY, "BAD_EXTERNAL_FUNDS"),
        (buy(1, 1, "PO", **EXTERNAL), ROUTER_KEY, "BAD_EXTERNAL_FUNDS"),
    ],
)
def test_external_funds_are_for_a_routed_taker_on_the_router_book(routed, order, router, code):
    assert told(routed.do(BOB, order, router=router)) == f"rejected {code}"


def test_external_funds_leave_the_balance_at_the_pair_alone(routed):
    routed.do(ALICE, sell(2, 100, book="router"))
    routed.deposit(BOB, USD=5_000)
    assert routed.do(BOB, buy(3, 110, "IOC", **EXTERNAL), router=ROUTER_KEY).filled == 2
    assert (wallets(routed, BOB), routed.funds(BOB)) == ((2, -5_200), {"USD": (5_000, 0)})


def test_an_external_order_is_answered_once_its_proceeds_are_in_the_wallet(routed):
    routed.do(ALICE, sell(1, 100, book="router"))
    routed.hold(ETH)
    reply = routed.start(BOB, buy(1, **EXTERNAL), router=ROUTER_KEY)
    assert (routed.trades(), told(reply())) == ([(1, 100)], "waiting")
    routed.restart()
    routed.release()
    assert (told(reply()), wallets(routed, BOB)) == ("filled", (1, -100))


@pytest.mark.parametrize(
    ("account", "meanwhile", "outcome"),
    [
        (ALICE, CancelOrder(1), "refused FOK_NOT_FILLED"),
        (BOB, CancelAll(), "canceled"),
        (ADMIN, SetAuctionMode("LIVETRADING"), "rejected BAD_EXTERNAL_FUNDS"),
    ],
)
def test_external_funds_go_back_when_the_order_comes_to_nothing(
    routed, account, meanwhile, outcome
):
    routed.do(ALICE, sell(1, 100, book="router"))
    routed.hold(USD)
    reply = routed.start(BOB, buy(1, 100, "FOK", **EXTERNAL), router=ROUTER_KEY)
    routed.do(account, meanwhile)
    routed.release()
    assert (told(reply()), wallets(routed, BOB), routed.funds(BOB)) == (outcome, (0, 0), {})
