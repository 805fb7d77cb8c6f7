"""What no exchange on this machine can beat: a verification, a round trip and a commit."""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from statistics import median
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
socket.rcvtimeo = 10_000
socket.connect(sys.argv[1])
while True:
    socket.send_multipart(socket.recv_multipart())
"""


def measure(folder: Path, times: int) -> tuple[float, float, float]:
    """The seconds of a round trip, a verification and a commit."""
    return round_trip_s(times), verify_s(times), commit_s(folder, times)


def verify_s(times: int) -> float:
    """Bare PyNaCl, on one core."""
    key = SigningKey.generate()
    signed, verify = key.sign(os.urandom(32)), key.verify_key.verify
    return _median_s(lambda: verify(signed), times)


def round_trip_s(times: int) -> float:
    """Over TCP on loopback, to another process."""
    frame = bytes(_ORDER_BYTES)
    with zmq.Socket[bytes](zmq.Context.instance(), zmq.DEALER) as socket:
        socket.linger, socket.sndtimeo, socket.rcvtimeo = 0, 30_000, 10_000
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        command = [sys.executable, "-P", "-c", _ECHO, address]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as echo:
            try:
                return _median_s(lambda: (socket.send(frame), socket.recv()), times)
            finally:
                echo.kill()


def commit_s(folder: Path, times: int) -> float:
    """One durable append to the embedded journal."""
    record, positions = bytes(_RECORD_BYTES), iter(range(1, times + 1))
    with (
        TemporaryDirectory(dir=folder) as own,
        closing(SqliteJournal("floor", Path(own, "floor.db"))) as journal,
    ):
        return _median_s(lambda: journal.append(next(positions), record), times)


def _median_s(action: Callable[[], object], times: int) -> float:
    spans = []
    for _ in range(times):
        started = perf_counter()
        action()
        spans.append(perf_counter() - started)
    return median(spans)
