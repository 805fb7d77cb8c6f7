"""Makes up prices, and feeds them to the perpetuals."""

import math
from decimal import Decimal
from random import Random

from tidebook.clients import AsyncClient

_VOLATILITY = 0.002
_TREND = 0.00035
_TREND_MEMORY = 0.9
_JUMP = 0.015
_JUMP_CHANCE = 0.015
_PULL = 0.002


class RandomWalk:
    """Noise, short trends and rare jumps, with a pull that keeps the price near its start."""

    def __init__(self, start: Decimal, random: Random) -> None:
        self.price = self._start = start
        self._random = random
        self._log_change = self._trend = 0.0

    def step(self) -> None:
        random = self._random
        self._trend = self._trend * _TREND_MEMORY + random.gauss(0, _TREND)
        noise = random.gauss(0, _JUMP if random.random() < _JUMP_CHANCE else _VOLATILITY)
        self._log_change += self._trend + noise - self._log_change * _PULL
        self.price = self._start * Decimal(f"{math.exp(self._log_change):.6f}")


class Feeder:
    """Moves a walk, and makes it the index of some perpetuals.

    It needs a development network's admin. A real feeder calls `submit_prices` instead.
    """

    def __init__(self, admin: AsyncClient, walk: RandomWalk, symbols: list[str]) -> None:
        self._admin, self._walk, self._symbols = admin, walk, symbols

    async def step(self) -> None:
        self._walk.step()
        for symbol in self._symbols:
            await self._admin.set_index(symbol, f"{self._walk.price:.18f}")
