"""A stop closes its position before a liquidation can, and lives until it has."""

import pytest

from tests.actors.perpetual.pit import shown
from tests.actors.spot.floor import told
from tests.harness import ALICE, BOB, CAROL, DAVE
from tidebook.messages.orders import CancelOrder, OrderChanged
from tidebook.messages.perpetuals import PositionLiquidated, PositionVaporized
from tidebook.messages.signed_orders import Liquidate


def test_a_stop_fills_when_the_index_jumps_past_the_liquidation_price(desk):
    desk.go_long()
    stop = desk.stop()
    desk.buy(CAROL, 100, 1890)
    desk.set_index(1890)
    assert (desk.fate(stop), desk.seen(PositionLiquidated)) == ("filled", [])
    assert desk.gain() == desk.either("-111.945", "-112.055")


@pytest.mark.parametrize(
    "terms",
    [
        {"kind": "stop_loss", "price": 1880},
        {"kind": "stop_loss", "time_in_force": "FOK"},
        {"kind": "stop_limit_profit", "reduce_only": True},
    ],
    ids=["limit", "fill or kill", "reduce-only"],
)
def test_every_kind_of_stop_comes_before_a_liquidation(protected, terms):
    desk, terms = protected, dict(terms)
    desk.go_long(subaccount=7)
    stop = desk.sell(ALICE, 100, terms.pop("price", None), trigger=1950, subaccount=7, **terms)
    desk.buy(CAROL, 100, 1890)
    desk.set_index(1890)
    assert (desk.fate(stop), desk.gain()) == ("filled", desk.either("-111.945", "-112.055"))


def test_a_stop_gets_the_bid_before_an_older_position_is_liquidated_into_it(classic):
    classic.go_long(account=DAVE)
    classic.go_long()
    stop = classic.stop()
    classic.buy(CAROL, 100, 1890)
    classic.set_index(1890)
    assert (classic.fate(stop), classic.contracts(DAVE)) == ("filled", 100)


def test_what_a_stop_for_part_of_a_position_leaves_is_liquidated(classic):
    classic.go_long()
    stop = classic.stop(40)
    classic.buy(CAROL, 100, 1890)
    classic.set_index(1890)
    [liquidated] = classic.seen(PositionLiquidated)
    assert (classic.fate(stop), liquidated.contracts) == ("filled", 60)
    assert shown(liquidated.to_insurance) == "54"


def test_the_stop_of_a_bankrupt_position_does_not_fire(desk):
    desk.go_long()
    stop = desk.stop()
    desk.buy(CAROL, 100, 1810)
    desk.set_index(1799)
    assert (desk.fate(stop), desk.gain()) == ("canceled LIQUIDATED", "-201")
    assert len(desk.seen(PositionVaporized)) == 1


def test_the_owners_bid_in_another_subaccount_gives_way_to_a_stop(desk):
    desk.go_long()
    stop = desk.stop()
    desk.buy(CAROL, 1_000, 1949)
    own = desk.buy(ALICE, 1, 1950, subaccount=1)
    desk.set_index(1950)
    assert (desk.fate(own), desk.fate(stop)) == ("canceled SELF_TRADE", "filled")
    assert (desk.contracts(), desk.gain()) == (0, desk.either("-52.9745", "-53.0255"))


@pytest.mark.parametrize("stp", ["cancel_taker", "cancel_both"])
def test_the_owners_bid_gives_way_whatever_the_stop_says_of_self_trades(protected, stp):
    protected.go_long()
    own = protected.buy(ALICE, 1, 1950)
    stop = protected.stop(stp=stp)
    protected.buy(CAROL, 100, 1949)
    protected.set_index(1950)
    assert (protected.fate(own), protected.fate(stop)) == ("canceled SELF_TRADE", "filled")


def test_a_stop_that_finds_no_bid_fills_at_the_next_update(desk):
    desk.go_long()
    stop = desk.stop()
    desk.set_index(1949)
    assert (desk.fate(stop), desk.contracts()) == ("new", 100)
    desk.buy(CAROL, 100, 1948)
    desk.set_index(1948)
    assert (desk.fate(stop), desk.contracts()) == ("filled", 0)
    assert desk.gain() == desk.either("-53.974", "-54.026")


def test_a_fired_stop_outlives_a_restart_and_the_return_of_the_index(protected):
    desk = protected
    desk.go_long()
    stop = desk.stop()
    desk.buy(CAROL, 30, 1949)
    desk.set_index(1949)
    assert (desk.fate(stop), desk.contracts(), desk.book()) == ("partial", 70, ([], []))
    desk.restart()
    desk.buy(CAROL, 70, 1990)
    desk.set_index(1990)
    assert (desk.fate(stop), desk.contracts()) == ("filled", 0)


def test_a_try_that_fills_nothing_is_not_reported_again(classic):
    classic.go_long(leverage=1)
    classic.stop()
    classic.buy(CAROL, 100, 1000)
    classic.set_index(1949)
    classic.take_events()
    classic.set_index(1948)
    assert classic.seen(OrderChanged) == []


def test_a_stop_that_meets_the_fill_cap_goes_on_at_the_next_update(classic):
    classic.go_long()
    classic.configure(max_fills=2)
    stop = classic.stop()
    classic.each(CAROL, [classic.order("buy", 25, 1949)] * 4)
    classic.set_index(1949)
    assert classic.contracts() == 50
    classic.set_index(1949)
    assert classic.fate(stop) == "filled"


def test_dust_bids_do_not_hand_a_stopped_position_to_the_liquidation(classic):
    classic.go_long(1_000)
    stop = classic.stop(1_000)
    classic.each(DAVE, [classic.order("buy", 1, "1890.01")] * 100)
    classic.buy(CAROL, 1_000, 1890)
    classic.set_index(1890)
    assert (classic.fate(stop), classic.seen(PositionLiquidated)) == ("filled", [])
    assert classic.gain() == classic.either("-1119.440005", "-1120.539995")


def test_a_caller_cannot_liquidate_into_a_bid_that_a_fired_stop_waits_for(desk):
    desk.go_long()
    stop = desk.stop()
    desk.set_index(1890)
    desk.buy(CAROL, 100, 1890)
    assert told(desk.do(CAROL, Liquidate(desk.position(ALICE).id))) == "refused NOT_LIQUIDATABLE"
    desk.set_index(1890)
    assert (desk.fate(stop), desk.gain()) == ("filled", desk.either("-111.945", "-112.055"))


def test_a_fill_or_kill_stop_waits_until_the_book_can_take_all_of_it(classic):
    classic.go_long()
    stop = classic.stop(time_in_force="FOK")
    classic.buy(CAROL, 99, 1949)
    classic.set_index(1949)
    assert (classic.fate(stop), classic.contracts()) == ("new", 100)
    classic.buy(DAVE, 1, 1948)
    classic.set_index(1949)
    assert classic.fate(stop) == "filled"


def test_a_stop_whose_trigger_is_already_met_lives_on_an_empty_book(protected):
    protected.go_long()
    protected.set_index(1940)
    stop = protected.stop()
    assert told(stop) == "new"
    protected.buy(CAROL, 100, 1940)
    protected.set_index(1940)
    assert protected.fate(stop) == "filled"


def test_a_fired_stop_ends_when_its_owner_cancels_it_or_closes_the_position(classic):
    classic.go_long()
    first, second = classic.stop(), classic.stop()
    classic.set_index(1949)
    assert told(classic.do(ALICE, CancelOrder(first.id))) == "canceled"
    classic.buy(CAROL, 100, 1949)
    classic.sell(ALICE, 100, kind="close")
    assert classic.fate(second) == "canceled POSITION_CLOSED"


def test_a_take_profit_outlives_a_liquidation_that_found_no_bid(desk):
    desk.go_long()
    take_profit = desk.sell(ALICE, 100, kind="take_profit", trigger=2100)
    desk.set_index(1890)
    desk.set_index(2000)
    assert (desk.fate(take_profit), desk.contracts()) == ("untriggered", 100)
    desk.buy(CAROL, 100, 2100)
    desk.set_index(2100)
    assert desk.gain() == desk.either("97.95", "98.05")


def test_a_liquidation_cancels_only_what_could_add_to_the_position(desk):
    desk.go_long()
    adding = [
        desk.buy(ALICE, 1, 1700),
        desk.buy(ALICE, 1, kind="stop_limit_profit", trigger=2100),
    ]
    exits = [desk.sell(ALICE, 50, 2050, reduce_only=True), desk.sell(ALICE, 50, 2060)]
    elsewhere = desk.buy(ALICE, 1, 1700, subaccount=1)
    desk.set_index(1890)
    assert [desk.fate(order) for order in adding] == ["canceled LIQUIDATED"] * 2
    assert [desk.fate(order) for order in (*exits, elsewhere)] == ["new"] * 3

    desk.buy(BOB, 100, 1890)
    desk.set_index(1890)
    fates = [desk.fate(order) for order in (*exits, elsewhere)]
    assert fates == ["canceled POSITION_CLOSED", "canceled LIQUIDATED", "new"]


def test_a_waiting_plain_sale_ends_with_the_position_that_is_liquidated(classic):
    classic.go_long()
    sale = classic.sell(ALICE, 100, kind="stop_limit_profit", trigger=1500)
    classic.set_index(1890)
    assert classic.fate(sale) == "untriggered"
    classic.buy(CAROL, 100, 1890)
    classic.set_index(1890)
    assert classic.fate(sale) == "canceled LIQUIDATED"


def test_a_plain_exit_ends_with_a_position_that_is_deleveraged(desk):
    desk.go_long()
    bid = desk.buy(BOB, 100, 1700)
    desk.set_index(1799)
    assert (desk.fate(bid), desk.gain(BOB)) == ("canceled POSITION_CLOSED", "200.6")


def test_exits_shrink_with_a_position_that_is_liquidated_in_part(protected):
    protected.go_long()
    protected.sell(ALICE, 100, 2050, reduce_only=True)
    protected.buy(CAROL, 40, 1890)
    protected.set_index(1890)
    assert (protected.contracts(), protected.book()) == (60, ([], [("2050", 60)]))
