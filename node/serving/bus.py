"""What nodes say to each other. Any of it may be lost, so none of it is the only copy."""

from __future__ import annotations

import logging
import secrets
from contextlib import suppress
from typing import Final, TypeAlias

import zmq
from msgspec import Struct

from tidebook.messages.codec import Decoder, Malformed, encode
from tidebook.messages.nodes import ActorStatus
from tidebook.node.hosting.reports import ParticipantAnswer

log = logging.getLogger(__name__)

BUS_VERSION: Final = 1


class Notice(Struct, array_like=True, tag=True, frozen=True):
    pass


class Heartbeat(Notice, frozen=True):
    """What the sender hosts, and the Factory's placement as far as the sender knows it."""

    actors: list[ActorStatus]
    placement: dict[str, int] | None


class Post(Notice, frozen=True):
    """Encoded letters and acknowledgements for one actor."""

    target: str
    mail: bytes


class Forwarded(Notice, frozen=True):
    """A client's call, for the node that hosts its target. `connection` comes back unread."""

    connection: bytes
    frame: bytes


class Returned(Notice, frozen=True):
    connection: bytes
    frame: bytes


class Published(Notice, frozen=True):
    address: str
    batch: bytes


class ParticipantQuery(Notice, frozen=True, tag="StakeQuestion"):
    number: int
    account: bytes


PeerMessage: TypeAlias = (
    Heartbeat | Post | Forwarded | Returned | Published | ParticipantQuery | ParticipantAnswer
)


class PeerFrame(Struct, array_like=True, frozen=True):
    version: int
    network_id: bytes
    sender: int
    messages: list[PeerMessage]


_PEER_FRAME: Final = Decoder[PeerFrame](PeerFrame)


class Bus:
    """Gathers what one turn of the gateway has for each peer into one frame."""

    def __init__(self, network_id: bytes, node: int, peers: dict[int, zmq.Socket[bytes]]) -> None:
        self._network_id = network_id
        self._node = node
        self._peers = peers
        self._waiting: dict[int, list[PeerMessage]] = {}
        self._run = secrets.token_bytes(8)

    def forward(self, node: int, connection: bytes, frame: bytes) -> None:
        """The answer may come after a restart, when another client has the connection's name."""
        self.send(node, Forwarded(self._run + connection, frame))

    def connection_for(self, returned: Returned) -> bytes | None:
        """None if an earlier run of this node forwarded the call."""
        run, name = self._run, returned.connection
        return name.removeprefix(run) if name.startswith(run) else None

    def send(self, node: int, message: PeerMessage) -> None:
        self._waiting.setdefault(node, []).append(message)

    def broadcast(self, message: PeerMessage) -> None:
        for node in self._peers:
            self.send(node, message)

    def flush(self) -> None:
        for node, messages in self._waiting.items():
            peer_frame = PeerFrame(BUS_VERSION, self._network_id, self._node, messages)
            with suppress(zmq.Again):
                self._peers[node].send(encode(peer_frame), zmq.NOBLOCK)
        self._waiting.clear()

    def open(self, frame: bytes) -> PeerFrame | None:
        try:
            peer_frame = _PEER_FRAME.decode(frame)
        except Malformed as error:
            log.warning("A peer sent what this release cannot read: %s", error)
            return None
        ours = peer_frame.network_id == self._network_id and peer_frame.sender in self._peers
        if not ours or peer_frame.version != BUS_VERSION:
            log.warning("Node %d is of another network or release", peer_frame.sender)
            return None
        return peer_frame


# Released names.
Parcel = PeerFrame
StakeQuestion = ParticipantQuery
