"""What does not fit in one message: chunks, and then an entry that names them.

The layout is that of NATS's object store, but nats-py's client for it is not used. It deletes an
object's chunks when the entry's acknowledgement is late, although the entry may have landed. And it
reads through a consumer, which waits forever if its server dies.
"""

import secrets
from base64 import urlsafe_b64encode
from contextlib import suppress
from functools import partial
from hashlib import sha256
from typing import Final, NamedTuple

import msgspec

from tidebook.node.journal.interface import JournalUnavailable
from tidebook.node.journal.jetstream.connection import FAILURES, Connection, NotNow, persist
from tidebook.node.journal.jetstream.streams import LAST_ON_SUBJECT, Stored, Stream

_CHUNK_BYTES: Final = 512 << 10


class Info(msgspec.Struct, frozen=True):
    """An entry, as JSON. `nuid` ends the subject of its chunks."""

    name: str
    bucket: str
    nuid: str
    size: int = 0
    chunks: int = 0
    digest: str = ""
    description: str = ""
    deleted: bool = False


class Entry(NamedTuple):
    """With no object of that name, there is no `info`."""

    sequence: int
    info: Info | None


class Missing(NotNow):
    """The object is not there, or not whole. It may be just that a replica lags."""


class Objects:
    def __init__(self, connection: Connection, bucket: str) -> None:
        self._connection = connection
        self._bucket = bucket
        self._stream = Stream(connection, f"OBJ_{bucket}")

    async def ensure(self) -> None:
        subjects = [f"$O.{self._bucket}.C.>", f"$O.{self._bucket}.M.>"]
        await self._stream.ensure(subjects, allow_rollup_hdrs=True)

    async def find(self, name: str) -> Entry:
        """One try."""
        stored = await self._stream.last_on(self._entry_subject(name))
        if stored is None:
            return Entry(0, None)
        try:
            info = msgspec.json.decode(stored.data, type=Info)
        except msgspec.DecodeError:
            return Entry(stored.sequence, None)
        return Entry(stored.sequence, None if info.deleted else info)

    async def get(self, name: str) -> bytes:
        """One try."""
        if await self._stream.info() is not None:
            _, info = await self.find(name)
            if info is not None and _digest(data := await self._chunks_of(info)) == info.digest:
                return data
        raise Missing(name)

    async def put(self, name: str, data: bytes, description: str = "") -> None:
        """Wholly or not at all. An object of the same name stays whole until this one is.

        Each write names the message that it follows, so a copy that arrives late is refused.
        """
        before = await persist(partial(self.find, name))
        family = name.replace("/", ".")
        nuid = f"{family}.{secrets.token_hex(11)}"
        sequences = await self._write_chunks(self._chunk_subject(nuid), data)
        info = Info(name, self._bucket, nuid, len(data), len(sequences), _digest(data), description)
        # From here on the entry may land at any time, so the chunks stay whatever happens.
        await self._write(
            self._entry_subject(name),
            msgspec.json.encode(info),
            before.sequence,
            **{"Nats-Rollup": "sub"},
        )
        # No entry can name earlier chunks any more, and those of tries that failed go too.
        if sequences:
            await self._stream.purge(self._chunk_subject(f"{family}.*"), before=sequences[0])
        if before.info is not None:
            await self._stream.purge(self._chunk_subject(before.info.nuid))

    async def _write_chunks(self, subject: str, data: bytes) -> list[int]:
        sequences: list[int] = []
        try:
            size = min(_CHUNK_BYTES, await persist(self._connection.payload_room))
            for start in range(0, len(data), size):
                after = sequences[-1] if sequences else 0
                sequences.append(await self._write(subject, data[start : start + size], after))
        except JournalUnavailable:
            # They may be what has filled the storage.
            await self._stream.purge(subject)
            raise
        return sequences

    async def _write(self, subject: str, payload: bytes, after: int, **headers: str) -> int:
        attempt = partial(self._stream.write, subject, payload, after, LAST_ON_SUBJECT, **headers)
        sequence = await persist(attempt)
        if sequence is None:
            raise JournalUnavailable("FENCED", "Another write to the object store came first.")
        return sequence

    async def _chunks_of(self, info: Info) -> bytes:
        """As many as there are."""
        subject = self._chunk_subject(info.nuid)
        chunks: list[Stored] = []
        while missing := info.chunks - len(chunks):
            first = chunks[-1].sequence + 1 if chunks else 1
            page: list[Stored] = []
            with suppress(*FAILURES):
                page = await self._stream.from_any_replica(
                    seq=first, next_by_subj=subject, batch=missing
                )
            if page:
                chunks += page
            elif (chunk := await self._stream.from_leader(subject, first)) is not None:
                chunks.append(chunk)
            else:
                break
        return b"".join(chunk.data for chunk in chunks)

    def _entry_subject(self, name: str) -> str:
        return f"$O.{self._bucket}.M.{urlsafe_b64encode(name.encode()).decode()}"

    def _chunk_subject(self, nuid: str) -> str:
        return f"$O.{self._bucket}.C.{nuid}"


def _digest(data: bytes) -> str:
    return f"SHA-256={urlsafe_b64encode(sha256(data).digest()).decode()}"
