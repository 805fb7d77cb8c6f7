"""Closing a position by force: liquidation, bankruptcy, deleveraging and settlement."""

from fractions import Fraction
from math import ceil

from tests.reference.perpetual import book, clearing, deficits, matching, signed
from tests.reference.perpetual.state import Refused, beyond, rate, tightest, within
from tidebook.messages.codes import Code
from tidebook.messages.orders import MatchedOrder
from tidebook.messages.perpetuals import PositionLiquidated, PositionVaporized


class Closing:
    """One forced close. `sign` is the side on which the position trades."""

    def __init__(self, s, position, amount=None):
        self.s, self.position, self.sign = s, position, -position.sign
        self.left = min(position.contracts if amount is None else amount, position.contracts)
        self.contracts = self.notional = self.payout = self.pnl = self.deleveraged = 0

    @property
    def gain(self):
        """Against the index."""
        return self.sign * (self.contracts * self.s.index - self.notional)

    def trade(self, made, price, kind="liquidation"):
        position, amount = self.position, abs(made.base_change)
        self.left -= amount
        self.contracts += amount
        self.notional += amount * price
        done = self.contracts == position.contracts
        taken = MatchedOrder(0, position.slot[0], "", self.sign * amount, 0, 0, done)
        return clearing.record(self.s, made, taken, price, kind)

    def finish(self):
        """The position changes once, for all the fills together."""
        position, cost = self.position, self.position.cost
        self.payout = clearing.close(self.s, position, self.contracts, 0)
        self.payout += position.sign * self.notional
        self.pnl = position.sign * (self.notional - (cost - position.cost))
        self.s.report_position(position)

    def on_book(self, limit):
        s, limit = self.s, tightest(self.sign, limit, self.s.band(self.sign))
        while self.left and (maker := matching.best(s, self.sign)):
            if not within(self.sign, maker.price, limit):
                break
            amount, loss = min(self.left, maker.shown), self.sign * (maker.price - s.index)
            if self.position.bankrupt and loss > 0:
                amount = min(amount, (s.insurance + self.gain) // loss)
            if amount <= 0:
                break
            if code := matching.maker_problem(s, maker, amount):
                book.end(s, maker, "canceled", code)
                continue
            made = clearing.settle(s, maker, amount, maker.price, s.rules.maker_fee)
            self.trade(made, maker.price)
            book.report_maker(s, maker)
            book.after_fill(s, [maker.slot])

    def with_signed(self, orders, limit=None):
        s = self.s
        for offer in (signed.Offer(s, order) for order in orders):
            maker, amount = offer.order, min(self.left, offer.state().fillable)
            if not amount or maker.sign == self.sign or maker.slot == self.position.slot:
                continue
            if not within(self.sign, offer.price, tightest(self.sign, limit, s.band(self.sign))):
                continue
            if clearing.fill_problem(s, maker, amount, offer.price, s.rules.maker_fee):
                continue
            offer.bind()
            made = clearing.settle(s, maker, amount, offer.price, s.rules.maker_fee)
            offer.note_fill(self.trade(made, offer.price))
            book.after_fill(s, [maker.slot])

    def deleverage(self, others):
        s = self.s
        for other in others:
            if not (amount := min(self.left, other.contracts)):
                continue
            exits = plain_exits(s, other)
            self.trade(close_at_index(s, other, amount), s.index, "deleverage")
            self.deleveraged += amount
            tidy_up(s, other, exits, Code.POSITION_CLOSED)


def close_at_index(s, position, amount):
    """Returns the position's side of the trade."""
    payout = clearing.close(s, position, amount, s.index)
    s.report_position(position)
    if position.bankrupt:
        s.insurance += payout
        s.emit(PositionVaporized(position.id, *position.slot, amount, amount, payout))
    change = 0 if position.bankrupt else payout
    s.held[position.slot] += change
    done = not position.contracts
    return MatchedOrder(0, position.slot[0], "", -position.sign * amount, change, 0, done)


def plain_exits(s, position):
    """The orders that are meant to close a position, but could open another after it."""
    others = [o for o in s.by_id() if o.slot == position.slot and o.sign != position.sign]
    return [o for o in others if not o.reduces and (o.closing or o.place != "book")]


def tidy_up(s, position, exits, reason):
    for order in exits:
        if order in s.orders and not position.contracts:
            book.remove(s, order, "canceled", reason)
    book.after_fill(s, [position.slot])


def score(s, p):
    leverage = Fraction(p.contracts * s.index, max(p.equity(s.index), 1))
    return Fraction(p.profit(s.index), max(p.cost, 1)) * leverage


def vaporize(s, position, orders=(), amount=None):
    closing = Closing(s, position, amount)
    closing.with_signed(orders, s.index)
    closing.on_book(beyond(closing.sign, s.index, s.risk.insurance_slippage * s.protected))
    others = [p for p in s.positions if p.sign != position.sign]
    closing.deleverage(sorted(others, key=lambda p: (-score(s, p), p.id)))
    closing.finish()
    s.insurance += closing.payout
    numbers = closing.contracts, closing.deleveraged, closing.payout
    return s.emit(PositionVaporized(position.id, *position.slot, *numbers))


def liquidate(s, position, caller=None, orders=(), amount=None):
    own = [order for order in s.by_id() if order.slot == position.slot]
    adding = [order for order in own if order.sign == position.sign]
    book.cancel_each(s, adding, Code.LIQUIDATED)
    exits = plain_exits(s, position)
    closing = Closing(s, position, amount)
    if orders:
        closing.with_signed(orders)
        if closing.gain < 0:
            raise Refused(Code.WORSE_THAN_INDEX)
    else:
        closing.on_book(s.index if caller else position.last_index_with(Fraction(0)))
    if not closing.contracts:
        if caller:
            raise Refused(Code.NO_LIQUIDITY)
        return None
    closing.finish()
    forfeit = closing.payout
    if s.protected:
        forfeit = min(forfeit, ceil(closing.notional * rate(s.risk.liquidation_fee)))
    to_caller = forfeit // 2 if caller else 0
    s.held[caller, 0] += to_caller
    s.held[position.slot] += closing.payout - forfeit
    s.insurance += forfeit - to_caller
    trades = closing.contracts, closing.notional, closing.pnl
    split = to_caller, forfeit - to_caller, closing.payout - forfeit
    event = s.emit(PositionLiquidated(position.id, *position.slot, *trades, caller, *split))
    tidy_up(s, position, exits, Code.LIQUIDATED)
    return event


def settle_market(s):
    book.cancel_each(s, s.by_id(), Code.ADMIN_CANCEL)
    deficits.cover(s)
    while s.positions:
        long, short = (next(p for p in s.positions if p.sign == sign) for sign in (1, -1))
        amount = min(long.contracts, short.contracts)
        made = close_at_index(s, short, amount)
        clearing.record(s, made, close_at_index(s, long, amount), s.index, "deleverage")
    s.pool, s.insurance, s.settled = s.pool + s.insurance, 0, True
