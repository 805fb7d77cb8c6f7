"""A market's open orders, by id, by account and by client id."""

from tidebook.actors.book.order import Order
from tidebook.actors.context import Context
from tidebook.actors.market.ledger import Ledger
from tidebook.actors.timers import ORDER_EXPIRY


class OpenOrders:
    def __init__(self, context: Context, ledger: Ledger) -> None:
        self._undo = context.undo
        self._timers = context.timers
        self._ledger = ledger
        self.by_id: dict[int, Order] = {}

    def find(self, account: bytes, reference: int | str) -> Order | None:
        """By id, whoever owns it, or by the account's client id."""
        if isinstance(reference, int):
            return self.by_id.get(reference)
        owner = self._ledger.find(account)
        return None if owner is None else owner.by_client_id.get(reference)

    def of(self, account: bytes) -> list[Order]:
        """By rising id."""
        owner, orders = self._ledger.find(account), []
        order = None if owner is None else owner.newest
        while order is not None:
            orders.append(order)
            order = order.older
        return sorted(orders, key=lambda order: order.id)

    def add(self, order: Order) -> None:
        owner = order.funds.owner
        self.by_id[order.id] = order
        order.older = owner.newest
        if owner.newest is not None:
            owner.newest.newer = order
        owner.newest = order
        owner.open_orders += 1
        if order.client_id:
            owner.by_client_id[order.client_id] = order
        if order.expires_at_ms:
            self._timers.set((order.expires_at_ms, ORDER_EXPIRY, order.id))
        if self._undo.active:
            self._undo.note(self.remove, (order,))

    def remove(self, order: Order) -> None:
        owner, older, newer = order.funds.owner, order.older, order.newer
        del self.by_id[order.id]
        if older is not None:
            older.newer = newer
        if newer is None:
            owner.newest = older
        else:
            newer.older = older
        order.older = order.newer = None
        owner.open_orders -= 1
        if order.client_id:
            del owner.by_client_id[order.client_id]
        if order.expires_at_ms:
            self._timers.clear((order.expires_at_ms, ORDER_EXPIRY, order.id))
        if self._undo.active:
            self._undo.note(self.add, (order,))
