"""Initial margin, leverage, netting, subaccounts, and moving margin."""

import pytest

from tests.actors.perpetual.pit import FEES, WALLET, Pit, order, outcome, shown, usd
from tests.harness import ALICE, BOB, CAROL, DAVE, token
from tidebook.messages.codes import Code
from tidebook.messages.markets import Deposit, Deposited, GetFunds, Withdraw, Withdrawn
from tidebook.messages.orders import ReduceOrder, Traded
from tidebook.messages.perpetuals import AddMargin, GetPositions, RemoveMargin, SubaccountOpened

FOR_PRICE = Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE
FOR_INDEX = Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE


@pytest.mark.parametrize(
    ("side", "price", "margin", "reason"),
    [
        ("buy", 102, 101, FOR_PRICE),
        ("buy", 102, "101.999999", FOR_PRICE),
        ("buy", 102, 102, FOR_INDEX),
        ("buy", 102, 110, FOR_INDEX),
        ("buy", 102, "119.999999", FOR_INDEX),
        ("buy", 102, 120, None),
        ("buy", 98, "97.999999", FOR_PRICE),
        ("buy", 98, 98, None),
        ("sell", 98, "97.999999", FOR_PRICE),
        ("sell", 98, "119.999999", FOR_INDEX),
        ("sell", 98, 120, None),
    ],
)
def test_initial_margin_is_the_larger_of_two_legs(side, price, margin, reason):
    pit = Pit()
    placed = pit.do(ALICE, order(side, 10, price, margin=margin))
    assert outcome(placed) == ("rejected" if reason else "new", reason)
    assert pit.drawn(ALICE) == ("0" if reason else str(margin))
    signed = pit.offer(BOB, side, 10, price, margin)
    assert pit.state_of(signed)[0] == (reason.name if reason else "FILLABLE")


@pytest.mark.parametrize(
    ("side", "price", "leverage", "margin"),
    [
        ("buy", 100, 3, "333.333334"),
        ("buy", 100, None, "1000"),
        ("buy", 102, 10, "120"),
        ("buy", 98, 10, "98"),
        ("sell", 98, 10, "120"),
        ("sell", 100, "0.5", "2000"),
    ],
)
def test_leverage_sets_the_margin(side, price, leverage, margin):
    pit = Pit()
    placed = pit.do(ALICE, order(side, 10, price, leverage=leverage))
    assert shown(placed.options.margin) == margin
    assert pit.funds(ALICE) == ("0", margin)


def test_leverage_is_bounded_and_excludes_a_margin():
    pit = Pit()
    assert outcome(pit.buy(ALICE, 10, 100, leverage="10.000001")) == ("rejected", FOR_PRICE)
    assert pit.buy(ALICE, 10, 100, leverage=2, margin=500).code is Code.BAD_PARAMETER


def test_a_market_order_at_top_leverage_has_margin_for_its_worst_level():
    pit = Pit()
    pit.sell(BOB, 5, 100)
    pit.sell(BOB, 5, 102)
    assert pit.buy(ALICE, 10, leverage=10).status == "filled"
    assert pit.holds(ALICE) == (10, "1010", "120")


@pytest.mark.parametrize("sizes", [[10**9], [1] * 10], ids=["one too large", "many"])
def test_a_market_orders_margin_looks_past_reduce_only_orders_that_cannot_fill(sizes):
    pit = Pit()
    pit.open(ALICE, BOB, 1, 100, 20, 20)
    for size in sizes:
        pit.sell(ALICE, size, 100, reduce_only=True)
    pit.sell(CAROL, 10, 101, leverage=2)
    assert outcome(pit.buy(DAVE, 10, leverage=10)) == ("filled", None)
    assert pit.holds(DAVE) == (10, "1009", "110")


def test_a_market_orders_margin_looks_past_own_orders_that_it_cancels():
    pit = Pit()
    pit.sell(DAVE, 10, 100)
    pit.sell(CAROL, 10, 101)
    assert outcome(pit.buy(DAVE, 10, leverage=10, stp="cancel_maker")) == ("filled", None)
    assert pit.holds(DAVE) == (10, "1010", "110")


def test_a_position_is_added_to_netted_down_and_flipped():
    pit = Pit("104", FEES)
    pit.given((ALICE, 10, 1000, 200), (BOB, -10, 1000, 1000))
    pit.given_funding("0.05")
    assert pit.holds(ALICE) == (10, "1000", "199.5")

    pit.sell(CAROL, 5, 104)
    pit.buy(ALICE, 5, 104, margin=60)
    assert pit.holds(ALICE) == (15, "1520", "259.5")
    first_id, drawn = pit.position(ALICE).id, pit.drawn(ALICE)

    pit.buy(DAVE, 4, 110)
    sold = pit.sell(ALICE, 4, 110, margin=50)
    assert (shown(sold.fee), pit.free(ALICE)) == ("1.1", "102.766666")
    assert pit.holds(ALICE) == (11, "1114.666666", "190.3")

    pit.set_index(108)
    pit.buy(DAVE, 16, 108)
    flipped = pit.sell(ALICE, 16, 108, margin=200)
    assert pit.holds(ALICE) == (-5, "540", "62.5")
    assert shown(flipped.fee) == "4.32"
    assert shown(pit.seen(Traded)[-1].taker.quote_change) == "196.813334"
    assert usd(pit.free(ALICE)) + sold.fee + flipped.fee + usd("62.5") == usd("367.5")
    assert pit.drawn(ALICE) == drawn
    assert pit.position(ALICE).id != first_id


@pytest.mark.parametrize(("price", "paid"), [("90.23", "0.04425"), ("90.22", None), (90, None)])
def test_a_close_never_pays_less_than_zero(price, paid):
    pit = Pit(rules=FEES)
    pit.given((ALICE, 10, 1000, 100), (BOB, -10, 1000, 100))
    pit.buy(CAROL, 10, price)
    closed = pit.sell(ALICE, 10, price, reduce_only=True)
    assert outcome(closed) == (("filled", None) if paid else ("rejected", Code.LIQUIDATED))
    assert pit.free(ALICE) == (paid or "0")
    assert pit.book()[0] == ([] if paid else [(str(price), 10)])


def test_a_resting_order_whose_margin_falls_short_is_cancelled_when_it_is_reached():
    pit = Pit()
    thin = pit.buy(ALICE, 10, 100, margin=100)
    pit.buy(BOB, 10, 95)
    pit.set_index(90)
    assert (pit.holds(ALICE), pit.funds(ALICE)) == (None, ("0", "100"))

    assert shown(pit.sell(CAROL, 10, 95).cost) == "950"
    assert outcome(pit.latest(thin)) == ("canceled", FOR_INDEX)
    assert pit.funds(ALICE) == ("100", "0")


def test_a_taker_stops_at_the_first_price_that_its_margin_does_not_cover():
    pit = Pit()
    pit.sell(BOB, 5, 100)
    pit.sell(BOB, 5, 101)
    bought = pit.buy(ALICE, 10, margin=100)
    assert (bought.filled, *outcome(bought)) == (5, "canceled", FOR_PRICE)
    assert pit.drawn(ALICE) == "50"


def test_an_order_without_margin_may_close_but_never_open():
    pit = Pit()
    pit.open(ALICE, BOB, 10, 100, 100, 100)
    bare = pit.sell(ALICE, 10, 101, margin=0)
    pit.buy(CAROL, 10, 100)
    pit.sell(ALICE, 10, 100, margin=0)
    assert pit.buy(DAVE, 10, 101).filled == 0
    assert outcome(pit.latest(bare)) == ("canceled", FOR_PRICE)


def test_reducing_an_order_frees_its_margin_pro_rata():
    pit = Pit()
    pit.do(ALICE, ReduceOrder(pit.buy(ALICE, 10, 100, margin=100).id, 6))
    assert pit.funds(ALICE) == ("60", "40")
    pit.restart()
    pit.sell(BOB, 10, 100)
    assert pit.holds(ALICE) == (4, "400", "40")


@pytest.mark.parametrize(
    ("account", "index", "most", "reason"),
    [
        (ALICE, 100, 200, FOR_INDEX),
        (ALICE, 90, 110, FOR_INDEX),
        (ALICE, 110, 190, FOR_INDEX),
        (BOB, 110, 90, FOR_INDEX),
        (BOB, 90, 200, FOR_PRICE),
    ],
)
def test_removing_margin_leaves_initial_margin_and_ignores_profit(account, index, most, reason):
    pit = Pit()
    pit.open(ALICE, BOB, 10, 100, 300, 300)
    pit.set_index(index)
    assert pit.do(account, RemoveMargin(usd(most) + 1)).code is reason
    assert pit.do(account, RemoveMargin(usd(most))).margin == usd(300 - most)
    assert pit.free(account) == str(most)


def test_added_margin_comes_from_free_funds_and_then_the_wallet():
    pit = Pit()
    pit.open(ALICE, BOB, 10, 100, 100, 100)
    pit.deposit(ALICE, 20)
    changed = pit.do(ALICE, AddMargin(usd(45)))
    assert (shown(changed.margin), shown(changed.liquidation_price)) == ("145", "90")
    assert (pit.free(ALICE), pit.drawn(ALICE)) == ("0", "145")
    assert pit.ask(pit.market, GetFunds(ALICE)).in_positions == usd(145)
    assert pit.do(ALICE, AddMargin(usd(WALLET))).code is Code.INSUFFICIENT_FUNDS


@pytest.mark.parametrize("move", [AddMargin, RemoveMargin])
def test_moving_margin_needs_an_amount_and_a_position(move):
    pit = Pit()
    pit.open(ALICE, BOB, 10, 100, 300, 300)
    assert pit.do(ALICE, move(0)).code is Code.BAD_PARAMETER
    assert pit.do(ALICE, move(1, subaccount=1)).code is Code.NO_POSITION


def test_margin_for_a_position_that_closed_meanwhile_stays_free():
    pit = Pit()
    pit.open(ALICE, BOB, 10, 100, 100, 100)
    pit.hold(token("USD"))
    request = pit.submit(ALICE, pit.market, AddMargin(usd(500)))
    pit.set_index(80)
    pit.release()
    assert pit.replies[request].code is Code.NO_POSITION
    assert (pit.free(ALICE), pit.faults()) == ("500", [])


def test_subaccounts_hold_separate_positions_and_separate_risk():
    pit = Pit()
    pit.buy(ALICE, 10, 100, margin=100, subaccount=1)
    pit.sell(BOB, 10, 100)
    pit.buy(CAROL, 4, 100)
    pit.sell(ALICE, 4, 100, margin=200)
    assert (pit.holds(ALICE), pit.holds(ALICE, 1)) == ((-4, "400", "200"), (10, "1000", "100"))

    safe = pit.sell(ALICE, 1, 120)
    pit.buy(DAVE, 10, 94)
    pit.set_index(94)
    assert (pit.holds(ALICE), pit.holds(ALICE, 1)) == ((-4, "400", "200"), None)
    assert pit.latest(safe).status == "new"


def test_funds_enter_and_leave_by_subaccount():
    pit = Pit()
    assert pit.deposit(ALICE, 30, 7) == Deposited(ALICE, "USD", usd(30), 7)
    pit.deposit(ALICE, 20, 7)
    assert pit.seen(SubaccountOpened) == [SubaccountOpened(ALICE, 7)]
    assert pit.do(ALICE, Withdraw("USD", 1)).code is Code.INSUFFICIENT_FUNDS
    assert pit.do(ALICE, Deposit("ETH", 1)).code is Code.UNKNOWN_SYMBOL
    assert pit.do(ALICE, Withdraw("USD", None, 7)) == Withdrawn(ALICE, "USD", usd(50), 7)
    assert pit.drawn(ALICE) == "0"


def test_positions_are_paged_by_id_and_valued_at_the_index():
    pit = Pit()
    pit.open(ALICE, BOB, 10, 100, 200, 200)
    pit.open(CAROL, DAVE, 1, 100, 20, 20)
    pit.set_index(104)
    page = pit.ask(pit.market, GetPositions(after=1, limit=2)).positions
    assert [(p.account, shown(p.npv), shown(p.nav)) for p in page] == [
        (BOB, "-40", "108"),
        (CAROL, "4", "18.8"),
    ]
    assert pit.ask(pit.market, GetPositions(BOB, after=2)).positions == []


def test_prices_are_per_contract():
    pit = Pit("40000", contract_size=10**15)
    pit.open(ALICE, BOB, 10, 40, 40, 40)
    pit.set_index("41000.0009")
    assert (shown(pit.info().index), shown(pit.position(ALICE).npv)) == ("41", "10")
