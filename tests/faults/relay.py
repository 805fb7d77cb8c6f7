"""Stands between a test's nodes and its NATS servers, and tampers with single messages."""

import asyncio
import threading
from collections import Counter
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from msgspec.structs import replace

KINDS = {
    ".M.": "entry",
    ".C.": "chunk",
    "$KV.": "lease",
    "PURGE": "purge",
    "CREATE": "creation",
    "$JS.API": "read",
    "tidebook-": "record",
}
"""By a part of the request's subject. The first that fits counts."""


class Fault(NamedTuple):
    """What becomes of a message.

    `hold` stops all traffic in that direction for a while. `delay` lets others overtake it, and a
    delayed request still arrives after its connection has closed. `keep` delays it until `heal`.
    `drop` loses it. `cut` closes the connection after a `share` of its bytes.
    """

    action: str
    seconds: float = 0
    share: float = 0


class Relay:
    """`choose(kind, direction)` gives a `Fault` or None. `access` leads through the relay."""

    def __init__(self, nats):
        self.choose = lambda kind, direction: None
        self.seen = Counter()
        self._nats = nats
        self._delayed = set()
        self._healed = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)

    def __enter__(self):
        self._thread.start()
        self._servers = [self._run(self._listen(url)) for url in self._nats.servers]
        ports = [server.sockets[0].getsockname()[1] for server in self._servers]
        self.access = replace(self._nats, servers=[f"nats://127.0.0.1:{p}" for p in ports])
        return self

    def __exit__(self, *exception):
        self._run(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def once(self, kind, direction, fault):
        """For the next such message. Returns a list that is empty once it has come."""
        faults = [fault]
        self.choose = lambda *met: faults.pop() if faults and met == (kind, direction) else None
        return faults

    def heal(self):
        """Returns once every delayed message has gone on."""
        self.choose = lambda kind, direction: None
        self._run(self._release())

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _listen(self, url):
        async def serve(from_node, to_node):
            kinds = {}
            with suppress(OSError, asyncio.CancelledError):
                from_nats, to_nats = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)
                pumps = [
                    asyncio.create_task(self._pump(from_node, to_nats, "request", kinds)),
                    asyncio.create_task(self._pump(from_nats, to_node, "reply", kinds)),
                ]
                try:
                    await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
                    pumps[0].cancel()
                    to_node.close()
                    await _all_of(self._delayed)
                finally:
                    pumps[1].cancel()
                    to_nats.close()
            to_node.close()

        return await asyncio.start_server(serve, "127.0.0.1", 0)

    async def _pump(self, reader, writer, direction, kinds):
        """`kinds` has the kind of each request, by the subject of its reply."""
        with suppress(OSError, asyncio.IncompleteReadError):
            while words := (data := await reader.readline()).decode().split():
                kind = None
                if words[0] in ("PUB", "HPUB", "MSG", "HMSG"):
                    data += await reader.readexactly(int(words[-1]) + 2)
                    if direction == "request":
                        kinds[words[2]] = next(k for part, k in KINDS.items() if part in words[1])
                    kind = kinds.get(words[2 if direction == "request" else 1])
                if kind is None or (fault := self.choose(kind, direction)) is None:
                    _send(writer, data)
                    continue
                self.seen[f"{kind} {direction}: {fault.action}"] += 1
                if fault.action == "cut":
                    _send(writer, data[: int(len(data) * fault.share)])
                    return
                if fault.action == "drop":
                    continue
                self._delayed.add(sent := asyncio.create_task(self._send_late(writer, data, fault)))
                sent.add_done_callback(self._delayed.discard)
                if fault.action == "hold":
                    await asyncio.wait([sent])

    async def _send_late(self, writer, data, fault):
        await (self._healed.wait() if fault.action == "keep" else asyncio.sleep(fault.seconds))
        _send(writer, data)

    async def _release(self):
        self._healed.set()
        await _all_of(self._delayed)
        self._healed.clear()

    async def _close(self):
        for server in self._servers:
            server.close()
        while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


def _send(writer, data):
    if not writer.is_closing():
        writer.write(data)


async def _all_of(tasks):
    if tasks:
        await asyncio.wait(list(tasks))
