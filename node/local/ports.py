"""Finds free ports that a restarted node can count on getting back."""

import random
import socket
from typing import Final

LOOPBACK: Final = "127.0.0.1"

_BELOW_EPHEMERAL: Final = range(12_000, 32_000)
"""The system hands out higher ports to outgoing connections, also while a node is down."""

_taken: set[int] = set()


def free_port() -> int:
    while True:
        port = random.SystemRandom().choice(_BELOW_EPHEMERAL)
        if port in _taken:
            continue
        with socket.socket() as probe:
            try:
                probe.bind((LOOPBACK, port))
            except OSError:
                continue
        _taken.add(port)
        return port


def release_ports(ports: list[int]) -> None:
    _taken.difference_update(ports)
