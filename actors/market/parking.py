"""Requests that wait for a deposit, or behind one, in each account's order of sending."""

from collections import deque
from collections.abc import Iterator

from msgspec.structs import replace

from tidebook.actors.context import Context
from tidebook.actors.states import ParkedState
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.orders import OrderChanged, Status


class Parked:
    """`orders` reports each of the request's new orders as pending, until a cancel reaches it."""

    def __init__(self, request_id: bytes, request: Request, first_order_id: int) -> None:
        self.request_id = request_id
        self.request = request
        self.first_order_id = first_order_id
        self.orders: dict[int, OrderChanged] = {}
        self.bounds: dict[int, int] = {}
        self.deposits = 0
        self.awaited = 0
        self.refusal: str | None = None
        """Why a token refused a deposit, once one has."""

    def pending(self) -> list[OrderChanged]:
        return [order for order in self.orders.values() if order.status == "pending"]


class Parking:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.queues: dict[bytes, deque[Parked]] = {}

    def add(self, parked: Parked) -> None:
        self.queues.setdefault(parked.request.account, deque()).append(parked)

    def pop(self, account: bytes) -> None:
        self.queues[account].popleft()
        if not self.queues[account]:
            del self.queues[account]

    def pending(self, account: bytes | None) -> Iterator[tuple[Parked, OrderChanged]]:
        """One account's pending orders, oldest first, or everyone's."""
        for owner in self.queues if account is None else [account]:
            for parked in self.queues.get(owner, ()):
                for order in parked.pending():
                    yield parked, order

    def find(
        self, account: bytes | None, reference: int | str
    ) -> tuple[Parked, OrderChanged] | None:
        """The newest pending order with this id or client id."""
        found = None
        for parked, order in self.pending(account):
            if reference and reference in (order.id, order.client_id):
                found = parked, order
        return found

    def close(
        self, parked: Parked, order: OrderChanged, status: Status, reason: Code | None
    ) -> OrderChanged:
        closed = replace(order, status=status, reason=reason, updated_at_ms=self._context.now_ms)
        parked.orders[order.id] = closed
        self._context.events.append(closed)
        return closed

    def state(self) -> list[ParkedState]:
        return [
            ParkedState(
                p.request_id,
                p.request,
                p.first_order_id,
                list(p.orders.values()),
                sorted(p.bounds.items()),
                p.deposits,
                p.awaited,
                p.refusal,
            )
            for account in sorted(self.queues)
            for p in self.queues[account]
        ]

    def restore(self, states: list[ParkedState]) -> None:
        for state in states:
            parked = Parked(state.request_id, state.request, state.first_order_id)
            parked.orders = {order.id: order for order in state.orders}
            parked.bounds = dict(state.bounds)
            parked.deposits, parked.awaited = state.deposits, state.awaited
            parked.refusal = state.refusal
            self.add(parked)
