"""The pykka actor that answers one actor's history queries, off the path of its orders."""

from __future__ import annotations

import logging
import sqlite3
import time
from pathlib import Path
from typing import Final, NamedTuple

import pykka
import zmq

from tidebook.messages import addresses
from tidebook.messages.catalog import EVENTS, Event, Query, Reply
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code
from tidebook.messages.errors import TidebookError
from tidebook.messages.history import (
    CandlePage,
    EventPage,
    GetCandles,
    GetClosedOrders,
    GetEvents,
    GetRecords,
    GetTrades,
    RecordPage,
    TickerInfo,
    TradePage,
)
from tidebook.messages.markets import BookPage, GetOrder, OrderPage
from tidebook.messages.outcomes import Refusal
from tidebook.node.history.database import HistoryIndex, TooManyCandles
from tidebook.node.history.events import events_after
from tidebook.node.hosting.reports import Report, Reporter
from tidebook.node.journal.interface import Archive, JournalReader, damaged
from tidebook.node.journal.records import open_record, record_at
from tidebook.node.journal.sqlite import file_name

log = logging.getLogger(__name__)

_BUSY_SHARE: Final = 0.03
"""Of the time, for indexing ahead of any query while the market is busy."""
_RETRY_S: Final = 5.0


class HistoryTask(NamedTuple):
    """A query, with where its actor stood when it came. `top` is the best bid and ask."""

    ticket: int
    query: Query
    position: int
    sequence: int
    now_ms: int
    top: Reply | None


class CatchUp(NamedTuple):
    position: int
    idle: bool


class Progress:
    """Tells the host when to ask for more indexing."""

    def __init__(self) -> None:
        self.position = 0
        self.asked = False
        self.not_before = time.monotonic() + 1

    def is_due(self, position: int) -> bool:
        return position > self.position and not self.asked and time.monotonic() >= self.not_before


class HistoryService(pykka.ThreadingActor):
    """The index may lag, but it catches up before it answers."""

    use_daemon_thread = True

    def __init__(
        self,
        address: str,
        archive: Archive,
        folder: Path,
        progress: Progress,
        context: zmq.Context[zmq.Socket[bytes]],
    ) -> None:
        super().__init__()
        self._address = address
        self._archive = archive
        self._path = folder / file_name(address)
        self._progress = progress
        self._reporter = Reporter(context)
        self._reader: JournalReader | None = None
        self._index: HistoryIndex | None = None

    def on_receive(self, message: HistoryTask | CatchUp) -> None:
        started = time.monotonic()
        reply: Reply | None
        try:
            try:
                reply = self._handle(message)
            except sqlite3.DatabaseError as error:
                log.warning("The index of %s is built again: %s", self._address, error)
                self._discard_index()
                reply = self._handle(message)
        except (TidebookError, sqlite3.Error, OSError) as error:
            log.warning("No history of %s: %s", self._address, error)
            reply = Refusal(Code.UNAVAILABLE, str(error))
        except Exception:
            log.exception("No history of %s", self._address)
            reply = Refusal(Code.INTERNAL_ERROR)
        if isinstance(message, HistoryTask):
            self._reporter.send(Report(self._address, [(message.ticket, encode(reply))]))
            return
        now = time.monotonic()
        rest = 0 if message.idle else max((now - started) / _BUSY_SHARE, 0.25)
        self._progress.not_before = now + (_RETRY_S if reply else rest)
        self._progress.asked = False

    def on_stop(self) -> None:
        for part in (self._index, self._reader, self._reporter):
            if part is not None:
                part.close()

    def _handle(self, message: HistoryTask | CatchUp) -> Reply | None:
        journal = self._reader = self._reader or self._archive.reader(self._address)
        if isinstance(message, CatchUp):
            self._index_some(journal, message.position, 0.04 if message.idle else 0.002)
            return None
        query, position = message.query, message.position
        if isinstance(query, GetEvents):
            batches = events_after(self._address, journal, position, query.after or 0, query.limit)
            return EventPage(batches, message.sequence)
        if isinstance(query, GetRecords):
            return RecordPage(journal.read(query.after, query.limit))
        if not addresses.is_market(self._address):
            return Refusal(Code.UNSUPPORTED, f"{self._address} is not a market.")
        while (index := self._index_some(journal, position, 0.1)).position < position:
            pass
        return _look_up(index, message)

    def _index_some(self, journal: JournalReader, position: int, seconds: float) -> HistoryIndex:
        index = self._index or self._open_index(journal)
        deadline, at, record_hash = time.monotonic() + seconds, index.position, index.hash
        events: list[Event] = []
        while at < position:
            page = journal.read(at, 16)
            if not page:
                raise damaged(self._address, f"record {at + 1} is missing")
            for record in page:
                at += 1
                hashed, commit = open_record(self._address, at, record)
                events += EVENTS.decode(commit.events)
                record_hash = hashed.hash
                if time.monotonic() > deadline:
                    position = at
                    break
        if at > index.position:
            index.add(events, at, record_hash)
        self._progress.position = at
        return index

    def _open_index(self, journal: JournalReader) -> HistoryIndex:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        index = self._index = HistoryIndex(self._path)
        if index.position and (
            not 0 < index.position <= journal.head()
            or record_at(self._address, journal, index.position)[0].hash != index.hash
        ):
            raise sqlite3.DatabaseError("it is of another journal")
        return index

    def _discard_index(self) -> None:
        if self._index is not None:
            self._index.close()
        self._index = None
        for suffix in ("", "-wal", "-shm"):
            Path(f"{self._path}{suffix}").unlink(missing_ok=True)


def _look_up(index: HistoryIndex, task: HistoryTask) -> Reply:
    query, top = task.query, task.top
    if isinstance(query, GetOrder):
        return index.order(query) or Refusal(Code.ORDER_NOT_FOUND)
    if isinstance(query, GetClosedOrders):
        return OrderPage(index.closed_orders(query))
    if isinstance(query, GetTrades):
        return TradePage(index.trades(query))
    if isinstance(query, GetCandles):
        try:
            return CandlePage(index.candles(query))
        except TooManyCandles:
            detail = "Ask for fewer candles, or for an interval of whole minutes or hours."
            return Refusal(Code.LIMIT_REACHED, detail)
    if not isinstance(top, BookPage):
        return Refusal(Code.UNSUPPORTED)
    last = [trade.price for trade in index.trades(GetTrades(limit=1))]
    return TickerInfo(
        task.now_ms,
        top.bids[0] if top.bids else None,
        top.asks[0] if top.asks else None,
        last[0] if last else None,
        index.day(task.now_ms),
    )
