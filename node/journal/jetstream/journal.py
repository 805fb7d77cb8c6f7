"""One actor's journal: a stream whose sequences are the positions."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from functools import partial
from hashlib import sha256
from typing import Final, TypeVar

from tidebook.node.journal.interface import Fenced, JournalUnavailable, LeaseLapsed, damaged
from tidebook.node.journal.jetstream.connection import (
    FAILURES,
    Connection,
    NotNow,
    persist,
    unavailable,
)
from tidebook.node.journal.jetstream.leases import Tenure
from tidebook.node.journal.jetstream.objects import Missing, Objects
from tidebook.node.journal.jetstream.streams import (
    LAST_IN_STREAM,
    READ_BYTES,
    Stored,
    Stream,
    actor_name,
)

T = TypeVar("T")

ADDRESS_KEY: Final = "tidebook.address"

# A message's first byte: the record follows, or the hash that names it in the object store.
_INLINE: Final = b"\x01"
_IN_OBJECT: Final = b"\x02"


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
        records: list[bytes] = []
        size = 0
        for stored in self._do(partial(self._read, after, limit)):
            records.append(self._record_in(stored))
            if (size := size + len(records[-1])) > READ_BYTES:
                break
        return records

    def snapshots(self) -> Iterator[bytes]:
        for position, name in reversed(self._do(self._snapshot_slots)):
            if position >= 0:
                yield self._object(name) or b""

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

    async def _read(self, after: int, limit: int) -> list[Stored]:
        """Records never change, so any replica may give them. Only the leader may deny one."""
        page: list[Stored] = []
        with suppress(*FAILURES):
            page = await self._stream.from_any_replica(
                seq=after + 1, next_by_subj=self._subject, batch=limit
            )
        if page and page[0].sequence == after + 1:
            return [stored for at, stored in enumerate(page, after + 1) if stored.sequence == at]
        if await self._find_head() <= after:
            return []
        stored = await self._stream.from_leader(self._subject, after + 1)
        if stored is None or stored.sequence != after + 1:
            raise NotNow(f"record {after + 1} of {self._address} is not to be had")
        return [stored]

    def _record_in(self, stored: Stored) -> bytes:
        if not stored.data.startswith(_IN_OBJECT):
            return stored.data[1:]
        record = self._object(self._object_name(stored.data[1:]))
        if record is None:
            raise damaged(self._address, f"the object store lacks record {stored.sequence}")
        return record

    def _object(self, name: str) -> bytes | None:
        """None if it is missing or not whole, for as long as a replica might lag."""
        try:
            return self._do(partial(self._objects.get, name))
        except JournalUnavailable as error:
            if isinstance(error.__cause__, Missing):
                return None
            raise

    async def _snapshot_slots(self) -> list[tuple[int, str]]:
        """Two objects take turns. Each is (position or -1, name), and the older is first."""
        slots = []
        for name in (f"{self._name}/snapshot/a", f"{self._name}/snapshot/b"):
            _, info = await self._objects.find(name)
            slots.append((-1 if info is None else int(info.description or 0), name))
        return sorted(slots)

    def _object_name(self, digest: bytes) -> str:
        return f"{self._name}/record/{digest.hex()}"


class JetStreamJournal(JetStreamReader):
    """The expected sequence keeps two writers from forking it. The lease keeps reads fresh."""

    may_land_late = True

    def __init__(self, connection: Connection, network: str, address: str, tenure: Tenure) -> None:
        super().__init__(connection, network, address)
        self._tenure = tenure
        self._head = self._do(self._open)

    def append(self, position: int, record: bytes) -> None:
        if position != self._head + 1:
            raise Fenced(self._address)
        self._connection.run(self._append(position, record))
        # What follows is answered from this state, and a new host may have gone on from it.
        self.confirm()
        self._head = position

    def save_snapshot(self, position: int, snapshot: bytes) -> None:
        self.confirm()
        older, newer = self._do(self._snapshot_slots)
        _, name = newer if newer[0] >= position else older
        self._connection.run(self._objects.put(name, snapshot, str(position)))

    def confirm(self) -> None:
        try:
            self._tenure.confirm()
        except LeaseLapsed:
            # Renewals need room too.
            if (full := self._connection.lack_of_room()) is not None:
                raise unavailable(full) from None
            raise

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
        payload = _INLINE + record
        if len(payload) > await persist(self._connection.payload_room):
            digest = sha256(record).digest()
            # Even if there is an entry of that name, which does not show that it has its chunks.
            await self._objects.put(self._object_name(digest), record)
            payload = _IN_OBJECT + digest

        async def attempt() -> int | None:
            self.confirm()
            return await self._stream.write(self._subject, payload, position - 1, LAST_IN_STREAM)

        if await persist(attempt) != position:
            raise Fenced(self._address)
