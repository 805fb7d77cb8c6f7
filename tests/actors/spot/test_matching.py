"""Priority, prices, kinds of order and self-trade prevention."""

import pytest

from tests.actors.spot.floor import USD, buy, sell, told
from tests.harness import ALICE, BOB, CAROL, DAVE, ERIN, START_MS
from tidebook.messages.orders import Batch, CancelOrder, MatchedOrder, OrderChanged, Traded


def test_a_partly_filled_order_keeps_its_place(floor):
    floor.do(ALICE, sell(10, 100))
    floor.do(BOB, sell(10, 100))
    floor.do(CAROL, buy(4, 100))
    floor.do(DAVE, buy(6, 100))
    assert [(t.maker.account, t.amount) for t in floor.take(Traded)] == [(ALICE, 4), (ALICE, 6)]


def test_a_better_price_goes_before_an_older_order(floor):
    floor.each(ALICE, sell(1, 102), sell(1, 100), sell(1, 101), sell(1, 100))
    floor.do(BOB, buy(4, 102))
    assert [trade.maker.order_id for trade in floor.take(Traded)] == [2, 4, 3, 1]


def test_a_sell_trades_at_the_resting_bid(floor):
    floor.do(ALICE, buy(1, 105))
    floor.do(BOB, sell(1, 100))
    assert floor.trades() == [(1, 105)]
    assert floor.funds(BOB) == {"USD": (105, 0)}


def test_a_buy_trades_at_the_resting_ask_and_its_surplus_is_released(floor):
    floor.do(BOB, sell(1, 100))
    floor.do(ALICE, buy(1, 105))
    assert floor.trades() == [(1, 100)]
    assert floor.funds(ALICE) == {"ETH": (1, 0), "USD": (5, 0)}


def test_a_sell_that_clears_a_level_rests_with_its_remainder(open_floor):
    floor = open_floor(0, 1, 1)
    floor.do(ALICE, buy(100, 12))
    floor.do(BOB, buy(100, 12))
    assert told(floor.do(CAROL, sell(309, 12))) == "partial"
    assert floor.book() == ([], [(109, 12)])


def test_cancelling_after_a_better_price_leaves_nothing_locked(floor):
    floor.do(ALICE, sell(4, 95))
    bid = floor.do(BOB, buy(10, 100))
    assert floor.funds(BOB)["USD"] == (20, 600)
    floor.do(BOB, CancelOrder(bid.id))
    assert floor.funds(BOB)["USD"] == (620, 0)


def test_tenths_add_up_exactly(open_floor):
    floor = open_floor(1, 1)
    floor.do(ALICE, sell(4, 1))
    floor.do(BOB, buy(1, 1))
    floor.do(CAROL, buy(3, 1))
    assert floor.book() == ([], [])


def test_the_remainder_of_an_ioc_is_never_shown_as_a_bid(floor):
    floor.do(ALICE, sell(2, 50))
    reply = floor.do(BOB, buy(5, 50, "IOC"))
    assert (told(reply), reply.filled) == ("canceled NO_LIQUIDITY", 2)
    assert {e.level for e in floor.take(OrderChanged) if e.side == "buy"} == {None}
    assert floor.book() == ([], [])


def test_a_trade_reports_what_changed_for_each_order(open_floor):
    floor = open_floor(maker_fee=10_000, taker_fee=20_000)
    floor.do(ALICE, sell(300, 10, client_id="ask"))
    floor.pass_time(7)
    floor.deposit(BOB, USD=1_000)
    floor.take_events()
    floor.do(BOB, buy(100, 10, source="app"))
    trade, made, taken = floor.take_events()
    maker = MatchedOrder(1, ALICE, "ask", -100, 990, 10, completed=False)
    taker = MatchedOrder(2, BOB, "", 98, -1_000, 2, completed=True)
    assert trade == Traded(1, START_MS + 7, 10, 100, 1_000, "buy", maker, taker)
    assert (made.status, made.level, made.cost, made.fee) == ("partial", 200, 1_000, 10)
    assert (made.created_at_ms, made.updated_at_ms) == (START_MS, START_MS + 7)
    assert (taken.status, taken.source) == ("filled", "app")


def test_a_fok_fills_across_levels_or_not_at_all(floor):
    floor.each(ALICE, sell(1, 100), sell(1, 101), sell(1, 102))
    floor.take_events(USD)
    assert told(floor.do(BOB, buy(3, 101, "FOK"))) == "refused FOK_NOT_FILLED"
    assert floor.take_events(USD) == [], "a hopeless FOK moves no tokens"
    assert told(floor.do(BOB, buy(3, 102, "FOK"))) == "filled"


@pytest.mark.parametrize("asks", [[], [sell(1, 100)], [sell(1, 100), sell(1, 121)]])
def test_a_market_fok_that_cannot_fill_fails_its_list(floor, asks):
    floor.each(ALICE, *asks)
    assert told(floor.do(BOB, Batch([buy(1, 50), buy(2, tif="FOK")]))) == "refused FOK_NOT_FILLED"
    assert floor.queue("buy") == []


def test_a_fok_that_the_buyer_cannot_pay_for_fills_nothing(floor):
    floor.fund(ERIN, "USD", 500)
    floor.do(ALICE, sell(10, 100))
    assert told(floor.do(ERIN, buy(10, 100, "FOK"))) == "refused INSUFFICIENT_FUNDS"
    assert (floor.trades(), floor.wallet(ERIN, "USD")) == ([], 500)


def test_a_market_buy_needs_the_cost_of_the_whole_walk(floor):
    floor.fund(ERIN, "USD", 200)
    floor.each(ALICE, sell(1, 100), sell(1, 110))
    assert told(floor.do(ERIN, buy(2))) == "refused INSUFFICIENT_FUNDS"
    assert (floor.trades(), floor.funds(ERIN), floor.wallet(ERIN, "USD")) == ([], {}, 200)


@pytest.mark.parametrize(
    ("taker", "outcome", "prices"),
    [
        (buy(3), "canceled SLIPPAGE", [100, 120]),
        (buy(3, protection=119), "canceled SLIPPAGE", [100]),
        (buy(3, protection=500), "canceled SLIPPAGE", [100, 120]),
        (buy(3, protection=99), "canceled SLIPPAGE", []),
        (sell(3), "canceled SLIPPAGE", [50, 40]),
        (sell(3, protection=41), "canceled SLIPPAGE", [50]),
        (sell(2, tif="FOK"), "filled", [50, 40]),
    ],
)
def test_a_market_order_stops_at_the_tighter_of_its_bounds(floor, taker, outcome, prices):
    floor.each(ALICE, sell(1, 100), sell(1, 120), sell(1, 121), buy(1, 50), buy(1, 40), buy(1, 39))
    assert told(floor.do(BOB, taker)) == outcome
    assert [price for _, price in floor.trades()] == prices


def test_without_a_slippage_bound_a_market_order_takes_the_whole_side(open_floor):
    floor = open_floor(max_slippage=1_000_000)
    floor.each(ALICE, sell(1, 1), sell(1, 9_000))
    assert told(floor.do(BOB, buy(3))) == "canceled NO_LIQUIDITY"
    assert floor.trades() == [(1, 1), (1, 9_000)]


@pytest.mark.parametrize(
    ("taker", "outcome", "fills"),
    [
        (buy(3, 100), "canceled FILL_CAP", 2),
        (buy(3, 100, "FOK"), "refused FOK_NOT_FILLED", 0),
        (buy(3, 99), "partial", 2),
        (buy(3, 100, max_fills=1), "canceled FILL_CAP", 1),
        (buy(3, 100, max_fills=255), "canceled FILL_CAP", 2),
    ],
)
def test_the_fill_cap_cancels_only_what_would_still_cross(open_floor, taker, outcome, fills):
    floor = open_floor(max_fills=2)
    floor.each(ALICE, sell(1, 99), sell(1, 99), sell(1, 100))
    assert told(floor.do(BOB, taker)) == outcome
    assert len(floor.trades()) == fills


@pytest.mark.parametrize(
    ("stp", "outcome", "makers", "asks_left"),
    [
        ("cancel_taker", "canceled SELF_TRADE", [1], [2, 3]),
        ("cancel_maker", "partial", [1, 3], []),
        ("cancel_both", "canceled SELF_TRADE", [1], [3]),
        ("none", "filled", [1, 2, 3], []),
    ],
)
def test_self_trade_prevention_acts_when_the_walk_gets_there(
    floor, stp, outcome, makers, asks_left
):
    floor.do(BOB, sell(1, 100))
    floor.do(ALICE, sell(1, 100, stp="cancel_both"))
    floor.do(BOB, sell(1, 100))
    assert told(floor.do(ALICE, buy(3, 100, stp=stp))) == outcome
    assert [trade.maker.order_id for trade in floor.take(Traded)] == makers
    assert floor.queue("sell") == asks_left


def test_a_failed_fok_cancels_none_of_the_traders_own_orders(floor):
    floor.do(ALICE, sell(5, 100))
    floor.do(BOB, sell(5, 100))
    assert (
        told(floor.do(ALICE, buy(10, 100, "FOK", stp="cancel_maker"))) == "refused FOK_NOT_FILLED"
    )
    assert floor.queue("sell") == [1, 2]


def test_a_post_only_order_is_rejected_even_against_the_traders_own(floor):
    floor.do(ALICE, sell(1, 100))
    crossing = buy(1, 100, "PO", stp="cancel_maker")
    assert told(floor.do(ALICE, crossing)) == "rejected POST_ONLY_WOULD_TAKE"
    assert told(floor.do(ALICE, buy(1, 99, "PO"))) == "new"
    assert floor.book() == ([(1, 99)], [(1, 100)])
