"""Quote amounts, best level, minimum received, client ids and the storage deposit."""

import pytest

from tests.actors.spot.floor import buy, sell, told
from tests.harness import ALICE, BOB, ERIN
from tidebook.messages.orders import CancelOrder


@pytest.mark.parametrize(
    ("taker", "outcome", "trades", "bids"),
    [
        (buy(0, quote_amount=320), "filled", [(2, 100), (1, 110)], []),
        (buy(0, tif="FOK", quote_amount=320), "filled", [(2, 100), (1, 110)], []),
        (buy(0, tif="FOK", quote_amount=530), "refused FOK_NOT_FILLED", [], []),
        (buy(0, 105, quote_amount=500), "partial", [(2, 100)], [(2, 105)]),
        (buy(3, 105, quote_amount=500), "partial", [(2, 100)], [(1, 105)]),
        (buy(0, 90, quote_amount=200), "new", [], [(2, 90)]),
        (buy(0, quote_amount=99), "rejected COST_TOO_SMALL", [], []),
        (buy(3, 110, best_level_only=True), "canceled BEST_LEVEL_ONLY", [(2, 100)], []),
        (buy(3, 105, best_level_only=True), "canceled BEST_LEVEL_ONLY", [(2, 100)], []),
        (buy(3, 100, best_level_only=True), "partial", [(2, 100)], [(1, 100)]),
        (buy(3, 110, "FOK", best_level_only=True), "refused FOK_NOT_FILLED", [], []),
        (buy(3, 100, min_receive=3), "rejected MIN_RECEIVE_NOT_MET", [], []),
        (buy(3, 100, min_receive=2), "partial", [(2, 100)], [(1, 100)]),
    ],
)
def test_an_option_shapes_the_walk(floor, taker, outcome, trades, bids):
    floor.each(ALICE, sell(2, 100), sell(2, 110))
    assert told(floor.do(BOB, taker)) == outcome
    assert floor.trades() == trades
    assert floor.book()[0] == bids


def test_a_client_id_is_unique_among_one_accounts_open_orders(floor):
    floor.do(ALICE, buy(1, 10, client_id="x"))
    assert told(floor.do(ALICE, buy(1, 11, client_id="x"))) == "rejected DUPLICATE_CLIENT_ID"
    assert told(floor.do(BOB, buy(1, 12, client_id="x"))) == "new"
    assert floor.do(ALICE, CancelOrder("x")).id == 1
    assert told(floor.do(ALICE, buy(1, 13, client_id="x"))) == "new"


def test_an_account_at_its_most_open_orders_can_still_take(open_floor):
    floor = open_floor(max_open_orders=1)
    floor.do(BOB, sell(1, 20))
    replies = floor.each(ALICE, buy(1, 10), buy(1, 10), buy(1, 20, "IOC"))
    assert [told(reply) for reply in replies] == ["new", "rejected TOO_MANY_ORDERS", "filled"]


@pytest.mark.parametrize(
    "close",
    [
        lambda floor: floor.do(ALICE, CancelOrder(1)),
        lambda floor: floor.do(BOB, sell(1, 100)),
        lambda floor: floor.pass_time(61_000),
    ],
    ids=["cancel", "fill", "expiry"],
)
def test_the_storage_deposit_that_was_paid_comes_back(open_floor, close):
    floor = open_floor(storage_deposit=7)
    floor.do(ALICE, buy(1, 100, expires_in_ms=61_000))
    assert floor.funds(ALICE) == {"USD": (0, 107)}
    floor.configure(storage_deposit=50)
    floor.restart()
    close(floor)
    funds = floor.funds(ALICE)
    assert funds in ({"USD": (107, 0)}, {"ETH": (1, 0), "USD": (7, 0)})


def test_a_seller_needs_quote_for_the_storage_deposit_only_to_rest(open_floor):
    floor = open_floor(storage_deposit=7)
    floor.fund(ERIN, "ETH", 3)
    assert told(floor.do(ERIN, sell(1, 100))) == "refused INSUFFICIENT_FUNDS"
    floor.do(ALICE, buy(1, 100))
    assert told(floor.do(ERIN, sell(2, 100))) == "partial"
    assert floor.funds(ERIN) == {"ETH": (0, 1), "USD": (93, 7)}
