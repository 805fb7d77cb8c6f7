"""Asks each market's source for its price, and backs off from one that fails."""

import asyncio
import random
import time
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Final

import aiohttp

from tidebook.clients.feeder.download import MAX_BODY_BYTES as MAX_BODY_BYTES
from tidebook.clients.feeder.download import download, open_session
from tidebook.clients.feeder.rate_limits import NotSent, servers_of
from tidebook.clients.feeder.reports import Failed, Priced, Report
from tidebook.clients.feeder.sources import AskOtherwise, BadAnswer, Source
from tidebook.clients.library.async_client import AsyncClient
from tidebook.clients.library.errors import OutcomeUnknown, Rejected

_FIRST_DELAY_S: Final = 1.0
_LONGEST_DELAY_S: Final = 60.0


class Poller:
    """`sources` are by market. Each has its own pace, but a host's pause holds for all on it."""

    def __init__(
        self,
        client: AsyncClient,
        sources: Mapping[str, Source],
        report: Report,
        timeout_s: float = 5.0,
    ) -> None:
        self._client = client
        self._sources = dict(sources)
        self._servers = servers_of(sources)
        self._report = report
        self._timeout_s = timeout_s

    async def run(self) -> None:
        """Until it is cancelled. Raises `Rejected` if the key is not a feeder's."""
        async with open_session(self._timeout_s) as http:
            tasks = [asyncio.create_task(self._follow(http, symbol)) for symbol in self._sources]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def run_once(self) -> bool:
        """Try each source once. True if every market got a price."""
        is_complete = True
        async with open_session(self._timeout_s) as http:
            for symbol in self._sources:
                if (failure := await self._attempt(http, symbol)) is not None:
                    self._report(Failed(symbol, str(failure), None))
                    is_complete = False
        return is_complete

    async def _follow(self, http: aiohttp.ClientSession, symbol: str) -> None:
        interval_s = self._sources[symbol].interval_s
        is_metered = getattr(self._sources[symbol], "is_metered", False)
        delays = backoff(interval_s)
        while True:
            started = time.monotonic()
            if (failure := await self._attempt(http, symbol)) is None:
                delays = backoff(interval_s)
                await asyncio.sleep(started + interval_s - time.monotonic())
            else:
                has_spent_quota = is_metered and not isinstance(failure, NotSent)
                delay_s = max(
                    interval_s if has_spent_quota else next(delays), failure.retry_after_s
                )
                self._report(Failed(symbol, str(failure), delay_s))
                await asyncio.sleep(delay_s)

    async def _attempt(self, http: aiohttp.ClientSession, symbol: str) -> BadAnswer | None:
        try:
            price = await self._fetch_price(http, symbol)
            await self._client.submit_prices({symbol: price})
        except BadAnswer as failure:
            return failure
        except (Rejected, OutcomeUnknown) as error:
            if error.code == "NOT_AUTHORIZED":
                raise
            return BadAnswer(f"The exchange did not confirm the price. {error}")
        self._report(Priced(symbol, price))
        return None

    async def _fetch_price(self, http: aiohttp.ClientSession, symbol: str) -> Decimal:
        while True:
            source = self._sources[symbol]
            try:
                async with self._servers[symbol].turn():
                    body = await download(http, source)
            except AskOtherwise as refusal:
                self._report(Failed(symbol, str(refusal), 0))
                self._sources[symbol] = refusal.source
            else:
                return source.price_in(body, time.time())


def backoff(interval_s: float) -> Iterator[float]:
    """Delays that double. Each is cut by up to half, so that feeders do not retry in step."""
    delay_s = min(_FIRST_DELAY_S, interval_s)
    while True:
        yield delay_s * random.uniform(0.5, 1)
        delay_s = min(2 * delay_s, max(_LONGEST_DELAY_S, interval_s))
