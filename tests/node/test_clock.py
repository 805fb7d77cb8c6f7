"""A clock that jumps fires no timer early if that can be helped, and leaves nothing stuck."""

import os
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.harness import ALICE, BOB, START_MS
from tests.node import rig
from tests.node.runners import MARKET, USD, Bench
from tidebook.messages.codec import Decoder, encode
from tidebook.messages.codes import Code
from tidebook.messages.freshness import ReplayGuard, ReplayState
from tidebook.messages.markets import GetMarket, GetOpenOrders
from tidebook.messages.orders import PlaceOrder, SetDeadManSwitch
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.tokens import Transfer
from tidebook.node import LocalNetwork
from tidebook.node.hosting.clock import Clock, Lead

MINUTE_MS, HOUR_MS, YEAR_MS = 60_000, 3_600_000, 365 * 86_400_000
STALE = Refusal(Code.STALE_REQUEST)

SHIFTED_CLOCK = """
import os, time
real = time.time_ns
time.time_ns = lambda: real() + int(os.readlink({link!r})) * 10**6
"""


# The node's clock.


class Machine:
    """`true_ms` is what clients go by, and the system's clock is `wrong_by_ms` from that."""

    def __init__(self):
        self.true_ms, self.wrong_by_ms = START_MS, 0
        self.clock = Clock(lambda: self.true_ms + self.wrong_by_ms, lambda: self.true_ms - 77)

    def error_after(self, passed_ms=0):
        self.true_ms += passed_ms
        return self.clock.now_ms() - self.true_ms


@pytest.mark.parametrize(
    ("step_ms", "error_ms"), [(1_000, 1_000), (1_001, 0), (YEAR_MS, 0), (-YEAR_MS, -YEAR_MS)]
)
def test_only_a_jump_ahead_is_doubted(step_ms, error_ms):
    machine = Machine()
    machine.wrong_by_ms = step_ms
    assert (machine.error_after(), machine.error_after(MINUTE_MS)) == (error_ms, error_ms)


def test_a_jump_is_followed_after_ten_minutes_in_which_no_request_speaks_against_it():
    machine = Machine()
    machine.wrong_by_ms = YEAR_MS
    for _ in range(5):
        assert machine.error_after(9 * MINUTE_MS) == 0
        machine.clock.witness(machine.true_ms)
    machine.clock.witness(machine.true_ms + HOUR_MS)
    assert (machine.error_after(10 * MINUTE_MS - 1), machine.error_after(1)) == (0, YEAR_MS)


@pytest.mark.parametrize("step_ms", [5_000, YEAR_MS])
def test_a_jump_that_clients_share_is_followed_at_once(step_ms):
    machine = Machine()
    machine.wrong_by_ms = step_ms
    assert machine.error_after() == 0
    machine.clock.witness(machine.true_ms + step_ms)
    assert (machine.error_after(), machine.clock.is_in_doubt) == (step_ms, False)


def test_a_node_whose_clock_jumps_a_year_keeps_its_orders_and_its_clients(tmp_path, monkeypatch):
    (link := tmp_path / "shift").symlink_to("0")
    (tmp_path / "sitecustomize.py").write_text(SHIFTED_CLOCK.format(link=str(link)))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    def shift(by_ms):
        (tmp_path / "new").symlink_to(str(by_ms))
        (tmp_path / "new").replace(link)

    with LocalNetwork(rig.SMALL) as net, rig.Line(net) as line:
        line.approve(rig.ALICE)
        lasting = line.do(rig.ALICE, rig.PAIR, rig.buy(1, 5, expires_in_ms=HOUR_MS))
        shift(YEAR_MS)
        assert rig.code_of(line.do(rig.ALICE, rig.PAIR, rig.buy(1, 4))) is None
        assert lasting.id in line.open_ids(rig.ALICE)

        ahead = {"created_at_ms": rig.now_ms() + YEAR_MS}
        assert rig.code_of(line.do(rig.ALICE, rig.PAIR, rig.buy(1, 3), **ahead)) is None
        assert lasting.id not in line.open_ids(rig.ALICE)

        shift(0)
        # The second in which the clock jumped is one of those whose requests are forgotten.
        switch = SetDeadManSwitch(1_000)
        rig.wait_for(lambda: rig.code_of(line.do(rig.ALICE, rig.PAIR, switch)) is None)
        rig.wait_for(lambda: not line.open_ids(rig.ALICE))
        assert net.audit().faults == []


# An actor's time.


@pytest.fixture
def bench(tmp_path):
    with closing(Bench(tmp_path)) as bench:
        yield bench


def pay(bench):
    return bench.request(ALICE, USD, Transfer(BOB, 1))


def open_orders(bench):
    bench.step(MARKET)
    return len(bench.runner(MARKET).answer(GetOpenOrders(ALICE), bench.clock_ms).orders)


def market_time_ms(bench):
    return bench.runner(MARKET).answer(GetMarket(), bench.clock_ms).time_ms


@pytest.mark.parametrize("restart", ["no", "from records", "from a snapshot"])
def test_timers_go_on_once_a_clock_that_was_a_year_ahead_is_set_right(bench, restart):
    bench.clock_ms += YEAR_MS
    bench.send(ALICE, MARKET, PlaceOrder("buy", "limit", 1, 10))
    bench.clock_ms -= YEAR_MS
    bench.send(ALICE, MARKET, PlaceOrder("buy", "limit", 1, 10, expires_in_ms=100_000))
    bench.send(ALICE, MARKET, SetDeadManSwitch(200_000))
    if restart == "from a snapshot":
        bench.runner(MARKET).snapshot()
    if restart != "no":
        bench.restart(MARKET)
    left = []
    for passed_ms in (0, 100_000, 2_000, 99_000, 2_000):
        bench.clock_ms += passed_ms
        left.append(open_orders(bench))
    assert left == [2, 2, 1, 1, 0]
    assert bench.faults() == []


def test_a_clock_that_was_a_year_behind_expires_nothing_when_it_is_set_right(bench):
    bench.send(ALICE, MARKET, PlaceOrder("buy", "limit", 1, 10, expires_in_ms=HOUR_MS))
    bench.clock_ms -= YEAR_MS
    assert open_orders(bench) == 1
    bench.clock_ms += MINUTE_MS
    assert market_time_ms(bench) == START_MS + 59_400
    bench.clock_ms += YEAR_MS
    assert (open_orders(bench), market_time_ms(bench)) == (1, START_MS + MINUTE_MS)


def test_idle_time_counts_for_a_timer_across_a_set_back_and_a_restart(bench):
    def idle(minutes):
        for _ in range(6 * minutes):
            bench.clock_ms += 10_000
            left = open_orders(bench)
        return left

    bench.send(ALICE, MARKET, PlaceOrder("buy", "limit", 1, 10, expires_in_ms=HOUR_MS))
    idle(40)
    bench.clock_ms -= 2 * HOUR_MS
    assert market_time_ms(bench) == START_MS + 40 * MINUTE_MS
    idle(10)
    bench.restart(MARKET)
    assert (idle(10), idle(2), bench.faults()) == (1, 0, [])


def test_the_audit_accepts_what_a_node_with_coarser_spans_let_in(bench):
    def pay_now_and_then(times):
        for _ in range(times):
            bench.clock_ms += 3 * MINUTE_MS
            bench.submit(USD, pay(bench))

    for _ in range(120):
        bench.clock_ms += MINUTE_MS
        pay_now_and_then(1)
    bench.runner(USD).snapshot()
    bench.kill(USD)
    bench.rehash_snapshot(USD, lambda s: replace(s, requests=replace(s.requests, forgotten=())))
    pay_now_and_then(2)
    gap_ms = bench.clock_ms - 90_000
    pay_now_and_then(150)
    bench.clock_ms = gap_ms
    assert (bench.submit(USD, pay(bench)), bench.faults()) == (Done(), [])


def test_a_lead_wears_off_and_a_small_one_is_waited_out():
    assert Lead().at(0, 2_000) == 0
    lead = Lead()
    leads = [lead.at(clock_ms, 200_000) for clock_ms in range(0, 20_002_000, 1_000)]
    assert (leads[0], leads[10_000], leads[-2:]) == (200_000, 100_000, [0, 0])


# Requests.


@pytest.mark.parametrize("snapshot", [False, True])
def test_clients_that_shared_a_wrong_clock_get_in_again_and_nothing_acts_twice(bench, snapshot):
    bench.clock_ms += YEAR_MS
    bench.submit(USD, early := pay(bench))
    bench.clock_ms += 5 * MINUTE_MS
    bench.submit(USD, pay(bench))
    if snapshot:
        bench.runner(USD).snapshot()
    bench.restart(USD)
    bench.clock_ms -= YEAR_MS
    assert bench.submit(USD, pay(bench)) == Done()
    bench.clock_ms = early.opened.request.created_at_ms
    assert bench.submit(USD, early) == STALE
    assert (bench.wallet(ALICE), bench.faults()) == (997, [])


def test_a_snapshot_with_only_a_floor_refuses_all_that_is_below_it():
    stored = encode(["ReplayState", [], [], 500_000])
    guard = ReplayGuard(Decoder(ReplayState).decode(stored))
    assert [guard.is_too_old(ms, ms) for ms in (0, 499_999, 500_000)] == [True, True, False]


@given(st.lists(st.integers(0, 3_000).map(lambda minutes: minutes * 45_000), max_size=40))
def test_no_request_is_ever_let_in_twice_however_the_clock_moves(clocks_ms):
    guard, entered = ReplayGuard(), []
    # More spans than are kept, so that some are joined.
    for number, clock_ms in enumerate([*range(0, 130_000_000, 500_000), *clocks_ms]):
        if not guard.is_too_old(clock_ms, clock_ms):
            entered.append((number.to_bytes(32), clock_ms))
            guard.admit(*entered[-1])
            guard.answer(entered[-1][0], 1)
        guard.forget_stale(clock_ms)
    guard = ReplayGuard(guard.state())
    assert len(guard.state().forgotten) <= 256
    assert all(guard.find(name, ms) or guard.is_too_old(ms, ms) for name, ms in entered)
