"""The thread that owns a node's sockets: it drains each in bursts, and keeps the time."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Final

import zmq

from tidebook.messages import limits
from tidebook.node.hosting.reports import REPORT
from tidebook.node.journal.interface import Store
from tidebook.node.serving.calls import Caller
from tidebook.node.serving.dispatcher import Dispatcher
from tidebook.node.serving.parameters import NodeParameters
from tidebook.node.serving.ports.intake import Intake
from tidebook.node.serving.sockets import Sockets

TICK_S: Final = 0.05
_BURST: Final = 64
_READABLE: Final = int(zmq.POLLIN)
_NO_WAIT: Final = int(zmq.NOBLOCK)


class Gateway:
    def __init__(self, parameters: NodeParameters, store: Store) -> None:
        self._node = parameters.index
        self._sockets = Sockets(parameters)
        self.dispatcher = Dispatcher(parameters, self._sockets, store)

    def run(
        self, should_stop: Callable[[], bool], on_tick: Callable[[], None] | None = None
    ) -> None:
        sockets, dispatcher = self._sockets, self.dispatcher
        readers: dict[Any, Callable[[], None]] = {
            sockets.reports: self._read_reports,
            sockets.from_peers: self._read_peers,
            sockets.clients: self._read_clients,
        }
        sockets_watched = [(socket, _READABLE) for socket in readers]
        signature_queue = dispatcher.signature_queue
        tick_at = 0.0
        try:
            while not should_stop():
                if (now := time.monotonic()) >= tick_at:
                    dispatcher.on_tick()
                    # The monitor learns from a socket that is empty, too.
                    self._read_peers()
                    self._read_clients()
                    dispatcher.flush()
                    if on_tick is not None:
                        on_tick()
                    tick_at = now + TICK_S
                watched = sockets_watched
                if signature_queue.output is not None:
                    watched = [(signature_queue.output, _READABLE), *watched]
                for source, _ in zmq.zmq_poll(watched, int((tick_at - now) * 1000) + 1):
                    with suppress(zmq.Again):
                        readers.get(source, signature_queue.read)()
                    dispatcher.flush()
        finally:
            signature_queue.close()
            dispatcher.supervisor.stop()
            sockets.close()

    def _read_clients(self) -> None:
        socket, intake, size = self._sockets.clients, self._sockets.client_port.intake, 0
        # Not `intake.burst`: a connection's name is read faster as bytes than as a frame.
        for _ in range(_BURST):
            try:
                connection = socket.recv(_NO_WAIT)
            except zmq.Again:
                intake.drained()
                return
            part = socket.recv(copy=False)
            frame = part.bytes
            intake.add(part, len(frame))
            if part.more:
                _skip_other_parts(socket, intake)
                # A call is one frame. The empty one in its place is refused as malformed.
                frame = b""
            self.dispatcher.on_call(Caller(self._node, connection), frame)
            # Large frames take long to read, and answers should not wait for many of them.
            if (size := size + len(frame)) > limits.MAX_FRAME_BYTES:
                return

    def _read_reports(self) -> None:
        for _ in range(_BURST):
            self.dispatcher.on_report(REPORT.decode(self._sockets.reports.recv(_NO_WAIT)))

    def _read_peers(self) -> None:
        intake = self._sockets.peer_port.intake
        for part in intake.burst(self._sockets.from_peers, _BURST):
            intake.add(part, len(part))
            self.dispatcher.on_peer_frame(part.bytes)


def _skip_other_parts(socket: zmq.Socket[bytes], intake: Intake) -> None:
    for count in itertools.count(2):
        part = socket.recv(copy=False)
        descriptor = intake.add(part, len(part))
        if count == limits.MAX_MESSAGE_PARTS + 1:
            intake.too_many_parts.add(descriptor)
        if not part.more:
            return
