"""Orders on the book: times in force, reduce-only, lists, replacing, and the open-interest cap."""

import pytest

from tests.actors.perpetual.pit import FEES, WALLET, Pit, order, outcome, shown, usd
from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE, token
from tidebook.messages.addresses import FACTORY
from tidebook.messages.codes import Code
from tidebook.messages.factory import RaiseNonce
from tidebook.messages.markets import Rules
from tidebook.messages.orders import (
    Batch,
    CancelAll,
    CancelOrder,
    PlaceOrder,
    ReplaceOrder,
    SetDeadManSwitch,
    SpotOptions,
    Traded,
)
from tidebook.messages.perpetuals import ConfigurePerpetual


def test_an_incoming_order_trades_at_the_resting_prices_and_pays_the_taker_fee():
    pit = Pit(rules=FEES)
    pit.sell(BOB, 4, 99)
    pit.sell(CAROL, 6, 100)
    bought = pit.buy(ALICE, 12, 101, margin=150)
    assert (bought.status, bought.filled, shown(bought.fee)) == ("partial", 10, "2.49")
    assert [shown(trade.maker.fee) for trade in pit.seen(Traded)] == ["0.594", "0.9"]
    assert pit.holds(ALICE) == (10, "996", "125")
    assert pit.funds(ALICE) == ("0", "25.505")


@pytest.mark.parametrize(
    ("price", "terms", "filled", "status", "reason"),
    [
        (100, {"time_in_force": "IOC"}, 4, "canceled", Code.NO_LIQUIDITY),
        (100, {"time_in_force": "PO"}, 0, "rejected", Code.POST_ONLY_WOULD_TAKE),
        (99, {"time_in_force": "PO"}, 0, "new", None),
        (None, {}, 4, "canceled", Code.SLIPPAGE),
        (121, {"time_in_force": "FOK"}, 6, "filled", None),
    ],
)
def test_times_in_force(price, terms, filled, status, reason):
    pit = Pit()
    pit.sell(BOB, 4, 100)
    pit.sell(BOB, 4, 121)
    bought = pit.buy(ALICE, 6, price, **terms)
    assert (bought.filled, *outcome(bought)) == (filled, status, reason)


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (order("buy", 0, 100), Code.AMOUNT_PRECISION),
        (order("buy", 3, 100), Code.AMOUNT_PRECISION),
        (order("buy", 2, "100.5"), Code.PRICE_PRECISION),
        (order("buy", 2, 4), Code.COST_TOO_SMALL),
        (order("buy", 2**126, 100), Code.COST_TOO_LARGE),
        (order("buy", 2**90, 100, leverage="0.000001"), Code.COST_TOO_LARGE),
        (order("buy", 2), Code.NO_LIQUIDITY),
        (order("buy", 2, 100, reduce_only=True), Code.NO_POSITION),
        (order("buy", 2, 100, expires_in_ms=1), Code.BAD_EXPIRY),
    ],
)
def test_rejections_move_no_funds(command, reason):
    pit = Pit(rules=Rules(usd(1), lot=2, min_cost=usd(10)))
    assert outcome(pit.do(ALICE, command)) == ("rejected", reason)
    assert pit.drawn(ALICE) == "0"


def test_spot_options_are_refused():
    command = PlaceOrder("buy", "limit", 1, usd(100), options=SpotOptions())
    assert Pit().do(ALICE, command).code is Code.UNSUPPORTED


def test_an_order_stops_at_the_fill_cap():
    pit = Pit(rules=Rules(1, max_fills=2))
    pit.do(BOB, Batch([order("sell", 1, 100)] * 3))
    bought = pit.buy(ALICE, 5, 100)
    assert (bought.filled, *outcome(bought)) == (2, "canceled", Code.FILL_CAP)


@pytest.mark.parametrize(
    ("stp", "maker", "taker"),
    [
        ("cancel_taker", "new", "canceled"),
        ("cancel_maker", "canceled", "new"),
        ("cancel_both", "canceled", "canceled"),
        ("none", "filled", "filled"),
    ],
)
def test_self_trade_prevention_spans_subaccounts(stp, maker, taker):
    pit = Pit()
    resting = pit.sell(ALICE, 1, 100, subaccount=1)
    assert pit.buy(ALICE, 1, 100, stp=stp).status == taker
    assert pit.latest(resting).status == maker


def test_a_reduce_only_taker_stops_when_flat():
    pit = Pit()
    pit.open(ALICE, BOB, 3, 100, 30, 30)
    pit.buy(CAROL, 2, 100)
    pit.buy(CAROL, 8, 99)
    sold = pit.sell(ALICE, 10, 99, reduce_only=True)
    assert (sold.filled, *outcome(sold)) == (3, "canceled", Code.POSITION_CLOSED)
    assert (pit.holds(ALICE), pit.book()) == (None, ([("99", 7)], []))


def test_a_reduce_only_order_needs_no_funds_and_is_clamped_as_a_maker():
    pit = Pit(rules=FEES)
    pit.given((ALICE, 10, 1000, 100), (BOB, -10, 1000, 100))
    assert pit.sell(ALICE, 1, 101, reduce_only=True).status == "new"
    large, last = (pit.sell(ALICE, 50, price, reduce_only=True) for price in (102, 103))
    assert (pit.funds(ALICE), pit.drawn(ALICE)) == (("0", "0"), "0")
    assert outcome(pit.buy(ALICE, 1, 99, reduce_only=True)) == ("rejected", Code.NO_POSITION)

    pit.restart()
    assert pit.buy(CAROL, 100, 103).filled == 10
    assert [pit.latest(large).filled, pit.latest(last).filled] == [9, 0]
    assert pit.latest(large).reason is pit.latest(last).reason is Code.POSITION_CLOSED


def test_a_list_draws_on_the_wallet_once_and_goes_on_after_a_rejection():
    pit = Pit()
    pit.take_events(token("USD"))
    entries = [order("buy", 1, 99, margin=m, subaccount=2) for m in (20, 1, 30)]
    results = pit.do(ALICE, Batch(entries)).results
    assert [result.status for result in results] == ["new", "rejected", "new"]
    assert [shown(event.amount) for event in pit.take_events(token("USD"))] == ["50"]


def test_a_refusal_undoes_trades_positions_fees_and_cancels():
    pit = Pit(rules=FEES, insurance_target=usd(5))
    pit.open(ALICE, BOB, 10, 100, 200, 200)
    first = pit.buy(ALICE, 1, 90)
    pit.buy(DAVE, 1, 90)
    pit.sell(ALICE, 10, kind="stop_loss", trigger=95)
    pit.buy(CAROL, 15, 101, fee_recipient=DAVE)
    before = pit.body()
    pit.take_events()

    flip, hopeless = order("sell", 15, 101), order("buy", 1, 100, time_in_force="FOK")
    refusal = pit.do(ALICE, Batch([CancelOrder(first.id), flip, hopeless]))
    assert refusal.code is Code.FOK_NOT_FILLED
    assert (pit.body(), pit.take_events()) == (before, [])
    pit.set_index(95)
    assert pit.holds(ALICE) is None, "the stop-loss is still armed"


def test_an_order_that_the_wallet_cannot_fund_leaves_the_book_alone():
    pit = Pit()
    pit.sell(BOB, 10, 100)
    assert pit.buy(ALICE, 10, 100, margin=WALLET + 1).code is Code.INSUFFICIENT_FUNDS
    assert (pit.book(), pit.holds(BOB)) == (([], [("100", 10)]), None)


def test_checks_run_again_after_the_deposit():
    pit = Pit()
    pit.hold(token("USD"))
    request = pit.submit(ALICE, pit.market, order("buy", 10, 100, margin=100))
    pit.set_index(99)
    pit.restart()
    pit.release()
    assert pit.replies[request].reason is Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE
    assert pit.funds(ALICE) == ("100", "0")


@pytest.mark.parametrize(("terms", "locked"), [({"margin": 250}, "100"), ({"leverage": 4}, "90")])
def test_a_replacement_keeps_the_margin_per_contract_or_the_leverage(terms, locked):
    pit = Pit()
    old = pit.buy(ALICE, 10, 100, subaccount=3, **terms)
    pit.sell(BOB, 2, 100)
    assert pit.do(ALICE, ReplaceOrder(old.id, 4, usd(90))).status == "new"
    assert outcome(pit.latest(old)) == ("canceled", Code.REPLACED)
    assert pit.funds(ALICE, 3)[1] == locked


def test_a_replacement_that_is_refused_leaves_the_old_order_in_its_place():
    pit = Pit()
    old = pit.buy(ALICE, 1, 100)
    pit.buy(BOB, 1, 100)
    assert pit.do(ALICE, ReplaceOrder(old.id, WALLET, usd(100))).code is Code.INSUFFICIENT_FUNDS
    pit.sell(CAROL, 1, 100)
    assert pit.latest(old).status == "filled"


@pytest.mark.parametrize(
    "end",
    [
        lambda pit: pit.do(ALICE, CancelAll()),
        lambda pit: pit.pass_time(70_000),
        lambda pit: pit.send(ALICE, FACTORY, RaiseNonce(1)),
        lambda pit: (pit.do(ALICE, SetDeadManSwitch(5)), pit.pass_time(5)),
    ],
)
def test_every_way_of_ending_orders_frees_margin_and_disarms_triggers(end):
    pit = Pit()
    pit.buy(ALICE, 1, 99, margin=20, expires_in_ms=70_000)
    pit.buy(ALICE, 1, 105, margin=30, kind="stop_limit_profit", trigger=105, expires_in_ms=70_000)
    end(pit)
    pit.set_index(105)
    assert (pit.open_orders(ALICE), pit.funds(ALICE)) == ([], ("50", "0"))


def test_the_open_interest_cap_stops_growth_but_not_handing_over_or_closing():
    pit = Pit(max_open_interest=10)
    pit.do(BOB, Batch([order("sell", 10, 100), order("sell", 5, 101)]))
    bought = pit.buy(ALICE, 15, 101)
    assert (bought.filled, *outcome(bought)) == (10, "canceled", Code.OPEN_INTEREST_CAP)
    assert outcome(pit.buy(CAROL, 1, 101)) == ("rejected", Code.OPEN_INTEREST_CAP)

    pit.do(ADMIN, ConfigurePerpetual(max_open_interest=1))
    pit.buy(CAROL, 4, 100)
    assert pit.sell(ALICE, 4, 100).status == "filled"
    pit.buy(BOB, 6, 100, reduce_only=True)
    assert pit.sell(ALICE, 6, 100).status == "filled"
    assert pit.info().open_interest == 4


def test_a_market_fok_on_an_empty_side_is_refused_as_it_is_on_a_pair():
    assert Pit().buy(ALICE, 1, time_in_force="FOK").code is Code.FOK_NOT_FILLED
