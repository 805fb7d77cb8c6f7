"""An HTTP server with a bounded number of connections, for the metrics."""

import socket
from contextlib import suppress
from socketserver import ThreadingMixIn
from typing import Any, Final
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.types import WSGIApplication

from tidebook.messages import limits

_MOST_CONNECTIONS: Final = 8


class _QuietHandler(WSGIRequestHandler):
    timeout = limits.MAX_HANDSHAKE_MS / 1000

    def log_message(self, format: str, *args: Any) -> None:
        pass


class HttpServer(ThreadingMixIn, WSGIServer):
    """A newcomer takes the place of the oldest connection, so idle ones lock nobody out."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, host: str, port: int, app: WSGIApplication) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._open: list[socket.socket] = []
        super().__init__((host, port), _QuietHandler)
        self.set_app(app)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._open = [*(other for other in self._open if other.fileno() >= 0), request]
        if len(self._open) > _MOST_CONNECTIONS:
            with suppress(OSError):
                self._open.pop(0).shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that goes away is no news, and must not fill the log."""
