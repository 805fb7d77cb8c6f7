"""A market's open orders, by id, by account and by client id."""

from tidebook.actors.book.order import Order
from tidebook.actors.context import Context
from tidebook.actors.timers import ORDER_EXPIRY


class AccountOrders:
    __slots__ = ("by_client_id", "by_id")

    def __init__(self) -> None:
        self.by_id: dict[int, Order] = {}
        self.by_client_id: dict[str, Order] = {}


class OpenOrders:
    def __init__(self, context: Context) -> None:
        self._undo = context.undo
        self._timers = context.timers
        self.by_id: dict[int, Order] = {}
        self.by_account: dict[bytes, AccountOrders] = {}

    def find(self, account: bytes, reference: int | str) -> Order | None:
        """By id, whoever owns it, or by the account's client id."""
        if isinstance(reference, int):
            return self.by_id.get(reference)
        own = self.by_account.get(account)
        return None if own is None else own.by_client_id.get(reference)

    def of(self, account: bytes) -> list[Order]:
        """By rising id."""
        own = self.by_account.get(account)
        return [] if own is None else [own.by_id[order_id] for order_id in sorted(own.by_id)]

    def add(self, order: Order) -> None:
        account = order.funds.account
        own = self.by_account.get(account)
        if own is None:
            own = self.by_account[account] = AccountOrders()
        self.by_id[order.id] = own.by_id[order.id] = order
        if order.client_id:
            own.by_client_id[order.client_id] = order
        if order.expires_at_ms:
            self._timers.set((order.expires_at_ms, ORDER_EXPIRY, order.id))
        if self._undo.active:
            self._undo.note(self.remove, (order,))

    def remove(self, order: Order) -> None:
        account = order.funds.account
        own = self.by_account[account]
        del self.by_id[order.id], own.by_id[order.id]
        if order.client_id:
            del own.by_client_id[order.client_id]
        if not own.by_id:
            del self.by_account[account]
        if order.expires_at_ms:
            self._timers.clear((order.expires_at_ms, ORDER_EXPIRY, order.id))
        if self._undo.active:
            self._undo.note(self.add, (order,))
