"""A taker: buys or sells at the best price, at random."""

from random import Random
from typing import Literal

from tidebook.clients import AsyncClient, Market
from tidebook.clients.bots.sizing import order_size


class Taker:
    def __init__(self, client: AsyncClient, market: Market, random: Random) -> None:
        self._client, self._market, self._random = client, market, random

    async def step(self) -> None:
        market, random = self._market, self._random
        side: Literal["buy", "sell"] = "buy" if random.random() < 0.5 else "sell"
        book = await self._client.fetch_order_book(market.symbol, 3)
        if not (levels := book.asks if side == "buy" else book.bids):
            return
        worst_price = levels[-1][0]
        await self._client.create_order(
            market.symbol,
            "limit",
            side,
            order_size(market, worst_price, random.expovariate(1)),
            worst_price,
            time_in_force="IOC",
            leverage=1 if market.type == "perpetual" else None,
        )
