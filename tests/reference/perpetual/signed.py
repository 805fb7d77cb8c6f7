"""Signed orders: their states, and the three commands that trade them."""

from fractions import Fraction
from functools import lru_cache
from math import floor

from tests.harness import NETWORK_ID
from tests.reference.perpetual import book, clearing, matching, placing
from tests.reference.perpetual.state import Order, Refused, rate, side_of, within
from tidebook.messages import addresses
from tidebook.messages.codec import Decoder
from tidebook.messages.codes import Code
from tidebook.messages.envelope import order_hash
from tidebook.messages.orders import MarginOptions, PlaceOrder
from tidebook.messages.signatures import verify
from tidebook.messages.signed_orders import (
    Fills,
    OrdersMatched,
    OrderState,
    OrderTerms,
    SignedOrderCanceled,
    SignedOrderFilled,
)

TERMS = Decoder[OrderTerms](OrderTerms)
TOP_RATE = 25_500
is_signature = lru_cache(verify)


def party(account, side, amount, price, margin, **options):
    terms = PlaceOrder(side, "limit", amount, price, options=MarginOptions(**options))
    return Order(0, account, terms, amount, margin=margin)


class Offer:
    """A signed order as the market sees it now."""

    def __init__(self, s, signed, index=0):
        self.s, self.index = s, index or s.index
        self.terms = t = TERMS.decode(signed.terms)
        self.hash = order_hash(NETWORK_ID, addresses.market(s.spec.symbol), signed.terms)
        is_bound = not t.signer or (t.account, t.signer) in s.signers
        self.is_signed = is_bound and is_signature(
            t.signer or t.account, self.hash, signed.signature
        )
        names = "subaccount", "kind", "trigger_price", "fee_recipient"
        options = {name: getattr(t, name) for name in names}
        self.order = order = party(t.account, t.side, t.amount, t.price, t.margin, **options)
        order.top_rate = TOP_RATE
        self.is_expired = s.now >= t.expires_at_ms
        if not self.is_expired:
            order.filled, order.exact_fee = s.signed_fills.get(self.hash, (0, Fraction(0)))
        self.price = t.price or (self.index if order.is_exit else 0)

    @property
    def position_id(self):
        bound = 0 if self.is_expired else self.s.signed_positions.get(self.hash, 0)
        return (self.terms.position_id or bound) if self.order.reduces else 0

    def is_too_far_ahead(self):
        ahead = self.terms.expires_at_ms - self.s.now
        return ahead > self.s.rules.max_expiry_ms and not self.order.filled

    def is_malformed(self):
        t = self.terms
        needless_position = t.position_id and not self.order.reduces
        return (
            not (self.is_signed and t.amount and self.price)
            or needless_position
            or self.breaks_the_rules()
        )

    def breaks_the_rules(self):
        t, rules = self.terms, self.s.rules
        cost = t.amount * t.price
        odd_size = t.amount % rules.lot or 0 < cost < rules.min_cost or 0 < rules.max_cost < cost
        closes_whole = placing.closes_whole(self.s, self.order, self.order.left)
        return t.price % rules.tick or (odd_size and self.order.left and not closes_whole)

    def is_cancelled(self):
        s, t = self.s, self.terms
        since = [] if t.generation() is None else s.endings[t.generation() :]
        return (
            (self.hash in s.signed_cancels and not self.is_expired)
            or t.nonce < s.floors[t.account]
            or (t.account, None) in since
            or (t.account, t.signer) in since
        )

    def state(self):
        status, fillable = self.judge()
        return OrderState(self.hash, status, self.order.filled, fillable, self.is_signed)

    def judge(self):
        s, order, price = self.s, self.order, self.price
        position, closed = s.position(order.slot), min(order.left, s.closable(order))
        outside = not s.in_band(order.sign, price, self.index)
        table = [
            ("INVALID", self.is_malformed() or self.is_too_far_ahead()),
            ("CANCELLED", self.is_cancelled()),
            ("FULLY_FILLED", not order.left),
            ("CANCELLED", self.position_id and not (position and position.id == self.position_id)),
            ("EXPIRED", self.is_expired),
            ("INVALID", order.reduces and not closed),
            ("INVALID_TRIGGER_PRICE", not order.filled and placing.trigger_is_wrong(s, order)),
            ("UNTRIGGERED", not order.filled and not order.is_triggered(self.index)),
            ("INVALID", outside),
        ]
        if status := next((status for status, applies in table if applies), None):
            return status, 0
        opened = 0 if order.reduces else order.left - closed
        if opened and (code := clearing.margin_problem(s, order, price, self.index)):
            return code.name, 0
        is_bankrupt = position and position.bankrupt
        if is_bankrupt or clearing.pays_below_zero(s, order, closed, price, s.rules.maker_fee):
            return "LIQUIDATED", 0
        if opened:
            need = order.margin + order.amount * price * rate(min(s.rules.maker_fee, TOP_RATE))
            affordable = floor(s.free(order.slot) * order.amount / need)
            if affordable < opened:
                opened = affordable - affordable % s.rules.lot
        return ("FILLABLE", closed + opened) if closed + opened else ("UNFUNDED", 0)

    def fillable(self):
        """Refuses the request if that is nothing."""
        status, fillable = self.judge()
        if status == "FILLABLE":
            return fillable
        if status == "INVALID" and not self.is_malformed():
            if self.is_too_far_ahead():
                raise Refused(Code.BAD_EXPIRY)
            if not self.s.in_band(self.order.sign, self.price):
                raise Refused(Code.PRICE_BAND)
        raise Refused(Code.ORDER_NOT_FILLABLE)

    def bind(self):
        if self.order.reduces:
            self.s.signed_positions[self.hash] = self.s.position(self.order.slot).id

    def note_fill(self, traded):
        order = self.order
        self.s.signed_fills[self.hash] = order.filled, order.exact_fee
        self.s.emit(
            SignedOrderFilled(self.hash, *order.slot, self.terms.side, order.filled, traded.id)
        )


def cancel(s, account, signed):
    offer = Offer(s, signed)
    t = offer.terms
    if t.account != account:
        raise Refused(Code.NOT_ORDER_OWNER)
    if not offer.order.left or offer.hash in s.signed_cancels or offer.is_expired:
        raise Refused(Code.ORDER_NOT_OPEN)
    s.signed_cancels.add(offer.hash)
    return s.emit(
        SignedOrderCanceled(offer.hash, *offer.order.slot, t.side, t.price, offer.order.filled)
    )


def check_mode(s, closes, despite_stale=False):
    if s.rules.new_orders_paused and not closes:
        raise Refused(Code.NEW_ORDERS_PAUSED)
    if not s.fresh and not despite_stale:
        raise Refused(Code.STALE_INDEX)
    if s.rules.post_only and not closes:
        raise Refused(Code.POST_ONLY_MARKET)


def check_amount(s, taker):
    taker.may_rest = False
    is_odd = taker.amount % s.rules.lot and not placing.closes_whole(s, taker, taker.amount)
    if is_odd or not taker.amount:
        raise Refused(Code.AMOUNT_PRECISION)


def trade(s, offer, taker, amount, taker_rate, right=None):
    maker, price = offer.order, offer.price
    if (position := s.position(taker.slot)) and position.bankrupt:
        raise Refused(Code.LIQUIDATED)
    if not s.in_band(taker.sign, price):
        raise Refused(Code.PRICE_BAND)
    if code := clearing.fill_problem(s, maker, amount, price, s.rules.maker_fee):
        raise Refused(code)
    offers = [offer, right] if right else [offer]
    for each in offers:
        each.bind()
    start = len(s.events)
    if code := matching.fill(s, maker, taker, amount, price, "signed", taker_rate):
        raise Refused(code)
    traded = next(event for event in s.events[start:] if hasattr(event, "taker"))
    for each in offers:
        each.note_fill(traded)
    if right:
        s.emit(OrdersMatched(offer.hash, right.hash, amount))
    book.after_fill(s, [maker.slot, taker.slot])
    return traded


def fill_orders(s, account, command):
    check_mode(s, all(Offer(s, fill.order).order.reduces for fill in command.fills))
    trades = []
    for fill in command.fills:
        offer = Offer(s, fill.order)
        amount = min(fill.amount, offer.fillable())
        options = {"subaccount": fill.subaccount, "fee_recipient": command.fee_recipient}
        side = side_of(-offer.order.sign)
        taker = party(account, side, fill.amount, 0, fill.margin, **options)
        check_amount(s, taker)
        trades.append(trade(s, offer, taker, amount, s.rules.taker_fee))
        if command.all_or_nothing and taker.left:
            raise Refused(Code.FOK_NOT_FILLED)
    return Fills(trades)


def sweep_orders(s, account, command):
    closers = all(Offer(s, order).order.reduces for order in command.orders)
    check_mode(s, command.reduce_only or closers, despite_stale=command.reduce_only)
    names = "subaccount", "fee_recipient", "reduce_only"
    options = {name: getattr(command, name) for name in names}
    taker = party(account, command.side, command.amount, 0, command.margin, **options)
    check_amount(s, taker)
    if taker.reduces and not s.closable(taker):
        raise Refused(Code.NO_POSITION)
    trades, failures = [], []
    for offer in (Offer(s, order) for order in command.orders):
        maker = offer.order
        amount = min(taker.left, offer.state().fillable)
        if taker.reduces:
            amount = min(amount, s.closable(taker))
        if not s.fresh:
            amount = 0 if maker.has_trigger else min(amount, s.closable(maker))
        if not amount or maker.sign == taker.sign:
            continue
        before = s.save(taker)
        try:
            trades.append(trade(s, offer, taker, amount, s.rules.taker_fee))
        except Refused as refused:
            s.go_back_to(before)
            failures.append(refused)
    if failures and not trades:
        raise failures[0]
    if command.all_or_nothing and taker.left:
        raise Refused(Code.FOK_NOT_FILLED)
    return Fills(trades)


def match_orders(s, account, command):
    pairs = [(left, match.right) for match in command.matches for left in match.left]
    check_mode(s, all(any(Offer(s, o).order.reduces for o in pair) for pair in pairs))
    trades = []
    for match in command.matches:
        for number, order in enumerate(match.left):
            left, right = Offer(s, order), Offer(s, match.right)
            if number and not right.state().fillable:
                break
            amount = min(left.fillable(), right.fillable())
            sign = right.order.sign
            if left.order.sign == sign or not within(sign, left.price, right.price):
                raise Refused(Code.ORDERS_DO_NOT_CROSS)
            trades.append(trade(s, left, right.order, amount, s.rules.maker_fee, right))
    return Fills(trades)
