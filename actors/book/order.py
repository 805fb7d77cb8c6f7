"""An open order, and what it is linked to: its price level, its account and its funds."""

from __future__ import annotations

from typing import Final, TypeAlias

from tidebook.actors.native import FIELDS_OF, ORDER_CHANGED, BoxedInt
from tidebook.actors.states import Slot
from tidebook.messages.codes import Code
from tidebook.messages.orders import (
    MarginOptions,
    OrderChanged,
    OrderType,
    PlaceOrder,
    Side,
    SpotOptions,
    Status,
    TimeInForce,
)

Rates: TypeAlias = tuple[int, ...]
"""Of no fixed length, so that compiled code holds a pointer and not the numbers."""

# The positions of the fields of `PlaceOrder`. They never change, as a record grows at its end.
_SIDE: Final = 0
_TYPE: Final = 1
_AMOUNT: Final = 2
_PRICE: Final = 3
_TIME_IN_FORCE: Final = 4
_CLIENT_ID: Final = 6
_OPTIONS: Final = 7
_SOURCE: Final = 8
_EXPIRES_IN: Final = 9
_EXPIRES_AT: Final = 10


class Order:
    __slots__ = (
        "ahead",
        "behind",
        "boxed_price",
        "buys",
        "client_id",
        "cost",
        "created_at_ms",
        "expires_at_ms",
        "fee_millionths",
        "filled",
        "funds",
        "id",
        "level",
        "locked",
        "newer",
        "nonce",
        "older",
        "options",
        "price",
        "rates_when_placed",
        "remaining",
        "side",
        "source",
        "storage_deposit",
        "time_in_force",
        "type",
        "updated_at_ms",
    )

    def __init__(
        self, order_id: int, terms: PlaceOrder, funds: Balance, nonce: int, now_ms: BoxedInt
    ) -> None:
        fields = FIELDS_OF(terms)
        price, in_ms, at_ms = fields[_PRICE], fields[_EXPIRES_IN], fields[_EXPIRES_AT]
        self.id: BoxedInt = order_id
        self.funds = funds
        self.nonce = nonce
        self.side: Side = fields[_SIDE]
        self.buys = self.side == "buy"
        self.type: OrderType = fields[_TYPE]
        self.time_in_force: TimeInForce = fields[_TIME_IN_FORCE]
        self.price: int = price
        self.boxed_price: BoxedInt = price
        self.remaining: int = fields[_AMOUNT]
        self.client_id: str = fields[_CLIENT_ID]
        self.source: str = fields[_SOURCE]
        self.options: SpotOptions | MarginOptions | None = fields[_OPTIONS]
        self.created_at_ms: BoxedInt = now_ms
        self.updated_at_ms: BoxedInt = now_ms
        self.expires_at_ms = 0 if in_ms is None and at_ms is None else _expiry(in_ms, at_ms, now_ms)
        self.filled = 0
        self.cost = 0
        self.fee_millionths = 0
        self.locked = 0
        self.storage_deposit = 0
        self.rates_when_placed: Rates | None = None
        """The maker's and the taker's fee, if one was above the ceiling for resting orders."""
        self.level: Level | None = None
        self.ahead: Order | None = None
        self.behind: Order | None = None
        self.older: Order | None = None
        self.newer: Order | None = None

    @property
    def fee(self) -> int:
        """Rounded up on the running total, so that splitting into fills changes nothing."""
        return millionths_up(self.fee_millionths) if self.fee_millionths else 0

    def report(self, status: Status, reason: Code | None, level: int | None) -> OrderChanged:
        return ORDER_CHANGED(
            self.id,
            self.funds.account,
            self.client_id,
            self.side,
            self.type,
            self.time_in_force,
            self.boxed_price,
            self.filled + self.remaining,
            self.filled,
            self.cost,
            self.fee,
            status,
            reason,
            level,
            self.created_at_ms,
            self.updated_at_ms,
            max(self.expires_at_ms, 0),
            self.source,
            self.options,
        )

    def may_rest(self) -> bool:
        return self.type == "limit" and (self.time_in_force == "GTC" or self.time_in_force == "PO")

    def open_status(self) -> Status:
        if self.level is None:
            return "untriggered"
        return "partial" if self.filled else "new"

    def progress(self) -> tuple[int, int, int, int, BoxedInt]:
        """What `rewind` takes. The book undoes `remaining` itself."""
        return self.filled, self.cost, self.fee_millionths, self.locked, self.updated_at_ms

    def rewind(
        self, filled: int, cost: int, fee: int, locked: int, updated_at_ms: BoxedInt
    ) -> None:
        self.filled = filled
        self.cost = cost
        self.fee_millionths = fee
        self.locked = locked
        self.updated_at_ms = updated_at_ms


class Level:
    """The orders at one price, oldest first. `key` sorts better prices first on either side."""

    __slots__ = ("better", "first", "is_spare", "key", "last", "total", "worse")

    def __init__(self, key: int) -> None:
        self.key = key
        self.total = 0
        self.first: Order | None = None
        self.last: Order | None = None
        self.better: Level | None = None
        self.worse: Level | None = None
        self.is_spare = False


class MarketAccount:
    """An account at one market. Its open orders form a linked list, from the `newest` back."""

    __slots__ = ("balances", "by_client_id", "newest", "open_orders")

    def __init__(self) -> None:
        self.balances: dict[Slot, Balance] = {}
        self.by_client_id: dict[str, Order] = {}
        self.newest: Order | None = None
        self.open_orders = 0


class Balance:
    """What one account holds in one slot of a market: a token of a pair, or a subaccount."""

    __slots__ = ("account", "free", "locked", "owner", "slot")

    def __init__(self, account: bytes, slot: Slot, owner: MarketAccount | None = None) -> None:
        self.account = account
        self.slot = slot
        self.owner = owner or MarketAccount()
        self.free = 0
        self.locked = 0


def _expiry(in_ms: int | None, at_ms: int | None, now_ms: int) -> int:
    """-1 for an expiry that cannot be meant, as 0 stands for none."""
    if in_ms is None:
        return at_ms or -1
    return now_ms + in_ms if at_ms is None else -1


def millionths_up(millionths: int) -> int:
    return (millionths + 999_999) // 1_000_000
