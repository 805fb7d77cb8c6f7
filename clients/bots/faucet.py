"""Keeps bots in funds, which fees and liquidations would otherwise use up."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from decimal import ROUND_UP, Decimal

from tidebook.clients import AsyncClient, Market, Rejected
from tidebook.clients.bots.sizing import order_size

_ORDERS_IN_A_WALLET = 500


class Faucet:
    """Mints a refill for each wallet that is half empty. `prices` says what the markets need."""

    def __init__(
        self, minter: AsyncClient, accounts: list[str], prices: Mapping[Market, Decimal]
    ) -> None:
        self._minter, self._accounts = minter, accounts
        self._refills: dict[str, Decimal] = defaultdict(Decimal)
        for market, price in prices.items():
            amount = order_size(market, price) * _ORDERS_IN_A_WALLET
            self._refills[market.quote] += amount * market.contract_size * price
            if market.type == "spot":
                self._refills[market.base] += amount

    async def step(self) -> None:
        for account in self._accounts:
            balances = await self._minter.fetch_balance(account=account)
            for token, refill in self._refills.items():
                if balances[token].wallet < refill / 2:
                    # A token with another minter must not hold up the rest.
                    with suppress(Rejected):
                        await self._minter.mint(token, refill.to_integral_value(ROUND_UP), account)
