"""Orders that wait for a deposit, while the market moves on."""

import pytest

from tests.actors.spot.floor import SIGNER_KEY, USD, WALLET, buy, sell, told
from tests.harness import ADMIN, ALICE, BOB, CAROL, ERIN
from tidebook.messages import limits
from tidebook.messages.auctions import SetAuctionMode
from tidebook.messages.factory import SetSigner
from tidebook.messages.markets import ConfigureMarket, Deposited, GetOrder, Withdraw
from tidebook.messages.orders import Batch, CancelAll, CancelOrder, ReplaceOrder


def test_only_the_shortfall_is_pulled_and_others_trade_meanwhile(floor):
    floor.deposit(BOB, USD=30)
    floor.deposit(CAROL, USD=100)
    floor.do(ALICE, sell(1, 100))
    floor.hold(USD)
    reply = floor.start(BOB, buy(1, 100, client_id="x"))
    assert told(floor.read(GetOrder(2))) == told(floor.read(GetOrder("x", BOB))) == "pending"
    assert told(floor.do(CAROL, buy(1, 100))) == "filled"
    floor.release()
    assert (told(reply()), floor.wallet(BOB, "USD")) == ("new", WALLET - 100)


def test_one_deposit_of_each_token_covers_a_whole_list(floor):
    floor.do(ALICE, Batch([buy(1, 10), sell(2, 20), buy(3, 9), sell(4, 21)]))
    assert [(d.token, d.amount) for d in floor.take(Deposited)] == [("ETH", 6), ("USD", 37)]


def test_when_one_of_two_deposits_is_refused_the_other_stays_free(floor):
    floor.fund(ERIN, "ETH", 2)
    assert told(floor.do(ERIN, Batch([sell(2, 20), buy(1, 10)]))) == "refused INSUFFICIENT_FUNDS"
    assert floor.reports()[2:] == [(n, "rejected INSUFFICIENT_FUNDS") for n in (1, 2)]
    assert floor.funds(ERIN) == {"ETH": (2, 0)}


def test_a_fok_whose_liquidity_vanishes_leaves_the_book_and_gets_its_funds_back(floor):
    floor.each(ALICE, sell(5, 100), sell(5, 100))
    floor.hold(USD)
    reply = floor.start(BOB, buy(10, 100, "FOK"))
    floor.do(ALICE, CancelOrder(2))
    floor.release()
    assert told(reply()) == "refused FOK_NOT_FILLED"
    assert (floor.trades(), floor.book()) == ([], ([], [(5, 100)]))
    assert floor.do(BOB, Withdraw("USD")).amount == 1_000
    assert floor.wallet(BOB, "USD") == WALLET


@pytest.mark.parametrize(
    ("new_price", "outcome", "trades"),
    [
        (90, "filled", [(10, 90)]),
        (110, "canceled INSUFFICIENT_FUNDS", [(9, 110)]),
        (121, "canceled SLIPPAGE", []),
    ],
)
def test_a_market_buy_keeps_its_bound_and_goes_as_far_as_its_deposit(
    floor, new_price, outcome, trades
):
    floor.do(ALICE, sell(10, 100))
    floor.hold(USD)
    reply = floor.start(BOB, buy(10))
    floor.do(ALICE, ReplaceOrder(1, 10, new_price))
    floor.restart()
    floor.release()
    assert (told(reply()), floor.trades()) == (outcome, trades)


@pytest.mark.parametrize("tif", ["GTC", "FOK"])
def test_a_market_buy_whose_cost_rounds_down_fills_in_full_from_the_wallet(open_floor, tif):
    floor = open_floor(2, 0)
    floor.each(ALICE, sell(150, 7), sell(500, 7))
    bought = floor.do(BOB, buy(300, tif=tif))
    assert (told(bought), bought.filled, bought.cost) == ("filled", 300, 20)


@pytest.mark.parametrize(
    ("meanwhile", "outcome"),
    [
        (ConfigureMarket(tick=7), "rejected PRICE_PRECISION"),
        (ConfigureMarket(paused=True), "refused MARKET_PAUSED"),
        (ConfigureMarket(new_orders_paused=True), "refused NEW_ORDERS_PAUSED"),
        (SetAuctionMode("MATCHING"), "refused MARKET_PAUSED"),
    ],
)
def test_every_check_runs_again_after_the_deposit(floor, meanwhile, outcome):
    floor.hold(USD)
    reply = floor.start(BOB, buy(1, 100))
    floor.do(ADMIN, meanwhile)
    floor.release()
    assert (told(reply()), floor.funds(BOB)) == (outcome, {"USD": (100, 0)})
    assert floor.reports() == [(1, "pending"), (1, outcome.replace("refused", "rejected"))]


def test_a_signer_that_is_revoked_meanwhile_places_nothing(floor):
    floor.bind_signer(BOB)
    floor.hold(USD)
    reply = floor.start(BOB, buy(1, 100), signer=SIGNER_KEY)
    assert floor.register(BOB, SetSigner(SIGNER_KEY, False)) is None
    floor.release()
    assert told(reply()) == "refused NOT_AUTHORIZED"


def test_a_request_whose_need_keeps_growing_draws_on_the_wallet_three_times(floor):
    floor.hold(USD)
    reply = floor.start(BOB, buy(1, 100))
    for deposit in (1, 2, 3):
        assert reply() is None
        floor.configure(storage_deposit=deposit)
        floor.deliver(floor.letters.pop())
        floor.run()
    assert (told(reply()), floor.funds(BOB)) == ("refused INSUFFICIENT_FUNDS", {"USD": (102, 0)})


def test_one_accounts_requests_take_effect_in_the_order_sent(floor):
    floor.deposit(BOB, ETH=5, USD=10)
    floor.hold(USD)
    commands = (buy(5, 10), buy(1, 10), sell(1, 20), Withdraw("ETH"))
    replies = [floor.start(BOB, command) for command in commands]
    assert floor.open_orders(BOB) == [(1, "pending"), (2, "pending"), (3, "pending")]
    floor.restart()
    floor.release()
    assert [told(reply()) for reply in replies] == ["new", "new", "new", "Withdrawn"]
    assert (floor.queue("buy"), replies[3]().amount) == ([1, 2], 4)


@pytest.mark.parametrize(
    "cancel", [CancelOrder(2), CancelOrder("x"), Batch([CancelOrder(2)]), CancelAll()]
)
def test_a_cancel_reaches_a_pending_order_at_once(floor, cancel):
    floor.do(ALICE, sell(1, 100))
    floor.hold(USD)
    reply = floor.start(BOB, buy(1, 100, client_id="x"))
    floor.restart()
    assert told(floor.do(BOB, cancel)) in ("canceled", ["canceled"])
    floor.restart()
    assert told(floor.do(BOB, CancelOrder("x"))) == "cancel rejected ORDER_NOT_OPEN"
    floor.release()
    assert (told(reply()), floor.trades(), floor.funds(BOB)) == ("canceled", [], {"USD": (100, 0)})


def test_a_cancel_of_a_resting_order_overtakes_the_accounts_deposit(floor):
    floor.do(BOB, sell(1, 200))
    floor.hold(USD)
    floor.start(BOB, buy(1, 100))
    assert told(floor.do(BOB, CancelOrder(1))) == "canceled"


def test_nobody_else_cancels_a_pending_order(floor):
    floor.hold(USD)
    reply = floor.start(BOB, buy(1, 100, client_id="x"))
    floor.start(ALICE, buy(1, 100))
    for reference in (1, "x"):
        assert told(floor.do(ALICE, CancelOrder(reference))) == "cancel rejected ORDER_NOT_OPEN"
    assert told(floor.do(BOB, CancelOrder(1), signer=SIGNER_KEY)) == "refused NOT_AUTHORIZED"
    floor.release()
    assert told(reply()) == "new"


def test_a_cancel_takes_one_order_out_of_a_pending_list(floor):
    floor.hold(USD)
    reply = floor.start(BOB, Batch([buy(1, 10), buy(1, 11), buy(1, 12)]))
    floor.do(BOB, CancelOrder(2))
    floor.release()
    assert told(reply()) == ["new", "canceled", "new"]


def test_a_cancel_by_client_id_takes_an_order_and_its_pending_replacement(floor):
    floor.do(BOB, buy(1, 100, client_id="x"))
    floor.hold(USD)
    reply = floor.start(BOB, ReplaceOrder("x", 2, 100))
    assert told(floor.do(BOB, CancelOrder("x"))) == "canceled"
    assert told(floor.do(ALICE, sell(1, 100))) == "new", "the old order is off the book already"
    floor.release()
    assert (told(reply()), floor.open_orders(BOB)) == ("canceled", [])


def test_a_cancel_reaches_the_replacement_of_an_order_from_the_same_list(floor):
    floor.hold(USD)
    floor.start(BOB, Batch([buy(1, 10, client_id="x"), ReplaceOrder("x", 2, 10, client_id="y")]))
    assert told(floor.do(BOB, CancelOrder("y"))) == "canceled"
    floor.release()
    assert floor.open_orders(BOB) == []


def test_a_pending_replacement_is_rejected_if_the_old_order_fills_meanwhile(floor):
    floor.do(BOB, buy(1, 100))
    floor.hold(USD)
    reply = floor.start(BOB, ReplaceOrder(1, 2, 100))
    floor.do(ALICE, sell(1, 100))
    floor.release()
    assert told(reply()) == "cancel rejected ORDER_NOT_OPEN"
    assert floor.reports()[-1] == (2, "rejected ORDER_NOT_OPEN")


def test_an_accounts_queue_is_bounded_but_has_room_for_cancels(floor):
    most = limits.MAX_PARKED_REQUESTS
    floor.hold(USD)
    replies = floor.each(BOB, *[buy(1, 1)] * (most + 1), CancelOrder(1))
    assert [told(reply) for reply in replies] == ["waiting"] * most + ["refused BUSY", "canceled"]
