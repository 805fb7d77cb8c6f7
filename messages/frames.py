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
    """What every protocol version begins with, so that any call can be answered by its id."""

    version: Count
    id: Count


class Call(CallHead, frozen=True, forbid_unknown_fields=True):
    """From a client's DEALER socket. The client chooses `id`, and the answer repeats it."""

    target: Annotated[str, Meta(max_length=80)]
    body: Signed | Query


class Answer(Struct, array_like=True, frozen=True, gc=False):
    """`reply` is an encoded reply. `id` is 0 if the call's own could not be read."""

    id: int
    reply: bytes


CALL_HEAD: Final = Decoder[CallHead](CallHead)
CALL: Final = Decoder[Call](Call)
ANSWER: Final = Decoder[Answer](Answer)
EVENT_BATCH: Final = Decoder[EventBatch](EventBatch)


def topic(address: str) -> bytes:
    """The first frame of a publication; the second is an `EventBatch`."""
    return address.encode() + b"\0"
