"""Queries about the past, answered from an actor's journal and its history index."""

from typing import Annotated, TypeAlias

from msgspec import Meta

from tidebook.messages import limits
from tidebook.messages.orders import Traded
from tidebook.messages.record import Count, Key, Millis, PageSize, Record, Strict


class GetEvents(Strict, frozen=True):
    """Ask any actor for its events with a sequence number above `after`. Answered by `EventPage`.

    With a nil `after`, the reply holds only the number of the newest event. A page holds whole
    commits, so it may start at or before `after` and hold more than `limit` events.
    """

    after: Count | None = None
    limit: PageSize = limits.MAX_PAGE_ROWS


class GetRecords(Strict, frozen=True):
    """Ask any actor for its journal records, as an audit does. Answered by `RecordPage`.

    The page starts after the position `after`. The first journal record has the position 1.
    """

    after: Count = 0
    limit: PageSize = limits.MAX_PAGE_ROWS


class GetTrades(Strict, frozen=True):
    """Ask a market for past trades: one account's, or everyone's. Answered by `TradePage`.

    With `after` (a trade id) or `since_ms`, the page holds the first trades from that point.
    Otherwise it holds the newest. `before` leaves out that trade id and all later ones.
    """

    account: Key | None = None
    limit: PageSize = 100
    after: Count | None = None
    before: Count | None = None
    since_ms: Millis | None = None


class GetClosedOrders(Strict, frozen=True):
    """Ask a market for an account's closed orders. Answered by `OrderPage`, by rising id.

    With `after`, the page holds the first orders after that id. Otherwise it holds the newest.
    `before` leaves out that id and all later ones. Rejected orders count as closed.
    """

    account: Key
    limit: PageSize = 100
    after: Count | None = None
    before: Count | None = None


class GetCandles(Strict, frozen=True):
    """Ask a market for candles that span `interval_s` seconds each. Answered by `CandlePage`.

    With `since_ms`, the page starts at the interval that contains that time. Otherwise it holds the
    newest candles.
    """

    interval_s: Annotated[int, Meta(ge=1, le=31 * 86_400)] = 60
    limit: PageSize = 100
    since_ms: Millis | None = None


class GetTicker(Strict, frozen=True):
    """Ask a market for its best prices, last price and last 24 hours. Answered by `TickerInfo`."""


class EventBatch(Record, frozen=True):
    """The events of one commit, which is one write to an actor's journal.

    `events` is an encoded list of events, whose sequence numbers count up from `first_sequence`.
    """

    first_sequence: int
    time_ms: int
    events: bytes


class EventPage(Record, frozen=True):
    """A page of an actor's events, oldest first.

    `head` is the sequence number of the actor's newest event, which may lie beyond the page.
    """

    batches: list[EventBatch]
    head: int


class RecordPage(Record, frozen=True):
    """A page of an actor's journal records, oldest first, each in the bytes that are stored."""

    records: list[bytes]


class TradePage(Record, frozen=True):
    """A page of a market's trades, by rising id."""

    trades: list[Traded]


class Candle(Record, frozen=True):
    """A summary of the trades in the interval that begins at `start_ms`.

    `open` and `close` are the first and last prices. `amount` and `cost` are the trades' totals, in
    the units of `Traded`.
    """

    start_ms: int
    open: int
    high: int
    low: int
    close: int
    amount: int
    cost: int


class CandlePage(Record, frozen=True):
    """A page of a market's candles, oldest first. An interval with no trade has no candle."""

    candles: list[Candle]


class TickerInfo(Record, frozen=True):
    """A market's prices at the network's time `time_ms`.

    `bid` and `ask` are the best levels of the ecosystem book, as [price, amount]. `last` is the
    newest trade's price. `day` sums the last 24 hours, to the minute. Each is nil if there is
    nothing to report.
    """

    time_ms: int
    bid: tuple[int, int] | None
    ask: tuple[int, int] | None
    last: int | None
    day: Candle | None


HistoryQuery: TypeAlias = (
    GetEvents | GetRecords | GetTrades | GetClosedOrders | GetCandles | GetTicker
)
HistoryReply: TypeAlias = EventPage | RecordPage | TradePage | CandlePage | TickerInfo
