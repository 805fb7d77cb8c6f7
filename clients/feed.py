"""Follows an actor's events. The subscription is a shortcut, and the journal fills every gap."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from typing import Final, NamedTuple, TypeVar

import zmq
import zmq.asyncio

from tidebook.clients.calls import Prepared
from tidebook.clients.endpoints import Endpoint
from tidebook.clients.errors import OutcomeUnknown
from tidebook.clients.session import expect
from tidebook.messages import addresses, frames
from tidebook.messages.catalog import EVENTS, Event, Query, Reply
from tidebook.messages.codes import Code
from tidebook.messages.history import EventBatch, EventPage, GetEvents
from tidebook.messages.nodes import GetNetwork, NetworkInfo
from tidebook.messages.outcomes import Refusal

R = TypeVar("R")

_FIRST_WAIT_MS: Final = 50
_LONGEST_WAIT_MS: Final = 800
_PASSING: Final = (Code.UNAVAILABLE, Code.BUSY)


class Events(NamedTuple):
    """The events of one commit. `sequence` is that of the last.

    With no events, it says that the network has been reverted to `sequence`.
    """

    sequence: int
    time_ms: int
    events: list[Event]


class Feed:
    def __init__(
        self, call: Callable[[Prepared], Awaitable[Reply]], endpoint: Callable[[], Endpoint]
    ) -> None:
        self._call = call
        self._endpoint = endpoint

    async def follow(self, address: str, after: int | None) -> AsyncGenerator[Events, None]:
        if after is None:
            after = (await self.ask(address, GetEvents(), EventPage)).head
        while True:
            feed = await self._locate()
            with zmq.asyncio.Context.instance().socket(zmq.SUB) as socket:
                socket.subscribe(frames.topic(address))
                feed.connect(socket)
                async for events in self._listen(socket, feed, address, after):
                    after = events.sequence
                    yield events

    async def ask(self, target: str, query: Query, kind: type[R]) -> R:
        """Outlasts any outage."""
        while True:
            try:
                reply = await self._call(Prepared(target, query))
            except OutcomeUnknown:
                continue
            if not isinstance(reply, Refusal) or reply.code not in _PASSING:
                return expect(reply, kind)
            await asyncio.sleep(_FIRST_WAIT_MS / 1000)

    async def _locate(self) -> Endpoint:
        info = await self.ask(addresses.NODE, GetNetwork(), NetworkInfo)
        return self._endpoint()._replace(port=info.feed_port)

    async def _listen(
        self, socket: zmq.asyncio.Socket, feed: Endpoint, address: str, after: int
    ) -> AsyncGenerator[Events, None]:
        """Ends when the client has moved to another node."""
        wait_ms, head = _FIRST_WAIT_MS, after + 1
        while True:
            batches: list[EventBatch] = []
            if after >= head and await socket.poll(wait_ms):
                batches = [frames.EVENT_BATCH.decode((await socket.recv_multipart())[1])]
            # Silence may mean a lost publication, or a lost node.
            if not batches or batches[0].first_sequence > after + 1:
                page = await self.ask(address, GetEvents(after), EventPage)
                batches, head = page.batches, page.head
                wait_ms = min(2 * wait_ms, _LONGEST_WAIT_MS)
                if head < after:
                    yield Events(head, 0, [])
                    return
                if await self._locate() != feed:
                    return
            for batch in batches:
                if events := EVENTS.decode(batch.events)[after + 1 - batch.first_sequence :]:
                    after += len(events)
                    yield Events(after, batch.time_ms, events)
