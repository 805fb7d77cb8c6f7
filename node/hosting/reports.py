"""What the threads of a node send to its gateway, as msgpack over an in-process socket."""

from __future__ import annotations

from typing import Final

import zmq
from msgspec import Struct, field

from tidebook.messages.codec import Decoder, encode

INBOX: Final = "inproc://gateway"


class Vouch(Struct, array_like=True, tag=True, frozen=True):
    """Whether an account has a stake at one actor, in answer to one node's numbered question."""

    node: int
    number: int
    account: bytes
    address: str
    has_stake: bool


class Report(Struct, array_like=True):
    """`mail` holds (target, encoded letters), and each of `events` is an encoded `EventBatch`."""

    address: str
    answers: list[tuple[int, bytes]] = field(default_factory=list)
    mail: list[tuple[str, bytes]] = field(default_factory=list)
    events: list[bytes] = field(default_factory=list)
    vouches: list[Vouch] = field(default_factory=list)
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
