"""Works out how much memory libzmq holds for one connection, which libzmq does not tell."""

import time
from typing import Final

from tidebook.node.serving.ports.intake import Intake
from tidebook.node.serving.ports.kernel import TcpConnection

_HANDSHAKE_BYTES: Final = 1_024
"""At most, with CURVE. Less than this is taken for no message at all."""


class Growth:
    """How far the process has grown while a condition held at every look."""

    def __init__(self) -> None:
        self.bytes = 0
        self._least: int | None = None

    def note(self, holds: bool, resident_bytes: int) -> None:
        least = min(resident_bytes, self._least or resident_bytes) if holds else resident_bytes
        self.bytes, self._least = resident_bytes - least, least if holds else None


class Connection:
    """What the kernel has received and the gateway has not taken is in libzmq.

    Those bytes may be whole messages that wait their turn. But what had come before the gateway
    last found the socket empty is of an unfinished message, or else handshakes and pings, which
    libzmq drops. Once that message ends, whatever is still missing was of the second kind.
    """

    def __init__(self, descriptor: int, tcp: TcpConnection, number: int) -> None:
        self.descriptor = descriptor
        self.tcp = tcp
        self.number = number
        self.opened_at = time.monotonic()
        self.held_bytes = 0
        self.unfinished_bytes = 0
        self.stalled_bytes = 0
        """Those held, if the gateway has taken no message since the last look."""
        self.while_stalled, self.while_unread = Growth(), Growth()
        self._taken = self._dropped = 0
        self._read_at_last_message = 0
        self._mark = self._settled = self._drains_at_mark = 0

    def clear(self) -> None:
        self.held_bytes = self.unfinished_bytes = self.stalled_bytes = 0
        self.while_stalled.bytes = 0

    def look(self, intake: Intake, resident_bytes: int) -> None:
        # In this order, since the gateway and libzmq go on meanwhile.
        drains, taken = intake.drains, intake.bytes.get(self.descriptor, 0)
        read, is_unread = self.tcp.traffic()
        # The last messages of the descriptor's previous connection may have counted for this one.
        self._dropped = min(self._dropped, read - taken)
        if read - taken - self._dropped > _HANDSHAKE_BYTES:
            read -= self.tcp.bytes_in_kernel()
        if has_moved := taken != self._taken:
            self._dropped = max(self._dropped, self._settled - taken)
            self._taken, self._read_at_last_message = taken, read
        # The first of two drains may have begun before the mark.
        if drains >= self._drains_at_mark + 2:
            self._settled, self._mark, self._drains_at_mark = self._mark, read, intake.drains
        held = read - taken - self._dropped
        self.held_bytes = held if held > _HANDSHAKE_BYTES else 0
        self.unfinished_bytes = self._settled - taken - self._dropped
        waiting = max(self.held_bytes, read - self._read_at_last_message)
        self.stalled_bytes = 0 if has_moved or waiting <= _HANDSHAKE_BYTES else waiting
        self.while_stalled.note(self.stalled_bytes > 0, resident_bytes)
        self.while_unread.note(is_unread, resident_bytes)
