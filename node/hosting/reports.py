"""What the threads of a node send to its gateway, as msgpack over an in-process socket."""

from __future__ import annotations

from typing import Final

import zmq
from msgspec import Struct, field

from tidebook.messages.codec import Decoder, encode

INBOX: Final = "inproc://gateway"


class ParticipantAnswer(Struct, array_like=True, tag="Vouch", frozen=True):
    """Whether one actor knows an account as a participant. It answers a node's numbered query."""

    node: int
    number: int
    account: bytes
    address: str
    is_participant: bool


class Report(Struct, array_like=True):
    """`mail` holds (target, encoded letters), and each of `events` is an encoded `EventBatch`."""

    address: str
    answers: list[tuple[int, bytes]] = field(default_factory=list)
    mail: list[tuple[str, bytes]] = field(default_factory=list)
    events: list[bytes] = field(default_factory=list)
    participants: list[ParticipantAnswer] = field(default_factory=list)
    placement: dict[str, int] | None = None


REPORT: Final = Decoder[Report](Report)


class Reporter:
    """One thread's socket to the gateway. The calls in flight bound what it can queue."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        self._socket = context.socket(zmq.PUSH)
        self._socket.sndhwm = 0
        self._socket.connect(INBOX)

    def send(self, report: Report) -> None:
        self._socket.send(encode(report))

    def close(self) -> None:
        self._socket.close(linger=0)


# Released names.
Vouch = ParticipantAnswer
