"""A connection to NATS on a thread of its own, and the patience with which it is used."""

import asyncio
import json
import logging
import random
import ssl
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from math import inf
from typing import Any, Final, TypeVar
from urllib.parse import urlsplit

import nats.errors
from nats.aio.client import Client

from tidebook.messages.errors import TidebookError
from tidebook.node.journal.interface import JournalUnavailable
from tidebook.node.journal.nats_access import NatsAccess

log = logging.getLogger(__name__)

T = TypeVar("T")

REQUEST_S: Final = 1.0
WRITE_S: Final = 2.0
PATIENCE_S: Final = 4.0
"""For all the tries of one operation."""
_PAUSE_S: Final = 0.05
_RECONNECT_S: Final = 0.25
_FULL_S: Final = 60.0
_MAX_PAYLOAD_BYTES: Final = 1 << 20
_HEADER_BYTES: Final = 256
_LIMIT_REACHED: Final = (10002, 10023, 10047)
"""JetStream's codes for the account's limit, and for a server's at a write and at a new stream."""
_NO_ROOM: Final = ("insufficient storage", "maximum bytes exceeded", "no space left")
"""Other codes are general, and only their text tells."""
_NO_LEADER: Final = 10008
_NO_TLS: Final = "a server offers no TLS"


class NotNow(Exception):
    """Another try may succeed."""


class Refused(NotNow):
    """`number` is JetStream's error code."""

    def __init__(self, number: int, description: str) -> None:
        super().__init__(description)
        self.number = number


class StorageFull(NotNow):
    """A server, or the account, has no room."""


FAILURES: Final = (NotNow, nats.errors.Error, OSError)
"""`OSError` includes timeouts."""


def unavailable(cause: BaseException) -> JournalUnavailable:
    if isinstance(cause, StorageFull):
        return JournalUnavailable(
            "STORAGE_FULL",
            f"The storage of the replicated journal is full ({cause}). Free disk space on the NATS"
            " servers, or raise their max_file_store or the account's limit.",
        )
    silent = isinstance(cause, TimeoutError | nats.errors.NoRespondersError)
    return JournalUnavailable(
        "NO_QUORUM",
        f"The replicated journal cannot be used ({'no answer' if silent else cause})."
        " It needs a quorum of its NATS servers.",
    )


async def persist(attempt: Callable[[], Awaitable[T]]) -> T:
    """Try until it works, or raise `JournalUnavailable` from the last failure."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            return await attempt()
        except FAILURES as error:
            if time.monotonic() > deadline:
                raise unavailable(error) from error
        await asyncio.sleep(_PAUSE_S)


class Connection:
    """Any thread may call `run`. Coroutines and `client` belong to the connection's own."""

    def __init__(self, access: NatsAccess) -> None:
        """Raises if the credentials or TLS are refused. Servers that are down are waited for."""
        self._access = access
        self._tls = _tls_context(access.ca_file)
        self._client: Client | None = None
        self._problem = ""
        self._full = "", -inf
        self._lost = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="nats", daemon=True)
        self._thread.start()
        try:
            self.run(self._start())
        except BaseException:
            self.close()
            raise

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def close(self) -> None:
        if not self._loop.is_closed():
            self.run(self._finish())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    @property
    def client(self) -> Client:
        if self._client is None or not self._client.is_connected:
            raise NotNow(self._problem or "the connection was lost")
        return self._client

    async def payload_room(self) -> int:
        """What a message may hold besides its headers."""
        return min(self.client.max_payload, _MAX_PAYLOAD_BYTES) - _HEADER_BYTES

    def move(self) -> None:
        """Try another server, as this one may be cut off from the rest."""
        self._lost.set()

    async def api(self, subject: str, request: object = None) -> dict[str, Any]:
        payload = b"" if request is None else json.dumps(request).encode()
        return await self._request(f"$JS.API.{subject}", payload, REQUEST_S)

    async def publish(
        self, subject: str, payload: bytes, headers: dict[str, str] | None = None
    ) -> int:
        """Store a message if the conditions in its headers hold, and return its sequence."""
        sequence = int((await self._request(subject, payload, WRITE_S, headers))["seq"])
        self._full = "", -inf
        return sequence

    def lack_of_room(self) -> StorageFull | None:
        """A full server says so once and gives up leading, which looks like a lost quorum."""
        description, said_at = self._full
        return StorageFull(description) if time.monotonic() < said_at + _FULL_S else None

    async def _request(
        self, subject: str, payload: bytes, timeout_s: float, headers: dict[str, str] | None = None
    ) -> dict[str, Any]:
        try:
            reply = await self.client.request(subject, payload, timeout_s, headers=headers)
        except (TimeoutError, nats.errors.NoRespondersError) as silence:
            raise self.lack_of_room() or silence from None
        answer: dict[str, Any] = json.loads(reply.data)
        if not (error := answer.get("error")):
            return answer
        number, description = error.get("err_code", 0), error.get("description", "refused")
        if number in _LIMIT_REACHED or any(text in description for text in _NO_ROOM):
            self._full = description, time.monotonic()
            raise StorageFull(description)
        raise (number == _NO_LEADER and self.lack_of_room()) or Refused(number, description)

    async def _start(self) -> None:
        await self._connect()
        if self._client is None and "authorization" in self._problem.lower():
            message = "NATS refuses the credentials. Check the [nats] table of the network file."
            raise TidebookError("NATS_REFUSED", message)
        if self._client is None and _NO_TLS in self._problem:
            message = (
                "A NATS server offers no TLS, which the [nats] table of the network file asks for."
                " It was sent no password. Give the server a certificate."
            )
            raise TidebookError("NATS_REFUSED", message)
        self._keeper = asyncio.create_task(self._stay_connected())

    async def _stay_connected(self) -> None:
        """The library's own reconnection would send old requests late, from its buffer."""
        while True:
            if self._client is None:
                await asyncio.sleep(_RECONNECT_S)
            else:
                await self._until_lost(self._client)
                await self._disconnect()
            await self._connect()

    async def _until_lost(self, client: Client) -> None:
        """The library does not report a connection that breaks while it has something to send."""
        while client.is_connected and not self._lost.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._lost.wait(), _RECONNECT_S)

    async def _connect(self) -> None:
        access, problems = self._access, []
        for server in random.sample(access.servers, len(access.servers)):
            client, lost = Client(), asyncio.Event()

            async def closed(lost: asyncio.Event = lost) -> None:
                lost.set()

            try:
                async with asyncio.timeout(2 * REQUEST_S):
                    await client.connect(
                        [server],
                        name="tidebook",
                        user=access.user,
                        password=access.password,
                        user_credentials=access.credentials_file,
                        tls=self._tls,
                        allow_reconnect=False,
                        max_reconnect_attempts=1,
                        reconnect_time_wait=0,
                        ping_interval=1,
                        max_outstanding_pings=3,
                        error_cb=_note,
                        closed_cb=closed,
                    )
            except Exception as error:
                insecure = isinstance(error, nats.errors.SecureConnWantedError)
                problems.append(_NO_TLS if insecure else str(error) or "no answer")
                await _close(client)
            else:
                log.info("Connected to NATS at %s", urlsplit(server).netloc.rpartition("@")[2])
                self._client, self._lost, self._problem = client, lost, ""
                return
        self._problem = "; ".join(sorted(set(problems)))

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await _close(client)

    async def _finish(self) -> None:
        await self._disconnect()
        # The library swallows a cancellation here and there.
        while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=_PAUSE_S)
        await self._disconnect()


async def _note(error: Exception) -> None:
    log.log(logging.WARNING if "permissions" in str(error) else logging.DEBUG, "NATS: %s", error)


async def _close(client: Client) -> None:
    with suppress(Exception):
        await asyncio.wait_for(client.close(), REQUEST_S)


def _tls_context(ca_file: str | None) -> ssl.SSLContext | None:
    try:
        return None if ca_file is None else ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        message = f"{ca_file} cannot be used as a certificate authority: {error.strerror}."
        raise TidebookError("BAD_CONFIG", message) from None


# Released names.
no_quorum = unavailable
