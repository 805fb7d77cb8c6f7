"""A market's closed orders, trades and candles in SQLite. It can always be built again."""

import sqlite3
import zlib
from collections.abc import Collection, Iterable, Iterator
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import Final, TypeAlias, TypeVar

from tidebook.messages import limits
from tidebook.messages.catalog import Event
from tidebook.messages.codec import Decoder, encode
from tidebook.messages.history import Candle, GetCandles, GetClosedOrders, GetTrades
from tidebook.messages.markets import GetOrder
from tidebook.messages.orders import OrderChanged, Traded
from tidebook.node.history import candles
from tidebook.node.journal.records import NO_HASH

T = TypeVar("T")
Row: TypeAlias = tuple[int | str | bytes, ...]

_VERSION: Final = 1
_SCHEMA: Final = f"""
BEGIN;
CREATE TABLE progress (position INTEGER, hash BLOB, checksum INTEGER);
INSERT INTO progress VALUES (0, zeroblob({len(NO_HASH)}), 0);
CREATE TABLE orders (id INTEGER PRIMARY KEY, account BLOB, client_id TEXT, data BLOB);
CREATE INDEX orders_by_account ON orders (account, id);
CREATE INDEX orders_by_client_id ON orders (account, client_id, id) WHERE client_id != '';
CREATE TABLE trades (id INTEGER PRIMARY KEY, time_ms INTEGER, data BLOB);
CREATE INDEX trades_by_time ON trades (time_ms);
CREATE TABLE parties (account BLOB, id INTEGER, PRIMARY KEY (account, id)) WITHOUT ROWID;
CREATE TABLE candles (
    width_ms INTEGER, start_ms INTEGER, data BLOB, PRIMARY KEY (width_ms, start_ms)
) WITHOUT ROWID;
PRAGMA user_version = {_VERSION};
COMMIT;
"""
_TABLES: Final = ("orders", "trades", "parties", "candles")
_MINUTE_MS: Final = 60_000
_WIDTHS_MS: Final = (3_600_000, _MINUTE_MS, 1_000)
_CLOSED: Final = ("filled", "canceled", "expired", "rejected")
_LAST_ID: Final = 2**63 - 1
_CHECKSUMS: Final = 2**63

_ORDER: Final = Decoder[OrderChanged](OrderChanged, trusted=True)
_TRADE: Final = Decoder[Traded](Traded, trusted=True)
_CANDLE: Final = Decoder[Candle](Candle, trusted=True)


class TooManyCandles(Exception):
    """An answer would sum more stored candles than the limit allows."""


class HistoryIndex:
    """Raises `sqlite3.DatabaseError` if the file is damaged or of another version.

    A damaged key would hide a row without a sign, so the whole file is checked as it is opened.
    """

    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path)
        try:
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = NORMAL")
            if self._db.execute("PRAGMA user_version").fetchone()[0] != _VERSION:
                self._db.executescript(_SCHEMA)
            progress = self._db.execute("SELECT position, hash, checksum FROM progress").fetchone()
            self.position, self.hash, self._checksum = progress
            self._check()
        except (sqlite3.Error, TypeError, ValueError, MemoryError) as error:
            self._db.close()
            raise sqlite3.DatabaseError(str(error)) from error

    def add(self, events: list[Event], position: int, record_hash: bytes) -> None:
        """The events of the records up to `position`."""
        trades = [event for event in events if isinstance(event, Traded)]
        closed = [e for e in events if isinstance(e, OrderChanged) and e.status in _CLOSED]
        parties = {(party.account, t.id) for t in trades for party in (t.maker, t.taker)}
        with self._db as db:
            checksum = (
                self._checksum
                + self._insert("orders", [(o.id, o.account, o.client_id, _pack(o)) for o in closed])
                + self._insert("trades", [(t.id, t.time_ms, _pack(t)) for t in trades])
                + self._insert("parties", parties)
            )
            wide = list(map(candles.of_trade, trades))
            for width_ms in reversed(_WIDTHS_MS):
                wide = list(candles.widen(wide, width_ms))
                checksum += sum(self._add_candle(width_ms, candle) for candle in wide)
            progress = position, record_hash, checksum % _CHECKSUMS
            db.execute("UPDATE progress SET position = ?, hash = ?, checksum = ?", progress)
        self.position, self.hash, self._checksum = progress

    def order(self, query: GetOrder) -> OrderChanged | None:
        """For a client id that was used more than once, the newest."""
        if isinstance(query.order, int):
            return next(
                self._rows(_ORDER, "SELECT data FROM orders WHERE id = ?", query.order), None
            )
        sql = (
            "SELECT data FROM orders WHERE account = ? AND client_id = ? AND client_id != ''"
            " ORDER BY id DESC LIMIT 1"
        )
        return next(self._rows(_ORDER, sql, query.account, query.order), None)

    def closed_orders(self, query: GetClosedOrders) -> list[OrderChanged]:
        source = "orders WHERE account = ? AND"
        return self._page(_ORDER, source, [query.account], query.after, query.before, query.limit)

    def trades(self, query: GetTrades) -> list[Traded]:
        after = query.after
        if query.since_ms is not None:
            sql = "SELECT id FROM trades WHERE time_ms >= ? ORDER BY time_ms, id LIMIT 1"
            first = self._db.execute(sql, (query.since_ms,)).fetchone()
            after = max(after or 0, _LAST_ID if first is None else first[0] - 1)
        if query.account is None:
            return self._page(_TRADE, "trades WHERE", [], after, query.before, query.limit)
        source = "parties JOIN trades USING (id) WHERE account = ? AND"
        return self._page(_TRADE, source, [query.account], after, query.before, query.limit)

    def candles(self, query: GetCandles) -> list[Candle]:
        interval_ms = query.interval_s * 1000
        width_ms = next(width for width in _WIDTHS_MS if interval_ms % width == 0)
        since_ms = (query.since_ms or 0) // interval_ms * interval_ms
        narrow = self._candles(width_ms, since_ms, newest_first=query.since_ms is None)
        wide = islice(candles.widen(narrow, interval_ms), query.limit)
        return sorted(wide, key=lambda candle: candle.start_ms)

    def day(self, now_ms: int) -> Candle | None:
        minutes = list(self._candles(_MINUTE_MS, now_ms - 86_400_000, newest_first=False))
        return reduce(candles.merge, minutes) if minutes else None

    def close(self) -> None:
        self._db.close()

    def _check(self) -> None:
        if self._db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("its pages do not fit together")
        found = sum(_checksum(self._db.execute(f"SELECT * FROM {table}")) for table in _TABLES)
        if found % _CHECKSUMS != self._checksum or not isinstance(self.position, int):
            raise sqlite3.DatabaseError("its rows do not match their checksum")

    def _insert(self, table: str, rows: Collection[Row]) -> int:
        """Returns what the rows add to the checksum."""
        if rows:
            places = ", ".join("?" * len(next(iter(rows))))
            self._db.executemany(f"INSERT INTO {table} VALUES ({places})", rows)
        return _checksum(rows)

    def _add_candle(self, width_ms: int, candle: Candle) -> int:
        """Returns the change in the checksum."""
        key, where = (width_ms, candle.start_ms), "WHERE width_ms = ? AND start_ms = ?"
        replaced: list[Row] = []
        if earlier := next(self._rows(_CANDLE, f"SELECT data FROM candles {where}", *key), None):
            candle, replaced = candles.merge(earlier, candle), [(*key, _pack(earlier))]
            self._db.execute(f"DELETE FROM candles {where}", key)
        return self._insert("candles", [(*key, _pack(candle))]) - _checksum(replaced)

    def _candles(self, width_ms: int, since_ms: int, newest_first: bool) -> Iterator[Candle]:
        sql = "SELECT data FROM candles WHERE width_ms = ? AND start_ms >= ? ORDER BY start_ms"
        rows = self._rows(_CANDLE, sql + " DESC" * newest_first, width_ms, since_ms)
        yield from islice(rows, limits.MAX_CANDLES_SUMMED)
        if next(rows, None) is not None:
            raise TooManyCandles

    def _page(
        self,
        decoder: Decoder[T],
        source: str,
        values: list[object],
        after: int | None,
        before: int | None,
        limit: int,
    ) -> list[T]:
        """The first rows after an id, or else the last ones, by rising id."""
        order = "DESC" if after is None else "ASC"
        sql = f"SELECT data FROM {source} id > ? AND id < ? ORDER BY id {order} LIMIT ?"
        bounds = after or 0, _LAST_ID if before is None else before
        rows = list(self._rows(decoder, sql, *values, *bounds, limit))
        return rows[::-1] if after is None else rows

    def _rows(self, decoder: Decoder[T], sql: str, *values: object) -> Iterator[T]:
        for (data,) in self._db.execute(sql, values):
            if not isinstance(data, bytes) or zlib.crc32(data[4:]).to_bytes(4) != data[:4]:
                raise sqlite3.DatabaseError("a row does not match its checksum")
            yield decoder.decode(data[4:])


def _checksum(rows: Iterable[Row]) -> int:
    return sum(map(zlib.crc32, map(encode, rows)))


def _pack(value: object) -> bytes:
    data = encode(value)
    return zlib.crc32(data).to_bytes(4) + data
