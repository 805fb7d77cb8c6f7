"""The reference model's state: one list of orders, a few tables, and nothing derived is stored."""

from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil, floor

from tidebook.messages.markets import PairSpec, Rules
from tidebook.messages.orders import OrderChanged, PlaceOrder, SpotOptions

BASE, QUOTE = "ETH", "USD"


class Refused(Exception):
    """Undoes the whole request. Its argument is the code."""


def rate(millionths):
    return Fraction(millionths, 1_000_000)


@dataclass(eq=False)
class Order:
    id: int
    account: bytes
    terms: PlaceOrder
    nonce: int
    amount: int
    created: int
    updated: int
    expires: int
    filled: int = 0
    cost: int = 0
    exact_fee: Fraction = Fraction(0)
    router_fee: int = 0
    storage_deposit: int = 0
    rested_under: Rules | None = None

    @property
    def options(self):
        return self.terms.options or SpotOptions()

    @property
    def price(self):
        return self.terms.price

    @property
    def buys(self):
        return self.terms.side == "buy"

    @property
    def left(self):
        return self.amount - self.filled


@dataclass
class State:
    """`held` is by (account, token, external): all that is at the pair, locked or not."""

    spec: PairSpec
    rules: Rules
    now: int
    fee_account: bytes
    mode: str = "OFF"
    auction_price: int = 0
    matching_began: bool = False
    paused_globally: bool = False
    orders: list = field(default_factory=list)
    held: Counter = field(default_factory=Counter)
    lacking: Counter = field(default_factory=Counter)
    routers: dict = field(default_factory=dict)
    events: list = field(default_factory=list)
    trades: int = 0

    def save(self):
        # Messages are frozen, so the copy may share them.
        frozen = [self.spec, self.rules, *self.events, *(order.terms for order in self.orders)]
        frozen += [order.rested_under for order in self.orders]
        return deepcopy(self, {id(message): message for message in frozen})

    def go_back_to(self, saved):
        self.__dict__ = saved.__dict__

    @property
    def in_auction(self):
        return self.mode not in ("OFF", "LIVETRADING")

    @property
    def is_matching(self):
        return self.mode == "MATCHING" or self.matching_began

    def value(self, amount, price):
        spec = self.spec
        exponent = spec.quote_decimals - spec.base_decimals - spec.price_decimals
        return amount * price * Fraction(10) ** exponent

    def cost(self, amount, price):
        return floor(self.value(amount, price))

    def queue(self, book, buys):
        """Best price first. The sort is stable, and the list is oldest first."""
        side = [o for o in self.orders if o.options.book == book and o.buys == buys]
        return sorted(side, key=lambda order: -order.price if buys else order.price)

    def locked(self, account, token):
        own = [order for order in self.orders if order.account == account]
        if token == BASE:
            return sum(order.left for order in own if not order.buys)
        bids = sum(self.cost(order.left, order.price) for order in own if order.buys)
        return bids + sum(order.storage_deposit for order in own)

    def free(self, account, token, external=False):
        return self.held[account, token, external] - (
            0 if external else self.locked(account, token)
        )

    def new_order(self, order_id, account, terms, nonce):
        expires = terms.expires_at_ms or 0
        if terms.expires_in_ms is not None:
            expires = self.now + terms.expires_in_ms if terms.expires_at_ms is None else 0
        return Order(order_id, account, terms, nonce, terms.amount, self.now, self.now, expires)

    def close(self, order, status, reason=None):
        self.orders.remove(order)
        return self.report(order, status, reason, on_book=True)

    def report_open(self, order):
        return self.report(order, "partial" if order.filled else "new", on_book=True)

    def report(self, order, status, reason=None, on_book=False):
        terms, level = order.terms, None
        if on_book:
            side = self.queue(order.options.book, order.buys)
            level = sum(other.left for other in side if other.price == order.price)
        order.updated = self.now
        event = OrderChanged(
            id=order.id,
            account=order.account,
            client_id=terms.client_id,
            side=terms.side,
            type=terms.type,
            time_in_force=terms.time_in_force,
            price=terms.price,
            amount=order.amount,
            filled=order.filled,
            cost=order.cost,
            fee=ceil(order.exact_fee),
            status=status,
            reason=reason,
            level=level,
            created_at_ms=order.created,
            updated_at_ms=order.updated,
            expires_at_ms=order.expires,
            source=terms.source,
            options=terms.options,
        )
        self.events.append(event)
        return event
