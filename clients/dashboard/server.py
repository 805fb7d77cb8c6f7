"""The dashboard's routes: the page, its WebSocket, and the two commands."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Final

import msgspec
from aiohttp import WSMsgType, web

from tidebook.clients import Key, OutcomeUnknown, TidebookError
from tidebook.clients.dashboard import same_origin
from tidebook.clients.dashboard.commands import Cancel, Place, Watch
from tidebook.clients.dashboard.encoding import to_json
from tidebook.clients.dashboard.exchange import Exchange
from tidebook.clients.dashboard.hub import Hub, Viewer

_STATIC: Final = Path(__file__).with_name("static")
# Not the system's table of types, which on some machines calls a script plain text.
_TYPES: Final = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_LOOPBACK: Final = "127.0.0.1"
_MAX_REQUEST_BYTES: Final = 4_096
_MAX_VIEWERS: Final = 64
_HEARTBEAT_S: Final = 20.0


@asynccontextmanager
async def serve_dashboard(endpoints: list[str], key: Key | None, port: int) -> AsyncIterator[str]:
    """Serve on loopback for the length of the block, and give the URL. Port 0 picks a free one."""
    exchange = Exchange(endpoints, key)
    hub = Hub(exchange.view)
    runner = web.AppRunner(_Routes(exchange, hub).app(), access_log=None, shutdown_timeout=0.5)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(_stop, asyncio.create_task(exchange.run(hub.refresh)))
        stack.push_async_callback(hub.close)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        try:
            await web.TCPSite(runner, _LOOPBACK, port).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else error
            message = f"Cannot listen on port {port}: {reason}. Choose another dashboard port."
            raise TidebookError("PORT_IN_USE", message) from None
        yield f"http://{_LOOPBACK}:{runner.addresses[0][1]}"


class _Routes:
    def __init__(self, exchange: Exchange, hub: Hub) -> None:
        self._exchange, self._hub = exchange, hub
        self._connections: set[asyncio.Transport] = set()

    def app(self) -> web.Application:
        app = web.Application(
            middlewares=[same_origin.only_our_page], client_max_size=_MAX_REQUEST_BYTES
        )
        app.on_response_prepare.append(same_origin.add_headers)
        app.on_shutdown.append(self._hang_up)
        app.router.add_get("/", partial(_file, _STATIC / "index.html"))
        for path in _STATIC.iterdir():
            if path.suffix in _TYPES:
                app.router.add_get(f"/{path.name}", partial(_file, path))
        app.router.add_get("/live", self._live)
        app.router.add_post("/place", partial(self._command, Place))
        app.router.add_post("/cancel", partial(self._command, Cancel))
        return app

    async def _live(self, request: web.Request) -> web.StreamResponse:
        transport = request.transport
        if transport is None or len(self._connections) >= _MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text="Too many pages are open. Close one.")
        socket = web.WebSocketResponse(
            heartbeat=_HEARTBEAT_S, max_msg_size=_MAX_REQUEST_BYTES, compress=False
        )
        await socket.prepare(request)
        viewer = Viewer()
        sender = asyncio.create_task(_send(viewer, socket))
        self._connections.add(transport)
        try:
            async for message in socket:
                if message.type is not WSMsgType.TEXT:
                    break
                self._hub.watch(viewer, msgspec.json.decode(message.data, type=Watch).topics())
        except msgspec.DecodeError:
            pass
        finally:
            self._hub.watch(viewer, set())
            self._connections.discard(transport)
            sender.cancel()
            # A polite close would wait for a browser that has stopped reading.
            if transport.get_write_buffer_size():
                transport.abort()
        return socket

    async def _command(self, kind: type[Place | Cancel], request: web.Request) -> web.Response:
        try:
            command = msgspec.json.decode(await request.read(), type=kind)
        except (msgspec.DecodeError, UnicodeError) as error:
            return _failure(400, "MALFORMED", f"{error}.")
        try:
            order = await command.run(self._exchange.client)
        except OutcomeUnknown as error:
            advice = "The exchange did not answer. Check your orders before you try again."
            return _failure(504, error.code, advice)
        except TidebookError as error:
            return _failure(422, error.code, error.message)
        self._hub.refresh("account")
        return web.json_response(order, dumps=to_json)

    async def _hang_up(self, app: web.Application) -> None:
        for transport in list(self._connections):
            transport.abort()


async def _file(path: Path, request: web.Request) -> web.StreamResponse:
    return web.FileResponse(path, headers={"Content-Type": _TYPES[path.suffix]})


async def _send(viewer: Viewer, socket: web.WebSocketResponse) -> None:
    """A send waits while the socket's buffer is full, and the viewer keeps only the newest."""
    with suppress(ConnectionError):
        while True:
            await socket.send_str(await viewer.take())


def _failure(status: int, code: str, message: str) -> web.Response:
    return web.json_response({"code": code, "message": message}, status=status)


async def _stop(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
