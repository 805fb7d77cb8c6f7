"""Positions below maintenance margin, closed by a caller or by the engine."""

import pytest

from tests.actors.perpetual.pit import FEES, Pit, outcome, shown, usd
from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE, ERIN
from tidebook.messages.codes import Code
from tidebook.messages.markets import Rules
from tidebook.messages.orders import Traded
from tidebook.messages.perpetuals import AddMargin, ConfigurePerpetual, PositionLiquidated
from tidebook.messages.signed_orders import Liquidate, Vaporize


def thin_long(**options):
    """Alice's position 1 is long 10 at 100 with a margin of 100."""
    pit = Pit(**options)
    pit.given((ALICE, 10, 1000, 100), (BOB, -10, 1000, 500))
    return pit


def split(event):
    return shown(event.to_liquidator), shown(event.to_insurance)


@pytest.mark.parametrize(
    ("contracts", "margin", "funding", "last_safe", "unsafe", "bankruptcy"),
    [
        (10, 100, 0, "94.736843", "94.736842", "90"),
        (10, 100, "0.3", "95.052632", "95.052631", "90.3"),
        (-10, 100, 0, "104.761904", "104.761905", "110"),
        (-10, 100, "0.3", "105.047619", "105.04762", "110.3"),
        (10, 145, 0, "90", "89.999999", "85.5"),
    ],
)
@pytest.mark.parametrize("by_engine", [True, False])
def test_the_liquidation_price_is_the_last_safe_index(
    contracts, margin, funding, last_safe, unsafe, bankruptcy, by_engine
):
    pit = Pit(auto_liquidate=by_engine)
    pit.given((ALICE, contracts, 1000, margin), (BOB, -contracts, 1000, 500))
    pit.given_funding(funding)
    position = pit.position(ALICE)
    assert shown(position.liquidation_price) == last_safe
    assert shown(position.bankruptcy_price) == bankruptcy

    (pit.buy if contracts > 0 else pit.sell)(CAROL, 10, last_safe)
    pit.set_index(last_safe)
    assert 0 <= pit.position(ALICE).nav < 10
    assert pit.do(DAVE, Liquidate(1)).code is Code.NOT_LIQUIDATABLE
    pit.set_index(unsafe)
    if not by_engine:
        assert pit.position(ALICE).nav < 0
        pit.do(DAVE, Liquidate(1))
    assert pit.position(ALICE) is None


def test_a_caller_shares_the_payout_with_insurance_if_its_orders_average_the_index():
    pit = thin_long(auto_liquidate=False)
    pit.set_index(94)
    assert shown(pit.position(ALICE).nav) == "-7"
    bids = [pit.offer(CAROL, "buy", 7, "94.2", 200), pit.offer(ERIN, "buy", 3, "93.900001", 100)]
    event = pit.do(DAVE, Liquidate(1, bids))
    assert (shown(event.notional), shown(event.pnl)) == ("941.100003", "-58.899997")
    assert split(event) == (pit.free(DAVE), pit.insurance()) == ("20.550001", "20.550002")
    assert (pit.holds(ALICE), pit.free(ALICE)) == (None, "0")


def test_only_the_engine_takes_a_bid_below_the_index():
    pit = thin_long(auto_liquidate=False)
    pit.set_index(94)
    signed, resting = pit.offer(CAROL, "buy", 10, 93, 200), pit.sell(ALICE, 1, 120)
    pit.buy(CAROL, 10, 93)
    before = pit.body()
    assert pit.do(DAVE, Liquidate(1, [signed])).code is Code.WORSE_THAN_INDEX
    assert pit.do(DAVE, Liquidate(1)).code is Code.NO_LIQUIDITY
    assert pit.body() == before

    pit.do(ADMIN, ConfigurePerpetual(auto_liquidate=True))
    [event] = pit.seen(PositionLiquidated)
    assert (event.liquidator, split(event), pit.insurance()) == (None, ("0", "30"), "30")
    assert outcome(pit.latest(resting)) == ("canceled", Code.LIQUIDATED)


@pytest.mark.parametrize(
    ("amount", "half", "left"), [(3, "6", (7, "700", "70")), (8, "16", (2, "200", "20"))]
)
def test_margin_leaves_pro_rata_in_a_partial_liquidation(amount, half, left):
    pit = thin_long(auto_liquidate=False)
    pit.set_index(94)
    pit.buy(CAROL, 10, 94)
    assert split(pit.do(DAVE, Liquidate(1, amount=amount))) == (half, half)
    assert pit.holds(ALICE) == left
    assert pit.do(DAVE, Liquidate(1, amount=100)).contracts == left[0]


def test_the_engine_stops_at_the_bankruptcy_price_and_tries_again_on_the_next_update():
    pit = thin_long(rules=FEES)
    for amount, price in ((3, 94), (2, 90), (5, "89.999999")):
        pit.buy(CAROL, amount, price)
    pit.set_index(94)
    assert pit.holds(ALICE) == (5, "500", "50")
    trades = [(t.kind, t.amount, shown(t.maker.fee), t.taker.fee) for t in pit.seen(Traded)]
    assert trades == [("liquidation", 3, "0.423", 0), ("liquidation", 2, "0.27", 0)]

    pit.buy(DAVE, 5, 92)
    pit.restart()
    pit.set_index(94)
    assert [split(event)[1] for event in pit.seen(PositionLiquidated)] == ["12", "10"]
    assert (pit.holds(ALICE), pit.free(ALICE)) == (None, "0")


def test_a_liquidation_passes_over_makers_that_fail_and_the_owners_own_orders():
    pit = thin_long(auto_liquidate=False)
    own, thin = pit.buy(ALICE, 10, 99), pit.buy(CAROL, 10, 98, margin=98)
    pit.buy(ERIN, 10, 95)
    pit.set_index(94)
    useless = [pit.offer(ALICE, "buy", 10, 99, 500), pit.offer(ERIN, "sell", 10, 99, 500)]
    assert pit.do(DAVE, Liquidate(1, useless)).code is Code.NO_LIQUIDITY
    assert shown(pit.do(DAVE, Liquidate(1)).notional) == "950"
    assert pit.latest(own).reason is Code.LIQUIDATED
    assert pit.latest(thin).reason is Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE


@pytest.mark.parametrize("restarts", [False, True])
def test_a_liquidation_cancels_only_the_orders_of_its_own_subaccount(restarts):
    pit = thin_long()
    own, other = pit.buy(ALICE, 1, 50), pit.buy(ALICE, 1, 50, subaccount=1)
    if restarts:
        pit.restart()
    pit.set_index(94)
    assert pit.latest(own).reason is Code.LIQUIDATED
    assert [order.id for order in pit.open_orders(ALICE)] == [other.id]


def test_the_owners_stop_loss_comes_before_liquidation():
    pit = thin_long()
    stop = pit.sell(ALICE, 10, kind="stop_loss", trigger=96)
    pit.buy(CAROL, 10, 94)
    pit.set_index(94)
    assert (pit.latest(stop).status, pit.free(ALICE), pit.insurance()) == ("filled", "40", "0")


def test_added_margin_saves_a_position():
    pit = thin_long(auto_liquidate=False)
    pit.set_index(94)
    pit.buy(CAROL, 10, 94)
    assert pit.do(ALICE, AddMargin(usd(7))).nav == 0
    assert pit.do(DAVE, Liquidate(1)).code is Code.NOT_LIQUIDATABLE


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (Liquidate(9), Code.NO_POSITION),
        (Vaporize(9), Code.NO_POSITION),
        (Liquidate(2), Code.NOT_LIQUIDATABLE),
        (Vaporize(1), Code.NOT_LIQUIDATABLE),
        (Liquidate(1, amount=0), Code.AMOUNT_PRECISION),
        (Liquidate(1, amount=3), Code.AMOUNT_PRECISION),
    ],
)
def test_a_forced_close_needs_the_right_position_and_whole_lots(command, code):
    pit = thin_long(auto_liquidate=False, rules=Rules(1, lot=2))
    pit.set_index(94)
    pit.buy(CAROL, 10, 94)
    assert pit.do(DAVE, command).code is code
