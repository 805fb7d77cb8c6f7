"""Finds free ports that a restarted node can count on getting back."""

import random
import socket
from contextlib import ExitStack
from typing import Final

from tidebook.messages.errors import TidebookError
from tidebook.node.launching import forks

LOOPBACK: Final = "127.0.0.1"

_BELOW_EPHEMERAL: Final = range(12_000, 32_000)
"""The system hands out higher ports to outgoing connections, also while a node is down."""
_TRIES: Final = 1_000


def reserve_ports(count: int, cleanup: ExitStack, among: range = _BELOW_EPHEMERAL) -> range:
    """Free TCP ports in a row, which no other local network takes until `cleanup` ends.

    A TCP port looks free before its node has started, and while that is down. So the UDP port of
    the same number is held as a lock, which other processes see, and which ends with this one.
    """
    for _ in range(_TRIES):
        first = random.SystemRandom().randint(among.start, among.stop - count)
        with ExitStack() as locks:
            try:
                for port in range(first, first + count):
                    lock = forks.hold(lambda: socket.socket(type=socket.SOCK_DGRAM), locks)
                    lock.bind((LOOPBACK, port))
                    with ExitStack() as probing:
                        forks.hold(socket.socket, probing).bind((LOOPBACK, port))
            except OSError as error:
                cause = error.strerror
                continue
            cleanup.enter_context(locks.pop_all())
            return range(first, first + count)
    message = f"No free ports from {among.start} to {among[-1]} on {LOOPBACK}: {cause}."
    raise TidebookError("CANNOT_LISTEN", message)
