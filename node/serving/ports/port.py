"""The connections to one port, and which of them to cut."""

from __future__ import annotations

import logging
import struct
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Final

import zmq

from tidebook.messages import limits
from tidebook.node.hosting.rate_limiter import RateLimiter
from tidebook.node.serving.parameters import Limits
from tidebook.node.serving.ports.connection import Connection
from tidebook.node.serving.ports.intake import Intake
from tidebook.node.serving.ports.kernel import TcpConnection

log = logging.getLogger(__name__)

QUEUED_FRAMES: Final = 16
"""Read ahead from one client. Beyond it TCP makes the client wait."""

_MOST_QUEUED_BYTES: Final = (QUEUED_FRAMES + 2) * 2 * limits.MAX_FRAME_BYTES
_EVENT: Final = struct.Struct("=HI")
_FAIR_SHARE: Final = 64
"""An address with no more connections than this loses none in use to a newcomer."""
_MOST_MEMORY_PER_BYTE: Final = 48
"""Empty parts and topics swell that much in libzmq, so their bytes alone do not bound them."""
_GROWTH_WHILE_STALLED: Final = _MOST_MEMORY_PER_BYTE * limits.MAX_FRAME_BYTES
"""So one slow sender of a whole frame is never taken for its cause."""
_GROWTH_WHILE_UNREAD: Final = limits.MAX_UNREAD_BYTES_PER_NODE + (64 << 20)
"""Small answers and publications are bounded for each connection, and only by this in all."""
_NAMES: Final = 2**31
"""libzmq numbers connections in 32 bits, and aborts if it comes round to one that is open."""
_TIME_TO_SPEAK_S: Final = 2.0
_QUIET_S: Final = 10.0


class Port:
    """Made before its socket is bound. From then on it belongs to the monitor's thread."""

    def __init__(
        self,
        name: str,
        socket: zmq.Socket[bytes],
        bounds: Limits,
        *,
        limits_rate: bool,
        trusts_senders: bool = False,
    ) -> None:
        self.name = name
        self.number = 0
        """Known once the socket is bound."""
        self.intake = Intake(encrypted=bool(socket.curve_server))
        self.connections: dict[int, Connection] = {}
        self.cuts: Counter[str] = Counter()
        self.events = _monitor(socket, f"inproc://{name}-port")
        self.bounds = bounds
        self._trusts_senders = trusts_senders
        self._most_held_bytes = limits.MAX_HELD_BYTES_PER_PORT
        if socket.type == zmq.XPUB:
            # libzmq has indexed a topic before it hands it on.
            self._most_held_bytes //= 2 * _MOST_MEMORY_PER_BYTE
        self._by_address: dict[str, dict[int, Connection]] = {}
        self._accepted = 0
        self._logged_at: dict[str, float] = {}
        self._rate: RateLimiter[str] | None = None
        if limits_rate:
            burst = max(bounds.connections_per_second, 2 * bounds.connections_per_address)
            self._rate = RateLimiter(bounds.connections_per_second, burst)

    def read_events(self, most: int) -> bool:
        """True if none is left."""
        for _ in range(most):
            try:
                event, descriptor = _EVENT.unpack(self.events.recv(zmq.NOBLOCK))
            except zmq.Again:
                return True
            self.events.recv()
            self._remove(descriptor)
            if event == zmq.EVENT_ACCEPTED:
                with suppress(OSError):
                    self._accept(descriptor, TcpConnection(descriptor, self.number))
            else:
                self.intake.forget(descriptor)
        return False

    def forget_closed(self, most_events: int) -> None:
        """The gateway may take a connection's last messages after it has closed."""
        heard = self.intake.descriptors()
        if self.read_events(most_events):
            for descriptor in heard - self.connections.keys():
                self.intake.forget(descriptor)

    def inspect(self, resident_bytes: int) -> bool:
        """True if it has cut a connection."""
        before, intake = len(self.connections), self.intake
        for descriptor, connection in self.connections.items():
            if self._trusts_senders and descriptor in intake.bytes:
                connection.clear()
            else:
                connection.look(intake, resident_bytes)
        for connection in list(self.connections.values()):
            if reason := self._offence_of(connection):
                self._cut(connection, reason)
        # While the gateway is behind, a connection may only be waiting for its turn.
        growth = _GROWTH_WHILE_STALLED + (not intake.is_drained) * limits.MAX_HELD_BYTES_PER_PORT
        self._shed(
            lambda c: c.stalled_bytes if c.while_stalled.bytes > growth else 0,
            growth // _MOST_MEMORY_PER_BYTE,
            "held_bytes",
        )
        self._shed(lambda c: c.held_bytes, self._most_held_bytes, "held_bytes")
        if intake.subscriptions:
            most = limits.MAX_SUBSCRIPTIONS_PER_NODE
            self._shed(lambda c: intake.subscriptions[c.descriptor], most, "subscriptions")
        return len(self.connections) < before

    def _offence_of(self, connection: Connection) -> str | None:
        descriptor, intake = connection.descriptor, self.intake
        if (
            connection.unfinished_bytes > limits.MAX_UNFINISHED_BYTES
            or connection.stalled_bytes > _MOST_QUEUED_BYTES
            or descriptor in intake.too_many_parts
        ):
            return "unfinished_message"
        if connection.while_unread.bytes > _GROWTH_WHILE_UNREAD:
            return "unread_bytes"
        if intake.subscriptions[descriptor] > limits.MAX_SUBSCRIPTIONS_PER_CONNECTION:
            return "subscriptions"
        return "age" if self._accepted - connection.number > _NAMES else None

    def _accept(self, descriptor: int, tcp: TcpConnection) -> None:
        self._accepted += 1
        newcomer = self.connections[descriptor] = Connection(descriptor, tcp, self._accepted)
        neighbours = self._by_address.setdefault(tcp.address, {})
        neighbours[descriptor] = newcomer
        if self._rate is not None and not self._rate.take(tcp.address, 1, time.monotonic()):
            self._cut(newcomer, "connections_per_second")
        elif len(neighbours) > self.bounds.connections_per_address:
            self._cut(self._least_missed(neighbours), "connections_per_address")
        elif len(self.connections) > self.bounds.connections:
            crowd = max(self._by_address.values(), key=len)
            among = crowd if len(crowd) > _FAIR_SHARE else self.connections
            self._cut(self._least_missed(among), "connections")

    def _least_missed(self, among: dict[int, Connection]) -> Connection:
        """The oldest that has had time to send a message and has not, or else the newest."""
        silent = (c for descriptor, c in among.items() if descriptor not in self.intake.bytes)
        oldest = next(silent, None)
        if oldest is not None and time.monotonic() > oldest.opened_at + _TIME_TO_SPEAK_S:
            return oldest
        return next(reversed(among.values()))

    def _shed(self, load: Callable[[Connection], int], most: int, reason: str) -> None:
        """The addresses with the greatest load lose first, and their heaviest connections."""
        loads = {c: weight for c in self.connections.values() if (weight := load(c))}
        if (excess := sum(loads.values()) - most) <= 0:
            return
        # A connection's rank is what its address would still hold, with the heavier ones gone.
        rank: dict[Connection, int] = {}
        held: Counter[str] = Counter()
        for connection in sorted(loads, key=loads.__getitem__):
            held[connection.tcp.address] += loads[connection]
            rank[connection] = held[connection.tcp.address]
        for connection in sorted(rank, key=rank.__getitem__, reverse=True):
            self._cut(connection, reason)
            if (excess := excess - loads[connection]) <= 0:
                return

    def _cut(self, connection: Connection, reason: str) -> None:
        connection.tcp.cut()
        self._remove(connection.descriptor)
        self.cuts[reason] += 1
        if (now := time.monotonic()) >= self._logged_at.get(reason, -_QUIET_S) + _QUIET_S:
            self._logged_at[reason] = now
            log.warning(
                "The %s port cut a connection from %s for %s (%d so far)",
                *(self.name, connection.tcp.address, reason, self.cuts[reason]),
            )

    def _remove(self, descriptor: int) -> None:
        if (connection := self.connections.pop(descriptor, None)) is not None:
            neighbours = self._by_address[connection.tcp.address]
            del neighbours[descriptor]
            if not neighbours:
                del self._by_address[connection.tcp.address]


def _monitor(socket: zmq.Socket[bytes], address: str) -> zmq.Socket[bytes]:
    socket.monitor(address, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
    events: zmq.Socket[bytes] = socket.context.socket(zmq.PAIR)
    # libzmq queues 1,000 events besides. Then it waits, so no flood gets further ahead than that.
    events.rcvhwm = 1
    events.connect(address)
    return events
