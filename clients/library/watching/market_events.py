"""Turns a market's events into books, trades, orders and positions."""

from __future__ import annotations

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from typing import TypeVar

from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.results.markets import Market
from tidebook.clients.library.results.models import OrderBook
from tidebook.clients.library.watching.event_stream import EventStream
from tidebook.clients.library.watching.local_book import LocalBook
from tidebook.clients.library.watching.starts import Start
from tidebook.messages.codes import Code
from tidebook.messages.markets import GetMarket, MarketInfo
from tidebook.messages.orders import BookName, OrderChanged, Traded
from tidebook.messages.perpetuals import PositionChanged

E = TypeVar("E", Traded, OrderChanged, PositionChanged)
R = TypeVar("R")


async def order_book(
    stream: EventStream, address: str, limit: int | None, name: BookName
) -> AsyncGenerator[OrderBook, None]:
    while True:
        book = LocalBook(Market(await stream.ask(address, GetMarket(), MarketInfo)), name)
        await stream.run(book.load())
        cursor = await stream.cursor_at(address, book.sequence)
        yield book.view(limit)
        async with aclosing(stream.follow(address, cursor)) as commits:
            async for sequence, _, events in commits:
                if not events:
                    break
                if book.apply(events, sequence):
                    yield book.view(limit)


async def each(
    stream: EventStream,
    address: str,
    start: Start | int,
    kind: type[E],
    read: Callable[[Market, E], R],
    account: bytes | None,
) -> AsyncGenerator[R, None]:
    """The events of one kind that are about `account`. A trade is about nobody in particular."""
    market = Market(await stream.ask(address, GetMarket(), MarketInfo))
    if kind is PositionChanged and market.type == "spot":
        raise Rejected.of(Code.UNSUPPORTED, f"{market.symbol} is a pair, and has no positions.")
    async with aclosing(stream.follow(address, start)) as commits:
        async for batch in commits:
            for event in batch.events:
                if isinstance(event, kind) and getattr(event, "account", None) == account:
                    yield read(market, event)
