"""The model's state: one list of orders, one of positions, and a few tables."""

from collections import Counter
from copy import copy
from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil, floor

from msgspec.structs import replace

from tidebook.messages.markets import PerpetualSpec
from tidebook.messages.orders import MarginOptions, OrderChanged, PlaceOrder
from tidebook.messages.perpetuals import PositionChanged
from tidebook.messages.risk import RiskSettings

COLLATERAL = "USD"
CLOSING_KINDS = ("stop_loss", "take_profit", "close")
TRIGGER_KINDS = ("stop_limit_profit", "stop_limit_loss", "stop_loss", "take_profit")


class Refused(Exception):
    """Undoes the whole request. Its argument is the code."""


def rate(millionths):
    return Fraction(millionths, 1_000_000)


def sign_of(side):
    return 1 if side == "buy" else -1


def side_of(sign):
    return "buy" if sign > 0 else "sell"


def within(sign, price, limit):
    """Whether a buyer (1) or a seller (-1) with this limit takes this price."""
    return limit is None or sign * price <= sign * limit


def beyond(sign, price, millionths):
    """A limit that is so much worse than `price`, rounded towards it."""
    return sign * floor(sign * price * (1 + sign * rate(millionths)))


def tightest(sign, *limits):
    return min((x for x in limits if x is not None), key=lambda x: sign * x, default=None)


@dataclass(eq=False)
class Order:
    """An order for the book, or one side of a trade in signed orders, which has the id 0.

    `margin` backs the amount in `terms`, whatever the order is reduced to later. `place` is "book",
    "trigger", "retry" for an exit that has fired, "wallet" for an entry that has, or None.
    """

    id: int
    account: bytes
    terms: PlaceOrder
    amount: int
    nonce: int = 0
    created: int = 0
    updated: int = 0
    expires: int = 0
    margin: int | None = None
    filled: int = 0
    cost: int = 0
    exact_fee: Fraction = Fraction(0)
    top_rate: int = 1_000_000
    closing: int = 0
    place: str | None = None
    draws: int = 0
    position_id: int = 0

    def __post_init__(self):
        self.options = options = self.terms.options or MarginOptions()
        self.slot = self.account, options.subaccount
        self.sign = sign_of(self.terms.side)
        self.price = self.terms.price
        self.is_market = self.terms.type == "market"
        self.reduces = options.reduce_only or options.kind in CLOSING_KINDS
        self.has_trigger = options.kind in TRIGGER_KINDS
        self.is_exit = self.has_trigger and self.reduces
        self.may_rest = not self.is_market and self.terms.time_in_force in ("GTC", "PO")

    @property
    def left(self):
        return self.amount - self.filled

    @property
    def shown(self):
        return self.closing if self.reduces else self.left

    def is_triggered(self, index):
        rises = (self.options.kind in ("stop_limit_profit", "stop_loss")) == (self.sign > 0)
        trigger = self.options.trigger_price
        return not self.has_trigger or (index >= trigger if rises else index <= trigger)

    def margin_between(self, start, end):
        """The margin of the contracts from the `start`th to the `end`th, on the running total."""
        return self.margin * end // self.terms.amount - self.margin * start // self.terms.amount

    def fee_for(self, contracts, price, fee_rate):
        exact = contracts * price * rate(min(fee_rate, self.top_rate))
        return ceil(self.exact_fee + exact) - ceil(self.exact_fee)

    @property
    def locked(self):
        if self.reduces:
            return 0
        price, rest = self.price or self.options.trigger_price, self.left - self.closing
        fee = self.fee_for(rest, price, self.top_rate)
        if self.closing:
            fee = ceil(rest * price * rate(self.top_rate))
        return self.margin_between(self.filled + self.closing, self.amount) + fee


@dataclass(eq=False)
class Position:
    """Every position pays its funding at once, so `margin` is always up to date."""

    id: int
    slot: tuple
    sign: int
    contracts: int = 0
    cost: int = 0
    margin: int = 0
    bankrupt: bool = False

    def profit(self, index):
        return self.sign * (self.contracts * index - self.cost)

    def equity(self, index):
        return self.margin + self.profit(index)

    def last_index_with(self, share):
        """The last index at which the equity is this share of the notional."""
        if not self.contracts:
            return 0
        exact = (self.cost - self.sign * self.margin) / (self.contracts * (1 - self.sign * share))
        return max(ceil(exact) if self.sign > 0 else floor(exact), 0)

    def value(self, contracts):
        return (self.margin - self.sign * self.cost) * contracts // self.contracts

    def payout(self, contracts, price):
        """Before the fee."""
        return self.value(contracts) + self.sign * contracts * price


@dataclass
class State:
    """`held` is by (account, subaccount): all that is outside positions, locked or not."""

    spec: PerpetualSpec
    risk: RiskSettings
    now: int
    index: int
    insurance: int
    wallets: Counter
    stale_at: int | None = None
    held_index: int = 0
    held_since: int = 0
    awaits_index: bool = False
    paused_globally: bool = False
    settled: bool = False
    pool: int = 0
    orders: list = field(default_factory=list)
    positions: list = field(default_factory=list)
    held: Counter = field(default_factory=Counter)
    lacking: Counter = field(default_factory=Counter)
    opened: set = field(default_factory=set)
    draws: list = field(default_factory=list)
    events: list = field(default_factory=list)
    trades: int = 0
    last_position: int = 0
    # Funding.
    epoch_trades: list = field(default_factory=list)
    samples: list = field(default_factory=list)
    sampled_at: int = 0
    cumulative: int = 0
    last_funding: int = 0
    carried: Fraction = Fraction(0)
    # Signed orders and their authority.
    signed_fills: dict = field(default_factory=dict)
    signed_positions: dict = field(default_factory=dict)
    signed_cancels: set = field(default_factory=set)
    signers: set = field(default_factory=set)
    floors: Counter = field(default_factory=Counter)
    endings: list = field(default_factory=list)

    def save(self, *others):
        things = [self, *self.orders, *self.positions, *others]
        return [
            (thing, {k: copy(v) if isinstance(v, list | dict | set) else v for k, v in fields})
            for thing, fields in ((thing, vars(thing).items()) for thing in things)
        ]

    def go_back_to(self, saved):
        for thing, fields in saved:
            thing.__dict__ = fields

    def emit(self, event):
        self.events.append(event)
        return event

    @property
    def rules(self):
        return self.spec.rules

    @property
    def protected(self):
        return self.risk.risk_model == "protected"

    @property
    def paused(self):
        return self.rules.paused or self.paused_globally or self.settled or self.awaits_index

    @property
    def fresh(self):
        return not self.held_index and (self.stale_at is None or self.now < self.stale_at)

    def band(self, sign, index=None):
        """The worst price that a buyer or a seller may have, or None."""
        return beyond(sign, index or self.index, self.risk.price_band) if self.protected else None

    def in_band(self, sign, price, index=None):
        return within(sign, price, self.band(sign, index))

    def position(self, slot):
        return next((p for p in self.positions if p.slot == slot), None)

    def closable(self, order):
        position = self.position(order.slot)
        if not position or position.sign == order.sign or order.position_id not in (0, position.id):
            return 0
        return position.contracts

    def above_maintenance(self, position):
        needed = position.contracts * self.index * rate(self.spec.maintenance_margin)
        return position.equity(self.index) - ceil(needed)

    def open_interest(self):
        return sum(p.contracts for p in self.positions if p.sign > 0)

    def queue(self, sign):
        """Best price first. The sort is stable, and an order joins the list's end as it rests."""
        side = [o for o in self.orders if o.place == "book" and o.sign == sign]
        return sorted(side, key=lambda order: -sign * order.price)

    def shown(self, sign):
        return [order for order in self.queue(sign) if order.shown]

    def by_id(self):
        return sorted(self.orders, key=lambda order: order.id)

    def locked(self, slot):
        return sum(order.locked for order in self.orders if order.slot == slot)

    def free(self, slot):
        return self.held[slot] - self.locked(slot)

    def require(self, slot, amount=0):
        """Note what must come from the wallet to leave `amount` free, and go on as if it had."""
        if (missing := amount - self.free(slot)) > 0:
            self.lacking[slot] += missing
            self.held[slot] += missing

    def report(self, order, status=None, reason=None, on_book=False):
        order.updated = self.now
        return self.emit(self.view(order, status, reason, on_book))

    def view(self, order, status=None, reason=None, on_book=False):
        terms, level = order.terms, None
        if on_book:
            level = sum(o.shown for o in self.queue(order.sign) if o.price == order.price)
        status = status or {"trigger": "untriggered", "wallet": "pending"}.get(order.place)
        options = terms.options
        if order.margin is not None:
            options = replace(order.options, margin=order.margin)
        return OrderChanged(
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
            status=status or ("partial" if order.filled else "new"),
            reason=reason,
            level=level,
            created_at_ms=order.created,
            updated_at_ms=order.updated,
            expires_at_ms=order.expires,
            source=terms.source,
            options=options,
        )

    def report_position(self, position):
        return self.emit(self.view_position(position))

    def view_position(self, p):
        return PositionChanged(
            p.id,
            *p.slot,
            direction="long" if p.sign > 0 else "short",
            contracts=p.contracts,
            cost=p.cost,
            margin=p.margin,
            cumulative_funding=self.cumulative,
            index=self.index,
            npv=p.profit(self.index),
            nav=self.above_maintenance(p),
            liquidation_price=p.last_index_with(rate(self.spec.maintenance_margin)),
            bankruptcy_price=p.last_index_with(Fraction(0)),
            bankrupt=p.bankrupt,
        )
