"""The blocking client."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent import futures
from contextlib import suppress
from typing import Any, Final, Self

import zmq

from tidebook.clients import starts
from tidebook.clients.arguments import count, instance, iterable
from tidebook.clients.calls import Prepared, Steps, Turn
from tidebook.clients.errors import OutcomeUnknown
from tidebook.clients.methods import Methods
from tidebook.clients.protocol import TICK_S, WINDOW, Outcome
from tidebook.clients.sockets import open_socket
from tidebook.messages.catalog import Reply
from tidebook.messages.envelope import Signed
from tidebook.messages.outcomes import Done

_NO_WAIT: Final = int(zmq.NOBLOCK)
_FORKED: Final = "The call was sent before this process was forked. The parent gets its answer."


class Client(Methods):
    """Threads may share one client, and then take turns."""

    def _prepare(self) -> None:
        self._lock = threading.RLock()
        self._socket: zmq.Socket[bytes] | None = None
        self._connection = -1
        self._outcomes: dict[int, Outcome] = {}

    def _leave_to_parent(self) -> None:
        self._lock = threading.RLock()
        self._socket = None
        # The child may go on with a `send_all` that waits for these.
        for call_id, pending in self._protocol.pending.items():
            self._outcomes[call_id] = OutcomeUnknown(pending.call, _FORKED)
        super()._leave_to_parent()

    def retry(self, error: OutcomeUnknown) -> Any:
        """Ask again, and return what the interrupted method would have."""
        return self._drive(instance(error, OutcomeUnknown, "error").take_operation(), error.call)

    def send_all(self, calls: Iterable[Prepared], window: int = WINDOW) -> Iterator[Reply]:
        """Keep up to `window` calls in flight, and yield their replies in order."""
        count(window, "window", least=1)
        in_flight: deque[int] = deque()
        with self._lock:
            try:
                for call in iterable(calls, "calls"):
                    if len(in_flight) >= window:
                        yield self._wait(in_flight.popleft())
                    in_flight.append(self._start(instance(call, Prepared, "call")))
                    self._transmit()
                while in_flight:
                    yield self._wait(in_flight.popleft())
            finally:
                for call_id in in_flight:
                    self._abandon(call_id)

    def close(self) -> None:
        """A later call connects again."""
        with self._lock:
            if self._socket is not None:
                self._socket.close()
            self._socket, self._connection = None, -1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self, steps: Steps[Any]) -> Any:
        return self._drive(steps, None)

    def _drive(self, steps: Steps[Any], again: Prepared | None) -> Any:
        with self._lock:
            try:
                step = again or next(steps)
                while True:
                    reply: Reply = Done()
                    if not isinstance(step, Turn):
                        reply = self._wait(self._start(step, step is again))
                    step = steps.send(reply)
            except StopIteration as end:
                return end.value
            except OutcomeUnknown as error:
                error.operation = steps
                raise

    def _start(self, call: Prepared, sent_before: bool = False) -> int:
        if starts.UNDER_WAY and isinstance(call.body, Signed):
            futures.wait(starts.UNDER_WAY.copy())
        return self._protocol.start(call, time.monotonic(), sent_before)

    def _wait(self, call_id: int) -> Reply:
        protocol, outcomes = self._protocol, self._outcomes
        try:
            while call_id not in outcomes:
                socket = self._transmit()
                # Answers that have come are read before any call is judged late.
                with suppress(zmq.Again):
                    frame = socket.recv()
                    while True:
                        if ended := protocol.receive(frame, time.monotonic()):
                            outcomes[ended[0]] = ended[1]
                        if not protocol.pending:
                            break
                        frame = socket.recv(_NO_WAIT)
                outcomes.update(protocol.tick(time.monotonic()))
            outcome = outcomes[call_id]
        finally:
            self._abandon(call_id)
        if isinstance(outcome, OutcomeUnknown):
            # Now, as the client may stay idle with the command still queued in its socket.
            self._transmit()
            raise outcome
        return outcome

    def _abandon(self, call_id: int) -> None:
        self._protocol.pending.pop(call_id, None)
        self._outcomes.pop(call_id, None)

    def _transmit(self) -> zmq.Socket[bytes]:
        protocol, socket = self._protocol, self._socket
        if socket is None or self._connection != protocol.connection:
            self.close()
            socket = self._socket = open_socket(zmq.Socket, zmq.DEALER, protocol.endpoint.host)
            socket.sndhwm = socket.rcvhwm = 0
            socket.rcvtimeo = int(TICK_S * 1000)
            protocol.endpoint.connect(socket)
            self._connection = protocol.connection
        for frame in protocol.outbox:
            socket.send(frame)
        protocol.outbox.clear()
        return socket
