"""An open order. It is also a link in its price level's queue, and in its account's list."""

from tidebook.actors.book.balance import Balance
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
from tidebook.messages.units import MILLION, divide_up


class Order:
    __slots__ = (
        "ahead",
        "behind",
        "buys",
        "client_id",
        "cost",
        "created_at_ms",
        "deposit",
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
        "remaining",
        "side",
        "source",
        "time_in_force",
        "type",
        "updated_at_ms",
    )

    def __init__(
        self, order_id: int, terms: PlaceOrder, funds: Balance, nonce: int, now_ms: int
    ) -> None:
        self.id = order_id
        self.funds = funds
        self.nonce = nonce
        self.side: Side = terms.side
        self.buys = self.side == "buy"
        self.type: OrderType = terms.type
        self.time_in_force: TimeInForce = terms.time_in_force
        self.price: int = terms.price
        self.remaining: int = terms.amount
        self.client_id: str = terms.client_id
        self.source: str = terms.source
        self.options: SpotOptions | MarginOptions | None = terms.options
        self.created_at_ms = now_ms
        self.updated_at_ms = now_ms
        self.expires_at_ms = expiry_of(terms, now_ms)
        self.filled = 0
        self.cost = 0
        self.fee_millionths = 0
        self.locked = 0
        self.deposit = 0
        self.level: Level | None = None
        self.ahead: Order | None = None
        self.behind: Order | None = None
        self.older: Order | None = None
        self.newer: Order | None = None

    @property
    def fee(self) -> int:
        """Rounded up on the running total, so that splitting into fills changes nothing."""
        return divide_up(self.fee_millionths, MILLION) if self.fee_millionths else 0

    def report(self, status: Status, reason: Code | None, level: int | None) -> OrderChanged:
        return OrderChanged(
            self.id,
            self.funds.account,
            self.client_id,
            self.side,
            self.type,
            self.time_in_force,
            self.price,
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

    def progress(self) -> tuple[int, int, int, int, int]:
        """What `rewind` takes. The book undoes `remaining` itself."""
        return self.filled, self.cost, self.fee_millionths, self.locked, self.updated_at_ms

    def rewind(self, filled: int, cost: int, fee: int, locked: int, updated_at_ms: int) -> None:
        self.filled = filled
        self.cost = cost
        self.fee_millionths = fee
        self.locked = locked
        self.updated_at_ms = updated_at_ms


class Level:
    """The orders at one price, oldest first. `key` sorts better prices first on either side."""

    __slots__ = ("first", "key", "last", "total")

    def __init__(self, key: int) -> None:
        self.key = key
        self.total = 0
        self.first: Order | None = None
        self.last: Order | None = None


def expiry_of(terms: PlaceOrder, now_ms: int) -> int:
    """0 for an order that does not expire, and -1 for an expiry that cannot be meant."""
    in_ms, at_ms = terms.expires_in_ms, terms.expires_at_ms
    if in_ms is None:
        return 0 if at_ms is None else at_ms or -1
    return now_ms + in_ms if at_ms is None else -1
