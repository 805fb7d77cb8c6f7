"""A market maker: a ladder of bids and asks around a fair price."""

from collections.abc import Callable
from decimal import Decimal
from random import Random
from typing import Any

from tidebook.clients import AsyncClient, Market
from tidebook.clients.bots.sizing import order_size

_LEVELS = 20
_SPACING = Decimal("0.00083")


class MarketMaker:
    """The rungs are on a fixed grid, so a move of the price replaces only those at the ends."""

    def __init__(
        self, client: AsyncClient, market: Market, fair_price: Callable[[], Decimal], random: Random
    ) -> None:
        self._client, self._market, self._fair_price = client, market, fair_price
        self._random = random
        self._gap = max(fair_price() * _SPACING, market.tick)

    async def step(self) -> None:
        resting = await self._client.fetch_open_orders(self._market.symbol)
        ladder = self._ladder()
        stale = [order for order in resting if (order.side, order.price) not in ladder]
        quoted = {(order.side, order.price) for order in resting}
        missing = [self._quote(*rung) for rung in ladder if rung not in quoted]
        if stale or missing:
            await self._client.create_orders(missing, cancel=stale)

    def _ladder(self) -> list[tuple[str, Decimal]]:
        below = int(self._fair_price() / self._gap)
        rungs = [("buy", below - level) for level in range(min(_LEVELS, below))]
        rungs += [("sell", below + 1 + level) for level in range(_LEVELS)]
        return [(side, self._market.round_price(rung * self._gap)) for side, rung in rungs]

    def _quote(self, side: str, price: Decimal) -> dict[str, Any]:
        market = self._market
        return {
            "symbol": market.symbol,
            "type": "limit",
            "side": side,
            "amount": order_size(market, price, self._random.uniform(0.5, 8)),
            "price": price,
            "leverage": 1 if market.type == "perpetual" else None,
        }
