"""Expiry and the dead-man switch."""

import pytest

from tests.actors.spot.floor import USD, buy, sell, told
from tests.harness import ADMIN, ALICE, BOB, START_MS
from tidebook.messages.factory import AdvanceTime
from tidebook.messages.orders import OrderChanged, SetDeadManSwitch

DAYS_30 = 30 * 86_400_000


@pytest.mark.parametrize(
    ("ahead", "outcome"),
    [
        (0, "rejected BAD_EXPIRY"),
        (60_000, "rejected BAD_EXPIRY"),
        (60_001, "new"),
        (DAYS_30, "new"),
        (DAYS_30 + 1, "rejected BAD_EXPIRY"),
    ],
)
def test_an_expiry_is_more_than_a_minute_and_at_most_thirty_days_ahead(floor, ahead, outcome):
    assert told(floor.do(ALICE, buy(1, 1, expires_in_ms=ahead))) == outcome
    assert told(floor.do(ALICE, buy(1, 1, expires_at_ms=START_MS + ahead))) == outcome


def test_an_order_has_one_expiry(floor):
    both = buy(1, 1, expires_in_ms=70_000, expires_at_ms=START_MS + 70_000)
    assert told(floor.do(ALICE, both)) == "rejected BAD_EXPIRY"


def test_an_order_expires_before_a_command_of_the_same_instant(floor):
    floor.do(ALICE, sell(2, 100, expires_in_ms=70_000))
    floor.wall_ms += 69_999
    assert told(floor.do(BOB, buy(1, 100))) == "filled"
    floor.wall_ms += 1
    assert told(floor.do(BOB, buy(1, 100))) == "new"
    assert floor.funds(ALICE) == {"ETH": (1, 0), "USD": (100, 0)}


def test_orders_expire_at_their_own_times_through_a_pause_a_restart_and_time_travel(floor):
    floor.each(ALICE, buy(1, 1, expires_in_ms=90_000), buy(1, 1, expires_in_ms=70_000))
    floor.configure(paused=True)
    floor.take_events()
    floor.restart()
    floor.register(ADMIN, AdvanceTime(DAYS_30))
    expired = [(o.id, o.status, o.updated_at_ms - START_MS) for o in floor.take(OrderChanged)]
    assert expired == [(2, "expired", 70_000), (1, "expired", 90_000)]


def test_an_old_expiry_does_not_touch_a_new_order_with_the_same_client_id(floor):
    floor.do(ALICE, sell(1, 100, client_id="x", expires_in_ms=70_000))
    floor.do(BOB, buy(1, 100))
    floor.do(ALICE, sell(1, 100, client_id="x"))
    floor.pass_time(70_000)
    assert floor.open_orders(ALICE) == [(3, "new")]


def test_a_dead_man_switch_fires_once_unless_it_is_renewed(floor):
    floor.do(ALICE, buy(1, 10))
    floor.do(BOB, buy(1, 9))
    for _ in range(3):
        assert floor.do(ALICE, SetDeadManSwitch(1_000)).fires_at_ms == floor.wall_ms + 1_000
        floor.pass_time(999)
    floor.take_events()
    floor.restart()
    floor.pass_time(1)
    assert floor.reports() == [(1, "canceled DEAD_MAN_SWITCH")]
    floor.do(ALICE, buy(1, 10))
    floor.pass_time(5_000)
    assert floor.queue("buy") == [3, 2]


def test_a_dead_man_switch_can_be_turned_off(floor):
    floor.each(ALICE, buy(1, 10), SetDeadManSwitch(1_000), SetDeadManSwitch(0))
    floor.pass_time(5_000)
    assert floor.queue("buy") == [1]


def test_a_dead_man_switch_reaches_a_pending_order(floor):
    floor.hold(USD)
    reply = floor.start(ALICE, buy(1, 10))
    floor.do(ALICE, SetDeadManSwitch(1_000))
    floor.pass_time(1_000)
    floor.release()
    assert (told(reply()), floor.queue("buy")) == ("canceled DEAD_MAN_SWITCH", [])
