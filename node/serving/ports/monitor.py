"""The thread that watches a node's ports. The gateway may be busy just when it is needed."""

import logging
import threading
import time
from contextlib import closing
from typing import Final

import zmq

from tidebook.node.serving.ports.kernel import Memory
from tidebook.node.serving.ports.port import Port

log = logging.getLogger(__name__)

_PAUSE_MS: Final = 10
_EVENTS_AT_ONCE: Final = 256
_INSPECT_S: Final = 0.5
_INSPECT_AFTER_BYTES: Final = 2 << 20
"""Looking at every connection is costly, so it is done often only while the process grows."""


class PortMonitor:
    def __init__(self, ports: list[Port]) -> None:
        self._ports = ports
        self._memory = Memory()
        self._stop = threading.Event()
        self._inspect_at = 0.0
        self._least_bytes = 0
        self._has_cut = False
        self._thread = threading.Thread(target=self._run, name="monitor", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _run(self) -> None:
        watched = [(port.events, zmq.POLLIN) for port in self._ports]
        with closing(self._memory):
            while not self._stop.is_set():
                try:
                    ready = [events for events, _ in zmq.zmq_poll(watched, _PAUSE_MS)]
                    for port in self._ports:
                        if port.events in ready:
                            port.read_events(_EVENTS_AT_ONCE)
                    self._inspect_if_due()
                except Exception:
                    log.exception("The monitor of the ports failed, and goes on")
                    self._stop.wait(1)

    def _inspect_if_due(self) -> None:
        resident = self._memory.resident_bytes()
        self._least_bytes = min(self._least_bytes, resident)
        grown = resident - self._least_bytes > _INSPECT_AFTER_BYTES
        if not grown and time.monotonic() < self._inspect_at:
            return
        if self._has_cut:
            self._memory.give_back()
        self._has_cut = False
        for port in self._ports:
            port.forget_closed(_EVENTS_AT_ONCE)
            self._has_cut |= port.inspect(resident)
        self._least_bytes, self._inspect_at = resident, time.monotonic() + _INSPECT_S
