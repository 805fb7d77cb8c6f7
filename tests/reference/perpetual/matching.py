"""An incoming order's way through the book."""

from tests.reference.perpetual import book, clearing
from tests.reference.perpetual.state import beyond, tightest, within
from tidebook.messages.codes import Code


def best(s, sign):
    """The first order that a buyer or a seller meets."""
    return next(iter(s.shown(-sign)), None)


def clear_band(s, sign, limit):
    while (maker := best(s, sign)) and within(sign, maker.price, limit):
        if s.in_band(maker.sign, maker.price):
            break
        book.end(s, maker, "canceled", Code.PRICE_BAND)


def limit_of(s, order):
    """Apart from the band."""
    if not order.is_market:
        return order.price
    limits, maker = [order.price or None], best(s, order.sign)
    if s.rules.max_slippage < 1_000_000:
        prices = [s.index, maker.price] if maker else [s.index]
        limits += [beyond(order.sign, price, s.rules.max_slippage) for price in prices]
    return tightest(order.sign, *limits)


def stp_of(order):
    return "cancel_maker" if order.is_exit and order.terms.stp != "none" else order.terms.stp


def in_sight(s, order, limit):
    """The resting orders that an order expects to trade with."""
    seen, limit = [], tightest(order.sign, limit, s.band(order.sign))
    for maker in s.queue(-order.sign)[: s.rules.max_fills]:
        if not within(order.sign, maker.price, limit) or sum(o.shown for o in seen) >= order.left:
            break
        if maker.account != order.account or stp_of(order) != "cancel_maker":
            seen.append(maker)
    return seen


def work_out_margin(s, order, limit):
    if order.reduces:
        order.margin = 0
    elif order.options.margin is not None:
        order.margin = order.options.margin
    else:
        makers = [] if order.terms.time_in_force == "PO" else in_sight(s, order, limit)
        prices = [own_price(s, order), *(maker.price for maker in makers)]
        order.margin = max(clearing.margin_at_leverage(order, p, s.index) for p in prices)


def own_price(s, order):
    return best(s, order.sign).price if order.is_market else order.price


def would_take(s, order):
    maker = best(s, order.sign)
    return bool(maker) and within(order.sign, maker.price, order.price)


def maker_problem(s, maker, amount):
    if not s.in_band(maker.sign, maker.price):
        return Code.PRICE_BAND
    return clearing.fill_problem(s, maker, amount, maker.price, s.rules.maker_fee)


def take(s, order, limit, at_hand=False):
    """Returns why the order stopped, or None if it is filled or nothing more crosses it.

    With `at_hand`, it stops where the subaccount's free funds end.
    """
    fills = 0
    while order.left:
        if order.reduces and not s.closable(order):
            return Code.POSITION_CLOSED
        maker = best(s, order.sign)
        if not maker:
            return Code.NO_LIQUIDITY if order.is_market else None
        price = maker.price
        if not order.is_market and not within(order.sign, price, limit):
            return None
        if not s.in_band(order.sign, price):
            return Code.PRICE_BAND
        if not within(order.sign, price, limit):
            return Code.SLIPPAGE
        if fills == s.rules.max_fills:
            return Code.FILL_CAP
        if maker.account == order.account and (stp := stp_of(order)) != "none":
            if stp != "cancel_taker":
                book.end(s, maker, "canceled", Code.SELF_TRADE)
            if stp != "cancel_maker":
                return Code.SELF_TRADE
            continue
        amount = min(order.left, maker.shown, s.closable(order) if order.reduces else order.left)
        if not order.reduces and order.options.margin is None:
            order.margin = max(order.margin, clearing.margin_at_leverage(order, price, s.index))
        if code := maker_problem(s, maker, amount):
            book.end(s, maker, "canceled", code)
            continue
        if code := fill(s, maker, order, amount, price, "book", s.rules.taker_fee, at_hand):
            return code
        fills += 1
        book.report_maker(s, maker)
        book.after_fill(s, [maker.slot, order.slot], order)
    return None


def fill(s, maker, taker, amount, price, kind, taker_rate, at_hand=False):
    """Trades, or returns the taker's reason not to. The maker's side has been checked."""
    before = s.save(maker, taker)
    clearing.settle(s, maker, amount, price, s.rules.maker_fee)
    code = clearing.fill_problem(s, taker, amount, price, taker_rate)
    s.go_back_to(before)
    if not code and clearing.passes_cap(s, maker, taker, amount):
        code = Code.OPEN_INTEREST_CAP
    if code:
        return code
    before = s.save(maker, taker)
    clearing.trade(s, maker, taker, amount, price, kind, taker_rate)
    if at_hand and s.lacking:
        s.go_back_to(before)
        return Code.INSUFFICIENT_FUNDS
    return None


def rest_problem(s, order):
    """Why what is left of an order that nothing stopped cannot come to rest."""
    if not order.may_rest:
        return Code.NO_LIQUIDITY
    if not s.in_band(order.sign, order.price):
        return Code.PRICE_BAND
    ahead = [o for o in s.queue(order.sign) if o.slot == order.slot]
    taken = sum(o.left for o in ahead if within(order.sign, order.price, o.price))
    part = min(order.left, max(s.closable(order) - taken, 0))
    if clearing.pays_below_zero(s, order, part, order.price, s.rules.maker_fee):
        return Code.LIQUIDATED
    opens = not order.reduces and part < order.left
    return clearing.margin_problem(s, order, order.price, s.index) if opens else None


def rest(s, order, draws=True):
    book.keep(s, order, "book")
    order.closing = book.shares(s, order.slot)[order]
    report = s.report(order, on_book=True)
    book.share_out(s, order.slot, draws=draws and not order.reduces)
    return report


def market_problem(s, order):
    if not (maker := best(s, order.sign)):
        return Code.NO_LIQUIDITY
    if not s.in_band(order.sign, maker.price):
        return Code.PRICE_BAND
    return None if within(order.sign, maker.price, limit_of(s, order)) else Code.SLIPPAGE
