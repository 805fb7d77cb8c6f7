"""Feeds the prices of a file, at the pace of its clock."""

import asyncio
import time
from collections.abc import Sequence
from decimal import Decimal
from itertools import groupby

from tidebook.clients.feeder.reports import Priced, Report
from tidebook.clients.files import PricePoint
from tidebook.clients.library.async_client import AsyncClient
from tidebook.clients.library.results.markets import Market
from tidebook.messages.errors import TidebookError
from tidebook.messages.text.wording import shown
from tidebook.messages.units import INDEX_DECIMALS, decimals_of


async def play_prices(
    client: AsyncClient,
    markets: Sequence[Market],
    points: Sequence[PricePoint],
    report: Report,
    *,
    speed: float = 1,
    interval_s: float = 10,
) -> None:
    """Submit every point of these markets in order, and skip none even when behind.

    Between points, the last prices are signed again every `interval_s`, so that they stay fresh.
    """
    rows = _by_market(markets, points)
    started, first_ms = time.monotonic(), rows[0][1].time_ms
    latest: dict[str, Decimal] = {}
    for time_ms, together in groupby(rows, lambda row: row[1].time_ms):
        due = started + (time_ms - first_ms) / 1_000 / speed
        while due - time.monotonic() > interval_s:
            await asyncio.sleep(interval_s)
            await client.submit_prices(latest)
        await asyncio.sleep(due - time.monotonic())
        prices = {symbol: point.price for symbol, point in together}
        latest |= prices
        await client.submit_prices(latest)
        for symbol, price in prices.items():
            report(Priced(symbol, price))


def _by_market(
    markets: Sequence[Market], points: Sequence[PricePoint]
) -> list[tuple[str, PricePoint]]:
    symbols = {name: _symbol_for(name, markets) for name in {point.symbol for point in points}}
    rows = [(symbol, point) for point in points if (symbol := symbols[point.symbol])]
    if not rows:
        known = ", ".join(market.symbol for market in markets)
        raise TidebookError(
            "BAD_PRICES", f"No row has the symbol of a market. Use one of: {known}."
        )
    for price in {point.price for _, point in rows}:
        if decimals_of(price) > INDEX_DECIMALS:
            message = f"The price {price:f} has more than {INDEX_DECIMALS} decimals. Round it."
            raise TidebookError("BAD_PRICES", message)
    return rows


def _symbol_for(name: str | None, markets: Sequence[Market]) -> str | None:
    """BTC, BTCUSDT, BTC-USDT and BTC/USDT all name BTC/USDT:USDT."""
    found = [
        market.symbol
        for market in markets
        if name is None
        or _bare(name) in map(_bare, (market.symbol, market.base, market.base + market.quote))
    ]
    if len(found) > 1:
        rows = "Rows with no symbol" if name is None else f"Rows for {shown(name)}"
        message = f"{rows} fit several markets. Name the one to feed, such as {found[0]}."
        raise TidebookError("BAD_PRICES", message)
    return found[0] if found else None


def _bare(name: str) -> str:
    return "".join(filter(str.isalnum, name.upper()))
