"""The object store, for what does not fit in one message."""

from contextlib import suppress
from typing import Final

from nats.js.api import ObjectInfo, ObjectMeta, ObjectMetaOptions
from nats.js.errors import NotFoundError
from nats.js.object_store import ObjectStore

from tidebook.node.journal.jetstream.connection import (
    FAILURES,
    REQUEST_S,
    WRITE_S,
    Connection,
    Refused,
)
from tidebook.node.journal.jetstream.streams import Stored, Stream

_CHUNK_BYTES: Final = 512 << 10
_NO_SUCH_MESSAGE: Final = 10037


class Objects:
    """Each method is one try."""

    def __init__(self, connection: Connection, bucket: str) -> None:
        self._connection = connection
        self._bucket = bucket
        self._stream = Stream(connection, f"OBJ_{bucket}")

    async def ensure(self) -> None:
        subjects = [f"$O.{self._bucket}.C.>", f"$O.{self._bucket}.M.>"]
        await self._stream.ensure(subjects, allow_rollup_hdrs=True)

    async def find(self, name: str) -> ObjectInfo | None:
        try:
            return await self._store(REQUEST_S).get_info(name)
        except NotFoundError:
            return None

    async def put(self, name: str, data: bytes, description: str = "") -> None:
        """An object of the same name stays whole until this one is."""
        chunk_bytes = min(_CHUNK_BYTES, self._connection.client.max_payload)
        options = ObjectMetaOptions(max_chunk_size=chunk_bytes)
        meta = ObjectMeta(name=name, description=description, options=options)
        await self._store(WRITE_S).put(name, data, meta)

    async def get(self, info: ObjectInfo) -> bytes | None:
        """None if it has been replaced meanwhile.

        The library would read through a consumer, and wait forever if that one's server died.
        """
        subject = f"$O.{self._bucket}.C.{info.nuid}"
        chunks: list[Stored] = []
        while missing := (info.chunks or 0) - len(chunks):
            first = chunks[-1].sequence + 1 if chunks else 1
            page: list[Stored] = []
            with suppress(*FAILURES):
                page = await self._stream.from_any_replica(
                    seq=first, next_by_subj=subject, batch=missing
                )
            try:
                chunks += page or [await self._stream.from_leader(subject, first)]
            except Refused as error:
                if error.number == _NO_SUCH_MESSAGE:
                    return None
                raise
        return b"".join(chunk.data for chunk in chunks)

    def _store(self, timeout_s: float) -> ObjectStore:
        context = self._connection.client.jetstream(timeout=timeout_s)
        return ObjectStore(self._bucket, self._stream.name, context)
