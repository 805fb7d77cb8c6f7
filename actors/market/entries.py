"""Runs the entries of a request against the open orders: place, cancel, reduce and replace."""

from tidebook.actors.book.order import Order
from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.market.engine import Engine
from tidebook.actors.native import CANCEL_ORDER, PLACE_ORDER, NativeRequest
from tidebook.messages.codes import Code
from tidebook.messages.orders import (
    CancelOrder,
    CancelRejected,
    Entry,
    OrderChanged,
    ReduceOrder,
    ReplaceOrder,
)
from tidebook.messages.outcomes import Refusal

Result = OrderChanged | CancelRejected


def run_entry(
    engine: Engine, request: NativeRequest, entry: Entry, order_id: int
) -> Result | Refusal:
    """`order_id` is for the new order, if the entry makes one."""
    if type(entry) is PLACE_ORDER:
        return engine.place(request, entry, order_id)
    if type(entry) is CANCEL_ORDER:
        return cancel(engine, request.account, entry)
    if isinstance(entry, ReduceOrder):
        order = _own_order(engine, request.account, entry.order)
        return _reduce(engine, order, entry) if isinstance(order, Order) else order
    if not isinstance(entry, ReplaceOrder):
        raise BrokenInvariant("an entry is of one of four types")
    order = _own_order(engine, request.account, entry.order)
    if not isinstance(order, Order):
        return order
    terms = engine.replacement(request, order.report(order.open_status(), None, None), entry)
    engine.close(order, "canceled", Code.REPLACED)
    return engine.place(request, terms, order_id)


def cancel(engine: Engine, account: bytes, entry: CancelOrder) -> Result:
    order = _own_order(engine, account, entry.order)
    return engine.close(order, "canceled", None) if isinstance(order, Order) else order


def makes_order(entry: Entry) -> bool:
    return type(entry) is PLACE_ORDER or type(entry) is ReplaceOrder


def _own_order(engine: Engine, account: bytes, reference: int | str) -> Order | CancelRejected:
    order = engine.orders.find(account, reference)
    if order is None:
        return _reject(engine, account, reference, Code.ORDER_NOT_OPEN)
    if isinstance(reference, int) and order.funds.account != account:
        return _reject(engine, account, reference, Code.NOT_ORDER_OWNER)
    return order


def _reduce(engine: Engine, order: Order, entry: ReduceOrder) -> Result:
    if entry.amount >= order.remaining:
        return engine.close(order, "canceled", None)
    if code := engine.check_reduction(order, entry.amount):
        return _reject(engine, order.funds.account, entry.order, code)
    return engine.reduce(order, entry.amount)


def _reject(engine: Engine, account: bytes, reference: int | str, code: Code) -> CancelRejected:
    event = CancelRejected(account, reference, code)
    engine.context.events.append(event)
    return event
