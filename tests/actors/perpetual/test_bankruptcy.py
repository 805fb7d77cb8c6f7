"""Positions with negative equity: insurance, clawback, vaporization and deleveraging."""

import pytest

from tests.actors.perpetual.pit import FEES, Pit, outcome, shown, usd
from tests.harness import ALICE, BOB, CAROL, DAVE, ERIN
from tidebook.actors.market.budget import Budget
from tidebook.actors.perpetual.clawback import ProRata
from tidebook.actors.perpetual.deleveraging import DeleveragingQueue
from tidebook.messages.codes import Code
from tidebook.messages.orders import Traded
from tidebook.messages.perpetuals import (
    AddMargin,
    ClawedBack,
    DeficitCovered,
    PositionLiquidated,
    PositionVaporized,
    RemoveMargin,
)
from tidebook.messages.signed_orders import Fill, FillOrders, Liquidate, Vaporize

EVERYONE = ALICE, BOB, CAROL, DAVE, ERIN


def long_and_short(**options):
    pit = Pit(insurance=500, **options)
    pit.given((ALICE, 10, 1000, 100), (BOB, -10, 1000, 100))
    return pit


def equities(pit, accounts):
    return [shown(p.margin + p.npv) for p in map(pit.position, accounts)]


def clawed(pit):
    return [(e.account, shown(e.from_profit), shown(e.from_equity)) for e in pit.seen(ClawedBack)]


def deleveraged(pit):
    return [(t.maker.account, t.amount) for t in pit.seen(Traded) if t.kind == "deleverage"]


@pytest.mark.parametrize("closer", ["engine", "caller with the book", "caller with orders"])
def test_insurance_covers_a_deficit_and_the_position_closes_at_the_index_or_better(closer):
    pit, orders = long_and_short(auto_liquidate=closer == "engine"), []
    for amount, price in ((10, 86), (6, "87.5")):
        if closer == "caller with orders":
            orders.append(pit.offer(CAROL, "buy", amount, price, 200))
        else:
            pit.buy(CAROL, amount, price)
    pit.set_index(87)
    assert pit.seen(DeficitCovered) == [DeficitCovered(1, usd(30), 0)]
    if closer != "engine":
        assert (pit.insurance(), pit.position(ALICE).bankrupt) == ("470", True)
        pit.restart()
        pit.do(DAVE, Vaporize(1, orders))

    assert pit.seen(PositionVaporized) == [PositionVaporized(1, ALICE, 0, 10, 4, usd(3))]
    assert (pit.insurance(), pit.holds(CAROL)[:2]) == ("473", (6, "525"))
    assert (pit.free(BOB), pit.holds(BOB)) == ("92", (-6, "600", "60"))
    assert (pit.holds(ALICE), pit.free(ALICE), pit.free(DAVE)) == (None, "0", "0")


def test_a_caller_cannot_force_deleveraging_while_the_book_has_bids():
    pit = long_and_short(auto_liquidate=False)
    pit.buy(CAROL, 10, 88)
    pit.set_index(87)
    event = pit.do(DAVE, Vaporize(1, [pit.sign(DAVE, "buy", 10, 87, 100)], amount=4))
    assert (event.contracts, event.deleveraged, shown(event.to_insurance)) == (4, 0, "4")
    assert pit.position(ALICE).bankrupt


def test_a_bankrupt_position_is_out_of_its_owners_hands_even_if_the_index_returns():
    pit = long_and_short(auto_liquidate=False)
    resting, signed = pit.sell(ALICE, 5, 99, kind="close"), pit.sign(ALICE, "sell", 5, 99, 500)
    pit.set_index(87)
    pit.set_index(85)
    assert pit.insurance() == "450"
    pit.set_index(100)

    bid = pit.offer(CAROL, "buy", 5, 100, 500)
    for command in (AddMargin(1), RemoveMargin(1), FillOrders([Fill(bid, 5, 0)])):
        assert pit.do(ALICE, command).code is Code.LIQUIDATED
    assert outcome(pit.buy(ALICE, 1, 50)) == ("rejected", Code.LIQUIDATED)
    assert pit.state_of(signed)[0] == "LIQUIDATED"
    assert pit.buy(CAROL, 5, 99, time_in_force="IOC").filled == 0
    assert pit.latest(resting).reason is Code.LIQUIDATED
    assert pit.do(DAVE, Liquidate(1)).code is Code.NOT_LIQUIDATABLE

    assert shown(pit.do(ALICE, Vaporize(1)).to_insurance) == "150"
    assert pit.buy(ALICE, 1, 50).status == "new"


def test_clawback_charges_profits_first():
    pit = Pit(insurance=100, auto_liquidate=False)
    pit.given(
        (ALICE, 30, 3000, 300),
        (BOB, -10, 1000, 100),
        (CAROL, -15, 1440, 200),
        (DAVE, -10, 780, 300),
        (ERIN, 5, 350, 100),
    )
    pit.deposit(BOB, 1000)
    pit.set_index(80)
    assert pit.seen(DeficitCovered) == [DeficitCovered(1, usd(100), usd(200))]
    assert clawed(pit) == [
        (BOB, "81.632653", "0"),
        (CAROL, "97.959184", "0"),
        (ERIN, "20.408163", "0"),
    ]
    costs = [pit.holds(account)[1] for account in EVERYONE]
    assert costs == ["3000", "918.367347", "1342.040816", "780", "370.408163"]
    assert equities(pit, EVERYONE) == ["0", "218.367347", "342.040816", "280", "129.591837"]
    assert pit.free(BOB) == "1000"

    pit.do(ERIN, Vaporize(1))
    assert deleveraged(pit) == [(BOB, 10), (CAROL, 15), (DAVE, 5)]


def test_clawback_then_charges_remaining_equity():
    pit = Pit(auto_liquidate=False)
    pit.given((ALICE, 20, 2000, 200), (BOB, -10, 830, 300), (CAROL, -10, 750, 400))
    pit.set_index(80)
    assert clawed(pit) == [(BOB, "30", "78.461538"), (CAROL, "0", "91.538462")]
    assert equities(pit, EVERYONE[:3]) == ["0", "221.538462", "258.461538"]


def test_a_position_that_clawback_weakens_is_liquidated_in_the_same_update():
    pit = Pit()
    pit.buy(DAVE, 20, 80)
    pit.given((ALICE, 10, 1000, 100), (BOB, -20, 1600, 100), (CAROL, 10, 800, 60))
    pit.set_index(80)
    assert clawed(pit) == [(BOB, "0", "62.5"), (CAROL, "0", "37.5")]
    assert [event.account for event in pit.seen(PositionLiquidated)] == [CAROL]


@pytest.mark.parametrize(
    ("amount", "weights", "shares"),
    [(2, [1, 1, 1], [1, 1, 0]), (5, [0, 3, 4], [0, 2, 3]), (0, [0, 0], [0, 0])],
)
def test_shares_go_by_largest_remainder_with_ties_to_the_older(amount, weights, shares):
    division = ProRata(Budget())
    for weight in weights:
        division.add(weight)
    list(division.divide(amount))
    assert division.shares == shares


def test_deleveraging_goes_by_profit_ratio_times_leverage_and_charges_no_fee():
    pit = Pit(rules=FEES, insurance=500)
    pit.given(
        (ALICE, 25, 2500, 250),
        (BOB, -10, 1000, 900),
        (CAROL, -10, 1000, 100),
        (DAVE, -10, 1000, 100),
        (ERIN, 5, 500, 500),
    )
    take_profit = pit.buy(CAROL, 10, kind="take_profit", trigger=50)
    pit.set_index(87)
    assert deleveraged(pit) == [(CAROL, 10), (DAVE, 10), (BOB, 5)]
    assert [pit.free(account) for account in (CAROL, DAVE, BOB)] == ["230", "230", "515"]
    assert pit.latest(take_profit).reason is Code.POSITION_CLOSED


def test_a_winner_that_the_book_reduced_meanwhile_is_ranked_as_it_now_stands():
    pit = Pit(insurance=500)
    pit.given((ALICE, 2, 200, 20), (BOB, 6, 600, 60), (CAROL, -5, 500, 50), (DAVE, -3, 300, 300))
    pit.buy(CAROL, 1, 87, reduce_only=True)
    pit.set_index(87)
    assert deleveraged(pit) == [(CAROL, 1), (CAROL, 3), (DAVE, 3)]
    assert pit.info().open_interest == 0


def test_one_update_ranks_the_winners_once_however_many_positions_it_vaporizes(monkeypatch):
    pit, size, ranked = Pit(insurance=1000), 200, []
    accounts = [n.to_bytes(32) for n in range(2 * size)]
    pit.given(*[(a, 1, 100, 10) for a in accounts[:size]])
    pit.given(*[(a, -1, 100, 10) for a in accounts[size:]])
    rank = DeleveragingQueue.score
    monkeypatch.setattr(DeleveragingQueue, "score", lambda q, p: ranked.append(p) or rank(q, p))
    pit.set_index(87)
    assert deleveraged(pit) == [(account, 1) for account in accounts[size:]]
    assert len(ranked) <= 2 * size


def test_two_bankrupt_positions_close_against_each_other_and_insurance_gets_both_payouts():
    pit = long_and_short()
    resting = pit.sell(BOB, 1, 200)
    for index in (87, 113, 100):
        pit.set_index(index, stale=True)
    assert pit.insurance() == "440"
    pit.set_index(100)
    gains = [(event.account, shown(event.to_insurance)) for event in pit.seen(PositionVaporized)]
    assert gains == [(BOB, "130"), (ALICE, "130")]
    assert (pit.insurance(), pit.latest(resting).reason) == ("700", Code.LIQUIDATED)


def test_one_owner_on_both_sides_collects_at_most_the_markets_insurance():
    pit = Pit(insurance=20)
    pit.buy(ALICE, 10, 100, margin=100)
    pit.sell(ALICE, 10, 100, margin=100, subaccount=1, stp="none")
    pit.set_index(50)
    assert (pit.drawn(ALICE), pit.free(ALICE, 1), pit.insurance()) == ("200", "220", "0")
