"""Sums trades into candles."""

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import groupby

from msgspec.structs import replace

from tidebook.messages.history import Candle
from tidebook.messages.orders import Traded


def of_trade(trade: Traded) -> Candle:
    price = trade.price
    return Candle(trade.time_ms, price, price, price, price, trade.amount, trade.cost)


def merge(earlier: Candle, later: Candle) -> Candle:
    return Candle(
        earlier.start_ms,
        earlier.open,
        max(earlier.high, later.high),
        min(earlier.low, later.low),
        later.close,
        earlier.amount + later.amount,
        earlier.cost + later.cost,
    )


def widen(candles: Iterable[Candle], interval_ms: int) -> Iterator[Candle]:
    """Into intervals at whole multiples of Unix time. The input may run forwards or backwards."""
    for interval, group in groupby(candles, lambda candle: candle.start_ms // interval_ms):
        whole = reduce(merge, sorted(group, key=lambda candle: candle.start_ms))
        yield replace(whole, start_ms=interval * interval_ms)
