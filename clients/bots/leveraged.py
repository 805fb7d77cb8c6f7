"""A leveraged trader: takes its profits and never cuts a loss, so it is often liquidated."""

from decimal import Decimal
from random import Random
from typing import Literal

from tidebook.clients import AsyncClient, Market
from tidebook.clients.bots.sizing import order_size


class LeveragedTrader:
    """Closes once the profit is `target` times the margin, and then bets again."""

    def __init__(
        self,
        client: AsyncClient,
        market: Market,
        leverage: Decimal,
        random: Random,
        target: Decimal = Decimal("0.3"),
    ) -> None:
        self._client, self._market, self._random = client, market, random
        self._leverage, self._target = leverage, target

    async def step(self) -> None:
        client, symbol = self._client, self._market.symbol
        position = await client.fetch_position(symbol)
        side: Literal["buy", "sell"]
        if position is None:
            side = "buy" if self._random.random() < 0.5 else "sell"
            index = (await client.fetch_funding_rate(symbol)).index_price
            amount = order_size(self._market, index, self._random.uniform(1, 5))
            await client.create_order(symbol, "market", side, amount, leverage=self._leverage)
        elif position.unrealized_pnl >= position.margin * self._target:
            side = "sell" if position.side == "long" else "buy"
            await client.create_order(symbol, "market", side, position.contracts, reduce_only=True)
