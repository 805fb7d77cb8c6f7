"""An account at one market: the funds that back its orders, and the way to those orders."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tidebook.actors.book.order import Order


class Holder:
    """Its open orders are a list linked through them, which costs less than a dictionary."""

    __slots__ = ("balances", "by_client_id", "newest", "open_orders")

    def __init__(self) -> None:
        self.balances: dict[int, Balance] = {}
        self.by_client_id: dict[str, Order] = {}
        self.newest: Order | None = None
        self.open_orders = 0


class Balance:
    """What one account holds in one slot of a market: a token of a pair, or a subaccount."""

    __slots__ = ("account", "free", "holder", "locked", "slot")

    def __init__(self, account: bytes, slot: int, holder: Holder | None = None) -> None:
        self.account = account
        self.slot = slot
        self.holder = holder or Holder()
        self.free = 0
        self.locked = 0
