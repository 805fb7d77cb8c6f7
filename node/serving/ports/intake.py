"""What the node has taken out of one socket, by the descriptor that it came from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Final

import zmq

from tidebook.messages import limits

_SOURCE: Final = int(zmq.SRCFD)
_SHORT_FRAME_BYTES: Final = 255
_CURVE_BYTES: Final = 33
_COMMAND_BYTES: Final = len("SUBSCRIBE")
_SUBSCRIBE: Final = b"\1"
_UNSUBSCRIBE: Final = b"\0"


class Intake:
    """The socket's thread writes it. The monitor's reads it, and forgets closed connections."""

    def __init__(self, encrypted: bool) -> None:
        self._overhead = _CURVE_BYTES if encrypted else 0
        self.bytes: dict[int, int] = {}
        """As they were on the wire."""
        self.topics: dict[int, set[bytes]] = {}
        self.subscriptions: Counter[int] = Counter()
        self.too_many_parts: set[int] = set()
        self.drains = 0
        """How often the socket has been found empty."""
        self.is_drained = True

    def drained(self) -> None:
        self.drains += 1
        self.is_drained = True

    def burst(self, socket: zmq.Socket[bytes], most: int) -> Iterator[zmq.Frame]:
        for _ in range(most):
            try:
                part = socket.recv(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                self.drained()
                return
            self.is_drained = False
            yield part

    def add(self, part: zmq.Frame, size: int) -> int:
        """Returns the descriptor, or -1 for a frame that libzmq made itself."""
        try:
            descriptor: int = part.get(_SOURCE)
        except zmq.ZMQError:
            return -1
        self.is_drained = False
        size += self._overhead
        size += 2 if size <= _SHORT_FRAME_BYTES else 9
        self.bytes[descriptor] = self.bytes.get(descriptor, 0) + size
        return descriptor

    def add_subscription(self, part: zmq.Frame) -> None:
        """Or its end. An XPUB socket hands on anything else too, which is only counted."""
        kind, topic = part.bytes[:1], part.bytes[1:]
        if (descriptor := self.add(part, len(part) + _COMMAND_BYTES)) < 0:
            return
        if self.subscriptions[descriptor] > limits.MAX_SUBSCRIPTIONS_PER_CONNECTION:
            return
        topics = self.topics.setdefault(descriptor, set())
        # libzmq's index of topics grows with their length.
        weight = 1 + len(topic) // limits.TOPIC_BYTES
        if kind == _SUBSCRIBE and topic not in topics:
            topics.add(topic)
            self.subscriptions[descriptor] += weight
        elif kind == _UNSUBSCRIBE and topic in topics:
            topics.remove(topic)
            self.subscriptions[descriptor] -= weight

    def descriptors(self) -> set[int]:
        return set(self.bytes)

    def forget(self, descriptor: int) -> None:
        self.bytes.pop(descriptor, None)
        self.topics.pop(descriptor, None)
        self.subscriptions.pop(descriptor, None)
        self.too_many_parts.discard(descriptor)
