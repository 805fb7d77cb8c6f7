"""Funding epochs."""

import pytest

from tests.actors.perpetual.pit import HOUR_MS, Pit, shown, usd
from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE, ERIN, START_MS, token
from tidebook.messages.addresses import FACTORY
from tidebook.messages.factory import AdvanceTime
from tidebook.messages.perpetuals import (
    DeficitCovered,
    FundingSettled,
    PositionLiquidated,
    VwapUpdated,
)
from tidebook.messages.signed_orders import Match, MatchOrders


def trade(pit, price, amount=1, long=DAVE, short=ERIN):
    pit.open(long, short, amount, price, 50 * amount, 50 * amount)


def end_epoch(pit):
    pit.pass_time(HOUR_MS)
    assert pit.faults() == []
    return shown(pit.info().last_funding)


def test_an_epoch_pays_the_average_premium_times_the_closing_index():
    pit = Pit()
    trade(pit, 101, 10, ALICE, BOB)
    trade(pit, "100.5", 30, ALICE, CAROL)
    pit.set_index(102)
    trade(pit, "101.49", 10, ALICE, BOB)
    assert pit.seen(VwapUpdated)[-1] == VwapUpdated(usd("5039.9"), 50, 50 * 10**18 // 250)
    assert shown(pit.info().predicted_funding) == "0.017"

    pit.restart()
    pit.pass_time(HOUR_MS - 1)
    assert pit.seen(FundingSettled) == []
    pit.pass_time(1)
    assert pit.seen(FundingSettled) == [
        FundingSettled(START_MS + HOUR_MS, usd("0.017"), usd("0.017"), usd(102))
    ]
    margins = [pit.holds(account)[2] for account in (ALICE, BOB, CAROL)]
    assert margins == ["2499.15", "1000.34", "1500.51"]


@pytest.mark.parametrize(
    ("price", "payment"), [("99.9", "-0.004166"), (110, "0.0625"), (90, "-0.0625"), (100, "0")]
)
def test_a_payment_rounds_towards_zero_and_is_capped(price, payment):
    pit = Pit()
    trade(pit, price)
    assert [end_epoch(pit), end_epoch(pit)] == [payment, "0"]
    assert shown(pit.info().cumulative_funding) == payment


def test_the_cap_bounds_what_a_trade_with_oneself_takes_from_the_other_side():
    pit = Pit()
    pit.open(ALICE, BOB, 10_000, 100, 200_000, 200_000)
    pit.deposit(BOB, 400_000, 1)
    buy, sell = (pit.sign(BOB, side, 1, 150_000, 150_000, subaccount=1) for side in ("buy", "sell"))
    pit.do(BOB, MatchOrders([Match([buy], sell)]))
    pit.pass_time(HOUR_MS)
    assert pit.holds(ALICE) == (10_000, "1000000", "199375")


def test_what_rounding_leaves_is_carried():
    pit, payments = Pit("1"), []
    for _ in range(4):
        trade(pit, "1.00001")
        payments.append(end_epoch(pit))
        pit.restart()
    assert payments == ["0", "0", "0.000001", "0"]


def test_half_an_atom_per_contract_still_sums_to_zero():
    pit, shorts = Pit("3"), (BOB, CAROL, DAVE)
    pit.given((ALICE, 3, 9, 5), *[(short, -1, 3, 5) for short in shorts])
    margins = []
    for _ in range(3):
        pit.buy(ERIN, 1, "3.000012")
        pit.sell(ERIN, 1, "3.000012", stp="none")
        end_epoch(pit)
        margins.append([pit.position(a).margin - usd(5) for a in (ALICE, *shorts)])
    assert margins == [[0, 0, 0, 0], [-3, 1, 1, 1], [-3, 1, 1, 1]]


def test_epochs_end_at_multiples_of_the_interval_and_the_cap_scales_with_it():
    pit = Pit(funding_interval_s=8 * 3600)
    pit.pass_time(HOUR_MS + 5)
    trade(pit, 110)
    due_ms = pit.info().next_funding_at_ms
    assert due_ms % (8 * HOUR_MS) == 0
    pit.send(ADMIN, FACTORY, AdvanceTime(50 * 365 * 24 * HOUR_MS))
    paid = [(event.time_ms, shown(event.per_contract)) for event in pit.seen(FundingSettled)]
    assert paid == [(due_ms, "0.5"), (due_ms + 8 * HOUR_MS, "0")]


def test_a_trade_that_waited_for_its_deposit_counts_in_the_epoch_of_its_fill():
    pit = Pit()
    pit.buy(ALICE, 1, 110)
    pit.hold(token("USD"))
    pit.sell(BOB, 1, 110)
    pit.pass_time(HOUR_MS)
    pit.release()
    assert end_epoch(pit) == "0.0625"


def test_funding_alone_can_liquidate():
    pit = Pit()
    pit.given((ALICE, 10, 1000, 50), (BOB, -10, 1000, 100))
    trade(pit, 110)
    pit.buy(CAROL, 10, 100)
    end_epoch(pit)
    assert [shown(event.to_insurance) for event in pit.seen(PositionLiquidated)] == ["49.375"]
    assert pit.seen(VwapUpdated)[-1].contracts == 1, "a forced trade is not counted"
    assert end_epoch(pit) == "0"


def test_funding_alone_can_bankrupt():
    pit = Pit(insurance=1)
    pit.given((ALICE, 10, 1000, "0.5"), (BOB, -10, 1000, 100))
    trade(pit, 110)
    end_epoch(pit)
    assert pit.seen(DeficitCovered) == [DeficitCovered(1, usd("0.125"), 0)]
    assert pit.holds(ALICE) is None
