"""Lists, cancels, replace and reduce."""

import pytest

from tests.actors.spot.floor import buy, sell, told
from tests.harness import ALICE, BOB, CAROL, ERIN
from tidebook.messages.markets import GetOrder
from tidebook.messages.orders import Batch, CancelAll, CancelOrder, ReduceOrder, ReplaceOrder


def test_a_reject_costs_one_entry_and_the_list_goes_on(floor):
    floor.do(BOB, sell(1, 100))
    entries = [buy(1, 90), buy(1, 100, "PO"), CancelOrder(1), CancelOrder(77), buy(1, 91)]
    assert told(floor.do(ALICE, Batch(entries))) == [
        "new",
        "rejected POST_ONLY_WOULD_TAKE",
        "cancel rejected NOT_ORDER_OWNER",
        "cancel rejected ORDER_NOT_OPEN",
        "new",
    ]


def test_a_list_can_meet_its_own_order(floor):
    floor.deposit(ALICE, ETH=1, USD=100)
    floor.do(ALICE, Batch([buy(1, 100, "PO"), sell(1, 100, stp="cancel_both")]))
    assert floor.reports() == [(1, "new"), (1, "canceled SELF_TRADE"), (2, "canceled SELF_TRADE")]
    assert floor.funds(ALICE) == {"ETH": (1, 0), "USD": (100, 0)}


def test_a_cancel_frees_funds_for_the_orders_after_it(floor):
    floor.fund(ERIN, "USD", 100)
    floor.do(ERIN, buy(1, 100))
    assert told(floor.do(ERIN, Batch([CancelOrder(1), buy(2, 50)]))) == ["canceled", "new"]


@pytest.fixture
def busy(open_floor):
    """A venue, and a list from Alice that touches everything a list can."""
    floor = open_floor(maker_fee=1_000, taker_fee=3_000, gas_fee=1, storage_deposit=2)
    floor.deposit(ALICE, ETH=500, USD=50_000)
    for account in (BOB, ALICE, CAROL):
        floor.do(account, sell(10, 100, client_id="ask", expires_in_ms=70_000))
        floor.do(account, buy(10, 90, client_id="bid", expires_in_ms=80_000))
    floor.do(ALICE, buy(10, 80, client_id="low"))
    floor.pass_time(5)
    floor.take_events()
    return floor, [
        CancelOrder("bid"),
        ReduceOrder("low", 3),
        buy(15, 100, stp="cancel_maker"),
        ReplaceOrder("low", 5, 85),
        sell(25, 90, client_id="ask", expires_in_ms=61_000),
    ]


def test_a_refused_list_leaves_the_pair_exactly_as_it_was(busy):
    floor, entries = busy
    before = floor.stored()
    assert told(floor.do(ALICE, Batch([*entries, buy(99, 100, "FOK")]))) == "refused FOK_NOT_FILLED"
    assert (floor.stored(), floor.take_events()) == (before, [])

    floor.pass_time(69_995)
    assert floor.reports() == [(1, "expired"), (3, "expired"), (5, "expired")]
    assert floor.do(ALICE, CancelOrder("bid")).id == 4


def test_a_list_that_the_wallet_cannot_cover_leaves_books_and_balances_as_they_were(busy):
    floor, entries = busy
    before = floor.actors[floor.market].market_state()
    reply = floor.do(ALICE, Batch([*entries, buy(10**9, 1)]))
    after = floor.actors[floor.market].market_state()
    assert (told(reply), floor.trades()) == ("refused INSUFFICIENT_FUNDS", [])
    assert (after.orders, after.balances) == (before.orders, before.balances)


def test_a_replaced_order_can_trade_at_once(floor):
    floor.do(ALICE, sell(1, 200))
    floor.do(BOB, buy(1, 100))
    assert told(floor.do(BOB, ReplaceOrder(2, 1, 200))) == "filled"
    assert (floor.trades(), floor.book()) == ([(1, 200)], ([], []))


def test_a_filled_order_can_be_neither_cancelled_nor_replaced(floor):
    floor.do(ALICE, sell(1, 100, client_id="x"))
    floor.do(BOB, buy(1, 100))
    for reference in (1, "x"):
        replies = floor.each(ALICE, CancelOrder(reference), ReplaceOrder(reference, 1, 100))
        assert [told(reply) for reply in replies] == ["cancel rejected ORDER_NOT_OPEN"] * 2
        assert told(floor.read(GetOrder(reference, ALICE))) == "refused ORDER_NOT_FOUND"
    assert (floor.open_orders(ALICE), floor.book()) == ([], ([], []))


def test_a_replace_that_is_refused_keeps_the_old_order(floor):
    floor.fund(ERIN, "USD", 100)
    floor.do(ERIN, buy(100, 1))
    floor.do(BOB, buy(1, 1))
    assert told(floor.do(ERIN, ReplaceOrder(1, 110, 1))) == "refused INSUFFICIENT_FUNDS"
    assert floor.queue("buy") == [1, 2]
    new = floor.do(ERIN, ReplaceOrder(1, 90, 1))
    assert (floor.queue("buy"), floor.funds(ERIN)) == ([2, new.id], {"USD": (10, 90)})


def test_a_replace_that_is_rejected_leaves_the_old_order_unless_it_is_in_a_list(floor):
    floor.do(BOB, sell(1, 100))
    floor.do(ALICE, buy(1, 90, "PO"))
    assert told(floor.do(ALICE, ReplaceOrder(2, 1, 100))) == "rejected POST_ONLY_WOULD_TAKE"
    assert (floor.queue("buy"), floor.funds(ALICE)) == ([2], {"USD": (0, 90)})
    [result] = floor.do(ALICE, Batch([ReplaceOrder(2, 1, 100)])).results
    assert told(result) == "rejected POST_ONLY_WOULD_TAKE"
    assert floor.funds(ALICE) == {"USD": (90, 0)}


def test_a_replacement_has_the_full_amount_and_the_old_terms_and_cancels_makers(floor):
    old = floor.do(ALICE, buy(5, 90, client_id="x", source="app", expires_in_ms=90_000))
    floor.do(BOB, sell(2, 90))
    floor.do(ALICE, sell(1, 100))
    new = floor.do(ALICE, ReplaceOrder("x", 5, 100))
    assert (new.client_id, new.source, new.expires_at_ms) == ("x", "app", old.expires_at_ms)
    assert floor.book() == ([(5, 100)], [])
    assert floor.do(ALICE, ReplaceOrder("x", 5, 100, client_id="y")).client_id == "y"


@pytest.mark.parametrize(
    ("amount", "outcome", "queue", "funds"),
    [
        (4, "new", [1, 2], (40, 60)),
        (10, "canceled", [2], (100, 0)),
        (11, "canceled", [2], (100, 0)),
        (3, "cancel rejected AMOUNT_PRECISION", [1, 2], (0, 100)),
        (0, "cancel rejected AMOUNT_PRECISION", [1, 2], (0, 100)),
    ],
)
def test_reduce_keeps_the_place(open_floor, amount, outcome, queue, funds):
    floor = open_floor(lot=2)
    floor.do(ALICE, buy(10, 10))
    floor.do(BOB, buy(10, 10))
    assert told(floor.do(ALICE, ReduceOrder(1, amount))) == outcome
    assert (floor.queue("buy"), floor.funds(ALICE)["USD"]) == (queue, funds)


def test_cancel_all_clears_one_account_from_both_books(floor):
    floor.each(ALICE, buy(1, 10), sell(1, 20, book="router"))
    floor.do(BOB, buy(1, 9))
    assert told(floor.do(ALICE, CancelAll())) == ["canceled", "canceled"]
    assert (floor.book(), floor.book("router")) == (([(1, 9)], []), ([], []))
