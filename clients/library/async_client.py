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

from tidebook.clients.library.arguments import count, instance, iterable, market_address
from tidebook.clients.library.calls import Prepared, Steps, Turn
from tidebook.clients.library.client import Client
from tidebook.clients.library.connection.ordering import Queues, Reservations
from tidebook.clients.library.connection.protocol import TICK_S, WINDOW, CallResult
from tidebook.clients.library.connection.sockets import open_socket
from tidebook.clients.library.errors import OutcomeUnknown
from tidebook.clients.library.methods.awaitable import AwaitableMethods
from tidebook.clients.library.results.markets import Market
from tidebook.clients.library.results.models import Order, OrderBook, Position, Trade
from tidebook.clients.library.watching import market_events, starts
from tidebook.clients.library.watching.event_stream import Events, EventStream
from tidebook.clients.library.watching.watch import Watch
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


class AsyncClient(AwaitableMethods):
    """`Client` for asyncio, with `watch_*` methods for live data.

    Commands to one market go out in the order in which their coroutines start.
    """

    def _prepare(self) -> None:
        self._socket: zmq.asyncio.Socket | None = None
        self._reader: asyncio.Task[None] | None = None
        self._answers: dict[int, asyncio.Future[CallResult]] = {}
        self._queues: Queues = {}
        self._window = asyncio.Semaphore(WINDOW)
        self._stream = self._new_stream()
        self._closings = 0

    def _leave_to_parent(self) -> None:
        """As `close`, but it wakes no task, since those belong to the parent's event loop."""
        self._closings += 1
        self._stream.leave_to_parent()
        self._stream = self._new_stream()
        self._window = asyncio.Semaphore(WINDOW)
        self._queues = {}
        self._socket = self._reader = None
        super()._leave_to_parent()

    async def retry(self, error: OutcomeUnknown) -> Any:
        """Send the call that raised `OutcomeUnknown` again, and finish the method.

        Returns what the interrupted method would have returned. The client sends the same
        signed bytes, so the command acts at most once. If the error was pickled or has been
        retried already, the result is the reply in the wire's units.
        """
        steps = instance(error, OutcomeUnknown, "error").take_operation()
        return await self._run(steps, error.call)

    async def send_all(
        self, calls: Iterable[Prepared], window: int = WINDOW
    ) -> AsyncGenerator[Reply, None]:
        """Send prepared calls without waiting for each, and yield the replies in order.

        Up to `window` calls are in flight at once. A `Refusal` is yielded, not raised.
        """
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
        """Yield an actor's events in the wire's units, one commit at a time.

        `address` names the actor, such as "market:ETH/USDT". The watch starts at this call, or
        after the event sequence `after`. No event is skipped or repeated, even across
        reconnections and restarts.
        """
        start = self._start_of(instance(address, str, "address"), after)
        return self._stream.watch(self._stream.follow(address, start))

    def watch_order_book(
        self, symbol: str, limit: int | None = None, *, book: BookName = "ecosystem"
    ) -> Watch[OrderBook]:
        """Yield a market's order book at once, and again after each change.

        The client keeps a local copy of the book up to date. With `limit`, it yields only the
        best `limit` levels of each side. `book` picks one of a pair's two books.
        """
        depth = None if limit is None else count(limit, "limit", least=1)
        books = market_events.order_book(self._stream, market_address(symbol), depth, book)
        return self._stream.watch(books)

    def watch_trades(self, symbol: str, *, after: int | None = None) -> Watch[Trade]:
        """Yield each trade on a market.

        The watch starts at this call, or after the event sequence `after`.
        """
        return self._watch(symbol, after, Traded, Trade.of, None)

    def watch_orders(self, symbol: str, *, after: int | None = None) -> Watch[Order]:
        """Yield one of the account's orders on a market each time that it changes.

        The watch starts at this call, or after the event sequence `after`.
        """
        return self._watch(symbol, after, OrderChanged, Order.of, self._session.account)

    def watch_positions(self, symbol: str, *, after: int | None = None) -> Watch[Position]:
        """Yield one of the account's positions on a perpetual each time that it changes.

        A position that has closed has 0 `contracts`. The watch starts at this call, or after
        the event sequence `after`.
        """
        return self._watch(symbol, after, PositionChanged, Position.of, self._session.account)

    async def close(self) -> None:
        """Close the connection and end every watch. A later call connects again.

        Calls that are under way raise `OutcomeUnknown`.
        """
        self._closings += 1
        stream, self._stream = self._stream, self._new_stream()
        stream.close()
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
        await stream.wait_closed()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def _new_stream(self) -> EventStream:
        return EventStream(self._call, lambda: self._protocol.endpoint)

    def _watch(
        self,
        symbol: str,
        after: int | None,
        kind: type[market_events.E],
        read: Callable[[Market, market_events.E], market_events.R],
        account: bytes | None,
    ) -> Watch[market_events.R]:
        address = market_address(symbol)
        start, stream = self._start_of(address, after), self._stream
        return stream.watch(market_events.each(stream, address, start, kind, read, account))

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

    async def _run(self, steps: Steps[Any], again: Prepared | None = None) -> Any:
        reservations, closings = Reservations(self._queues), self._closings
        try:
            # A task that was made just before this call may be about to start a watch.
            await asyncio.sleep(0)
            step = again or next(steps)
            while True:
                reply: Reply = Done()
                if isinstance(step, Turn):
                    await reservations.wait(step)
                else:
                    signed = isinstance(step.body, Signed)
                    if signed and (under_way := starts.UNDER_WAY.copy()):
                        await asyncio.wait(map(asyncio.wrap_future, under_way))
                    async with self._window:
                        if closings != self._closings:
                            raise OutcomeUnknown(step, _CLOSED)
                        if signed:
                            reservations.leave(step.target)
                        reply = await self._call(step, step is again)
                step = steps.send(reply)
        except StopIteration as end:
            return end.value
        except OutcomeUnknown as error:
            error.operation = steps
            raise
        finally:
            reservations.leave_all()

    async def _call(self, call: Prepared, sent_before: bool = False) -> Reply:
        call_id = self._protocol.start(call, time.monotonic(), sent_before)
        answer = self._answers[call_id] = asyncio.Future[CallResult]()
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

    def _end(self, call_id: int, outcome: CallResult) -> None:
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
