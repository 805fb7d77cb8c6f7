"""Work that is too much for one message, and the requests that wait behind it."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import TypeAlias

from tidebook.actors.context import Context
from tidebook.actors.market.budget import Budget
from tidebook.actors.market.pending import PendingRequest
from tidebook.messages.letters import Continue

Task: TypeAlias = Iterator[None]
"""Yields wherever it may be put off to a later message, and charges the budget as it goes.

Meanwhile orders can be cancelled and settings can change, but nothing else trades.
"""

Resume: TypeAlias = Callable[[PendingRequest, bool], PendingRequest | None]
"""Runs a request, maybe as faulty. Returns the account's next one, if that can now run."""


class Backlog:
    """First in, first out. It is never stored: a state snapshot waits until it is empty."""

    def __init__(self, context: Context, budget: Budget, resume: Resume) -> None:
        self._context = context
        self._budget = budget
        self._resume = resume
        self.items: deque[Task | PendingRequest] = deque()

    def run(self, task: Task) -> None:
        """At once if nothing is ahead of it."""
        self._insert(len(self.items), task)

    def run_before_requests(self, task: Task) -> None:
        """For work that the waiting requests must not get round."""
        waiting = (i for i, item in enumerate(self.items) if isinstance(item, PendingRequest))
        self._insert(next(waiting, len(self.items)), task)

    def interrupt(self, task: Task) -> None:
        """For cancels, which wait for nothing, and have the budget of a request."""
        self.items.appendleft(task)
        while self.items and self.items[0] is task and self._budget.left():
            self._step()
        self._ask_to_continue()

    def run_request(self, pending: PendingRequest) -> None:
        """And after it those that its account sent later."""
        pending.is_in_backlog = True
        self._insert(len(self.items), pending)

    def wait(self, pending: PendingRequest) -> None:
        """A newcomer runs one request ahead of it, or a steady stream would never get through."""
        pending.is_in_backlog = True
        self.items.append(pending)
        if isinstance(self.items[0], PendingRequest):
            self._step()

    def work(self) -> None:
        """One slice. It holds tasks or requests but not both, so a fault shows which to blame."""
        items, budget = self.items, self._budget
        of_requests = bool(items) and isinstance(items[0], PendingRequest)
        while items and budget.spent < budget.per_slice:
            if isinstance(items[0], PendingRequest) != of_requests:
                break
            self._step()
        self._ask_to_continue()

    def work_after_fault(self) -> None:
        """In place of a slice that raised. Half a task could leave funds wrong, so none is cut."""
        first = self.items[0] if self.items else None
        if isinstance(first, PendingRequest):
            self._run_first(first, True)
            self._ask_to_continue()
        else:
            self.work()

    def _insert(self, place: int, item: Task | PendingRequest) -> None:
        self.items.insert(place, item)
        if len(self.items) == 1:
            self.work()

    def _step(self) -> None:
        item = self.items[0]
        if isinstance(item, PendingRequest):
            self._run_first(item, False)
        elif next(item, True):
            self.items.popleft()
        self._context.undo.finish()

    def _run_first(self, pending: PendingRequest, faulty: bool) -> None:
        self.items.popleft()
        pending.is_in_backlog = False
        successor = self._resume(pending, faulty)
        if successor is not None and not successor.is_in_backlog:
            successor.is_in_backlog = True
            self.items.appendleft(successor)

    def _ask_to_continue(self) -> None:
        mail = self._context.mail
        if self.items and not mail.has_letter_to_itself():
            mail.send(mail.address, Continue())
