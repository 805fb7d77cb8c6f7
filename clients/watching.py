"""Turns a market's events into books, trades, orders and positions."""

from __future__ import annotations

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from itertools import islice
from operator import neg
from typing import TypeVar

from sortedcontainers import SortedDict

from tidebook.clients.feed import Feed
from tidebook.clients.markets import Market
from tidebook.clients.models import OrderBook
from tidebook.messages import addresses, limits
from tidebook.messages.catalog import Event
from tidebook.messages.markets import BookPage, GetBook, GetMarket, MarketInfo
from tidebook.messages.orders import BookName, OrderChanged, SpotOptions, Traded
from tidebook.messages.perpetuals import PositionChanged

E = TypeVar("E", Traded, OrderChanged, PositionChanged)
R = TypeVar("R")


class LocalBook:
    """Each event gives a level's whole amount, so pages read at different times converge."""

    def __init__(self, name: BookName) -> None:
        self._name = name
        self.bids: SortedDict[int, int] = SortedDict(neg)
        self.asks: SortedDict[int, int] = SortedDict()

    def apply(self, event: Event) -> bool:
        """True if the book changed."""
        if not isinstance(event, OrderChanged) or event.level is None:
            return False
        options = event.options
        if (options.book if isinstance(options, SpotOptions) else "ecosystem") != self._name:
            return False
        side = self.bids if event.side == "buy" else self.asks
        side[event.price] = event.level
        if event.level == 0:
            del side[event.price]
        return True

    def view(self, market: Market, limit: int, sequence: int) -> OrderBook:
        bids, asks = (list(islice(side.items(), limit)) for side in (self.bids, self.asks))
        return OrderBook.of(market, bids, asks, sequence)


async def order_book(
    feed: Feed, symbol: str, limit: int, name: BookName
) -> AsyncGenerator[OrderBook, None]:
    market = Market(await feed.ask(addresses.market(symbol), GetMarket(), MarketInfo))
    while True:
        book, first, last = await _load(feed, market, name)
        changed = first != last
        if not changed:
            yield book.view(market, limit, last)
        async with aclosing(feed.follow(market.address, first)) as commits:
            async for sequence, _, events in commits:
                if not events:
                    break
                changed |= sum(map(book.apply, events)) > 0
                if changed and sequence >= last:
                    changed = False
                    yield book.view(market, limit, sequence)


async def each(
    feed: Feed,
    symbol: str,
    after: int | None,
    kind: type[E],
    read: Callable[[Market, E], R],
    account: bytes | None,
) -> AsyncGenerator[R, None]:
    """The events of one kind that are about `account`. A trade is about nobody in particular."""
    info = await feed.ask(addresses.market(symbol), GetMarket(), MarketInfo)
    market, start = Market(info), info.sequence if after is None else after
    async with aclosing(feed.follow(market.address, start)) as commits:
        async for batch in commits:
            for event in batch.events:
                if isinstance(event, kind) and getattr(event, "account", None) == account:
                    yield read(market, event)


async def _load(feed: Feed, market: Market, name: BookName) -> tuple[LocalBook, int, int]:
    """The whole book, with the sequences of its first and its last page."""
    book, sequences = LocalBook(name), []
    while True:
        below = book.bids.peekitem()[0] if book.bids else None
        above = book.asks.peekitem()[0] if book.asks else None
        query = GetBook(limits.MAX_PAGE_ROWS, name, below, above)
        page = await feed.ask(market.address, query, BookPage)
        book.bids.update(page.bids)
        book.asks.update(page.asks)
        sequences.append(page.sequence)
        if max(len(page.bids), len(page.asks)) < limits.MAX_PAGE_ROWS:
            return book, sequences[0], sequences[-1]
