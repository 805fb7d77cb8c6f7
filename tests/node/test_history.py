"""History queries, against a story whose every figure is known."""

import shutil
from contextlib import closing

import pytest

from tests.node.rig import (
    ADMIN,
    ALICE,
    BOB,
    CAROL,
    DAVE,
    PAIR,
    SMALL,
    USD,
    Line,
    buy,
    code_of,
    sell,
)
from tidebook.messages import limits
from tidebook.messages.addresses import FACTORY
from tidebook.messages.catalog import EVENTS
from tidebook.messages.codes import Code
from tidebook.messages.factory import AdvanceTime
from tidebook.messages.history import (
    Candle,
    GetCandles,
    GetClosedOrders,
    GetEvents,
    GetRecords,
    GetTicker,
    GetTrades,
)
from tidebook.messages.markets import GetMarket, GetOrder
from tidebook.messages.orders import Batch, CancelOrder, MatchedOrder, Traded
from tidebook.node import LocalNetwork
from tidebook.node.history.database import HistoryIndex, TooManyCandles

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000

# (time since the first midnight, buyer, seller, price, amount). Trade n fills orders 2n-1 and 2n.
STORY = [
    (0, ALICE, BOB, 100, 1),
    (0, ALICE, BOB, 130, 2),
    (0, CAROL, BOB, 90, 3),
    (0, ALICE, CAROL, 110, 4),
    (7 * MINUTE, ALICE, BOB, 120, 5),
    (2 * HOUR, BOB, CAROL, 80, 6),
    (DAY + HOUR, ALICE, BOB, 150, 7),
    (DAY + HOUR, CAROL, BOB, 140, 8),
]
CANCELLED, REJECTED, EXPIRED, ASK, BID = range(17, 22)


def travel_to(line, time_ms):
    line.do(ADMIN, FACTORY, AdvanceTime(time_ms - line.ask(PAIR, GetMarket()).time_ms))


def tell_the_story(line):
    line.approve(ALICE, BOB, CAROL)
    midnight, reached = (line.ask(PAIR, GetMarket()).time_ms // DAY + 2) * DAY, None
    for offset, buyer, seller, price, amount in STORY:
        if offset != reached:
            travel_to(line, midnight + (reached := offset))
        line.do(seller, PAIR, sell(amount, price))
        line.do(buyer, PAIR, buy(amount, price, client_id="reused"))
    line.do(ALICE, PAIR, CancelOrder(line.do(ALICE, PAIR, buy(1, 10)).id))
    line.do(ALICE, PAIR, buy(0, 10))
    line.do(ALICE, PAIR, buy(1, 10, expires_in_ms=2 * MINUTE))
    line.do(BOB, PAIR, sell(3, 200))
    line.do(CAROL, PAIR, buy(4, 50))
    travel_to(line, midnight + DAY + HOUR + 10 * MINUTE)
    return midnight


@pytest.fixture(scope="module")
def story():
    with LocalNetwork(SMALL) as net:
        with Line(net) as line:
            midnight = tell_the_story(line)
        yield net, midnight


@pytest.fixture(scope="module", params=["as it ran", "after a kill", "with the index deleted"])
def line(request, story):
    net, _ = story
    if request.param != "as it ran":
        net.kill()
        if request.param == "with the index deleted":
            shutil.rmtree(net.data / "node-0" / "index", ignore_errors=True)
        net.restart()
    with Line(net) as line:
        yield line


def trade_ids(line, **query):
    return [trade.id for trade in line.ask(PAIR, GetTrades(**query)).trades]


def test_trades_are_those_of_the_story(line, story):
    found = [
        (
            (t.time_ms - story[1]) // MINUTE * MINUTE,
            t.taker.account,
            t.maker.account,
            t.price,
            t.cost,
        )
        for t in line.ask(PAIR, GetTrades()).trades
    ]
    assert found == [(at, b.public, s.public, price, price * n) for at, b, s, price, n in STORY]


def test_trades_come_in_pages_in_both_directions(line, story):
    assert trade_ids(line, limit=3) == [6, 7, 8]
    assert trade_ids(line, limit=3, before=6) == [3, 4, 5]
    assert trade_ids(line, limit=3, before=3) == [1, 2]
    assert trade_ids(line, limit=3, after=0) == [1, 2, 3]
    assert trade_ids(line, after=3, before=6) == [4, 5]
    assert trade_ids(line, after=8) == trade_ids(line, before=0) == []
    assert trade_ids(line, since_ms=story[1] + 5 * MINUTE, limit=2) == [5, 6]
    assert trade_ids(line, since_ms=story[1] + 2 * DAY) == []
    assert trade_ids(line, account=CAROL.public) == [3, 4, 6, 8]
    assert trade_ids(line, account=CAROL.public, after=3, limit=2) == [4, 6]
    assert trade_ids(line, account=CAROL.public, since_ms=story[1] + HOUR) == [6, 8]
    assert trade_ids(line, account=DAVE.public) == []


def test_closed_orders_have_their_last_state(line):
    def page(**query):
        return line.ask(PAIR, GetClosedOrders(ALICE.public, **query)).orders

    assert [(order.id, order.status, order.filled, order.cost) for order in page()] == [
        (2, "filled", 1, 100),
        (4, "filled", 2, 260),
        (8, "filled", 4, 440),
        (10, "filled", 5, 600),
        (14, "filled", 7, 1_050),
        (CANCELLED, "canceled", 0, 0),
        (REJECTED, "rejected", 0, 0),
        (EXPIRED, "expired", 0, 0),
    ]
    assert [order.id for order in page(limit=2, before=10)] == [4, 8]
    assert [order.id for order in page(limit=2, after=8)] == [10, 14]
    assert line.ask(PAIR, GetOrder(REJECTED)).reason is Code.AMOUNT_PRECISION
    assert line.ask(PAIR, GetOrder("reused", ALICE.public)).id == 14
    assert [line.ask(PAIR, GetOrder(order)).status for order in (ASK, BID)] == ["new", "new"]
    for query in (GetOrder(BID + 1), GetOrder("reused", DAVE.public), GetOrder("", ALICE.public)):
        assert code_of(line.ask(PAIR, query)) == "ORDER_NOT_FOUND"


def test_candles_sum_the_trades_of_their_intervals(line, story):
    midnight = story[1]
    first = Candle(midnight, 100, 130, 90, 110, 10, 1_070)
    second = Candle(midnight + 7 * MINUTE, 120, 120, 120, 120, 5, 600)
    third = Candle(midnight + 2 * HOUR, 80, 80, 80, 80, 6, 480)
    last = Candle(midnight + DAY + HOUR, 150, 150, 140, 140, 15, 2_170)

    def candles(*query, **terms):
        return line.ask(PAIR, GetCandles(*query, **terms)).candles

    assert candles(60) == [first, second, third, last]
    assert candles(60, 2) == [third, last]
    assert candles(60, 2, since_ms=midnight + 7 * MINUTE + 1) == [second, third]
    assert candles(3_600) == [Candle(midnight, 100, 130, 90, 120, 15, 1_670), third, last]
    assert candles(450)[0] == candles(3_600)[0]
    assert candles(86_400, 1, since_ms=0) == [Candle(midnight, 100, 130, 80, 80, 21, 2_150)]
    assert sum(candle.cost for candle in candles(1)) == 4_320


def test_the_ticker_covers_the_last_day(line, story):
    ticker = line.ask(PAIR, GetTicker())
    assert (ticker.bid, ticker.ask, ticker.last) == ((50, 4), (200, 3), 140)
    assert ticker.day == Candle(story[1] + 2 * HOUR, 80, 150, 80, 140, 21, 2_650)


def events_of(line, address, limit):
    events, head = [], line.ask(address, GetEvents()).head
    while len(events) < head:
        batches = line.ask(address, GetEvents(len(events), limit)).batches
        assert batches
        for batch in batches:
            assert batch.first_sequence == len(events) + 1
            events += EVENTS.decode(batch.events)
    assert len(events) == head
    return events


def test_events_have_no_gap_whatever_the_size_of_a_page(line):
    events = events_of(line, PAIR, 1_000)
    assert events_of(line, PAIR, 1) == events_of(line, PAIR, 7) == events
    assert [e for e in events if isinstance(e, Traded)] == line.ask(PAIR, GetTrades()).trades
    for after in range(len(events)):
        [batch] = line.ask(PAIR, GetEvents(after, 1)).batches
        assert EVENTS.decode(batch.events)[after + 1 - batch.first_sequence] == events[after]
    assert line.ask(PAIR, GetEvents(len(events))).batches == []


def test_a_token_has_events_and_records_but_no_trades(line):
    assert len(events_of(line, USD, 5)) > 10
    assert len(line.ask(USD, GetRecords(1, 2)).records) == 2
    assert code_of(line.ask(USD, GetTrades())) == "UNSUPPORTED"


def test_a_page_of_events_ends_early_in_a_stretch_of_refusals():
    with LocalNetwork(SMALL) as net, Line(net) as line:
        line.do(ALICE, PAIR, buy(0, 1))
        head = line.ask(PAIR, GetEvents()).head
        refused = Batch([buy(1, 1, client_id="x" * 64, source="x" * 64)] * limits.MAX_LIST_ENTRIES)
        for _ in range(40):
            assert code_of(line.do(ALICE, PAIR, refused, router=BOB)) == "UNKNOWN_ROUTER"
        line.do(ALICE, PAIR, buy(0, 1))
        pages = [line.ask(PAIR, GetEvents(after)).batches for after in (head - 1, head)]
        assert [[batch.first_sequence for batch in page] for page in pages] == [[head], [head + 1]]


def test_one_query_sums_a_bounded_number_of_candles(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CANDLES_SUMMED", 100)
    party = MatchedOrder(1, ALICE.public, "", 0, 0, 0, True)
    trades = [Traded(n + 1, n * 1_000, 5, 1, 5, "buy", party, party) for n in range(101)]
    with closing(HistoryIndex(tmp_path / "index.db")) as index:
        index.add(trades, 1, bytes(32))
        assert index.candles(GetCandles(3_600)) == [Candle(0, 5, 5, 5, 5, 101, 505)]
        assert len(index.candles(GetCandles(7, 10))) == 10
        with pytest.raises(TooManyCandles):
            index.candles(GetCandles(3_599))
