"""Follows an actor's events. The subscription is a shortcut, and the journal fills every gap."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, suppress
from typing import Any, Final, NamedTuple, TypeVar

import zmq
import zmq.asyncio

from tidebook.clients.library.calls import Prepared, Steps
from tidebook.clients.library.connection.queries import ask
from tidebook.clients.library.connection.sockets import open_socket
from tidebook.clients.library.errors import OutcomeUnknown
from tidebook.clients.library.watching.starts import Start
from tidebook.clients.library.watching.watch import Watch
from tidebook.messages import addresses, frames
from tidebook.messages.catalog import EVENTS, Event, Query, Reply
from tidebook.messages.codes import Code
from tidebook.messages.endpoints import Endpoint
from tidebook.messages.history import EventBatch, EventPage, GetEvents
from tidebook.messages.nodes import GetNetwork, NetworkInfo
from tidebook.messages.outcomes import Done, Refusal

R = TypeVar("R")

_RECONNECT_MS: Final = 500
"""Watches that a full node turns away must not hammer it. Meanwhile they ask for their events."""
_FIRST_WAIT_MS: Final = 50
_LONGEST_WAIT_MS: Final = 800
_PASSING: Final = (Code.UNAVAILABLE, Code.BUSY)


class Events(NamedTuple):
    """The events of one commit. `sequence` is that of the last.

    With no events, it says that the network has been reverted, to some earlier point, and that the
    watch goes on from `sequence`.
    """

    sequence: int
    time_ms: int
    events: list[Event]


class Cursor:
    """How far a follower has come, and the commit that brought it there."""

    def __init__(self, sequence: int, last: EventBatch | None = None) -> None:
        self.sequence = sequence
        self._last = last

    def expects(self, batch: EventBatch) -> bool:
        """Whether a publication is the next one, or one from the known past."""
        if batch.first_sequence <= self.sequence and self._last is not None:
            return batch.time_ms <= self._last.time_ms
        return batch.first_sequence <= self.sequence + 1

    def is_undone(self, page: EventPage) -> bool:
        """Whether the network has been reverted. The page starts at the last event taken."""
        return page.head < self.sequence or (
            self._last is not None and page.batches[:1] != [self._last]
        )

    def move_to(self, head: int) -> Events:
        self.sequence, self._last = head, None
        return Events(head, 0, [])

    def take(self, batch: EventBatch) -> Events:
        """The part of a commit that is new."""
        events = EVENTS.decode(batch.events)
        seen = self.sequence + 1 - batch.first_sequence
        if seen <= len(events):
            self.sequence, self._last = self.sequence + len(events) - seen, batch
        return Events(self.sequence, batch.time_ms, events[seen:])


class Closed(Exception):
    """The stream's client has been closed."""


class EventStream:
    def __init__(
        self, call: Callable[[Prepared], Awaitable[Reply]], endpoint: Callable[[], Endpoint]
    ) -> None:
        self._call = call
        self._endpoint = endpoint
        self._sockets: set[zmq.asyncio.Socket] = set()
        self._fetching: set[asyncio.Task[Any]] = set()
        self._closed = False
        self.inherited = False

    def close(self) -> None:
        self._closed = True
        for socket in self._sockets:
            socket.close()

    def leave_to_parent(self) -> None:
        self._closed = self.inherited = True

    async def wait_closed(self) -> None:
        if self._fetching:
            await asyncio.wait(self._fetching)

    def watch(self, items: AsyncGenerator[R, None]) -> Watch[R]:
        return _StreamWatch(self, self._until_closed(items))

    async def _until_closed(self, items: AsyncGenerator[R, None]) -> AsyncGenerator[R, None]:
        with suppress(Closed):
            async with aclosing(items):
                async for item in items:
                    yield item
                    self._check_open()

    async def cursor_at(self, address: str, sequence: int) -> Cursor:
        """With the commit that led there, so that a revert shows even before the next event."""
        if not sequence:
            return Cursor(0)
        page = await self.ask(address, GetEvents(sequence - 1, 1), EventPage)
        return Cursor(sequence, *page.batches[:1])

    async def follow(
        self, address: str, start: Start | int | Cursor
    ) -> AsyncGenerator[Events, None]:
        after = start if isinstance(start, int | Cursor) else await asyncio.wrap_future(start)
        if after is None:
            after = (await self.ask(address, GetEvents(), EventPage)).head
        cursor = after if isinstance(after, Cursor) else Cursor(after)
        while True:
            publisher = await self._locate()
            socket = open_socket(zmq.asyncio.Socket, zmq.SUB, publisher.host)
            self._sockets.add(socket)
            try:
                socket.subscribe(frames.topic(address))
                publisher.connect(socket, _RECONNECT_MS)
                async with aclosing(self._listen(socket, publisher, address, cursor)) as commits:
                    async for events in commits:
                        yield events
            finally:
                self._sockets.discard(socket)
                socket.close()

    async def ask(self, target: str, query: Query, kind: type[R]) -> R:
        return await self.run(ask(target, query, kind))

    async def run(self, queries: Steps[R]) -> R:
        """Outlasts any outage."""
        try:
            step = next(queries)
            while True:
                reply = await self._answer(step) if isinstance(step, Prepared) else Done()
                step = queries.send(reply)
        except StopIteration as end:
            result: R = end.value
            return result

    async def _answer(self, query: Prepared) -> Reply:
        while True:
            self._check_open()
            with suppress(OutcomeUnknown):
                reply = await self._call(query)
                self._check_open()
                if not isinstance(reply, Refusal) or reply.code not in _PASSING:
                    return reply
                await asyncio.sleep(_FIRST_WAIT_MS / 1000)

    def _check_open(self) -> None:
        if self._closed:
            raise Closed

    async def _locate(self) -> Endpoint:
        info = await self.ask(addresses.NODE, GetNetwork(), NetworkInfo)
        return self._endpoint()._replace(port=info.feed_port)

    async def _listen(
        self, socket: zmq.asyncio.Socket, publisher: Endpoint, address: str, cursor: Cursor
    ) -> AsyncGenerator[Events, None]:
        """Ends when the client has moved to another node."""
        wait_ms, head = _FIRST_WAIT_MS, cursor.sequence + 1
        while True:
            batches = await self._receive(socket, wait_ms) if cursor.sequence >= head else []
            # Silence may mean a lost publication, or a lost node.
            if not batches or not cursor.expects(batches[0]):
                # From one event back, to see that the past is still the same.
                page = await self.ask(address, GetEvents(max(cursor.sequence - 1, 0)), EventPage)
                batches, head = page.batches, page.head
                wait_ms = min(2 * wait_ms, _LONGEST_WAIT_MS)
                if cursor.is_undone(page):
                    yield cursor.move_to(head)
                    continue
                if await self._locate() != publisher:
                    return
            for batch in batches:
                if (commit := cursor.take(batch)).events:
                    yield commit

    async def _receive(self, socket: zmq.asyncio.Socket, wait_ms: int) -> list[EventBatch]:
        self._check_open()
        try:
            ready = await socket.poll(wait_ms)
        except asyncio.CancelledError:
            # Closing a socket cancels its poll, although nobody has cancelled this task.
            task = asyncio.current_task()
            if not self._closed or (task and task.cancelling()):
                raise
        self._check_open()
        return [frames.EVENT_BATCH.decode((await socket.recv_multipart())[1])] if ready else []


class _StreamWatch(Watch[R]):
    """Has ended in a forked child, where a fetch in the parent's event loop would never finish."""

    def __init__(self, stream: EventStream, items: AsyncGenerator[R, None]) -> None:
        super().__init__(items, stream._fetching)
        self._stream = stream

    async def __anext__(self) -> R:
        if self._stream.inherited:
            raise StopAsyncIteration
        return await super().__anext__()

    async def aclose(self) -> None:
        if not self._stream.inherited:
            await super().aclose()
