"""The asyncio client. Calls from many tasks share one connection, and are pipelined on it."""

from __future__ import annotations

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import Any, Self

import zmq
import zmq.asyncio

from tidebook.clients import watching
from tidebook.clients.calls import Prepared, Steps, Turn, resumed_at
from tidebook.clients.errors import OutcomeUnknown
from tidebook.clients.feed import Events, Feed
from tidebook.clients.methods import Methods
from tidebook.clients.models import Order, OrderBook, Position, Trade
from tidebook.clients.protocol import TICK_S, WINDOW, Outcome
from tidebook.messages.catalog import Reply
from tidebook.messages.envelope import Signed
from tidebook.messages.orders import BookName, OrderChanged, Traded
from tidebook.messages.outcomes import Done
from tidebook.messages.perpetuals import PositionChanged


class AsyncClient(Methods):
    """Commands to one market go out in the order in which their coroutines start."""

    def _prepare(self) -> None:
        self._socket: zmq.asyncio.Socket | None = None
        self._reader: asyncio.Task[None] | None = None
        self._answers: dict[int, asyncio.Future[Outcome]] = {}
        self._turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._window = asyncio.Semaphore(WINDOW)
        self._feed = Feed(self._call, lambda: self._protocol.endpoint)

    async def retry(self, error: OutcomeUnknown) -> Any:
        """Ask again, and return what the interrupted method would have."""
        steps, error.operation = error.operation or resumed_at(error.call), None
        return await self._drive(steps, error.call)

    def watch_events(self, address: str, after: int | None = None) -> AsyncGenerator[Events, None]:
        """An actor's events in the wire's units, after a sequence or from now on.

        There is no gap and no repeat, across reconnections and restarts too.
        """
        return self._feed.follow(address, after)

    def watch_order_book(
        self, symbol: str, limit: int = 100, *, book: BookName = "ecosystem"
    ) -> AsyncGenerator[OrderBook, None]:
        """The best `limit` levels of a local copy of the book: at once, then after each change."""
        return watching.order_book(self._feed, symbol, limit, book)

    def watch_trades(self, symbol: str, *, after: int | None = None) -> AsyncGenerator[Trade, None]:
        """Each trade from the start of the iteration, or after an event sequence."""
        return watching.each(self._feed, symbol, after, Traded, Trade.of, None)

    def watch_orders(self, symbol: str, *, after: int | None = None) -> AsyncGenerator[Order, None]:
        """Each change to one of the account's orders."""
        account = self._session.account
        return watching.each(self._feed, symbol, after, OrderChanged, Order.of, account)

    def watch_positions(
        self, symbol: str, *, after: int | None = None
    ) -> AsyncGenerator[Position, None]:
        """Each change to one of the account's positions. A closed one has no contracts."""
        account = self._session.account
        return watching.each(self._feed, symbol, after, PositionChanged, Position.of, account)

    async def close(self) -> None:
        """Calls in flight are cancelled. A later call connects again."""
        reader, self._reader = self._reader, None
        if reader is not None:
            reader.cancel()
            await asyncio.wait([reader])
        for answer in self._answers.values():
            answer.cancel()
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def _run(self, steps: Steps[Any]) -> Any:
        return self._drive(steps, None)

    async def _drive(self, steps: Steps[Any], again: Prepared | None) -> Any:
        turn: Turn | None = None

        def end_turn() -> None:
            nonlocal turn
            if turn is not None:
                self._turns[turn.target].release()
                turn = None

        try:
            step = again or next(steps)
            while True:
                reply: Reply = Done()
                if isinstance(step, Turn):
                    end_turn()
                    await self._turns[step.target].acquire()
                    turn = step
                else:
                    async with self._window:
                        if turn and turn.target == step.target and isinstance(step.body, Signed):
                            end_turn()
                        reply = await self._call(step, step is again)
                step = steps.send(reply)
        except StopIteration as end:
            return end.value
        except OutcomeUnknown as error:
            error.operation = steps
            raise
        finally:
            end_turn()

    async def _call(self, call: Prepared, sent_before: bool = False) -> Reply:
        if self._reader is None or self._reader.done():
            self._connect()
            self._reader = asyncio.create_task(self._read())
        call_id = self._protocol.start(call, time.monotonic(), sent_before)
        answer = self._answers[call_id] = asyncio.Future[Outcome]()
        self._transmit()
        try:
            outcome = await answer
        finally:
            del self._answers[call_id]
            self._protocol.pending.pop(call_id, None)
        if isinstance(outcome, OutcomeUnknown):
            raise outcome
        return outcome

    async def _read(self) -> None:
        protocol = self._protocol
        while (socket := self._socket) is not None:
            ended = []
            if await socket.poll(int(TICK_S * 1000)):
                with suppress(zmq.Again):
                    while True:
                        frame = await socket.recv(zmq.NOBLOCK)
                        ended.append(protocol.receive(frame, time.monotonic()))
            connection = protocol.connection
            for call_id, outcome in filter(None, ended + protocol.tick(time.monotonic())):
                if not self._answers[call_id].done():
                    self._answers[call_id].set_result(outcome)
            if connection != protocol.connection:
                self._connect()
            self._transmit()
            # A poll that is ready at once does not let other tasks run.
            await asyncio.sleep(0)

    def _connect(self) -> None:
        if self._socket is not None:
            self._socket.close()
        self._socket = zmq.asyncio.Context.instance().socket(zmq.DEALER)
        self._socket.sndhwm = self._socket.rcvhwm = 0
        self._protocol.endpoint.connect(self._socket)

    def _transmit(self) -> None:
        if self._socket is not None:
            for frame in self._protocol.outbox:
                self._socket.send(frame, zmq.NOBLOCK)
            self._protocol.outbox.clear()
