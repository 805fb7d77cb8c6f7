"""The frames between a client and a node."""

from typing import Annotated, Final

from msgspec import Meta, Struct

from tidebook.messages.catalog import Query
from tidebook.messages.codec import Decoder
from tidebook.messages.envelope import Signed
from tidebook.messages.history import EventBatch
from tidebook.messages.record import Count

PROTOCOL_VERSION: Final = 1


class CallHead(Struct, array_like=True, frozen=True, gc=False):
    """The start of a call in every protocol version, so that a node can always answer by id."""

    version: Count
    id: Count


class Call(CallHead, frozen=True, forbid_unknown_fields=True):
    """One query or signed request, which a client sends to a node from its DEALER socket.

    `version` is the protocol version, 1. The client chooses `id`, and the answer repeats it.
    `target` is the address of an actor, such as `market:ETH/USDT`, or `node`.
    """

    target: Annotated[str, Meta(max_length=80)]
    body: Signed | Query


class Answer(Struct, array_like=True, frozen=True, gc=False):
    """A node's answer to one call.

    `id` is the call's id, or 0 if the node could not read it. `reply` is an encoded reply.
    """

    id: int
    reply: bytes


CALL_HEAD: Final = Decoder[CallHead](CallHead)
CALL: Final = Decoder[Call](Call)
ANSWER: Final = Decoder[Answer](Answer)
EVENT_BATCH: Final = Decoder[EventBatch](EventBatch)


def topic(address: str) -> bytes:
    """The first frame of each of an actor's publications. The second is an `EventBatch`."""
    return address.encode() + b"\0"
