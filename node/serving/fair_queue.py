"""Makes connections take turns at an actor, so that one's queries cannot bury another's."""

from collections import deque
from typing import Final

from tidebook.node.hosting.actor_host import QueryTask
from tidebook.node.serving.calls import Caller

_AT_ONCE: Final = 4


class ConnectionQueue:
    """One connection's queries to one actor."""

    def __init__(self, caller: Caller, target: str) -> None:
        self.caller = caller
        self.target = target
        self.at_host = 0
        self.waiting: deque[QueryTask] = deque()


class FairQueue:
    def __init__(self) -> None:
        self._queues: dict[tuple[Caller, str], ConnectionQueue] = {}
        self._at_hosts: dict[int, ConnectionQueue] = {}

    def enter(self, caller: Caller, target: str, task: QueryTask) -> bool:
        """True if the query may go to its host now. Otherwise `leave` returns it later."""
        queue = self._queues.get((caller, target))
        if queue is None:
            queue = self._queues[caller, target] = ConnectionQueue(caller, target)
        if queue.at_host == _AT_ONCE:
            queue.waiting.append(task)
            return False
        queue.at_host += 1
        self._at_hosts[task.ticket] = queue
        return True

    def leave(self, ticket: int) -> tuple[str, QueryTask] | None:
        """A call has ended. Returns the query whose turn that makes it, with its target."""
        queue = self._at_hosts.pop(ticket, None)
        if queue is None:
            return None
        if queue.waiting:
            task = queue.waiting.popleft()
            self._at_hosts[task.ticket] = queue
            return queue.target, task
        queue.at_host -= 1
        if not queue.at_host:
            del self._queues[queue.caller, queue.target]
        return None
