"""The thread that owns the event stream's socket."""

from __future__ import annotations

import threading
import time
from queue import Empty, SimpleQueue
from typing import Final

import zmq

from tidebook.node.serving.ports.intake import Intake

_QUEUED_PUBLICATIONS: Final = 10_000
_IDLE_S: Final = 0.02
_BUSY_S: Final = 0.0005
_BURST: Final = 1_024
_MORE: Final = int(zmq.SNDMORE)


class Publisher:
    """libzmq walks its whole index of topics whenever a subscriber leaves.

    It does so on the thread that uses the socket, which must not be the one that takes orders.
    """

    def __init__(self, socket: zmq.Socket[bytes], intake: Intake) -> None:
        self._socket = socket
        self._intake = intake
        self._queue: SimpleQueue[tuple[bytes, bytes] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="publisher", daemon=True)
        self._thread.start()

    def publish(self, topic: bytes, batch: bytes) -> None:
        """Never waits. A subscriber fetches what it has missed."""
        if self._queue.qsize() < _QUEUED_PUBLICATIONS:
            self._queue.put((topic, batch))

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join()

    def _run(self) -> None:
        read_at = 0.0
        while True:
            if (now := time.monotonic()) >= read_at:
                read_at = now + self._read_subscriptions()
            try:
                publication = self._queue.get(timeout=max(0.0, read_at - now))
            except Empty:
                continue
            if publication is None:
                return
            self._socket.send(publication[0], _MORE)
            self._socket.send(publication[1])

    def _read_subscriptions(self) -> float:
        """Returns how long to wait before the next reading."""
        wait_s = _IDLE_S
        for part in self._intake.burst(self._socket, _BURST):
            self._intake.add_subscription(part)
            wait_s = _BUSY_S
        return wait_s
