"""Finds one subaccount's orders, however many the account has in others."""

from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.undo import UndoLog


class SubaccountOrders:
    def __init__(self, undo: UndoLog) -> None:
        self._undo = undo
        self._by_owner: dict[tuple[bytes, int], dict[int, MarginOrder]] = {}

    def of(self, account: bytes, subaccount: int) -> list[MarginOrder]:
        """By rising id."""
        orders = self._by_owner.get((account, subaccount), {})
        return [orders[order_id] for order_id in sorted(orders)]

    def count(self, account: bytes, subaccount: int) -> int:
        return len(self._by_owner.get((account, subaccount), ()))

    def add(self, order: MarginOrder) -> None:
        self._by_owner.setdefault((order.funds.account, order.funds.slot), {})[order.id] = order
        self._undo.note(self.remove, (order,))

    def remove(self, order: MarginOrder) -> None:
        owner = order.funds.account, order.funds.slot
        del self._by_owner[owner][order.id]
        if not self._by_owner[owner]:
            del self._by_owner[owner]
        self._undo.note(self.add, (order,))
