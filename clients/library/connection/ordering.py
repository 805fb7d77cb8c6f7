"""Keeps concurrent operations' commands to one actor in the order in which they started."""

import asyncio
from collections import deque
from typing import TypeAlias

from tidebook.clients.library.calls import Turn

Queues: TypeAlias = dict[str, deque[asyncio.Event]]
"""By target. The first in each queue has the turn."""


class Reservations:
    """One operation's places in the queues. It takes them all at once, so none can deadlock."""

    def __init__(self, queues: Queues) -> None:
        self._queues = queues
        self._places: dict[str, asyncio.Event] = {}

    async def wait(self, turn: Turn) -> None:
        """An operation that has a place at the target keeps its others. If not, it starts anew."""
        if turn.target not in self._places:
            self.leave_all()
            for target in dict.fromkeys((turn.target, *turn.later)):
                queue = self._queues.setdefault(target, deque())
                queue.append(self._places.setdefault(target, asyncio.Event()))
                queue[0].set()
        await self._places[turn.target].wait()

    def leave(self, target: str) -> None:
        if (place := self._places.pop(target, None)) is not None:
            queue = self._queues[target]
            queue.remove(place)
            if queue:
                queue[0].set()
            else:
                del self._queues[target]

    def leave_all(self) -> None:
        for target in list(self._places):
            self.leave(target)
