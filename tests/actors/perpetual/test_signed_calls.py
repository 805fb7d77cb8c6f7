"""Filling, sweeping, closing against and matching signed orders."""

import pytest

from tests.actors.perpetual.pit import FEES, RELAYER, WALLET, Pit, shown, usd
from tests.harness import ALICE, BOB, CAROL, DAVE, token
from tidebook.messages.codes import Code
from tidebook.messages.orders import Traded
from tidebook.messages.signed_orders import (
    CancelSignedOrder,
    Fill,
    FillOrders,
    Fills,
    Match,
    MatchOrders,
    OrdersMatched,
    SignedOrderFilled,
    SweepOrders,
)


def traded(reply):
    return [(trade.amount, shown(trade.price)) for trade in reply.trades]


def two_asks(pit):
    return pit.offer(BOB, "sell", 4, 99, 100), pit.offer(CAROL, "sell", 6, 100, 100)


def test_a_fill_opens_both_positions_and_pays_both_relayers():
    pit = Pit(rules=FEES)
    bid = pit.offer(ALICE, "buy", 10, 100, 200, fee_recipient=RELAYER)
    [trade] = pit.do(BOB, FillOrders([Fill(bid, 10, usd(100))], fee_recipient=RELAYER)).trades
    assert (trade.kind, trade.taker_side) == ("signed", "sell")
    assert (pit.holds(ALICE), pit.holds(BOB)) == ((10, "1000", "200"), (-10, "1000", "100"))
    assert (pit.free(ALICE), pit.drawn(BOB)) == ("9798.5", "102.5")
    assert (pit.free(RELAYER), pit.insurance()) == ("1.6", "2.4")
    assert [(e.filled, e.trade_id) for e in pit.seen(SignedOrderFilled)] == [(10, trade.id)]


def test_a_fill_takes_what_is_left_and_fill_or_kill_does_not():
    pit = Pit()
    fills = [Fill(pit.offer(BOB, "sell", 4, 100, 100), 10, usd(200))]
    assert pit.do(ALICE, FillOrders(fills, all_or_nothing=True)).code is Code.FOK_NOT_FILLED
    assert pit.drawn(ALICE) == "0"
    assert traded(pit.do(ALICE, FillOrders(fills))) == [(4, "100")]
    assert pit.holds(ALICE) == (4, "400", "80")


@pytest.mark.parametrize("all_or_nothing", [False, True])
@pytest.mark.parametrize(
    ("second", "positions"),
    [(0, [(10, "996", "110"), None]), (1, [(4, "396", "50"), (6, "600", "60")])],
)
def test_the_four_batch_forms(all_or_nothing, second, positions):
    pit = Pit()
    low, high = two_asks(pit)
    fills = [Fill(low, 4, usd(50)), Fill(high, 6, usd(60), second)]
    assert traded(pit.do(ALICE, FillOrders(fills, all_or_nothing))) == [(4, "99"), (6, "100")]
    assert [pit.holds(ALICE), pit.holds(ALICE, 1)] == positions


@pytest.mark.parametrize(
    ("amount", "margin", "code"),
    [
        (7, 100, Code.FOK_NOT_FILLED),
        (0, 100, Code.AMOUNT_PRECISION),
        (6, 59, Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE),
        (6, WALLET, Code.INSUFFICIENT_FUNDS),
    ],
)
def test_one_failure_undoes_a_whole_batch(amount, margin, code):
    pit = Pit(rules=FEES)
    low, high = two_asks(pit)
    before = pit.body()
    fills = [Fill(low, 4, usd(50)), Fill(high, amount, usd(margin))]
    assert pit.do(ALICE, FillOrders(fills, all_or_nothing=True)).code is code
    assert (pit.body(), pit.seen(Traded)) == (before, [])
    pit.pass_time(2 * 3_600_000)
    assert pit.faults() == []


def test_an_order_never_fills_beyond_its_amount_whatever_the_call():
    pit = Pit()
    ask, bid = pit.offer(BOB, "sell", 10, 100, 100), pit.offer(CAROL, "buy", 3, 100, 30)
    assert traded(pit.do(ALICE, FillOrders([Fill(ask, 2, usd(20))] * 2))) == [(2, "100")] * 2
    assert traded(pit.do(DAVE, MatchOrders([Match([ask, ask], bid)]))) == [(3, "100")]
    pit.restart()
    assert traded(pit.do(ALICE, SweepOrders("buy", [ask] * 3, 9, usd(90)))) == [(3, "100")]
    assert pit.do(ALICE, FillOrders([Fill(ask, 1, usd(10))])).code is Code.ORDER_NOT_FILLABLE
    assert pit.holds(BOB) == (-10, "1000", "100")


def test_a_cancel_beats_a_fill_that_waits_for_its_deposit():
    pit = Pit()
    ask = pit.offer(BOB, "sell", 10, 100, 100)
    pit.hold(token("USD"))
    request = pit.submit(ALICE, pit.market, FillOrders([Fill(ask, 10, usd(100))]))
    pit.do(BOB, CancelSignedOrder(ask))
    pit.restart()
    pit.release()
    assert pit.replies[request].code is Code.ORDER_NOT_FILLABLE
    assert (pit.holds(BOB), pit.free(ALICE)) == (None, "100")


def test_a_sweep_passes_over_orders_that_cannot_fill():
    pit = Pit()
    low, high = two_asks(pit)
    unfunded, bid = pit.sign(DAVE, "sell", 5, 98, 100), pit.offer(BOB, "buy", 5, 98, 100)
    orders = [unfunded, bid, low, high]
    kill = SweepOrders("buy", orders, 11, usd(220), all_or_nothing=True)
    assert pit.do(ALICE, kill).code is Code.FOK_NOT_FILLED
    assert pit.do(ALICE, SweepOrders("buy", [unfunded], 1, usd(20))) == Fills([])
    assert traded(pit.do(ALICE, SweepOrders("buy", orders, 11, usd(220)))) == [
        (4, "99"),
        (6, "100"),
    ]
    assert pit.holds(ALICE) == (10, "996", "200")


def test_a_sweep_stops_at_its_amount_and_says_why_it_took_nothing():
    pit = Pit()
    orders = list(two_asks(pit))
    refusal = pit.do(ALICE, SweepOrders("buy", orders, 5, usd(1)))
    assert refusal.code is Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE
    kill = SweepOrders("buy", orders, 5, usd(50), all_or_nothing=True)
    assert traded(pit.do(ALICE, kill)) == [(4, "99"), (1, "100")]


def test_a_short_closes_against_three_orders():
    pit = Pit("96", FEES)
    pit.given((ALICE, -10, 1000, 150), (BOB, 10, 1000, 500))
    asks = [pit.offer(CAROL, "sell", n, price, 100) for n, price in ((3, 95), (3, 96), (1, 98))]
    before = pit.body()
    kill = SweepOrders("buy", asks, 10, reduce_only=True, all_or_nothing=True)
    assert (pit.do(ALICE, kill).code, pit.body()) == (Code.FOK_NOT_FILLED, before)

    trades = pit.do(ALICE, SweepOrders("buy", asks, 10, reduce_only=True)).trades
    assert shown(sum(trade.cost for trade in trades)) == "671"
    assert shown(sum(trade.taker.fee for trade in trades)) == "1.6775"
    assert (pit.free(ALICE), pit.holds(ALICE)) == ("132.3225", (-3, "300", "45"))


def test_a_close_needs_a_position_never_flips_it_and_never_pays_below_zero():
    pit = Pit(rules=FEES)
    pit.given((ALICE, 10, 1000, 100), (BOB, -10, 1000, 100))
    low, high = (pit.offer(CAROL, "buy", 20, price, 500) for price in ("90.22", "90.23"))
    assert pit.do(BOB, SweepOrders("sell", [high], 1, reduce_only=True)).code is Code.NO_POSITION
    assert pit.do(ALICE, SweepOrders("sell", [low], 10, reduce_only=True)).code is Code.LIQUIDATED
    resting = pit.sell(ALICE, 10, 120, kind="close")
    closed = pit.do(ALICE, SweepOrders("sell", [high, high], 20, reduce_only=True))
    assert (traded(closed), pit.free(ALICE)) == ([(10, "90.23")], "0.04425")
    assert pit.latest(resting).reason is Code.POSITION_CLOSED


def test_a_multi_match_trades_at_the_left_prices_and_charges_maker_fees():
    pit = Pit(rules=FEES)
    left, right = list(two_asks(pit)), pit.offer(ALICE, "buy", 12, 101, 150)
    matched = pit.do(RELAYER, MatchOrders([Match(left, right)]))
    assert traded(matched) == [(4, "99"), (6, "100")]
    assert [shown(trade.maker.fee) for trade in matched.trades] == ["0.594", "0.9"]
    assert shown(sum(trade.taker.fee for trade in matched.trades)) == "1.494"
    assert pit.holds(ALICE) == (10, "996", "125")
    assert pit.state_of(right) == ("FILLABLE", 10, 2)
    assert [event.amount for event in pit.seen(OrdersMatched)] == [4, 6]


def test_a_batch_of_matches_is_all_or_nothing():
    pit = Pit()
    low, high = two_asks(pit)
    bid, other_bid = pit.offer(ALICE, "buy", 4, 99, 100), pit.offer(DAVE, "buy", 6, 101, 100)
    cheap, unfunded = pit.offer(DAVE, "buy", 1, 99, 100), pit.sign(RELAYER, "buy", 1, 100, 100)
    before = pit.body()
    for left, right, code in [
        (high, cheap, Code.ORDERS_DO_NOT_CROSS),
        (cheap, high, Code.ORDERS_DO_NOT_CROSS),
        (high, high, Code.ORDERS_DO_NOT_CROSS),
        (high, unfunded, Code.ORDER_NOT_FILLABLE),
        (unfunded, high, Code.ORDER_NOT_FILLABLE),
    ]:
        refusal = pit.do(RELAYER, MatchOrders([Match([low], bid), Match([left], right)]))
        assert (refusal.code, pit.body()) == (code, before)
    matched = pit.do(RELAYER, MatchOrders([Match([low], bid), Match([other_bid], high)]))
    assert traded(matched) == [(4, "99"), (6, "101")]


def test_signed_trades_obey_the_open_interest_cap_and_count_for_funding():
    pit = Pit(max_open_interest=3)
    ask, bid = pit.offer(BOB, "sell", 4, 110, 100), pit.offer(CAROL, "buy", 4, 110, 100)
    assert pit.do(ALICE, FillOrders([Fill(ask, 4, usd(100))])).code is Code.OPEN_INTEREST_CAP
    assert pit.do(ALICE, MatchOrders([Match([ask], bid)])).code is Code.OPEN_INTEREST_CAP
    pit.do(ALICE, FillOrders([Fill(ask, 3, usd(100))]))
    pit.pass_time(3_600_000)
    assert shown(pit.info().last_funding) == "0.0625"
