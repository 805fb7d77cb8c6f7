"""Runs the entries of a request against the open orders: place, cancel, reduce and replace."""

from tidebook.actors.book.order import Order
from tidebook.actors.market.engine import Engine
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.orders import (
    CancelOrder,
    CancelRejected,
    Entry,
    OrderChanged,
    PlaceOrder,
    ReduceOrder,
    ReplaceOrder,
)
from tidebook.messages.outcomes import Refusal

Result = OrderChanged | CancelRejected


def run_entry(engine: Engine, request: Request, entry: Entry, order_id: int) -> Result | Refusal:
    """`order_id` is for the new order, if the entry makes one."""
    if isinstance(entry, PlaceOrder):
        return engine.place(request, entry, order_id)
    account = request.account
    order = engine.orders.find(account, entry.order)
    if order is None:
        return _reject(engine, account, entry, Code.ORDER_NOT_OPEN)
    if order.funds.account != account:
        return _reject(engine, account, entry, Code.NOT_ORDER_OWNER)
    if isinstance(entry, CancelOrder):
        return engine.close(order, "canceled", None)
    if isinstance(entry, ReduceOrder):
        return _reduce(engine, order, entry)
    terms = engine.replacement(request, order.report(order.open_status(), None, None), entry)
    engine.close(order, "canceled", Code.REPLACED)
    return engine.place(request, terms, order_id)


def makes_order(entry: Entry) -> bool:
    return isinstance(entry, PlaceOrder | ReplaceOrder)


def _reduce(engine: Engine, order: Order, entry: ReduceOrder) -> Result:
    if entry.amount >= order.remaining:
        return engine.close(order, "canceled", None)
    if entry.amount == 0 or entry.amount % engine.rules.lot:
        return _reject(engine, order.funds.account, entry, Code.AMOUNT_PRECISION)
    return engine.reduce(order, entry.amount)


def _reject(
    engine: Engine, account: bytes, entry: CancelOrder | ReduceOrder | ReplaceOrder, code: Code
) -> CancelRejected:
    event = CancelRejected(account, entry.order, code)
    engine.context.events.append(event)
    return event
