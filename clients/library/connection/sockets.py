"""The clients' ZeroMQ sockets: which context each is in, and what a fork does to them."""

import os
import threading
from ipaddress import ip_address
from typing import Any, Final, TypeVar, cast
from weakref import WeakSet

import zmq
import zmq.asyncio

S = TypeVar("S", bound=zmq.Socket[Any])

_MAX_SOCKETS: Final = 4_096
"""In one context. Each client has one, and so has each watch."""

_lock = threading.Lock()
_contexts: Final[dict[str | None, zmq.Context[Any]]] = {}
_sockets: Final[WeakSet[zmq.Socket[Any]]] = WeakSet()


def open_socket(kind: type[S], pattern: int, host: str) -> S:
    """For connecting to `host`.

    libzmq resolves a name on the context's I/O thread, and moves no message meanwhile. So each
    name has a context of its own, and IP addresses share one.
    """
    name = _name_in(host)
    with _lock:
        if (context := _contexts.get(name)) is None:
            context = _contexts[name] = zmq.Context()
            context.set(zmq.MAX_SOCKETS, _MAX_SOCKETS)
        socket = kind(context, pattern)
        _sockets.add(socket)
    return socket


def _name_in(host: str) -> str | None:
    try:
        ip_address(host.strip("[]"))
    except ValueError:
        return host
    return None


def _leave_to_parent() -> None:
    """Marks what a forked child inherits as closed, which pyzmq has no public way to do.

    Closing or collecting an asyncio socket would take it out of the epoll that the parent shares.
    """
    global _lock
    _lock = threading.Lock()
    inherited: list[Any] = list(_sockets)
    for socket in inherited:
        socket._closed = True
        if isinstance(socket, zmq.asyncio.Socket):
            # The inherited loop reads through this twin, and would spin as `asyncio.run` unwinds.
            cast(Any, socket)._shadow_sock._closed = True
    while _contexts:
        # In a child, this only drops the handle.
        _contexts.popitem()[1].term()


os.register_at_fork(after_in_child=_leave_to_parent)
