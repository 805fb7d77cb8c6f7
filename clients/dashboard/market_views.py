"""What the page shows of the markets. Each view yields its whole state, again and again."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import suppress
from decimal import Decimal
from itertools import accumulate
from typing import Final

from tidebook.clients import AsyncClient, Market, TidebookError
from tidebook.clients.library.results.markets import RATES
from tidebook.messages.markets import PerpetualSpec

View = AsyncGenerator[object, None]

_LEVELS: Final = 50
_TRADES: Final = 50
_CANDLES: Final = 200
_PATIENCE_S: Final = 2.0


async def markets(client: AsyncClient) -> View:
    """A market on a node that is down keeps its last row, and the others go on."""
    listed = await client.fetch_markets()
    rows: dict[str, object] = {}

    async def update(market: Market) -> None:
        with suppress(TidebookError, TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                rows[market.symbol] = await _market_row(client, market)

    while True:
        for _ in range(10):
            await asyncio.gather(*map(update, listed))
            yield [rows[market.symbol] for market in listed if market.symbol in rows]
            await asyncio.sleep(1)
        with suppress(TidebookError, TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                listed = await client.fetch_markets()


async def book(client: AsyncClient, symbol: str) -> View:
    """Levels are (price, amount, running total). Polled, so a busy market costs no more."""
    while True:
        found = await client.fetch_order_book(symbol, _LEVELS)
        spread = found.asks[0][0] - found.bids[0][0] if found.bids and found.asks else None
        yield {"bids": _with_totals(found.bids), "asks": _with_totals(found.asks), "spread": spread}
        await asyncio.sleep(0.25)


async def trades(client: AsyncClient, symbol: str) -> View:
    """Newest first."""
    while True:
        yield [
            {
                "id": trade.id,
                "timestamp": trade.timestamp,
                "side": trade.side,
                "price": trade.price,
                "amount": trade.amount,
                "kind": trade.kind,
            }
            for trade in reversed(await client.fetch_trades(symbol, limit=_TRADES))
        ]
        await asyncio.sleep(0.5)


async def candles(client: AsyncClient, symbol: str, timeframe: str) -> View:
    """Only the last candle can change, unless the network has been reverted."""
    shown = await client.fetch_ohlcv(symbol, timeframe, limit=_CANDLES)
    while True:
        yield shown
        await asyncio.sleep(0.5)
        since = shown[-1].timestamp if shown else None
        newest = await client.fetch_ohlcv(symbol, timeframe, since, _CANDLES)
        if newest and newest[0].timestamp == since:
            shown = (shown[:-1] + newest)[-_CANDLES:]
        else:
            shown = await client.fetch_ohlcv(symbol, timeframe, limit=_CANDLES)


async def _market_row(client: AsyncClient, market: Market) -> object:
    row = {
        "symbol": market.symbol,
        "type": market.type,
        "base": market.base,
        "quote": market.quote,
        "active": market.active,
        "listed": market.listed,
        "tick": market.tick,
        "lot": market.lot,
        "contract_size": market.contract_size,
        "maker_fee": market.maker_fee,
        "taker_fee": market.taker_fee,
        "ticker": await client.fetch_ticker(market.symbol),
    }
    if isinstance(market.spec, PerpetualSpec):
        row["max_leverage"] = int(1 / RATES.read(market.spec.initial_margin))
        row["funding"] = funding = await client.fetch_funding_rate(market.symbol)
        row["risk_model"] = market.risk_model
        row["band"] = _band(market, funding.index_price)
    return row


def _band(market: Market, index: Decimal) -> tuple[Decimal, Decimal] | None:
    """The lowest price for a sell, and the highest for a buy."""
    if market.price_band is None:
        return None
    reach = index * market.price_band
    return market.round_price(index - reach, "up"), market.round_price(index + reach, "down")


def _with_totals(levels: list[tuple[Decimal, Decimal]]) -> list[tuple[Decimal, Decimal, Decimal]]:
    totals = accumulate(amount for _, amount in levels)
    return [(price, amount, total) for (price, amount), total in zip(levels, totals, strict=True)]
