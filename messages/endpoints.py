"""A node's address, such as `tcp://127.0.0.1:7400`. One that encrypts adds `#` and its key."""

from __future__ import annotations

import re
from collections.abc import Iterable
from ipaddress import ip_address
from typing import Any, Final, NamedTuple

import zmq

from tidebook.messages.errors import TidebookError

DEFAULT_PORT: Final = 7400
DEFAULT_ENDPOINT: Final = f"tcp://127.0.0.1:{DEFAULT_PORT}"

_ENDPOINT: Final = re.compile(
    r"(?:tcp://)?(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9][A-Za-z0-9.-]*):([0-9]{1,5})(?:#([0-9A-Fa-f]{64}))?"
)


class Endpoint(NamedTuple):
    host: str
    port: int
    key: bytes | None = None

    def __str__(self) -> str:
        return self.address + (f"#{self.key.hex()}" if self.key else "")

    @property
    def address(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    def connect(self, socket: zmq.Socket[Any], retry_ms: int = 25) -> None:
        socket.linger = 0
        socket.reconnect_ivl = retry_ms
        socket.ipv6 = self.host.startswith("[")
        if self.key is not None:
            socket.curve_serverkey = self.key
            socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
        socket.connect(self.address)


def parse_endpoints(given: str | Iterable[str]) -> list[Endpoint]:
    """A list, or one string with commas."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    texts = list(given) if several else str(given).split(",")
    return [_parse(str(text).strip()) for text in texts or [""]]


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def _parse(text: str) -> Endpoint:
    match = _ENDPOINT.fullmatch(text)
    if match is None or not 0 < int(match[2]) < 65_536:
        message = f"{text!r} is not an endpoint. Write it like {DEFAULT_ENDPOINT}."
        raise TidebookError("BAD_ENDPOINT", message)
    if match[3] is None and not is_loopback(match[1]):
        message = (
            f"{text} is on another machine, so it needs #KEY. The node prints it as it starts."
        )
        raise TidebookError("BAD_ENDPOINT", message)
    return Endpoint(match[1], int(match[2]), bytes.fromhex(match[3]) if match[3] else None)
