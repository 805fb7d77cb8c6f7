"""Reading markets, books, orders and history. None of it needs a signature."""

import re
from typing import Final

from tidebook.clients.library.arguments import count
from tidebook.clients.library.calls import Steps
from tidebook.clients.library.connection.queries import ask
from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.operations.session import (
    AccountLike,
    Session,
    listings,
    market_symbols,
)
from tidebook.clients.library.operations.trading import OrderId, reference
from tidebook.clients.library.results.markets import Market
from tidebook.clients.library.results.models import ZERO, Candle, Order, OrderBook, Ticker, Trade
from tidebook.clients.library.watching.local_book import LocalBook
from tidebook.messages import addresses, history, limits
from tidebook.messages import markets as wire
from tidebook.messages.codes import Code
from tidebook.messages.nodes import GetStatus, NetworkStatus
from tidebook.messages.orders import BookName, OrderChanged, Side
from tidebook.messages.units import Number

_TIMEFRAME: Final = re.compile(r"([1-9][0-9]{0,5})([smhdw])")
_SECONDS: Final = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}
_PAGE: Final = limits.MAX_PAGE_ROWS


def fetch_markets(session: Session) -> Steps[list[Market]]:
    """Return every market, with its current rules.

    A removed pair or a settled perpetual is included, as it may still hold funds. Its
    `listed` and `active` are false.
    """
    markets = []
    for symbol in (yield from market_symbols()):
        markets.append((yield from session.market(symbol, refresh=True)))
    return markets


def fetch_market(session: Session, symbol: str) -> Steps[Market]:
    """Return one market, with its current rules.

    Its `round_price` and `round_amount` fit numbers to the market's tick and lot.
    """
    return (yield from session.market(symbol, refresh=True))


def fetch_time(session: Session) -> Steps[int]:
    """Return the network's time in Unix milliseconds, including any time travel."""
    return (yield from listings()).time_ms


def fetch_status(session: Session) -> Steps[NetworkStatus]:
    """Return the status of the nodes and their actors, as the connected node sees it."""
    return (yield from ask(addresses.NODE, GetStatus(), NetworkStatus))


def fetch_order_book(
    session: Session,
    symbol: str,
    limit: int | None = None,
    *,
    book: BookName = "ecosystem",
    bids_below: Number | None = None,
    asks_above: Number | None = None,
) -> Steps[OrderBook]:
    """Return a market's price levels at one moment, best first.

    `limit` is the most levels for each side, and None gives all of them. `bids_below` and
    `asks_above` keep only the levels beyond those prices. `book` picks one of a pair's
    two books.
    """
    market = yield from session.market(symbol)
    below, above = (None if p is None else market.wire_price(p) for p in (bids_below, asks_above))
    if limit is None or count(limit, "limit", least=1) > _PAGE:
        whole = LocalBook(market, book, below, above)
        yield from whole.load()
        return whole.view(limit)
    page = yield from ask(market.address, wire.GetBook(limit, book, below, above), wire.BookPage)
    return OrderBook.of(market, page.bids, page.asks, page.sequence)


def fetch_book_orders(
    session: Session,
    symbol: str,
    side: Side,
    limit: int = 100,
    *,
    book: BookName = "ecosystem",
    after: int | None = None,
) -> Steps[list[Order]]:
    """Return the resting orders on one side of a book, in the order that they match.

    A page has up to `limit` orders, and at most 1,000. For the next page, pass the last
    order's id as `after`.
    """
    return (yield from _orders(session, symbol, wire.GetBookOrders(side, limit, book, after)))


def fetch_order(
    session: Session, id: OrderId | None, symbol: str, *, client_id: str | None = None
) -> Steps[Order]:
    """Return an order, whether it is open or closed.

    To name one of the account's orders by its `client_id`, pass None as `id`.
    """
    market = yield from session.market(symbol)
    query = wire.GetOrder(reference(id, client_id), session.account if id is None else None)
    return Order.of(market, (yield from ask(market.address, query, OrderChanged)))


def fetch_open_orders(
    session: Session, symbol: str | None = None, *, account: AccountLike | None = None
) -> Steps[list[Order]]:
    """Return all of the account's pending, untriggered and resting orders.

    That includes a stop that has fired and waits off the book, as `new` or `partial`.
    Without `symbol`, this covers every market. Give `account` to read another account.
    """
    owner = session.account_or_own(account)
    orders: list[Order] = []
    for name in (yield from market_symbols()) if symbol is None else [symbol]:
        page = yield from _orders(session, name, wire.GetOpenOrders(owner))
        orders += page
        while len(page) == _PAGE:
            page = yield from _orders(session, name, wire.GetOpenOrders(owner, page[-1].id))
            orders += page
    return orders


def fetch_closed_orders(
    session: Session,
    symbol: str,
    limit: int = 100,
    *,
    after: int | None = None,
    before: int | None = None,
    account: AccountLike | None = None,
) -> Steps[list[Order]]:
    """Return a page of the account's closed orders on one market, by rising id.

    The page holds the newest `limit` orders, and at most 1,000. With the id `after`, it
    holds the first orders after that one instead. With the id `before`, it holds only
    earlier orders. Give `account` to read another account.
    """
    query = history.GetClosedOrders(session.account_or_own(account), limit, after, before)
    return (yield from _orders(session, symbol, query))


def fetch_trades(
    session: Session,
    symbol: str,
    since: int | None = None,
    limit: int = 100,
    *,
    after: int | None = None,
    before: int | None = None,
) -> Steps[list[Trade]]:
    """Return a page of a market's trades, oldest first.

    The page holds the newest `limit` trades, and at most 1,000. With `since` (Unix
    milliseconds) or the trade id `after`, it holds the first trades from there instead.
    With the trade id `before`, it holds only earlier trades. A trade's `side` is the
    taker's.
    """
    return (
        yield from _trades(session, symbol, history.GetTrades(None, limit, after, before, since))
    )


def fetch_my_trades(
    session: Session,
    symbol: str,
    since: int | None = None,
    limit: int = 100,
    *,
    after: int | None = None,
    before: int | None = None,
    account: AccountLike | None = None,
) -> Steps[list[Trade]]:
    """Return a page of the account's trades on one market, oldest first.

    The page holds the newest `limit` trades, and at most 1,000. With `since` (Unix
    milliseconds) or the trade id `after`, it holds the first trades from there instead.
    With the trade id `before`, it holds only earlier trades. A trade's `side` is the
    account's own. Give `account` to read another account.
    """
    query = history.GetTrades(session.account_or_own(account), limit, after, before, since)
    return (yield from _trades(session, symbol, query))


def fetch_ohlcv(
    session: Session, symbol: str, timeframe: str = "1m", since: int | None = None, limit: int = 100
) -> Steps[list[Candle]]:
    """Return a page of a market's candles, oldest first.

    Write `timeframe` like "5s", "1m", "4h", "1d" or "1w". The page holds the newest
    `limit` candles, and at most 1,000. With `since` (Unix milliseconds), it holds the
    first candles from that time instead. An interval with no trade has no candle.
    """
    match = _TIMEFRAME.fullmatch(str(timeframe))
    if match is None:
        raise Rejected.of(Code.MALFORMED, "Write a timeframe like 5s, 1m, 4h, 1d or 1w.")
    market = yield from session.market(symbol)
    query = history.GetCandles(int(match[1]) * _SECONDS[match[2]], limit, since)
    page = yield from ask(market.address, query, history.CandlePage)
    return [Candle.of(market, candle) for candle in page.candles]


def fetch_ticker(session: Session, symbol: str) -> Steps[Ticker]:
    """Return a market's best prices, last price and figures for the last 24 hours."""
    market = yield from session.market(symbol)
    info = yield from ask(market.address, history.GetTicker(), history.TickerInfo)
    price, day = market.prices.read, info.day
    return Ticker(
        symbol,
        info.time_ms,
        price(info.bid[0]) if info.bid else None,
        price(info.ask[0]) if info.ask else None,
        price(info.last) if info.last else None,
        price(day.open) if day else None,
        price(day.high) if day else None,
        price(day.low) if day else None,
        market.amounts.read(day.amount) if day else ZERO,
        market.costs.read(day.cost) if day else ZERO,
    )


def _orders(
    session: Session,
    symbol: str,
    query: wire.GetOpenOrders | wire.GetBookOrders | history.GetClosedOrders,
) -> Steps[list[Order]]:
    market = yield from session.market(symbol)
    page = yield from ask(market.address, query, wire.OrderPage)
    return [Order.of(market, order) for order in page.orders]


def _trades(session: Session, symbol: str, query: history.GetTrades) -> Steps[list[Trade]]:
    market = yield from session.market(symbol)
    page = yield from ask(market.address, query, history.TradePage)
    return [Trade.of(market, trade, query.account) for trade in page.trades]
