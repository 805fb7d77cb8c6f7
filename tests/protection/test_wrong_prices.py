"""An index that is wrong or old ruins no one."""

import pytest

from tests.actors.spot.floor import told
from tests.harness import ALICE, BOB, CAROL
from tests.protection.desk import FEEDERS, Desk
from tidebook.messages.addresses import ORACLE
from tidebook.messages.perpetuals import ClawedBack, DeficitCovered, PositionLiquidated

pauses = pytest.mark.parametrize("pause", ["market", "network"])


@pauses
def test_a_wrong_price_that_comes_and_goes_in_a_pause_changes_nothing(desk, pause):
    desk.go_long(leverage=2)
    before = desk.position(ALICE), desk.position(BOB), desk.insurance()
    desk.pause(pause)
    desk.feed(20)
    desk.feed(2000)
    desk.resume(pause)
    assert (desk.position(ALICE), desk.position(BOB), desk.insurance()) == before
    assert (desk.holds(ALICE)[2], desk.holds(BOB)[2]) == ("1000", "2000")


@pauses
def test_a_paused_market_claws_nothing_back_and_fires_no_stop(direction, pause):
    desk = Desk(direction, "protected", insurance=0)
    desk.go_long()
    stop = desk.stop()
    desk.buy(CAROL, 100, 1700)
    desk.pause(pause)
    desk.set_index(1700)
    desk.pass_time(3_600_000)
    desk.restart()
    desk.set_index(2000)
    desk.resume(pause)
    assert desk.seen(DeficitCovered) == desk.seen(ClawedBack) == []
    assert (desk.fate(stop), desk.contracts()) == ("untriggered", 100)


@pauses
def test_a_market_judges_by_the_index_at_which_it_resumes(classic, pause):
    classic.go_long()
    stop = classic.stop()
    classic.buy(CAROL, 100, 1890)
    classic.pause(pause)
    classic.feed(20)
    classic.feed(1890)
    classic.resume(pause)
    assert classic.fate(stop) == "filled"


@pauses
def test_a_market_that_resumes_while_the_right_price_is_held_waits_for_it(protected, pause):
    desk = protected
    desk.go_long(leverage=2)
    before = desk.position(ALICE), desk.position(BOB), desk.insurance()
    desk.pause(pause)
    desk.feed(20)
    desk.pass_time(10_000)
    desk.feed(20)
    desk.feed(2000)
    desk.resume(pause)
    desk.restart()
    assert told(desk.buy(BOB, 100, 20, kind="close")) == "refused MARKET_PAUSED"
    desk.pass_time(10_000)
    desk.feed(2000)
    assert (desk.position(ALICE), desk.position(BOB), desk.insurance()) == before
    assert told(desk.buy(BOB, 100, 1990, kind="close")) == "new"


def test_a_market_that_resumes_while_it_checks_a_newer_price_waits_for_it(classic):
    classic.go_long()
    classic.pause()
    classic.feed(20)
    classic.hold(classic.market)
    classic.feed(2000)
    classic.actors[classic.market].restarted()
    classic.held = {ORACLE}
    classic.run()
    classic.resume()
    classic.finish()
    assert (classic.index(), classic.contracts()) == ("2000", 100)


def test_a_market_under_both_pauses_waits_for_the_end_of_both(classic):
    classic.go_long()
    classic.pause("market")
    classic.pause("network")
    classic.feed(1700)
    classic.resume("market")
    assert classic.contracts() == 100
    classic.resume("network")
    assert (classic.contracts(), classic.faults()) == (0, [])


def test_a_market_that_was_down_skips_the_prices_that_it_missed(desk):
    desk.go_long()
    desk.buy(CAROL, 100, 1850)
    desk.hold(desk.market)
    replies = [desk.feed(1880), desk.feed(2000)]
    desk.restart()
    desk.actors[desk.market].restarted()
    desk.finish()
    assert (desk.contracts(), desk.seen(PositionLiquidated)) == (100, [])
    assert [told(reply()) for reply in replies] == ["Done", "Done"]


def test_prices_that_arrive_late_fire_no_stop(classic):
    classic.go_long()
    stop = classic.stop()
    classic.buy(CAROL, 100, 1940)
    classic.hold(classic.market)
    classic.feed(1940)
    classic.feed(1990)
    classic.wall_ms += 2_001
    classic.finish()
    assert (classic.fate(stop), classic.index()) == ("untriggered", "1990")


def test_a_market_that_was_down_does_act_on_the_newest_price(classic):
    classic.go_long()
    classic.buy(CAROL, 100, 1850)
    classic.feed(2000)
    classic.hold(classic.market, ORACLE)
    classic.feed(1990)
    classic.feed(1880)
    classic.actors[classic.market].restarted()
    classic.held.remove(classic.market)
    classic.run()
    classic.restart()
    assert classic.contracts() == 100
    classic.finish()
    assert classic.contracts() == 0


def test_two_feeders_that_disagree_leave_the_index_alone(direction, model):
    desk = Desk(direction, model, quorum=2)
    desk.feed(2000, FEEDERS[0])
    desk.feed((2_000_000, 2), FEEDERS[1])
    info = desk.info()
    assert (desk.index(), info.index_fresh, info.held_index) == ("2000", True, 0)


@pytest.mark.parametrize(
    ("prices", "index"),
    [
        ((1900, 1995), "1947.5"),
        ((1900, "1995.01"), "2000"),
        ((2_000_000, 2010, 2020), "2020"),
        ((2, 2010, 2020), "2010"),
        ((1000, 2010, 3000), "2000"),
    ],
    ids=["5% apart", "further", "one far above", "one far below", "no two agree"],
)
def test_a_quorum_is_of_prices_that_agree(prices, index):
    desk = Desk(quorum=2)
    for price, feeder in zip(prices, FEEDERS, strict=False):
        assert told(desk.feed(price, feeder)()) == "Done"
    assert desk.index() == index


def test_a_feeders_slip_is_held_and_dropped(protected):
    desk = protected
    desk.go_long()
    before = desk.position(ALICE), desk.position(BOB), desk.insurance()
    desk.feed(20)
    assert (desk.index(), desk.info().index_fresh) == ("2000", False)
    desk.feed(2000)
    assert (desk.position(ALICE), desk.position(BOB), desk.insurance()) == before
    assert (desk.info().index_fresh, desk.info().held_index) == (True, 0)


@pytest.mark.parametrize(("price", "index"), [(1600, "1600"), ("1599.99", "2000")])
def test_a_move_of_a_fifth_is_the_largest_that_counts_at_once(protected, price, index):
    protected.feed(price)
    assert protected.index() == index


def test_a_jump_counts_once_a_price_ten_seconds_later_confirms_it(protected):
    protected.feed(1500)
    protected.restart()
    protected.pass_time(9_998)
    protected.feed(1510)
    assert protected.index() == "2000"
    protected.feed(1520)
    assert (protected.index(), protected.info().index_fresh) == ("1520", True)


def test_a_second_jump_elsewhere_confirms_nothing(protected):
    protected.feed(1500)
    protected.pass_time(10_000)
    protected.feed(2500)
    assert (protected.index(), protected.info().held_index) == ("2000", protected.atoms(2500))


def test_while_a_price_is_held_traders_can_leave_but_not_enter(protected):
    protected.go_long()
    protected.buy(CAROL, 200, 1990)
    protected.feed(20)
    assert told(protected.sell(BOB, 1)) == "refused STALE_INDEX"
    assert told(protected.sell(ALICE, 100, kind="close")) == "filled"


def test_an_index_that_the_admin_sets_is_never_held(protected):
    protected.feed(20)
    protected.set_index(1000)
    assert (protected.index(), protected.info().held_index) == ("1000", 0)
