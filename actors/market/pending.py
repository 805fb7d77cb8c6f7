"""Requests that wait for a deposit or a backlog, in each account's order of sending."""

from collections import deque
from collections.abc import Iterator

from msgspec.structs import replace

from tidebook.actors.context import Context
from tidebook.actors.states import PendingRequestState
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.orders import OrderChanged, Status


class PendingRequest:
    """`orders` reports each of the request's new orders as pending, until a cancel reaches it."""

    def __init__(self, request_id: bytes, request: Request, first_order_id: int) -> None:
        self.request_id = request_id
        self.request = request
        self.first_order_id = first_order_id
        self.orders: dict[int, OrderChanged] = {}
        self.bounds: dict[int, int] = {}
        self.deposits = 0
        self.awaited = 0
        self.is_in_backlog = False
        self.refusal: str | None = None
        """Why a token refused a deposit, once one has."""

    def pending_orders(self) -> list[OrderChanged]:
        return [order for order in self.orders.values() if order.status == "pending"]


class PendingRequests:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.queues: dict[bytes, deque[PendingRequest]] = {}
        # Pending orders only. A queue can hold far too many to search for each cancel.
        self._by_id: dict[int, PendingRequest] = {}
        self._by_client_id: dict[tuple[bytes, str], dict[int, PendingRequest]] = {}

    def add(self, pending: PendingRequest) -> None:
        self.queues.setdefault(pending.request.account, deque()).append(pending)

    def add_report(self, pending: PendingRequest, order: OrderChanged) -> None:
        """Keep the report of one of a request's orders."""
        pending.orders[order.id] = order
        if order.status == "pending":
            self._by_id[order.id] = pending
            if order.client_id:
                key = order.account, order.client_id
                self._by_client_id.setdefault(key, {})[order.id] = pending

    def pop(self, account: bytes) -> None:
        for order in self.queues[account].popleft().pending_orders():
            self._forget(order)
        if not self.queues[account]:
            del self.queues[account]

    def orders_of(self, account: bytes) -> Iterator[tuple[PendingRequest, OrderChanged]]:
        """Oldest first."""
        for pending in self.queues.get(account, ()):
            for order in pending.pending_orders():
                yield pending, order

    def named(
        self, account: bytes, reference: int | str
    ) -> list[tuple[PendingRequest, OrderChanged]]:
        """The account's pending orders with this id or client id, oldest first."""
        if isinstance(reference, str):
            bearers = self._by_client_id.get((account, reference), {})
            return [(pending, pending.orders[order_id]) for order_id, pending in bearers.items()]
        found = self.find(account, reference)
        return [] if found is None else [found]

    def find(
        self, account: bytes | None, reference: int | str
    ) -> tuple[PendingRequest, OrderChanged] | None:
        """The newest pending order with this id or client id. An id needs no account."""
        if isinstance(reference, str):
            bearers = self._by_client_id.get((account or b"", reference))
            order_id = next(reversed(bearers)) if bearers else 0
        else:
            order_id = reference
        pending = self._by_id.get(order_id)
        if pending is None or account not in (None, pending.request.account):
            return None
        return pending, pending.orders[order_id]

    def close(
        self, pending: PendingRequest, order: OrderChanged, status: Status, reason: Code | None
    ) -> OrderChanged:
        closed = replace(order, status=status, reason=reason, updated_at_ms=self._context.now_ms)
        pending.orders[order.id] = closed
        self._forget(order)
        self._context.events.append(closed)
        return closed

    def _forget(self, order: OrderChanged) -> None:
        if self._by_id.pop(order.id, None) is not None and order.client_id:
            key = order.account, order.client_id
            del self._by_client_id[key][order.id]
            if not self._by_client_id[key]:
                del self._by_client_id[key]

    def state(self) -> list[PendingRequestState]:
        return [
            PendingRequestState(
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

    def restore(self, states: list[PendingRequestState]) -> None:
        for state in states:
            pending = PendingRequest(state.request_id, state.request, state.first_order_id)
            for order in state.orders:
                self.add_report(pending, order)
            pending.bounds = dict(state.bounds)
            pending.deposits, pending.awaited = state.deposits, state.awaited
            pending.refusal = state.refusal
            self.add(pending)
