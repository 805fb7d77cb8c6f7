"""The streams of one network: their names and options, and the ways to read and write one."""

import json
from base64 import b64decode
from contextlib import suppress
from hashlib import sha256
from typing import Any, Final, NamedTuple

from tidebook.node.journal.interface import too_new
from tidebook.node.journal.jetstream.connection import (
    FAILURES,
    REQUEST_S,
    Connection,
    NotNow,
    Refused,
)

LAYOUT_VERSION: Final = 1
"""Of the names, subjects and payloads. Each stream carries it."""
REPLICAS: Final = 3
READ_BYTES: Final = 4 << 20

LAST_IN_STREAM: Final = "Nats-Expected-Last-Sequence"
LAST_ON_SUBJECT: Final = "Nats-Expected-Last-Subject-Sequence"
WRONG_LAST_SEQUENCE: Final = 10071
_NO_SUCH_MESSAGE: Final = 10037
_NO_SUCH_STREAM: Final = 10059
_VERSION_KEY: Final = "tidebook.layout"
_HEARD_WITHIN_NS: Final = 3 * 10**9
"""Followers wait longer than this before they elect another leader."""


class Stored(NamedTuple):
    sequence: int
    subject: str
    data: bytes


def network_name(network_id: bytes) -> str:
    return f"tidebook-{network_id[:16].hex()}"


def actor_name(address: str) -> str:
    """An address has characters that a stream's name may not."""
    return sha256(address.encode()).hexdigest()[:32]


class Stream:
    """Each method is one try."""

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection = connection
        self.name = name

    async def ensure(self, subjects: list[str], **options: Any) -> None:
        """Create it if it is missing."""
        if await self.info() is None:
            metadata = {_VERSION_KEY: str(LAYOUT_VERSION), **options.pop("metadata", {})}
            config = {
                "name": self.name,
                "subjects": subjects,
                "storage": "file",
                "num_replicas": REPLICAS,
                "discard": "new",
                "allow_direct": True,
                "metadata": metadata,
            }
            await self._connection.api(f"STREAM.CREATE.{self.name}", config | options)

    async def info(self) -> dict[str, Any] | None:
        """None if there is no such stream.

        It comes from the leader, and only one that a majority has just heard from. A leader that
        is cut off goes on answering for a while after the others have replaced it.
        """
        try:
            info = await self._connection.api(f"STREAM.INFO.{self.name}")
        except Refused as error:
            if error.number == _NO_SUCH_STREAM:
                return None
            raise
        version = int(info["config"].get("metadata", {}).get(_VERSION_KEY, LAYOUT_VERSION))
        if version > LAYOUT_VERSION:
            raise too_new(f"The stream {self.name}", version, LAYOUT_VERSION)
        cluster = info.get("cluster", {})
        followers = cluster.get("replicas", [])
        heard = sum(0 < follower.get("active", 0) < _HEARD_WITHIN_NS for follower in followers)
        if not cluster.get("leader") or 2 * (heard + 1) <= info["config"]["num_replicas"]:
            raise self._connection.lack_of_room() or NotNow("a stream has no leader")
        return info

    async def write(
        self, subject: str, payload: bytes, after: int, condition: str, **headers: str
    ) -> int | None:
        """Store a message if `after` is the last sequence, in the stream or on the subject.

        Returns its own sequence, or None if another message has that place. It is safe to try
        again, and a try that was given up on cannot land once the place is taken.
        """
        try:
            return await self._connection.publish(
                subject, payload, {condition: str(after), **headers}
            )
        except Refused as error:
            if error.number != WRONG_LAST_SEQUENCE:
                raise
        # An earlier try that timed out may be what stands in the way.
        if (stored := await self.from_leader(subject, after + 1)) is None:
            raise NotNow("a write was refused for a message that is not to be had")
        return stored.sequence if stored.data == payload else None

    async def purge(self, subject: str, before: int = 0) -> None:
        """All that is on a subject, or what is before a sequence. A failure only wastes space."""
        with suppress(*FAILURES):
            request = {"filter": subject, "seq": before}
            await self._connection.api(f"STREAM.PURGE.{self.name}", request)

    async def from_leader(self, subject: str, first: int) -> Stored | None:
        """The next message on a subject, from the sequence `first` on."""
        return await self._ask_leader({"seq": first, "next_by_subj": subject})

    async def last_on(self, subject: str) -> Stored | None:
        return await self._ask_leader({"last_by_subj": subject})

    async def from_any_replica(self, **request: object) -> list[Stored]:
        """Many messages in one round trip. They are committed, but newer ones may be missing."""
        client = self._connection.client
        inbox = await client.subscribe(client.new_inbox())
        found: list[Stored] = []
        try:
            payload = json.dumps({"max_bytes": READ_BYTES, **request}).encode()
            await client.publish(f"$JS.API.DIRECT.GET.{self.name}", payload, inbox.subject)
            while True:
                message = await inbox.next_msg(REQUEST_S)
                headers = message.headers or {}
                if "Nats-Sequence" not in headers:
                    if headers.get("Status") not in ("204", "404"):
                        raise NotNow(headers.get("Description", "no replica answers"))
                    return found
                sequence = int(headers["Nats-Sequence"])
                found.append(Stored(sequence, headers["Nats-Subject"], message.data))
        finally:
            if client.is_connected:
                await inbox.unsubscribe()

    async def _ask_leader(self, request: dict[str, object]) -> Stored | None:
        try:
            found = (await self._connection.api(f"STREAM.MSG.GET.{self.name}", request))["message"]
        except Refused as error:
            if error.number == _NO_SUCH_MESSAGE:
                return None
            raise
        return Stored(found["seq"], found["subject"], b64decode(found.get("data", "")))
