"""The latest liquidations and funding payments of every perpetual, from their events."""

import asyncio
from contextlib import aclosing, suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Final

from tidebook.clients import AsyncClient, Market, TidebookError
from tidebook.messages.catalog import Event
from tidebook.messages.perpetuals import FundingSettled, PositionLiquidated, PositionVaporized

_ROWS: Final = 50
_LOOK_BACK_EVENTS: Final = 5_000
_NEW_MARKETS_S: Final = 10


@dataclass(frozen=True)
class Liquidation:
    """A bankrupt position's event has no price, and its `to_insurance` can be negative."""

    timestamp: int
    symbol: str
    sequence: int
    account: str
    contracts: Decimal
    price: Decimal | None
    to_insurance: Decimal
    to_owner: Decimal = Decimal(0)


@dataclass(frozen=True)
class Payment:
    timestamp: int
    symbol: str
    sequence: int
    per_contract: Decimal
    index_price: Decimal


class RiskLog:
    """Both lists are newest first."""

    def __init__(self, client: AsyncClient) -> None:
        self._client = client
        self.liquidations: list[Liquidation] = []
        self.payments: list[Payment] = []

    async def run(self) -> None:
        followed: set[str] = set()
        async with asyncio.TaskGroup() as tasks:
            while True:
                with suppress(TidebookError):
                    for market in await self._client.fetch_markets():
                        if market.type == "perpetual" and market.symbol not in followed:
                            followed.add(market.symbol)
                            tasks.create_task(self._follow(market))
                await asyncio.sleep(_NEW_MARKETS_S)

    async def _follow(self, market: Market) -> None:
        after: int | None = None
        while True:
            with suppress(TidebookError):
                if after is None:
                    head = (await self._client.fetch_order_book(market.symbol, 1)).sequence
                    after = max(0, head - _LOOK_BACK_EVENTS)
                async with aclosing(self._client.watch_events(market.address, after)) as commits:
                    async for after, time_ms, events in commits:
                        if not events:
                            self._forget(market.symbol)
                            after = None
                            break
                        for sequence, event in enumerate(events, after - len(events) + 1):
                            self._record(market, sequence, time_ms, event)
            await asyncio.sleep(1)

    def _record(self, market: Market, sequence: int, time_ms: int, event: Event) -> None:
        money, prices = market.costs.read, market.prices
        if isinstance(event, FundingSettled):
            paid, index = money(event.per_contract), prices.read(event.index)
            payment = Payment(event.time_ms, market.symbol, sequence, paid, index)
            self.payments = sorted([payment, *self.payments], key=_age)[:_ROWS]
        elif isinstance(event, PositionLiquidated | PositionVaporized):
            price, kept = None, 0
            if isinstance(event, PositionLiquidated):
                price, kept = prices.average(event.notional, event.contracts), event.to_owner
            row = Liquidation(
                time_ms,
                market.symbol,
                sequence,
                event.account.hex(),
                Decimal(event.contracts),
                price,
                money(event.to_insurance),
                money(kept),
            )
            self.liquidations = sorted([row, *self.liquidations], key=_age)[:_ROWS]

    def _forget(self, symbol: str) -> None:
        """After a revert, as nothing says how far back it went."""
        self.liquidations = [row for row in self.liquidations if row.symbol != symbol]
        self.payments = [row for row in self.payments if row.symbol != symbol]


def _age(row: Liquidation | Payment) -> int:
    return -row.timestamp
