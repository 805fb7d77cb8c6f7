"""The asyncio client. Calls from many tasks share one connection, and are pipelined on it."""

from __future__ import annotations

import asyncio
import time
from collections import deque
from collections.abc import AsyncGenerator, Callable, Iterable
from contextlib import suppress
from typing import Any, Final, Self

import zmq
import zmq.asyncio

from tidebook.clients import starts, watching
from tidebook.clients.arguments import count, instance, iterable, market_address
from tidebook.clients.calls import Prepared, Steps, Turn
from tidebook.clients.client import Client
from tidebook.clients.errors import OutcomeUnknown
from tidebook.clients.feed import Events, Feed
from tidebook.clients.markets import Market
from tidebook.clients.methods import Methods
from tidebook.clients.models import Order, OrderBook, Position, Trade
from tidebook.clients.protocol import TICK_S, WINDOW, Outcome
from tidebook.clients.sockets import open_socket
from tidebook.clients.turns import Places, Queues
from tidebook.clients.watch import Watch
from tidebook.messages.catalog import Reply
from tidebook.messages.envelope import Signed
from tidebook.messages.errors import TidebookError
from tidebook.messages.history import EventPage, GetEvents
from tidebook.messages.orders import BookName, OrderChanged, Traded
from tidebook.messages.outcomes import Done
from tidebook.messages.perpetuals import PositionChanged

_START_TIMEOUT_S: Final = 4.0
"""The longest that the start of a watch holds up commands."""
_CLOSED: Final = "The client was closed before an answer came."


class AsyncClient(Methods):
    """Commands to one market go out in the order in which their coroutines start."""

    def _prepare(self) -> None:
        self._socket: zmq.asyncio.Socket | None = None
        self._reader: asyncio.Task[None] | None = None
        self._answers: dict[int, asyncio.Future[Outcome]] = {}
        self._queues: Queues = {}
        self._window = asyncio.Semaphore(WINDOW)
        self._feed = Feed(self._call, lambda: self._protocol.endpoint)
        self._closings = 0

    def _leave_to_parent(self) -> None:
        """As `close`, but it wakes no task, since those belong to the parent's event loop."""
        self._closings += 1
        self._feed.leave_to_parent()
        self._feed = Feed(self._call, lambda: self._protocol.endpoint)
        self._window = asyncio.Semaphore(WINDOW)
        self._queues = {}
        self._socket = self._reader = None
        super()._leave_to_parent()

    async def retry(self, error: OutcomeUnknown) -> Any:
        """Ask again, and return what the interrupted method would have."""
        steps = instance(error, OutcomeUnknown, "error").take_operation()
        return await self._drive(steps, error.call)

    async def send_all(
        self, calls: Iterable[Prepared], window: int = WINDOW
    ) -> AsyncGenerator[Reply, None]:
        """Keep up to `window` calls in flight, and yield their replies in order."""
        count(window, "window", least=1)
        in_flight: deque[asyncio.Task[Reply]] = deque()
        try:
            for call in iterable(calls, "calls"):
                if len(in_flight) >= window:
                    yield await in_flight.popleft()
                in_flight.append(asyncio.create_task(self.send(call)))
            while in_flight:
                yield await in_flight.popleft()
        finally:
            for task in in_flight:
                task.cancel()
            await asyncio.gather(*in_flight, return_exceptions=True)

    def watch_events(self, address: str, after: int | None = None) -> Watch[Events]:
        """An actor's events in the wire's units, after a sequence or from this call on.

        There is no gap and no repeat, across reconnections and restarts too.
        """
        start = self._start_of(instance(address, str, "address"), after)
        return self._feed.watch(self._feed.follow(address, start))

    def watch_order_book(
        self, symbol: str, limit: int | None = None, *, book: BookName = "ecosystem"
    ) -> Watch[OrderBook]:
        """A local copy of the book, or its best `limit` levels: at once, then after each change."""
        depth = None if limit is None else count(limit, "limit", least=1)
        books = watching.order_book(self._feed, market_address(symbol), depth, book)
        return self._feed.watch(books)

    def watch_trades(self, symbol: str, *, after: int | None = None) -> Watch[Trade]:
        """Each trade from this call on, or after an event sequence."""
        return self._watch(symbol, after, Traded, Trade.of, None)

    def watch_orders(self, symbol: str, *, after: int | None = None) -> Watch[Order]:
        """Each change to one of the account's orders."""
        return self._watch(symbol, after, OrderChanged, Order.of, self._session.account)

    def watch_positions(self, symbol: str, *, after: int | None = None) -> Watch[Position]:
        """Each change to one of the account's positions. A closed one has no contracts."""
        return self._watch(symbol, after, PositionChanged, Position.of, self._session.account)

    async def close(self) -> None:
        """Watches end, and calls under way raise `OutcomeUnknown`. A later call connects again."""
        self._closings += 1
        feed, self._feed = self._feed, Feed(self._call, lambda: self._protocol.endpoint)
        feed.close()
        self._window = asyncio.Semaphore(WINDOW)
        for call_id, pending in self._protocol.pending.items():
            self._end(call_id, OutcomeUnknown(pending.call, _CLOSED))
        self._protocol.pending.clear()
        if self._socket is not None:
            reader, self._reader = self._reader, None
            self._socket.close()
            self._socket = None
            if reader is not None and reader.cancel():
                await asyncio.wait([reader])
        await feed.wait_closed()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def _run(self, steps: Steps[Any]) -> Any:
        return self._drive(steps, None)

    def _watch(
        self,
        symbol: str,
        after: int | None,
        kind: type[watching.E],
        read: Callable[[Market, watching.E], watching.R],
        account: bytes | None,
    ) -> Watch[watching.R]:
        address = market_address(symbol)
        start, feed = self._start_of(address, after), self._feed
        return feed.watch(watching.each(feed, address, start, kind, read, account))

    def _start_of(self, address: str, after: int | None) -> starts.Start | int:
        if after is not None:
            return count(after, "sequence")
        client = Client(map(str, self._protocol.endpoints), timeout=_START_TIMEOUT_S)

        def head() -> int | None:
            with client, suppress(TidebookError):
                page = client.send(Prepared(address, GetEvents(), patient=False))
                return page.head if isinstance(page, EventPage) else None
            return None

        return starts.look_up(head)

    async def _drive(self, steps: Steps[Any], again: Prepared | None) -> Any:
        places, closings = Places(self._queues), self._closings
        try:
            # A task that was made just before this call may be about to start a watch.
            await asyncio.sleep(0)
            step = again or next(steps)
            while True:
                reply: Reply = Done()
                if isinstance(step, Turn):
                    await places.wait(step)
                else:
                    signed = isinstance(step.body, Signed)
                    if signed and (under_way := starts.UNDER_WAY.copy()):
                        await asyncio.wait(map(asyncio.wrap_future, under_way))
                    async with self._window:
                        if closings != self._closings:
                            raise OutcomeUnknown(step, _CLOSED)
                        if signed:
                            places.leave(step.target)
                        reply = await self._call(step, step is again)
                step = steps.send(reply)
        except StopIteration as end:
            return end.value
        except OutcomeUnknown as error:
            error.operation = steps
            raise
        finally:
            places.leave_all()

    async def _call(self, call: Prepared, sent_before: bool = False) -> Reply:
        call_id = self._protocol.start(call, time.monotonic(), sent_before)
        answer = self._answers[call_id] = asyncio.Future[Outcome]()
        try:
            if self._socket is None:
                self._connect()
            if self._reader is None or self._reader.done():
                self._reader = asyncio.create_task(self._read())
            self._transmit()
            outcome = await answer
        finally:
            del self._answers[call_id]
            self._protocol.pending.pop(call_id, None)
        if isinstance(outcome, OutcomeUnknown):
            raise outcome
        return outcome

    async def _read(self) -> None:
        """Ends once the client is idle, so that an unused client holds no task."""
        protocol = self._protocol
        while (socket := self._socket) is not None:
            ended = []
            if await socket.poll(int(TICK_S * 1000)):
                with suppress(zmq.Again):
                    while True:
                        frame = await socket.recv(zmq.NOBLOCK)
                        ended.append(protocol.receive(frame, time.monotonic()))
            elif not protocol.pending:
                return
            connection = protocol.connection
            for call_id, outcome in filter(None, ended + protocol.tick(time.monotonic())):
                self._end(call_id, outcome)
            if connection != protocol.connection:
                self._connect()
            self._transmit()
            # A poll that is ready at once does not let other tasks run.
            await asyncio.sleep(0)

    def _end(self, call_id: int, outcome: Outcome) -> None:
        if not self._answers[call_id].done():
            self._answers[call_id].set_result(outcome)

    def _connect(self) -> None:
        if self._socket is not None:
            self._socket.close()
        endpoint = self._protocol.endpoint
        self._socket = open_socket(zmq.asyncio.Socket, zmq.DEALER, endpoint.host)
        self._socket.sndhwm = self._socket.rcvhwm = 0
        endpoint.connect(self._socket)

    def _transmit(self) -> None:
        if self._socket is not None:
            for frame in self._protocol.outbox:
                self._socket.send(frame, zmq.NOBLOCK)
            self._protocol.outbox.clear()
