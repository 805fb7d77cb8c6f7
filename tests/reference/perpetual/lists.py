"""Requests that place, cancel, reduce and replace orders."""

from fractions import Fraction
from math import ceil

from msgspec.structs import replace

from tests.reference.perpetual import book, placing
from tests.reference.perpetual.placing import closes_whole
from tests.reference.perpetual.state import Refused
from tidebook.messages.codes import Code
from tidebook.messages.orders import CancelOrder, CancelRejected, PlaceOrder, ReplaceOrder


def is_new(entry):
    return isinstance(entry, PlaceOrder | ReplaceOrder)


def find(orders, account, reference):
    for order in orders:
        named = reference and (order.account, order.terms.client_id) == (account, reference)
        if order.id == reference or named:
            return order
    return None


def successor(old, entry):
    """The terms of the order that replaces `old`."""
    options = old.options
    if old.has_trigger and old.place in ("book", "retry") and not old.is_market:
        kind = "close" if old.reduces else "limit"
        options = replace(options, kind=kind, trigger_price=0)
    if options.leverage is None and old.margin is not None:
        margin = ceil(Fraction(old.margin * entry.amount, old.terms.amount))
        options = replace(options, margin=margin)
    elif options.margin is not None and old.terms.amount:
        margin = ceil(Fraction(options.margin * entry.amount, old.terms.amount))
        options = replace(options, margin=margin)
    return replace(
        old.terms,
        amount=entry.amount,
        price=entry.price,
        client_id=old.terms.client_id if entry.client_id is None else entry.client_id,
        stp="cancel_maker",
        options=options,
        expires_in_ms=None,
        expires_at_ms=old.expires or None,
    )


def foreseen(s, request, entries, first_id):
    """The new orders of a request, as far as they are known before it runs."""
    orders = []
    for order_id, entry in enumerate(filter(is_new, entries), first_id):
        terms = entry
        if isinstance(entry, ReplaceOrder):
            old = find(orders[::-1] + s.orders, request.account, entry.order)
            if old is None or old.account != request.account:
                continue
            terms = successor(old, entry)
        orders.append(placing.new_order(s, order_id, request.account, terms, request.nonce))
    return orders


def check(s, request, entries, first_id):
    if s.paused:
        raise Refused(Code.MARKET_PAUSED)
    if new := list(filter(is_new, entries)):
        reducing = [order for order in foreseen(s, request, entries, first_id) if order.reduces]
        if s.rules.new_orders_paused and len(reducing) < len(new):
            raise Refused(Code.NEW_ORDERS_PAUSED)
        if request.nonce < s.floors[request.account]:
            raise Refused(Code.NONCE_TOO_LOW)


def run(s, request, entries, order_id):
    results = []
    for entry in entries:
        results.append(run_entry(s, request, entry, order_id))
        order_id += is_new(entry)
    return results


def run_entry(s, request, entry, order_id):
    account = request.account
    if isinstance(entry, PlaceOrder):
        return placing.place(s, placing.new_order(s, order_id, account, entry, request.nonce))
    order = find(s.orders, account, entry.order)
    if order is None:
        code = Code.ORDER_NOT_OPEN
    elif order.account != account:
        code = Code.NOT_ORDER_OWNER
    elif isinstance(entry, ReplaceOrder):
        before, terms = s.save(), successor(order, entry)
        book.end(s, order, "canceled", Code.REPLACED)
        report = run_entry(s, request, terms, order_id)
        if report.status == "rejected" and entry is request.command:
            s.go_back_to(before)
            s.emit(report)
        return report
    elif isinstance(entry, CancelOrder) or entry.amount >= order.left:
        return book.end(s, order, "canceled")
    elif not entry.amount or (
        entry.amount % s.rules.lot and not closes_whole(s, order, order.left - entry.amount)
    ):
        code = Code.AMOUNT_PRECISION
    elif is_too_small(s, order, order.left - entry.amount):
        code = Code.COST_TOO_SMALL
    else:
        order.amount -= entry.amount
        order.closing = min(order.closing, order.left)
        report = s.report(order, on_book=order.place == "book")
        book.share_out(s, order.slot)
        return report
    return s.emit(CancelRejected(account, entry.order, code))


def is_too_small(s, order, left):
    price = order.price or order.options.trigger_price
    return left * price < s.rules.min_cost and not closes_whole(s, order, left)
