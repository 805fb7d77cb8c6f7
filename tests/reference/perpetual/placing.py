"""A new order: its checks in the manual's order, and where it ends up."""

from tests.reference.perpetual import book, clearing, matching, triggers
from tests.reference.perpetual.state import Order, Refused
from tidebook.messages.codes import Code

REJECTS = (
    Code.LIQUIDATED,
    Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE,
    Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE,
    Code.PRICE_BAND,
    Code.OPEN_INTEREST_CAP,
)
"""An order that one of these stops before its first fill is rejected, and not cancelled."""


def new_order(s, order_id, account, terms, nonce):
    expires = terms.expires_at_ms or 0
    if terms.expires_in_ms is not None:
        expires = s.now + terms.expires_in_ms if terms.expires_at_ms is None else 0
    order = Order(order_id, account, terms, terms.amount, nonce, s.now, s.now, expires)
    order.top_rate = max(s.rules.maker_fee, s.rules.taker_fee)
    return order


def place(s, order):
    if order.options.margin is not None and order.options.leverage is not None:
        raise Refused(Code.BAD_PARAMETER)
    if not order.reduces and not s.fresh:
        raise Refused(Code.STALE_INDEX)
    if order.reduces and s.closable(order):
        order.position_id = s.position(order.slot).id
    waits = order.has_trigger and not (s.fresh and order.is_triggered(s.index))
    code = objection_to_terms(s, order, waits)
    if not code:
        code = objection_to_waiting(s, order) if waits else objection_to_trading(s, order)
    if code:
        return s.report(order, "canceled" if code == Code.SLIPPAGE else "rejected", code)
    if waits:
        order.closing = min(order.amount, s.closable(order))
        book.keep(s, order, "trigger")
        s.require(order.slot)
        return s.report(order)
    if order.is_exit and (order.is_market or order.terms.time_in_force == "GTC"):
        return triggers.try_exit(s, order)

    reason = matching.take(s, order, matching.limit_of(s, order))
    if order.left and order.terms.time_in_force == "FOK":
        raise Refused(Code.FOK_NOT_FILLED)
    if order.left and not (reason := reason or matching.rest_problem(s, order)):
        report = matching.rest(s, order)
    elif reason in REJECTS and not order.filled:
        report = s.report(order, "rejected", reason)
    else:
        report = s.report(order, "canceled" if order.left else "filled", reason)
    s.require(order.slot)
    return report


def trigger_is_wrong(s, order):
    trigger = order.options.trigger_price
    if order.has_trigger != bool(trigger):
        return True
    position = s.position(order.slot)
    if order.options.kind not in ("stop_loss", "take_profit") or not s.closable(order):
        return False
    gain = position.profit(trigger)
    return gain > 0 if order.options.kind == "stop_loss" else gain < 0


def closes_whole(s, order, amount):
    held = s.closable(order)
    if order.reduces:
        return held and amount >= held
    rivals = [o for o in s.queue(order.sign) if o.slot == order.slot and not o.reduces]
    if order.has_trigger:
        entries = [o for o in s.orders if o.has_trigger and not o.reduces and o.place != "book"]
        rivals += [o for o in entries if o.account == order.account]
    return held and amount == held and not (order.may_rest and set(rivals) - {order})


def objection_to_terms(s, order, waits):
    rules, terms, position = s.rules, order.terms, s.position(order.slot)
    post_only = terms.time_in_force == "PO"
    own = [other for other in s.orders if other.account == order.account]
    expiries = [e for e in (terms.expires_in_ms, terms.expires_at_ms) if e is not None]
    in_range = rules.min_expiry_ms < order.expires - s.now <= rules.max_expiry_ms
    too_many = len(own) >= rules.max_open_orders
    index = order.options.trigger_price if waits else s.index
    table = [
        (Code.ORDER_TYPE_DISABLED, order.is_market and not rules.market_orders),
        (Code.POST_ONLY_WOULD_TAKE, order.is_market and post_only),
        (Code.PRICE_PRECISION, not order.is_market and not terms.price),
        (Code.POST_ONLY_MARKET, rules.post_only and not post_only and not order.reduces),
        (
            Code.AMOUNT_PRECISION,
            terms.amount % rules.lot and not closes_whole(s, order, order.amount),
        ),
        (Code.PRICE_PRECISION, terms.price % rules.tick),
        (Code.BAD_EXPIRY, len(expiries) == 2 or (expiries and not in_range)),
        (Code.DUPLICATE_CLIENT_ID, terms.client_id in {o.terms.client_id for o in own} - {""}),
        (Code.TOO_MANY_ORDERS, order.may_rest and too_many),
        (Code.AMOUNT_PRECISION, not terms.amount),
        (Code.LIQUIDATED, position and position.bankrupt),
        (Code.NO_POSITION, order.reduces and not s.closable(order)),
        (Code.INVALID_TRIGGER_PRICE, trigger_is_wrong(s, order)),
        (Code.TOO_MANY_ORDERS, order.has_trigger and too_many),
        (Code.PRICE_BAND, not order.is_market and not s.in_band(order.sign, order.price, index)),
    ]
    return next((code for code, applies in table if applies), None)


def objection_to_size(s, order, price, index):
    cost = order.amount * price
    if not closes_whole(s, order, order.amount):
        if cost < s.rules.min_cost:
            return Code.COST_TOO_SMALL
        if 0 < s.rules.max_cost < cost:
            return Code.COST_TOO_LARGE
    if order.reduces or order.amount <= s.closable(order):
        return None
    return clearing.margin_problem(s, order, price, index)


def objection_to_waiting(s, order):
    trigger = order.options.trigger_price
    price, order.margin = order.price or trigger, 0 if order.reduces else order.options.margin
    if order.margin is None:
        order.margin = clearing.margin_at_leverage(order, price, trigger)
    return objection_to_size(s, order, price, trigger)


def objection_to_trading(s, order):
    matching.clear_band(s, order.sign, None if order.is_market else order.price)
    if order.is_market and not order.is_exit and (code := matching.market_problem(s, order)):
        if order.terms.time_in_force == "FOK":
            raise Refused(Code.FOK_NOT_FILLED)
        return code
    matching.work_out_margin(s, order, matching.limit_of(s, order))
    if order.is_exit:
        price = order.price or order.options.trigger_price
    else:
        price = matching.own_price(s, order)
    if code := objection_to_size(s, order, price, s.index):
        return code
    if order.terms.time_in_force == "PO" and matching.would_take(s, order):
        return Code.POST_ONLY_WOULD_TAKE
    return None
