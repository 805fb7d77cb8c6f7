"""The dashboard's connection to the exchange, and the source of each topic."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from tidebook.clients import AsyncClient, Key, Prepared, TidebookError
from tidebook.clients.dashboard import market_views
from tidebook.clients.dashboard.hub import Topic
from tidebook.clients.dashboard.market_views import View
from tidebook.clients.dashboard.risk_log import RiskLog
from tidebook.messages import addresses
from tidebook.messages.nodes import GetNetwork, NetworkInfo

_TIMEOUT_S: Final = 10.0
_SILENCE_S: Final = 2.5
"""Long enough for the client to try another node."""
_CLOSED_ORDERS: Final = 30


class Exchange:
    """With no key, the dashboard only reads."""

    def __init__(self, endpoints: list[str], key: Key | None) -> None:
        self._endpoints, self._key = endpoints, key
        self._connect()

    async def run(self, on_new_network: Callable[[], None]) -> None:
        """Start afresh when another network takes the endpoints: a client signs for only one."""
        try:
            while True:
                async with asyncio.TaskGroup() as tasks:
                    log = tasks.create_task(self._risk.run())
                    first = await self._network_id()
                    while await self._network_id() == first:
                        await asyncio.sleep(1)
                    log.cancel()
                old = self.client
                self._connect()
                on_new_network()
                await old.close()
        finally:
            await self.client.close()

    def view(self, topic: Topic) -> View:
        match topic.name:
            case "markets":
                return market_views.markets(self.client)
            case "book":
                return market_views.book(self.client, topic.symbol)
            case "trades":
                return market_views.trades(self.client, topic.symbol)
            case "candles":
                return market_views.candles(self.client, topic.symbol, topic.timeframe)
            case "account":
                return self._account()
            case "history":
                return self._history(topic.symbol)
            case "risk":
                return self._risk_log()
            case "network":
                return self._network()
        raise ValueError(f"there is no topic {topic.name}")

    def _connect(self) -> None:
        self.client = AsyncClient(self._endpoints, self._key, timeout=_TIMEOUT_S)
        self._risk = RiskLog(self.client)

    async def _network_id(self) -> bytes:
        while True:
            with suppress(TidebookError):
                info = await self.client.send(Prepared(addresses.NODE, GetNetwork()))
                if isinstance(info, NetworkInfo):
                    return info.network_id
            await asyncio.sleep(1)

    async def _account(self) -> View:
        client = self.client
        while True:
            if self._key is None:
                yield {"account": None, "balances": {}, "orders": [], "positions": []}
            else:
                yield {
                    "account": client.account,
                    "balances": await client.fetch_balance(),
                    "orders": await client.fetch_open_orders(),
                    "positions": await client.fetch_positions(),
                }
            await asyncio.sleep(1)

    async def _history(self, symbol: str) -> View:
        while True:
            if self._key is None:
                yield []
            else:
                yield (await self.client.fetch_closed_orders(symbol, _CLOSED_ORDERS))[::-1]
            await asyncio.sleep(1)

    async def _risk_log(self) -> View:
        while True:
            yield {"liquidations": self._risk.liquidations, "payments": self._risk.payments}
            await asyncio.sleep(0.5)

    async def _network(self) -> View:
        """None while no node answers."""
        while True:
            status = None
            with suppress(TidebookError, TimeoutError):
                async with asyncio.timeout(_SILENCE_S):
                    status = await self.client.fetch_status()
            yield status
            await asyncio.sleep(1)
