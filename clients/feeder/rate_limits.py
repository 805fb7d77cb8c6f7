"""Rate limits count an address's requests, whatever their market, so markets share a server."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from math import ceil
from typing import Final
from urllib.parse import urlsplit

from tidebook.clients.feeder.sources import BadAnswer, Source

# By status, where no time is named. Binance counts requests by the minute, its firewall answers
# 403, and its shortest ban (418) is two minutes.
_USUAL_PAUSE_S: Final = {403: 60, 418: 120, 429: 60}
_LONGEST_PAUSE_S: Final = 3 * 86_400
"""Binance's longest ban."""


class NotSent(BadAnswer):
    """The request never left, so it used none of a quota."""


class PauseAsked(BadAnswer):
    """The server wants no request for `retry_after_s`."""

    def __init__(self, status: int, pause_s: int) -> None:
        problem = f"The source answers with HTTP status {status}, so its host is left alone"
        super().__init__(f"{problem} for {pause_s} s.", pause_s)
        self.status = status


class Server:
    """A request waits for the answer before it, which may ask for a pause.

    It waits at most `patience_s`, so that slow answers cannot starve the other markets.
    """

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._queue = asyncio.Lock()
        self._answered = asyncio.Event()
        self._answered.set()
        self._paused_until = 0.0
        self._paused_by = 0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """For one request. Raises `NotSent` during a pause."""
        async with self._queue:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._patience_s):
                    await self._answered.wait()
            if (left_s := self._paused_until - time.monotonic()) > 0:
                problem = f"Not asked, as the source's host answered HTTP status {self._paused_by}."
                raise NotSent(problem, left_s)
            self._answered = answered = asyncio.Event()
        try:
            yield
        except PauseAsked as pause:
            if (until := time.monotonic() + pause.retry_after_s) > self._paused_until:
                self._paused_until, self._paused_by = until, pause.status
            raise
        finally:
            answered.set()


def servers_of(sources: Mapping[str, Source]) -> dict[str, Server]:
    """By market. A host's patience lets all its markets be asked within the shortest interval."""
    groups: dict[object, list[str]] = {}
    for symbol, source in sources.items():
        groups.setdefault(_address(source.url), []).append(symbol)
    servers: dict[str, Server] = {}
    for symbols in groups.values():
        interval_s = min(sources[symbol].interval_s for symbol in symbols)
        servers |= dict.fromkeys(symbols, Server(interval_s / len(symbols)))
    return servers


def pause_asked_s(status: int, headers: Mapping[str, str]) -> int:
    """How long a refusal wants its host left alone, or 0."""
    text = headers.get("Retry-After", "")
    if text.isascii() and text.isdigit():
        asked_s = float(text)
    else:
        # Against the host's own clock, which may differ from ours.
        asked_s = _unix_s(text) - (_unix_s(headers.get("Date", "")) or time.time())
    return ceil(min(asked_s, _LONGEST_PAUSE_S)) if asked_s > 0 else _USUAL_PAUSE_S.get(status, 0)


def _unix_s(http_date: str) -> float:
    """0 if it is no date."""
    try:
        moment = parsedate_to_datetime(http_date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return 0


def _address(url: str) -> object:
    try:
        parts = urlsplit(url)
        return parts.hostname, parts.port or {"http": 80, "https": 443}.get(parts.scheme)
    except ValueError:
        return url  # Its request fails, and is reported like any other.
