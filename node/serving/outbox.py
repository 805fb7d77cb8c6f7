"""Sends answers to clients, and bounds the memory of those that they do not read."""

from __future__ import annotations

from collections import deque
from typing import Final

import zmq

from tidebook.messages import limits
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code
from tidebook.messages.frames import ANSWER, Answer
from tidebook.messages.outcomes import Refusal

_MORE: Final = int(zmq.SNDMORE)
_SMALL_BYTES: Final = 2_048
"""The socket's limit on the number of unread answers is enough for those up to this size."""
_WITHHELD: Final = encode(
    Refusal(Code.OUTCOME_UNKNOWN, "Earlier answers are still unread. Read them, then ask again.")
)


class Unread:
    """One connection's large answers that ZeroMQ still holds, oldest first."""

    def __init__(self) -> None:
        self.answers: deque[tuple[zmq.MessageTracker, int]] = deque()
        self.size = 0


class Outbox:
    """ZeroMQ limits a queue by its length, so large answers are also counted here, in bytes."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket = socket
        self._unread: dict[bytes, Unread] = {}
        self._size = 0
        # The first tracked frame opens descriptors, and a busy node may have none to spare.
        zmq.Frame(_WITHHELD, track=True, copy=False)

    def send(self, connection: bytes, frame: bytes) -> None:
        """Never waits, since a ROUTER drops what it has no room for."""
        self._socket.send(connection, _MORE)
        if len(frame) <= _SMALL_BYTES:
            self._socket.send(frame)
            return
        unread = self._unread.setdefault(connection, Unread())
        self._forget_delivered(unread)
        if unread.size > limits.MAX_UNREAD_BYTES_PER_CONNECTION or (
            unread.size and self._size > limits.MAX_UNREAD_BYTES_PER_NODE
        ):
            self._socket.send(encode(Answer(ANSWER.decode(frame).id, _WITHHELD)))
            return
        tracked = zmq.Frame(frame, track=True, copy=False)
        self._socket.send(tracked, copy=False)
        if tracked.tracker is not None:
            unread.answers.append((tracked.tracker, len(frame)))
            unread.size += len(frame)
            self._size += len(frame)

    def tidy(self) -> None:
        for connection, unread in list(self._unread.items()):
            self._forget_delivered(unread)
            if not unread.answers:
                del self._unread[connection]

    def _forget_delivered(self, unread: Unread) -> None:
        while unread.answers and unread.answers[0][0].done:
            _, size = unread.answers.popleft()
            unread.size -= size
            self._size -= size
