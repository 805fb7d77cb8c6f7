"""Starts the dashboard, funds the bots, and runs each on its schedule."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from decimal import Decimal
from random import Random
from typing import Final

from tidebook.clients import AsyncClient, Key, Market
from tidebook.clients.bots import (
    Faucet,
    Feeder,
    LeveragedTrader,
    MarketMaker,
    RandomWalk,
    Taker,
    repeat,
)
from tidebook.clients.dashboard import serve_dashboard
from tidebook.clients.library.results.markets import RATES
from tidebook.messages.keys import DEV_ADMIN
from tidebook.messages.markets import PerpetualSpec

_FIRST_BOT_KEY: Final = 100
"""Clear of the ten funded accounts. Fixed keys find their orders again in a kept data folder."""
_TAKERS: Final = 2
_LEVERAGED: Final = 6
_UNPRICED_TICKS: Final = 10_000

Schedule = list[tuple[Callable[[], Awaitable[None]], float]]
"""Steps, each with the seconds between its runs."""


async def run_demo(endpoints: list[str], port: int, on_ready: Callable[[str], None]) -> None:
    """Run until cancelled. `on_ready` gets the dashboard's URL; port 0 picks a free one."""
    async with AsyncExitStack() as stack:
        url = await stack.enter_async_context(serve_dashboard(endpoints, Key.dev(0), port))
        indexes = [DEV_ADMIN, *range(_FIRST_BOT_KEY, _FIRST_BOT_KEY + 1 + _TAKERS + _LEVERAGED)]
        admin, *bots = [
            await stack.enter_async_context(AsyncClient(endpoints, Key.dev(index)))
            for index in indexes
        ]
        markets = [market for market in await admin.fetch_markets() if market.active]
        walks = await _start_walks(admin, markets)
        prices = {market: walk.price for market, walk in walks.items()}
        faucet = Faucet(admin, [bot.account for bot in bots], prices)
        await faucet.step()
        schedule: Schedule = [(faucet.step, 30), *_feeders(admin, walks)]
        for market, walk in walks.items():
            schedule += _traders(bots, market, walk)
        on_ready(url)
        async with asyncio.TaskGroup() as tasks:
            for step, every_s in schedule:
                tasks.create_task(repeat(step, every_s))
            await asyncio.Future()


async def _start_walks(client: AsyncClient, markets: list[Market]) -> dict[Market, RandomWalk]:
    """A pair shares the walk of its perpetual, which starts from the index."""
    walks: dict[tuple[str, str], RandomWalk] = {}
    for market in sorted(markets, key=lambda market: market.type == "spot"):
        if (market.base, market.quote) in walks:
            continue
        if market.type == "perpetual":
            start = (await client.fetch_funding_rate(market.symbol)).index_price
        else:
            start = (await client.fetch_ticker(market.symbol)).last or market.tick * _UNPRICED_TICKS
        walks[market.base, market.quote] = RandomWalk(start, Random(market.symbol))
    return {market: walks[market.base, market.quote] for market in markets}


def _feeders(admin: AsyncClient, walks: dict[Market, RandomWalk]) -> Schedule:
    fed: dict[RandomWalk, list[str]] = {walk: [] for walk in walks.values()}
    for market, walk in walks.items():
        if market.type == "perpetual":
            fed[walk].append(market.symbol)
    return [(Feeder(admin, walk, symbols).step, 1) for walk, symbols in fed.items()]


def _traders(bots: list[AsyncClient], market: Market, walk: RandomWalk) -> Schedule:
    maker, takers, leveraged = bots[0], bots[1 : 1 + _TAKERS], bots[1 + _TAKERS :]
    random = Random(f"traders of {market.symbol}")
    schedule: Schedule = [(MarketMaker(maker, market, lambda: walk.price, random).step, 1)]
    schedule += [(Taker(client, market, random).step, 1.5) for client in takers]
    if isinstance(market.spec, PerpetualSpec):
        highest = 1 / RATES.read(market.spec.initial_margin)
        leverage = round(highest * Decimal("0.98"), 2)
        schedule += [(LeveragedTrader(c, market, leverage, random).step, 8) for c in leveraged]
    return schedule
