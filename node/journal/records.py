"""The stored form of journal records and snapshots."""

from hashlib import sha256
from typing import Final, NamedTuple, TypeAlias

from tidebook.messages.codec import Decoder, Malformed, encode
from tidebook.messages.envelope import Signed
from tidebook.messages.freshness import ReplayState
from tidebook.messages.letters import Ack
from tidebook.messages.record import Record
from tidebook.node.journal.interface import JournalReader, damaged, too_new

FORMAT_VERSION: Final = 1
"""Of the layout of hashed data."""
RULES_VERSION: Final = 2
"""Rises with any change that would give a stored input another outcome."""

NO_HASH: Final = bytes(32)
_HEAD_BYTES: Final = 32 + 2 + 32


class Submitted(Record, frozen=True):
    """A `faulty` input raised when it was first applied, and is refused instead."""

    signed: Signed
    faulty: bool = False


class Delivered(Record, frozen=True):
    """`letter` is an encoded list of one `Letter`."""

    letter: bytes
    faulty: bool = False


Input: TypeAlias = Submitted | Delivered | Ack


class Commit(Record, frozen=True, omit_defaults=True):
    """One record. `events` and each of `answers` are encoded as they went to clients.

    `sequence` is that of the newest event so far. `wall_ms` is the host's clock, which may be set
    back. `time_ms` is the actor's time, which includes time travel and `lead_ms`, and never falls.
    `restarted` marks the first record that a host wrote after it recovered the actor.
    """

    rules_version: int
    position: int
    wall_ms: int
    time_ms: int
    inputs: list[Input]
    sequence: int
    event_count: int
    events: bytes
    answers: list[tuple[bytes, bytes]]
    lead_ms: int = 0
    restarted: bool = False


class Snapshot(Record, frozen=True):
    """Stored after the hash of the record at `position`. `actor` is an encoded `ActorState`."""

    position: int
    wall_ms: int
    actor: bytes
    requests: ReplayState


class Hashed(NamedTuple):
    hash: bytes
    previous: bytes
    body: bytes


class _Versioned(Record, frozen=True, tag="Commit"):
    """As much of a `Commit` as every release can read."""

    rules_version: int


_VERSIONED: Final = Decoder[_Versioned](_Versioned, trusted=True)
_COMMIT: Final = Decoder[Commit](Commit, trusted=True)
SNAPSHOT: Final = Decoder[Snapshot](Snapshot, trusted=True)


def encode_hashed(previous: bytes, value: Record) -> bytes:
    """The SHA-256 of all that follows, the format version, the previous hash, then msgpack."""
    rest = FORMAT_VERSION.to_bytes(2) + previous + encode(value)
    return sha256(rest).digest() + rest


def decode_hashed(data: bytes, what: str) -> Hashed | None:
    """None if the bytes do not match their hash."""
    if not isinstance(data, bytes) or sha256(memoryview(data)[32:]).digest() != data[:32]:
        return None
    if (version := int.from_bytes(data[32:34])) > FORMAT_VERSION:
        raise too_new(what, version, FORMAT_VERSION)
    return Hashed(data[:32], data[34:_HEAD_BYTES], data[_HEAD_BYTES:])


def open_record(address: str, position: int, data: bytes) -> tuple[Hashed, Commit]:
    hashed = decode_hashed(data, f"Record {position} of {address}")
    if hashed is None:
        raise damaged(address, f"record {position} does not match its hash")
    try:
        # The version comes first, as newer rules may have inputs that cannot be read here.
        if (version := _VERSIONED.decode(hashed.body).rules_version) > RULES_VERSION:
            raise too_new(f"The rulebook of {address}", version, RULES_VERSION)
        commit = _COMMIT.decode(hashed.body)
    except Malformed as error:
        raise damaged(address, f"record {position} cannot be read ({error})") from None
    if commit.position != position:
        raise damaged(address, f"record {commit.position} stands at position {position}")
    return hashed, commit


def open_snapshot(address: str, data: bytes) -> tuple[Hashed, Snapshot] | None:
    """None if it is torn, or is not a snapshot."""
    hashed = decode_hashed(data, f"A snapshot of {address}")
    if hashed is None:
        return None
    try:
        snapshot = SNAPSHOT.decode(hashed.body)
    except Malformed:
        return None
    return (hashed, snapshot) if snapshot.position > 0 else None


def record_at(address: str, journal: JournalReader, position: int) -> tuple[Hashed, Commit]:
    found = journal.read(position - 1, 1)
    if not found:
        raise damaged(address, f"record {position} is missing")
    return open_record(address, position, found[0])


# Released names.
Sealed = Hashed
seal = encode_hashed
unseal = decode_hashed
