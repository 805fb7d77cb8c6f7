"""Asks each market's source for its price, and backs off from one that fails."""

import asyncio
import random
import time
from collections.abc import Iterator, Mapping
from typing import Final

import aiohttp

from tidebook.clients.async_client import AsyncClient
from tidebook.clients.errors import OutcomeUnknown, Rejected
from tidebook.clients.feeder.reports import Failed, Priced, Report
from tidebook.clients.feeder.sources import BadAnswer, Source

MAX_BODY_BYTES: Final = 1 << 20

_FIRST_DELAY_S: Final = 1.0
_LONGEST_DELAY_S: Final = 60.0
_LONGEST_RETRY_AFTER_S: Final = 3_600


class Poller:
    """`sources` are by market. Each has its own pace, so one that fails holds up no other."""

    def __init__(
        self,
        client: AsyncClient,
        sources: Mapping[str, Source],
        report: Report,
        timeout_s: float = 5.0,
    ) -> None:
        self._client = client
        self._sources = sources
        self._report = report
        self._timeout_s = timeout_s

    async def run(self) -> None:
        """Until it is cancelled. Raises `Rejected` if the key is not a feeder's."""
        async with self._session() as http:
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
        async with self._session() as http:
            for symbol in self._sources:
                if (failure := await self._attempt(http, symbol)) is not None:
                    self._report(Failed(symbol, str(failure), None))
                    is_complete = False
        return is_complete

    def _session(self) -> aiohttp.ClientSession:
        # Uncompressed, so that the limit on a body also bounds the memory that it takes.
        return aiohttp.ClientSession(
            timeout=aiohttp.ClientTimeout(total=self._timeout_s),
            headers={"Accept-Encoding": "identity"},
            auto_decompress=False,
        )

    async def _follow(self, http: aiohttp.ClientSession, symbol: str) -> None:
        interval_s = self._sources[symbol].interval_s
        delays = backoff(interval_s)
        while True:
            started = time.monotonic()
            if (failure := await self._attempt(http, symbol)) is None:
                delays = backoff(interval_s)
                await asyncio.sleep(started + interval_s - time.monotonic())
            else:
                delay_s = max(next(delays), failure.retry_after_s)
                self._report(Failed(symbol, str(failure), delay_s))
                await asyncio.sleep(delay_s)

    async def _attempt(self, http: aiohttp.ClientSession, symbol: str) -> BadAnswer | None:
        source = self._sources[symbol]
        try:
            price = source.price_in(await _download(http, source), time.time())
            await self._client.submit_prices({symbol: price})
        except BadAnswer as failure:
            return failure
        except (Rejected, OutcomeUnknown) as error:
            if error.code == "NOT_AUTHORIZED":
                raise
            return BadAnswer(f"The exchange did not confirm the price. {error}")
        self._report(Priced(symbol, price))
        return None


def backoff(interval_s: float) -> Iterator[float]:
    """Delays that double. Each is cut by up to half, so that feeders do not retry in step."""
    delay_s = min(_FIRST_DELAY_S, interval_s)
    while True:
        yield delay_s * random.uniform(0.5, 1)
        delay_s = min(2 * delay_s, max(_LONGEST_DELAY_S, interval_s))


async def _download(http: aiohttp.ClientSession, source: Source) -> bytes:
    """A redirect is not followed, as it could carry the API key elsewhere."""
    body = bytearray()
    try:
        async with http.get(source.url, params=source.query(), allow_redirects=False) as response:
            if response.status != 200:
                problem = f"The source answers with HTTP status {response.status}."
                raise BadAnswer(problem, _seconds(response.headers.get("Retry-After", "")))
            async for chunk in response.content.iter_any():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise BadAnswer("The answer is larger than 1 MiB.")
    except TimeoutError:
        raise BadAnswer("The source does not answer in time.") from None
    except (aiohttp.ClientError, OSError, ValueError) as error:
        # Only its kind, since its text may hold the URL.
        raise BadAnswer(f"The source cannot be read ({type(error).__name__}).") from None
    return bytes(body)


def _seconds(retry_after: str) -> int:
    is_number = retry_after.isascii() and retry_after.isdigit() and len(retry_after) < 10
    return min(int(retry_after), _LONGEST_RETRY_AFTER_S) if is_number else 0
