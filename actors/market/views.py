"""Answers to queries about a market's books, orders and funds."""

from itertools import islice

from msgspec.structs import replace

from tidebook.actors.book.order import Level, Order
from tidebook.actors.book.side import BookSide
from tidebook.actors.market.engine import Engine
from tidebook.actors.market.pending import PendingRequests
from tidebook.messages.codes import Code
from tidebook.messages.markets import (
    BookPage,
    Funds,
    GetBook,
    GetBookOrders,
    GetOpenOrders,
    GetOrder,
    OrderPage,
)
from tidebook.messages.orders import OrderChanged
from tidebook.messages.outcomes import Refusal


def book_page(engine: Engine, query: GetBook) -> BookPage:
    book = engine.named_book(query.book)
    bids = _levels(book.bids, query.bids_below, query.limit)
    asks = _levels(book.asks, query.asks_above, query.limit)
    return BookPage(bids, asks, engine.context.sequence)


def book_orders(engine: Engine, query: GetBookOrders) -> OrderPage | Refusal:
    side = engine.named_book(query.book).side(query.side == "buy")
    if query.after is None:
        order = side.best()
    else:
        last = engine.orders.by_id.get(query.after)
        if last is None or last.level is None or engine.side_of(last) is not side:
            return Refusal(Code.ORDER_NOT_OPEN, "The page's last order has left. Start again.")
        order = side.after(last)
    orders: list[OrderChanged] = []
    while order is not None and len(orders) < query.limit:
        hidden, whole = engine.hidden_part(order), report(order)
        if hidden < order.remaining:
            orders.append(replace(whole, amount=whole.amount - hidden) if hidden else whole)
        order = side.after(order)
    return OrderPage(orders)


def open_order(
    engine: Engine, pending_requests: PendingRequests, query: GetOrder
) -> OrderChanged | Refusal:
    if isinstance(query.order, str) and query.account is None:
        return Refusal(Code.BAD_PARAMETER, "A client id needs its account.")
    if (order := engine.orders.find(query.account or b"", query.order)) is not None:
        return report(order)
    found = pending_requests.find(
        query.account if isinstance(query.order, str) else None, query.order
    )
    return Refusal(Code.ORDER_NOT_FOUND) if found is None else found[1]


def open_orders(
    engine: Engine, pending_requests: PendingRequests, query: GetOpenOrders
) -> OrderPage:
    # An account's pending orders are all newer than its open ones.
    later = [order for order in engine.orders.of(query.account) if order.id > query.after]
    orders = [report(order) for order in later[: query.limit]]
    orders += [
        order for _, order in pending_requests.orders_of(query.account) if order.id > query.after
    ]
    return OrderPage(orders[: query.limit])


def funds(engine: Engine, account: bytes) -> list[Funds]:
    totals: dict[tuple[str, int], tuple[int, int]] = {}
    for slot, balance in engine.ledger.balances_of(account).items():
        if balance.free or balance.locked:
            key = engine.token_of(slot), engine.subaccount_of(slot)
            free, locked = totals.get(key, (0, 0))
            totals[key] = free + balance.free, locked + balance.locked
    return [Funds(*key, *totals[key]) for key in sorted(totals)]


def report(order: Order) -> OrderChanged:
    return order.report(order.open_status(), None, None)


def _levels(side: BookSide, beyond: int | None, limit: int) -> list[tuple[int, int]]:
    shown = filter(_shows_any, side.levels(beyond))
    return [(abs(level.key), level.total) for level in islice(shown, limit)]


def _shows_any(level: Level) -> bool:
    return level.total > 0
