"""No setting, lack of funds or stale index holds a position open or free funds back."""

import pytest

from tests.actors.perpetual.pit import shown, usd
from tests.actors.spot.floor import told
from tests.harness import ALICE, BOB, CAROL, DAVE
from tidebook.messages.orders import Batch, ReduceOrder, ReplaceOrder
from tidebook.messages.perpetuals import RemoveMargin
from tidebook.messages.signed_orders import Fill, FillOrders, Match, MatchOrders, SweepOrders

restrictions = pytest.mark.parametrize("restriction", ["new_orders_paused", "post_only"])
size_rules = pytest.mark.parametrize(
    "rule", [{"lot": 10}, {"min_cost": usd(100)}], ids=["lot", "min_cost"]
)


@restrictions
def test_a_close_fills_while_entries_are_restricted(desk, restriction):
    desk.go_long()
    desk.buy(CAROL, 100, 1990)
    desk.configure(**{restriction: True})
    assert told(desk.sell(ALICE, 100, reduce_only=True)) == "filled"
    assert desk.gain() == desk.either("-11.995", "-12.005")


@restrictions
def test_a_stop_fills_while_entries_are_restricted(desk, restriction):
    desk.go_long()
    stop = desk.stop()
    desk.buy(CAROL, 100, 1890)
    desk.configure(**{restriction: True})
    desk.set_index(1890)
    assert (desk.fate(stop), desk.gain()) == ("filled", desk.either("-111.945", "-112.055"))


@restrictions
def test_exits_can_be_placed_and_moved_while_entries_are_restricted(protected, restriction):
    desk = protected
    desk.go_long()
    desk.configure(**{restriction: True})
    stop = desk.order("sell", 100, kind="stop_loss", trigger=1950)
    placed = desk.each(ALICE, [stop, desk.order("sell", 100, 2050, kind="close")])
    assert [told(order) for order in placed] == ["untriggered", "new"]
    assert told(desk.do(ALICE, ReplaceOrder(placed[1].id, 100, desk.atoms(2040)))) == "new"


def test_a_close_carries_no_entry_through_a_restriction(classic):
    classic.go_long()
    classic.buy(CAROL, 200, 1990)
    both = Batch([classic.order("sell", 100, kind="close"), classic.order("sell", 100)])
    classic.configure(new_orders_paused=True)
    assert told(classic.do(ALICE, both)) == "refused NEW_ORDERS_PAUSED"
    classic.configure(new_orders_paused=False, post_only=True)
    assert told(classic.do(ALICE, both)) == ["filled", "rejected POST_ONLY_MARKET"]


@restrictions
@pytest.mark.parametrize("way", ["sweep", "fill", "match"])
def test_signed_orders_close_while_entries_are_restricted(protected, restriction, way):
    desk = protected
    desk.go_long()
    desk.deposit(CAROL, 5_000)
    bid = desk.sign(CAROL, "buy", 100, 2000, 2_000)
    close = desk.sign(ALICE, "sell", 100, 2000, kind="close")
    desk.configure(**{restriction: True})
    entry = desk.do(DAVE, FillOrders([Fill(bid, 100, usd(2_000))]))
    assert told(entry) in ("refused NEW_ORDERS_PAUSED", "refused POST_ONLY_MARKET")
    sender, command = {
        "sweep": (ALICE, SweepOrders(desk.side("sell"), [bid], 100, reduce_only=True)),
        "fill": (DAVE, FillOrders([Fill(close, 100, usd(2_000))])),
        "match": (DAVE, MatchOrders([Match([bid], close)])),
    }[way]
    assert (told(desk.do(sender, command)), desk.contracts()) == ("Fills", 0)


@size_rules
@pytest.mark.parametrize("reduce_only", [True, False], ids=["reduce-only", "plain"])
def test_a_position_below_a_new_size_rule_can_be_closed(desk, rule, reduce_only):
    desk.go_long(5)
    # Below 2000 for a short too, or its 5 contracts would cost the 100 that the rule asks.
    desk.buy(CAROL, 10, (1990, 1990))
    desk.configure(**rule)
    assert told(desk.sell(ALICE, 5, reduce_only=reduce_only)) == "filled"
    assert desk.contracts() == 0


@pytest.mark.parametrize(
    ("rule", "code"),
    [
        ({"lot": 10}, "AMOUNT_PRECISION"),
        ({"min_cost": usd(200)}, "COST_TOO_SMALL"),
        ({"max_cost": usd(50)}, "COST_TOO_LARGE"),
    ],
    ids=["lot", "min_cost", "max_cost"],
)
def test_size_rules_spare_only_an_order_for_the_whole_position(classic, rule, code):
    desk = classic
    desk.go_long(5)
    desk.configure(**rule)
    assert told(desk.sell(ALICE, 4, 2010, reduce_only=True)) == f"rejected {code}"
    assert told(desk.sell(ALICE, 6, 2010)) == f"rejected {code}"
    assert told(desk.sell(ALICE, 5, 2010, subaccount=1)) == f"rejected {code}"
    assert told(desk.stop(5)) == "untriggered"
    assert desk.state_of(desk.sign(ALICE, "sell", 5, 2010, kind="close")) == ("FILLABLE", 0, 5)
    assert desk.state_of(desk.sign(ALICE, "sell", 4, 2010, kind="close"))[0] == "INVALID"


def test_a_small_position_excuses_only_one_resting_order_from_the_size_rules(classic):
    classic.go_long(1)
    classic.configure(min_cost=usd(100))
    dust = classic.each(ALICE, [classic.order("sell", 1, 2001)] * 3)
    assert [told(order) for order in dust] == ["new"] + ["rejected COST_TOO_SMALL"] * 2
    large = classic.sell(ALICE, 10, 2002)
    assert told(classic.do(ALICE, ReduceOrder(large.id, 9))) == "cancel rejected COST_TOO_SMALL"
    classic.buy(CAROL, 10, 1990)
    assert told(classic.sell(ALICE, 1)) == "filled"


def test_a_small_position_excuses_only_one_waiting_order_from_the_size_rules(classic):
    classic.go_long(1)
    classic.configure(min_cost=usd(100))
    dust = classic.order("sell", 1, 2001, kind="stop_limit_profit", trigger=1999)
    placed = classic.each(ALICE, [dust] * 3)
    assert [told(order) for order in placed] == ["untriggered"] + ["rejected COST_TOO_SMALL"] * 2


def test_a_position_off_the_lot_can_be_swept_shut(classic):
    classic.go_long(5)
    classic.configure(lot=10)
    bid = classic.offer(CAROL, "buy", 10, 2000, 200)
    classic.do(ALICE, SweepOrders(classic.side("sell"), [bid], 5, reduce_only=True))
    assert classic.contracts() == 0


def test_an_exit_can_be_reduced_to_a_position_off_the_lot(classic):
    classic.go_long(5)
    ask = classic.sell(ALICE, 20, 2010)
    classic.configure(lot=10, min_cost=usd(200))
    assert classic.do(ALICE, ReduceOrder(ask.id, 15)).amount == 5


def test_a_trader_with_nothing_but_its_position_can_rest_a_plain_exit(desk):
    desk.leave_in_wallet(ALICE, 201)
    desk.go_long()
    assert (desk.wallet(ALICE, "USDT"), desk.funds(ALICE)) == (0, ("0", "0"))
    assert told(desk.sell(ALICE, 100, 2010)) == "new"
    assert (desk.book(), desk.funds(ALICE)) == (([], [("2010", 100)]), ("0", "0"))
    desk.buy(CAROL, 100)
    assert desk.funds(ALICE) == (desk.either("209.598", "209.602"), "0")


def test_only_the_part_of_an_order_that_would_open_locks_margin(classic):
    classic.go_long()
    classic.sell(ALICE, 60, 2010)
    classic.sell(ALICE, 50, 2020, margin=500)
    assert classic.funds(ALICE) == ("0", classic.either("100.101", "100.099"))


def test_a_position_excuses_margin_once_and_in_its_own_subaccount(classic):
    classic.leave_in_wallet(ALICE, 201)
    classic.go_long()
    classic.sell(ALICE, 100, 2010)
    assert told(classic.sell(ALICE, 1, 2020)) == "refused INSUFFICIENT_FUNDS"
    assert told(classic.sell(ALICE, 1, 2005)) == "refused INSUFFICIENT_FUNDS"
    assert told(classic.sell(ALICE, 1, 2010, subaccount=1)) == "refused INSUFFICIENT_FUNDS"


def test_a_plain_exit_with_no_funds_behind_it_ends_with_the_position(classic):
    classic.go_long()
    ask = classic.sell(ALICE, 100, 2010)
    classic.buy(CAROL, 100, 2000)
    classic.sell(ALICE, 40, kind="close")
    assert classic.book()[1] == [("2010", 60)]
    classic.sell(ALICE, 60, kind="close")
    assert (classic.fate(ask), classic.book()) == ("canceled INSUFFICIENT_FUNDS", ([], []))


def test_free_funds_leave_while_the_index_is_stale(desk):
    desk.deposit(ALICE, 500)
    desk.set_index(stale=True)
    assert (shown(desk.withdraw(ALICE).amount), desk.drawn(ALICE)) == ("500", "0")


@pytest.mark.parametrize("pause", [None, "market", "network"])
def test_a_stale_index_holds_margin_but_not_the_free_funds_beside_it(protected, pause):
    desk = protected
    desk.go_long(leverage=2)
    desk.deposit(ALICE, 500)
    desk.set_index(stale=True)
    assert told(desk.do(ALICE, RemoveMargin(usd(1)))) == "refused STALE_INDEX"
    if pause:
        desk.pause(pause)
    assert shown(desk.withdraw(ALICE).amount) == "500"


def test_a_position_can_be_closed_while_the_index_is_stale(desk):
    desk.go_long()
    desk.buy(BOB, 100, 1990)
    desk.set_index(stale=True)
    assert told(desk.sell(ALICE, 100, kind="close")) == "filled"
