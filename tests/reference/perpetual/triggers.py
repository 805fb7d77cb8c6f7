"""Orders that fire: exits, which keep trying, and entries, which may draw on the wallet."""

from tests.reference.perpetual import book, clearing, matching
from tests.reference.perpetual.state import within
from tidebook.messages.codes import Code
from tidebook.messages.limits import MAX_DEPOSITS_PER_REQUEST


def fire_exits(s):
    due = [o for o in s.by_id() if o.is_exit and o.place != "book"]
    for order in [o for o in due if o.place == "retry" or o.is_triggered(s.index)]:
        while order in s.orders:
            filled = order.filled
            try_exit(s, order)
            if order.place != "retry" or order.filled == filled:
                break
            if s.above_maintenance(s.position(order.slot)) >= 0:
                break


def has_exit_in_hand(s, position):
    """Whether a fired exit could trade now at the index or better."""
    sign = -position.sign
    maker = matching.best(s, sign)
    if not maker or not within(sign, maker.price, s.index):
        return False
    fired = [o for o in s.orders if o.slot == position.slot and o.place == "retry"]
    return any(
        o.terms.time_in_force != "FOK" and within(sign, maker.price, o.price or None) for o in fired
    )


def try_exit(s, order):
    is_first, filled, how = order.place != "retry", order.filled, order.terms.time_in_force
    book.keep(s, order, "retry")
    order.closing = 0
    matching.clear_band(s, order.sign, None if order.is_market else order.price)
    limit, before = matching.limit_of(s, order), s.save()
    in_sight = sum(maker.shown for maker in matching.in_sight(s, order, limit))
    if how == "PO" and not s.in_band(order.sign, order.price):
        reason = Code.PRICE_BAND
    elif how == "PO" and matching.would_take(s, order):
        reason = Code.POST_ONLY_WOULD_TAKE
    elif how == "FOK" and order.is_market and in_sight < min(order.left, s.closable(order)):
        reason = Code.FOK_NOT_FILLED
    else:
        reason = matching.take(s, order, limit)
    if how == "FOK" and order.left and (s.closable(order) or not order.is_market):
        s.go_back_to(before)
        reason = Code.FOK_NOT_FILLED
    if not order.left:
        return book.remove(s, order, "filled")
    if not (reason := reason or matching.rest_problem(s, order)):
        return matching.rest(s, order)
    if reason == Code.POSITION_CLOSED or not (order.is_market or how == "GTC"):
        return book.remove(s, order, "canceled", reason)
    return s.report(order) if is_first or order.filled > filled else None


def entries_can_fire(s):
    return s.fresh and not s.paused and not s.rules.post_only


def fire_entries(s):
    drawing = [order for order, _ in s.draws]
    due = [o for o in s.by_id() if o.has_trigger and not o.reduces and o.place != "book"]
    for order in [o for o in due if o.place == "wallet" or o.is_triggered(s.index)]:
        if order in s.orders and order not in drawing:
            try_entry(s, order)


def try_entry(s, order):
    before = s.save()
    at_hand = order.draws >= MAX_DEPOSITS_PER_REQUEST
    enter(s, order, at_hand)
    s.require(order.slot)
    if missing := s.lacking[order.slot]:
        s.go_back_to(before)
        order.draws += 1
        s.draws.append((order, missing))
        if order.place != "wallet":
            order.place = "wallet"
            s.report(order)


def enter(s, order, at_hand):
    s.orders.remove(order)
    order.place, order.closing = None, 0
    before = s.save(order)
    if not (reason := objection(s, order)):
        reason = matching.take(s, order, matching.limit_of(s, order), at_hand)
        if order.left and order.terms.time_in_force == "FOK":
            reason = Code.FOK_NOT_FILLED
    if reason == Code.FOK_NOT_FILLED:
        s.go_back_to(before)
    if order.left and not (reason := reason or matching.rest_problem(s, order)):
        before = s.save(order)
        matching.rest(s, order)
        if not at_hand or s.free(order.slot) >= 0:
            return
        s.go_back_to(before)
        reason = Code.INSUFFICIENT_FUNDS
    s.report(order, "canceled" if order.left else "filled", reason)


def objection(s, order):
    if not order.is_market and not s.in_band(order.sign, order.price):
        return Code.PRICE_BAND
    matching.clear_band(s, order.sign, None if order.is_market else order.price)
    if order.is_market and (code := matching.market_problem(s, order)):
        return Code.FOK_NOT_FILLED if order.terms.time_in_force == "FOK" else code
    matching.work_out_margin(s, order, matching.limit_of(s, order))
    price = matching.own_price(s, order)
    opens = order.amount > s.closable(order)
    if opens and (code := clearing.margin_problem(s, order, price, s.index)):
        return code
    if order.terms.time_in_force == "PO" and matching.would_take(s, order):
        return Code.POST_ONLY_WOULD_TAKE
    return None
