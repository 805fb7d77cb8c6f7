"""Queries about the past, answered from an actor's journal and the index derived from it."""

from typing import Annotated, TypeAlias

from msgspec import Meta

from tidebook.messages import limits
from tidebook.messages.orders import Traded
from tidebook.messages.record import Count, Key, Millis, PageSize, Record, Strict


class GetEvents(Strict, frozen=True):
    """Events with a sequence above `after`; nil asks only for the head. Answered by `EventPage`."""

    after: Count | None = None
    limit: PageSize = limits.MAX_PAGE_ROWS


class GetRecords(Strict, frozen=True):
    """Stored journal records above a position, for an audit. Answered by `RecordPage`."""

    after: Count = 0
    limit: PageSize = limits.MAX_PAGE_ROWS


class GetTrades(Strict, frozen=True):
    """The trades after an id or from a time, or else the newest before an id or of all.

    Answered by `TradePage`, by rising id.
    """

    account: Key | None = None
    limit: PageSize = 100
    after: Count | None = None
    before: Count | None = None
    since_ms: Millis | None = None


class GetClosedOrders(Strict, frozen=True):
    """The orders after an id, or else the newest. Answered by `OrderPage`, by rising id."""

    account: Key
    limit: PageSize = 100
    after: Count | None = None
    before: Count | None = None


class GetCandles(Strict, frozen=True):
    """The candles from a time, or else the newest. Answered by `CandlePage`."""

    interval_s: Annotated[int, Meta(ge=1, le=31 * 86_400)] = 60
    limit: PageSize = 100
    since_ms: Millis | None = None


class GetTicker(Strict, frozen=True):
    """Answered by `TickerInfo`."""


class EventBatch(Record, frozen=True):
    """What one commit emitted. `events` is an encoded list, numbered from `first_sequence`."""

    first_sequence: int
    time_ms: int
    events: bytes


class EventPage(Record, frozen=True):
    """`head` is the sequence of the actor's newest event."""

    batches: list[EventBatch]
    head: int


class RecordPage(Record, frozen=True):
    records: list[bytes]


class TradePage(Record, frozen=True):
    trades: list[Traded]


class Candle(Record, frozen=True):
    start_ms: int
    open: int
    high: int
    low: int
    close: int
    amount: int
    cost: int


class CandlePage(Record, frozen=True):
    """An interval with no trade has no candle."""

    candles: list[Candle]


class TickerInfo(Record, frozen=True):
    """`day` sums the last 24 hours, to the minute."""

    time_ms: int
    bid: tuple[int, int] | None
    ask: tuple[int, int] | None
    last: int | None
    day: Candle | None


HistoryQuery: TypeAlias = (
    GetEvents | GetRecords | GetTrades | GetClosedOrders | GetCandles | GetTicker
)
HistoryReply: TypeAlias = EventPage | RecordPage | TradePage | CandlePage | TickerInfo
