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

from tidebook.clients.library.arguments import count, instance, iterable
from tidebook.clients.library.calls import Prepared, Steps, Turn
from tidebook.clients.library.connection.protocol import TICK_S, WINDOW, CallResult
from tidebook.clients.library.connection.sockets import open_socket
from tidebook.clients.library.errors import OutcomeUnknown
from tidebook.clients.library.methods.blocking import BlockingMethods
from tidebook.clients.library.watching import starts
from tidebook.messages.catalog import Reply
from tidebook.messages.envelope import Signed
from tidebook.messages.outcomes import Done

_NO_WAIT: Final = int(zmq.NOBLOCK)
_FORKED: Final = "The call was sent before this process was forked. The parent gets its answer."


class Client(BlockingMethods):
    """Trades on a Tidebook network. Each method blocks until it has its answer.

    Threads may share one client, and then take turns.
    """

    def _prepare(self) -> None:
        self._lock = threading.RLock()
        self._socket: zmq.Socket[bytes] | None = None
        self._connection = -1
        self._outcomes: dict[int, CallResult] = {}

    def _leave_to_parent(self) -> None:
        self._lock = threading.RLock()
        self._socket = None
        # The child may go on with a `send_all` that waits for these.
        for call_id, pending in self._protocol.pending.items():
            self._outcomes[call_id] = OutcomeUnknown(pending.call, _FORKED)
        super()._leave_to_parent()

    def retry(self, error: OutcomeUnknown) -> Any:
        """Send the call that raised `OutcomeUnknown` again, and finish the method.

        Returns what the interrupted method would have returned. The client sends the same
        signed bytes, so the command acts at most once. If the error was pickled or has been
        retried already, the result is the reply in the wire's units.
        """
        return self._run(instance(error, OutcomeUnknown, "error").take_operation(), error.call)

    def send_all(self, calls: Iterable[Prepared], window: int = WINDOW) -> Iterator[Reply]:
        """Send prepared calls without waiting for each, and yield the replies in order.

        Up to `window` calls are in flight at once. A `Refusal` is yielded, not raised.
        """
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
        """Close the connection. A later call connects again."""
        with self._lock:
            if self._socket is not None:
                self._socket.close()
            self._socket, self._connection = None, -1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self, steps: Steps[Any], again: Prepared | None = None) -> Any:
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
