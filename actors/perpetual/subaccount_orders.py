"""Finds one subaccount's orders, however many the account has in others."""

from tidebook.actors.book.order import Order
from tidebook.actors.undo import UndoLog


class SubaccountOrders:
    def __init__(self, undo: UndoLog) -> None:
        self._undo = undo
        self._by_owner: dict[tuple[bytes, int], dict[int, Order]] = {}

    def of(self, account: bytes, subaccount: int) -> list[Order]:
        """By rising id."""
        orders = self._by_owner.get((account, subaccount), {})
        return [orders[order_id] for order_id in sorted(orders)]

    def add(self, order: Order) -> None:
        self._by_owner.setdefault((order.funds.account, order.funds.slot), {})[order.id] = order
        self._undo.note(self.remove, (order,))

    def remove(self, order: Order) -> None:
        owner = order.funds.account, order.funds.slot
        del self._by_owner[owner][order.id]
        if not self._by_owner[owner]:
            del self._by_owner[owner]
        self._undo.note(self.add, (order,))
