"""One actor's journal: a stream whose sequences are the positions."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from functools import partial
from hashlib import sha256
from typing import Final, TypeVar

from nats.js.api import ObjectInfo

from tidebook.node.journal.interface import Fenced, damaged
from tidebook.node.journal.jetstream.connection import (
    FAILURES,
    Connection,
    NotNow,
    Refused,
    persist,
)
from tidebook.node.journal.jetstream.leases import Tenure
from tidebook.node.journal.jetstream.objects import Objects
from tidebook.node.journal.jetstream.streams import (
    READ_BYTES,
    WRONG_LAST_SEQUENCE,
    Stored,
    Stream,
    actor_name,
)

T = TypeVar("T")

ADDRESS_KEY: Final = "tidebook.address"

# A message's first byte: the record follows, or the hash that names it in the object store.
_INLINE: Final = b"\x01"
_IN_OBJECT: Final = b"\x02"
_MAX_PAYLOAD_BYTES: Final = 1 << 20
_HEADER_BYTES: Final = 256
_EXPECTED_LAST: Final = "Nats-Expected-Last-Sequence"


class JetStreamReader:
    def __init__(self, connection: Connection, network: str, address: str) -> None:
        self._connection = connection
        self._address = address
        self._name = actor_name(address)
        self._subject = f"{network}.{self._name}"
        self._stream = Stream(connection, f"{network}-{self._name}")
        self._objects = Objects(connection, network)

    def head(self) -> int:
        return self._do(self._find_head)

    def read(self, after: int, limit: int) -> list[bytes]:
        return self._do(partial(self._read, after, limit))

    def snapshots(self) -> Iterator[bytes]:
        for _, _, info in reversed(self._do(self._snapshot_slots)):
            if info is not None:
                snapshot = self._do(partial(self._objects.get, info))
                if snapshot is not None:
                    yield snapshot

    def close(self) -> None:
        pass

    def _do(self, attempt: Callable[[], Awaitable[T]]) -> T:
        return self._connection.run(persist(attempt))

    async def _find_head(self) -> int:
        info = await self._stream.info()
        if info is None:
            raise damaged(self._address, "its stream is missing")
        if info["state"]["messages"] < info["state"]["last_seq"]:
            raise damaged(self._address, "records have been removed from its stream")
        return int(info["state"]["last_seq"])

    async def _read(self, after: int, limit: int) -> list[bytes]:
        """Records never change, so any replica may give them. Only the leader may deny one."""
        page: list[Stored] = []
        with suppress(*FAILURES):
            page = await self._stream.from_any_replica(
                seq=after + 1, next_by_subj=self._subject, batch=limit
            )
        if not page or page[0].sequence != after + 1:
            if await self._find_head() <= after:
                return []
            page = [await self._stream.from_leader(self._subject, after + 1)]
        records: list[bytes] = []
        size = 0
        for position, stored in enumerate(page, after + 1):
            if stored.sequence != position or size > READ_BYTES:
                break
            records.append(await self._record_in(stored))
            size += len(records[-1])
        if not records:
            raise NotNow(f"record {after + 1} of {self._address} is not to be had")
        return records

    async def _record_in(self, stored: Stored) -> bytes:
        if not stored.data.startswith(_IN_OBJECT):
            return stored.data[1:]
        info = await self._objects.find(self._object_name(stored.data[1:]))
        record = None if info is None else await self._objects.get(info)
        if record is None:
            raise NotNow(f"the object store lacks record {stored.sequence} of {self._address}")
        return record

    async def _snapshot_slots(self) -> list[tuple[int, str, ObjectInfo | None]]:
        """Two objects take turns. Each is (position, name, info), and the older is first."""
        slots = []
        for name in (f"{self._name}/snapshot/a", f"{self._name}/snapshot/b"):
            info = await self._objects.find(name)
            slots.append((-1 if info is None else int(info.description or 0), name, info))
        return sorted(slots, key=lambda slot: slot[0])

    def _object_name(self, digest: bytes) -> str:
        return f"{self._name}/record/{digest.hex()}"


class JetStreamJournal(JetStreamReader):
    """The expected sequence keeps two writers from forking it. The lease keeps reads fresh."""

    def __init__(self, connection: Connection, network: str, address: str, tenure: Tenure) -> None:
        super().__init__(connection, network, address)
        self._tenure = tenure
        self._head = self._do(self._open)

    def append(self, position: int, record: bytes) -> None:
        if position != self._head + 1:
            raise Fenced(self._address)
        self._do(partial(self._append, position, record))
        # A new host may have recovered before this record landed, and be answering without it.
        # While the lease holds, there is no such host.
        self.confirm()
        self._head = position

    def save_snapshot(self, position: int, snapshot: bytes) -> None:
        self._do(partial(self._save_snapshot, position, snapshot))

    def confirm(self) -> None:
        self._tenure.confirm()

    async def _open(self) -> int:
        self.confirm()
        await self._objects.ensure()
        await self._stream.ensure(
            [self._subject],
            deny_delete=True,
            deny_purge=True,
            metadata={ADDRESS_KEY: self._address},
        )
        if await self._stream.info() is None:
            raise NotNow("a new stream is not ready")
        return await self._find_head()

    async def _append(self, position: int, record: bytes) -> None:
        self.confirm()
        payload = await self._payload_for(record)
        try:
            await self._connection.publish(
                self._subject, payload, {_EXPECTED_LAST: str(position - 1)}
            )
        except Refused as error:
            if error.number != WRONG_LAST_SEQUENCE:
                raise
            # An earlier try that timed out may be what stands in the way.
            if (await self._stream.from_leader(self._subject, position)).data != payload:
                raise Fenced(self._address) from None

    async def _payload_for(self, record: bytes) -> bytes:
        room = min(self._connection.client.max_payload, _MAX_PAYLOAD_BYTES) - _HEADER_BYTES
        if len(record) < room:
            return _INLINE + record
        digest = sha256(record).digest()
        if await self._objects.find(self._object_name(digest)) is None:
            await self._objects.put(self._object_name(digest), record)
        return _IN_OBJECT + digest

    async def _save_snapshot(self, position: int, snapshot: bytes) -> None:
        self.confirm()
        older, newer = await self._snapshot_slots()
        _, name, _ = newer if newer[0] >= position else older
        await self._objects.put(name, snapshot, str(position))
