"""What no exchange on this machine can beat: a verification, a round trip and a commit."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Final

import zmq
from nacl.signing import SigningKey

from tidebook.node.journal.sqlite import SqliteJournal

_ORDER_BYTES: Final = 200
_RECORD_BYTES: Final = 500

_ECHO: Final = """
import sys, zmq
socket = zmq.Context().socket(zmq.ROUTER)
socket.rcvtimeo = 60_000
socket.connect(sys.argv[1])
while True:
    socket.send_multipart(socket.recv_multipart())
"""


class Floor:
    """The seconds that each sample of each part took."""

    def __init__(self, echo: zmq.Socket[bytes], journal: SqliteJournal) -> None:
        self._echo = echo
        self._journal = journal
        self.round_trips: list[float] = []
        self.verifications: list[float] = []
        self.commits: list[float] = []

    def sample(self, times: int) -> None:
        echo, frame, record = self._echo, bytes(_ORDER_BYTES), bytes(_RECORD_BYTES)
        append, positions = self._journal.append, count(len(self.commits) + 1)
        self.round_trips += _spans(lambda: (echo.send(frame), echo.recv()), times)
        self.verifications += verifications(times)
        self.commits += _spans(lambda: append(next(positions), record), times)


@contextmanager
def floor_in(folder: Path) -> Iterator[Floor]:
    """A round trip is over TCP to another process, and a commit is to the embedded journal."""
    with (
        TemporaryDirectory(dir=folder) as own,
        closing(SqliteJournal("floor", Path(own, "floor.db"))) as journal,
        zmq.Socket[bytes](zmq.Context.instance(), zmq.DEALER) as socket,
    ):
        socket.linger, socket.sndtimeo, socket.rcvtimeo = 0, 30_000, 10_000
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        command = [sys.executable, "-P", "-c", _ECHO, address]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as echo:
            try:
                yield Floor(socket, journal)
            finally:
                echo.kill()


def verifications(times: int) -> list[float]:
    """Bare PyNaCl, on one core."""
    key = SigningKey.generate()
    signed, verify = key.sign(os.urandom(32)), key.verify_key.verify
    return _spans(lambda: verify(signed), times)


def _spans(action: Callable[[], object], times: int) -> list[float]:
    spans = []
    for _ in range(times):
        started = perf_counter()
        action()
        spans.append(perf_counter() - started)
    return spans
