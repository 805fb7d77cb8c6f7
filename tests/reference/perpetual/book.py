"""Open orders: how they rest and end, and how a position is shared out among them."""

from tests.reference.perpetual import clearing
from tidebook.messages.codes import Code


def remove(s, order, status, reason=None):
    if order in s.orders:
        s.orders.remove(order)
    report = s.report(order, status, reason, on_book=order.place == "book")
    order.place = None
    return report


def end(s, order, status, reason=None):
    report = remove(s, order, status, reason)
    share_out(s, order.slot)
    return report


def cancel_each(s, orders, reason):
    return [end(s, order, "canceled", reason) for order in orders if order in s.orders]


def keep(s, order, place):
    if order in s.orders:
        s.orders.remove(order)
    order.place = place
    s.orders.append(order)


def shares(s, slot):
    """Each resting order's closing part as it should be, in trading order and bids first."""
    parts = {}
    for sign in (1, -1):
        position = s.position(slot)
        left = position.contracts if position and position.sign != sign else 0
        for order in s.queue(sign):
            if order.slot == slot:
                parts[order] = min(order.left, left)
                left -= parts[order]
    return parts


def share_out(s, slot, draws=False):
    """With `draws`, the wallet pays for the parts that shrink."""
    parts = shares(s, slot)
    growing = [order for order, part in parts.items() if part > order.closing]
    shrinking = [order for order, part in parts.items() if part < order.closing]
    for order in growing + shrinking:
        locked, part = order.locked, order.closing
        order.closing = parts[order]
        if order.reduces:
            s.emit(s.view(order, on_book=True))
            continue
        if order.closing > part:
            continue
        reason = clearing.margin_problem(s, order, order.price, s.index)
        if not (reason or draws) and order.locked > locked and s.free(slot) < 0:
            reason = Code.INSUFFICIENT_FUNDS
        if reason and order.closing:
            order.amount = order.filled + order.closing
            s.report(order, on_book=True)
        elif reason:
            remove(s, order, "canceled", reason)


def after_fill(s, slots, taker=None):
    """Ends the reduce-only orders that have lost their position, and shares the rest out."""
    for slot in slots:
        for order in s.by_id():
            if (
                order.slot == slot
                and order.reduces
                and order is not taker
                and not s.closable(order)
            ):
                remove(s, order, "canceled", Code.POSITION_CLOSED)
    for slot in slots:
        share_out(s, slot)


def report_maker(s, maker):
    if maker.left:
        s.report(maker, on_book=True)
    else:
        remove(s, maker, "filled")
