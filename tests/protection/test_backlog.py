"""Work that one message cannot finish goes on in later ones, with the same results."""

from contextlib import closing

import pytest
from msgspec.structs import replace

from tests.actors.perpetual.pit import HOUR_MS, usd
from tests.actors.spot.floor import told
from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE
from tests.node.runners import Bench
from tests.protection.desk import PERPETUAL, USDT, Desk, Spot, ready, ready_genesis
from tidebook.messages import addresses, limits
from tidebook.messages.addresses import FACTORY, ORACLE
from tidebook.messages.factory import RaiseNonce
from tidebook.messages.letters import Continue
from tidebook.messages.markets import GetOpenOrders, Withdraw
from tidebook.messages.oracle import SetIndex
from tidebook.messages.orders import Batch, CancelAll, CancelOrder, SetDeadManSwitch
from tidebook.messages.perpetuals import ClawedBack, GetPositions, IndexChanged, RemoveMargin
from tidebook.messages.tokens import Approve

pytestmark = pytest.mark.usefixtures("small_budget")


def with_stops(direction):
    """Alice has ten longs of 10, each with a stop, and Carol bids for them all."""
    desk = Desk(direction, "protected")
    for subaccount in range(10):
        desk.go_long(10, subaccount=subaccount)
    stops = [desk.stop(10, subaccount=subaccount) for subaccount in range(10)]
    bid = desk.buy(CAROL, 100, 1950)
    desk.take_events()
    desk.stall()
    return desk, stops, bid


def crowd(direction, model):
    """Ten longs from 1x to 10x, some with stops, on a thin book and with no insurance."""
    desk = Desk(direction, model, insurance=0)
    for subaccount in range(10):
        desk.go_long(10, leverage=subaccount + 1, subaccount=subaccount)
        desk.buy(ALICE, 1, 1000, subaccount=subaccount)
    for subaccount in (0, 2, 4, 9):
        desk.stop(10, subaccount=subaccount)
    desk.each(CAROL, [desk.order("buy", 7, 1660 - 5 * i) for i in range(8)])
    desk.sell(DAVE, 5, 1700, kind="stop_limit_profit", trigger=1700)
    desk.take_events()
    return desk


def test_a_crash_gives_the_same_events_in_slices_as_at_once(direction, model, monkeypatch):
    sliced = crowd(direction, model)
    monkeypatch.setattr(limits, "STEPS_PER_SLICE", 10**6)
    whole = crowd(direction, model)
    for desk in (sliced, whole):
        desk.stall()
        desk.set_index(1650)
    assert (sliced.is_busy(), whole.is_busy()) == (True, False)
    sliced.finish()
    assert sliced.seen(ClawedBack)
    assert (sliced.take_events(), sliced.body()) == (whole.take_events(), whole.body())


def test_the_feeder_is_answered_when_the_update_is_over(direction):
    desk, stops, _ = with_stops(direction)
    reply = desk.feed(1950)
    while desk.is_busy():
        assert reply() is None
        desk.step()
    assert (told(reply()), {desk.fate(stop) for stop in stops}) == ("Done", {"filled"})


def test_reads_and_cancels_are_served_in_the_middle_of_an_update(direction):
    desk, stops, bid = with_stops(direction)
    desk.set_index(1950)
    assert (desk.index(), desk.book()) == ("1950", ([("1950", 80)], []))
    assert told(desk.do(ALICE, Batch([CancelOrder(stops[2].id)]))) == ["canceled"]
    desk.step()
    assert desk.do(CAROL, CancelOrder(bid.id)).filled == 40
    desk.finish()
    fates = ["filled"] * 2 + ["canceled"] + ["filled"] * 2 + ["new"] * 5
    assert [desk.fate(stop) for stop in stops] == fates


def test_other_requests_wait_as_pending_and_keep_their_order(direction):
    desk, _, _ = with_stops(direction)
    traders = DAVE, BOB, DAVE, CAROL
    for trader in (BOB, CAROL, DAVE):
        desk.deposit(trader, 1_000)
    desk.set_index(1950)
    replies = [desk.start(trader, desk.order("sell", 1, 1960)) for trader in traders]
    assert [reply() for reply in replies] == [None] * 4
    assert [order.status for order in desk.open_orders(DAVE)] == ["pending"] * 2
    desk.finish()
    desk.take_events()
    for reply in replies:
        desk.buy(ALICE, 1)
        assert desk.fate(reply()) == "filled"


@pytest.mark.parametrize("cancel", [CancelOrder("late"), CancelAll()], ids=["one", "all"])
def test_an_order_that_waits_behind_an_update_can_be_cancelled(direction, cancel):
    desk, _, _ = with_stops(direction)
    desk.set_index(1950)
    reply = desk.start(DAVE, desk.order("buy", 1, 1900, client_id="late"))
    assert told(desk.do(DAVE, cancel)) in ("canceled", ["canceled"])
    desk.finish()
    assert (told(reply()), desk.drawn(DAVE), desk.book()) == ("canceled", "0", ([], []))


def test_of_the_prices_that_come_during_an_update_only_the_last_counts(direction):
    desk, _, _ = with_stops(direction)
    replies = [desk.feed(price) for price in (1950, 1700, 1960)]
    desk.finish()
    indexes = [desk.told_price(event.index) for event in desk.seen(IndexChanged)]
    assert (indexes, {told(reply()) for reply in replies}) == (["1950", "1960"], {"Done"})


def with_deficits(direction):
    """At 1700, Alice's ten longs lack 100 in all, and only Bob's profit of 300 can pay that."""
    desk = Desk(direction, insurance=0, auto_liquidate=False)
    desk.configure(maker_fee=0, taker_fee=0)
    for subaccount in range(10):
        desk.go_long(10, subaccount=subaccount)
    desk.sell(CAROL, 100, (1700, 2300), margin=2_000)
    desk.stall()
    return desk


def test_no_winner_leaves_before_the_loss_is_shared(direction):
    desk = with_deficits(direction)
    desk.set_index(1700)
    assert desk.seen(ClawedBack) == []
    leaving = RemoveMargin(usd(1_000)), desk.order("buy", 100, kind="close"), Withdraw("USDT")
    replies = [desk.start(BOB, command) for command in leaving]
    desk.finish()
    assert [told(reply()) for reply in replies] == ["PositionChanged", "filled", "Withdrawn"]
    assert desk.drawn(BOB) == "-200"


@pytest.mark.parametrize("pause", ["market", "network"])
def test_a_pause_does_not_leave_a_loss_half_shared(direction, pause):
    desk = with_deficits(direction)
    desk.set_index(1700)
    desk.pause(pause)
    desk.finish()
    assert [event.from_profit for event in desk.seen(ClawedBack)] == [usd(100)]


def test_a_request_that_waited_through_a_pause_comes_after_the_loss_is_shared(direction):
    desk = with_deficits(direction)
    desk.each(DAVE, [desk.order("buy", 1, 1000, expires_in_ms=70_000)] * 20)
    desk.pause()
    desk.set_index(1700)
    desk.pass_time(70_000)
    close = desk.start(BOB, desk.order("buy", 100, kind="close"))
    desk.resume()
    desk.finish()
    assert (told(close()), desk.gain(BOB)) == ("filled", "200")


def test_an_entry_whose_funds_came_in_a_pause_lets_no_winner_out_before_the_loss(direction):
    desk = Desk(direction, insurance=0)
    desk.configure(maker_fee=0, taker_fee=0)
    desk.sell(BOB, 100, 2000, leverage=10)
    desk.buy(ALICE, 100, leverage=10)
    desk.each(DAVE, [desk.order("buy", 1, 100, expires_in_ms=70_000)] * 20)
    entry = desk.sell(CAROL, 100, kind="stop_limit_profit", trigger=1990, leverage=10)
    bid = desk.buy(DAVE, 100, 1980)
    desk.buy(BOB, 100, 1500, reduce_only=True)
    desk.hold(USDT)
    desk.set_index(1990)
    assert desk.fate(entry) == "pending"
    desk.do(DAVE, CancelOrder(bid.id))

    desk.pause()
    desk.set_index(1500)
    desk.stall()
    desk.pass_time(70_000)
    desk.release()
    desk.resume()
    desk.finish()
    assert (desk.gain(ALICE), desk.gain(BOB)) == ("-200", "200")


def test_a_burst_of_orders_that_each_need_a_deposit_makes_no_backlog():
    spot = Spot()
    spot.hold(USDT)
    replies = [spot.start(ALICE, spot.order("buy", 1, 100)) for _ in range(30)]
    spot.stall()
    spot.release()
    ids = [reply().id for reply in replies]
    assert ids == sorted(ids)


@pytest.mark.parametrize("pause", ["market", "network"])
def test_a_pause_stops_an_update_between_two_stops_and_resuming_ends_it(direction, pause):
    desk, stops, _ = with_stops(direction)
    reply = desk.feed(1950)
    order = desk.start(DAVE, desk.order("buy", 1, 1900))
    desk.pause(pause)
    desk.finish()
    assert (told(reply()), told(order())) == ("Done", "refused MARKET_PAUSED")
    assert [desk.fate(stop) for stop in stops[:2]] == ["filled"] * 2
    assert len(desk.open_orders(ALICE)) == 8
    desk.restart()
    desk.resume(pause)
    assert desk.open_orders(ALICE) == []


def test_a_pause_is_safe_while_a_bankrupt_position_is_half_closed(direction):
    desk = Desk(direction, "protected")
    desk.go_long()
    desk.each(CAROL, [desk.order("buy", 5, 1790)] * 10)
    desk.take_events()
    desk.stall()
    desk.set_index(1799)
    assert 0 < len(desk.trades()) < 10
    desk.pause()
    desk.finish()
    desk.restart()
    desk.resume()
    assert [desk.contracts(trader) for trader in (ALICE, BOB, CAROL)] == [0, -50, 50]


def test_many_epochs_of_funding_are_paid_in_slices(direction):
    desk = Desk(direction, "protected")
    desk.go_long()
    desk.buy(CAROL, 1_000, 2002)
    desk.stall()
    desk.pass_time(20 * HOUR_MS)
    assert desk.is_busy()
    desk.finish()
    assert desk.holds(ALICE)[2] == "195"


@pytest.mark.parametrize("kind", ["pair", "perpetual"])
@pytest.mark.parametrize("way", ["cancel-all", "nonce", "switch", "expiry"])
def test_orders_that_end_in_slices_cannot_be_taken_meanwhile(kind, way):
    venue = Spot() if kind == "pair" else Desk()
    venue.do(ALICE, Batch([venue.order("sell", 1, 2000, expires_in_ms=70_000)] * 50))
    bid = venue.do(CAROL, venue.order("buy", 1, 1900))
    venue.stall()
    reply = None
    if way == "cancel-all":
        reply = venue.start(ALICE, CancelAll())
    elif way == "nonce":
        reply = venue.start(ALICE, RaiseNonce(1), FACTORY)
    elif way == "switch":
        venue.do(ALICE, SetDeadManSwitch(1))
    venue.pass_time(70_000 if way == "expiry" else 1)
    assert 0 < len(venue.ask(venue.market, GetOpenOrders(ALICE)).orders) < 50
    assert reply is None or reply() is None
    assert told(venue.do(CAROL, CancelOrder(bid.id))) == "canceled"
    taker = venue.start(BOB, venue.order("buy", 1))
    venue.finish()
    assert told(taker()) == "rejected NO_LIQUIDITY"
    assert reply is None or told(reply()) in ("Done", ["canceled"] * 50)


def test_an_order_sent_after_a_cancel_all_outlives_it():
    spot = Spot()
    spot.do(ALICE, Batch([spot.order("sell", 1, 2000)] * 50))
    spot.stall()
    spot.start(ALICE, CancelAll())
    later = spot.start(ALICE, spot.order("sell", 1, 2000))
    spot.finish()
    assert spot.fate(later()) == "new"


class StalledBench(Bench):
    """Keeps back the letters that a market sends itself, so that a kill loses them."""

    stalled = False

    def deliver(self):
        while self.mail:
            item = self.mail.pop(0)
            if not (self.stalled and isinstance(getattr(item, "body", None), Continue)):
                self.step(item.target, item)


def test_a_restart_in_the_middle_of_an_update_finishes_it_and_answers_everyone(direction, tmp_path):
    market, terms = addresses.market(PERPETUAL), Desk(direction)
    wallets = [("USDT", trader, usd(10_000)) for trader in (ALICE, BOB, CAROL)]
    tokens = [spec for spec in ready_genesis().tokens if spec.symbol == "USDT"]
    genesis = replace(ready_genesis(), tokens=tokens, markets=[ready(PERPETUAL)], wallets=wallets)
    with closing(StalledBench(tmp_path, genesis=genesis)) as bench:
        for trader in (ALICE, BOB, CAROL):
            bench.send(trader, USDT, Approve(addresses.spender(market), limits.MAX_AMOUNT))
        bench.send(BOB, market, terms.order("sell", 100, 2000))
        bench.send(CAROL, market, terms.order("buy", 100, 1950))
        longs = [terms.order("buy", 10, leverage=10, subaccount=i) for i in range(10)]
        stop = {"kind": "stop_loss", "trigger": 1950}
        stops = [terms.order("sell", 10, subaccount=i, **stop) for i in range(10)]
        bench.send(ALICE, market, Batch(longs))
        bench.send(ALICE, market, Batch(stops))
        bench.runner(market).snapshot()

        def open_positions():
            return bench.runner(market).answer(GetPositions(ALICE), bench.clock_ms).positions

        bench.stalled = True
        price = int(terms.quoted(1950)) * 10**18
        index = bench.request(ADMIN, ORACLE, SetIndex(PERPETUAL, price))
        withdrawal = bench.request(ALICE, market, Withdraw("USDT", None, 9))
        assert bench.submit(ORACLE, index) is bench.submit(market, withdrawal) is None
        before = open_positions()
        assert len(before) == 8
        bench.runner(market).snapshot()
        bench.restart(market)
        assert open_positions() == before
        runner = bench.runner(market)
        runner._snapshot_after_bytes = runner.machine.snapshot_bytes = 0
        runner.snapshot_if_due()

        bench.stalled = False
        bench.step(market)
        bench.deliver()
        assert (open_positions(), told(bench.submit(ORACLE, index))) == ([], "Done")
        assert bench.submit(market, withdrawal).amount == usd(terms.either("14.9025", "14.8975"))
        assert bench.faults() == []

        # The snapshot that fell due meanwhile lets the traders who waited go first.
        for passed_ms, is_taken in (0, False), (4_999, False), (1, True):
            bench.clock_ms += passed_ms
            runner.step([], bench.clock_ms)
            runner.snapshot_if_due()
            assert (runner.machine.bytes_since_snapshot == 0) == is_taken
