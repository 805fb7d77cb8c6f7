"""Opens a node's ZeroMQ sockets, with their limits and their encryption."""

from __future__ import annotations

import ctypes
import resource
import secrets
from contextlib import suppress
from typing import TYPE_CHECKING, Final

import zmq
from zmq.utils import z85

from tidebook.messages import limits
from tidebook.messages.errors import TidebookError
from tidebook.node.hosting.reports import INBOX
from tidebook.node.settings import NodeSettings

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

_PEER_DOMAIN: Final = "peers"
_CLIENT_DOMAIN: Final = "clients"
_QUEUED_FRAMES: Final = 256
"""Read ahead from one client. Beyond it TCP makes the client wait."""


class AllowList:
    """A credentials provider for pyzmq's authenticator. With no keys, it lets any key in."""

    def __init__(self, keys: set[bytes] | None) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return self._keys is None or z85.decode(key) in self._keys


class Sockets:
    """They belong to the gateway's thread."""

    def __init__(self, settings: NodeSettings) -> None:
        self._settings = settings
        _allow_many_descriptors()
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        # Each actor's host and historian have one. The default is 1,023 in all.
        self.context.set(zmq.MAX_SOCKETS, 3 * limits.MAX_ACTORS)
        self.context.setsockopt(zmq.LINGER, 0)
        self._authenticator = self._authenticate() if self._needs_keys() else None
        self.reports = self.context.socket(zmq.PULL)
        self.reports.rcvhwm = 0
        self.reports.bind(INBOX)

        _randomize_routing_ids()
        self.clients = self._for_clients(zmq.ROUTER)
        # Twice the limit, so that a frame just past it gets an answer. Beyond that the
        # connection is dropped before anything is allocated.
        self.clients.maxmsgsize = 2 * limits.MAX_FRAME_BYTES
        self.clients.rcvhwm = _QUEUED_FRAMES
        self.clients.sndhwm = 4 * limits.MAX_CALLS_PER_CONNECTION
        self.feed = self._for_clients(zmq.PUB)
        self.feed.maxmsgsize = 1_024
        self.from_peers = self.context.socket(zmq.PULL)
        self.to_peers: dict[int, zmq.Socket[bytes]] = {}
        try:
            _bind(self.clients, settings.client_bind)
            _bind(self.feed, settings.feed_bind)
            if len(settings.peers) > 1:
                self._link_peers()
        except TidebookError:
            self.close()
            raise

    @property
    def feed_port(self) -> int:
        return int(self.feed.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
        self.context.destroy()

    def _needs_keys(self) -> bool:
        return len(self._settings.peers) > 1 or self._settings.encrypt_clients

    def _authenticate(self) -> ThreadAuthenticator:
        # Imported here, as it brings asyncio, which a single node starts faster without.
        from zmq.auth.thread import ThreadAuthenticator

        authenticator = ThreadAuthenticator(self.context)
        # pyzmq's own "allow any" would apply to every domain, and so to the peers' socket.
        authenticator.configure_curve_callback(_CLIENT_DOMAIN, AllowList(None))
        keys = {peer.public_key for peer in self._settings.peers}
        authenticator.configure_curve_callback(_PEER_DOMAIN, AllowList(keys))
        authenticator.start()
        return authenticator

    def _for_clients(self, kind: int) -> zmq.Socket[bytes]:
        socket = self.context.socket(kind)
        if self._settings.encrypt_clients:
            self._serve_with_curve(socket, _CLIENT_DOMAIN)
        return socket

    def _serve_with_curve(self, socket: zmq.Socket[bytes], domain: str) -> None:
        socket.zap_domain = domain.encode()
        socket.curve_server = True
        socket.curve_secretkey = self._settings.secret_key

    def _link_peers(self) -> None:
        settings = self._settings
        self._serve_with_curve(self.from_peers, _PEER_DOMAIN)
        _bind(self.from_peers, settings.peer_bind)
        for index, peer in enumerate(settings.peers):
            if index == settings.index:
                continue
            socket = self.to_peers[index] = self.context.socket(zmq.PUSH)
            socket.curve_serverkey = peer.public_key
            socket.curve_publickey = settings.peers[settings.index].public_key
            socket.curve_secretkey = settings.secret_key
            # Nothing queues for a peer that is down. Letters and calls are both sent again.
            socket.immediate = True
            socket.reconnect_ivl = 50
            socket.heartbeat_ivl = 1_000
            socket.heartbeat_timeout = 10_000
            socket.ipv6 = "[" in peer.address
            socket.connect(peer.address)


def _allow_many_descriptors() -> None:
    """A connection takes one and an actor about ten, and the usual soft limit is 1,024."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def _randomize_routing_ids() -> None:
    """A ROUTER numbers its connections from C's `rand`, which libzmq does not seed.

    A client may name its own connection, and libzmq aborts the process when its count reaches a
    name that is in use. It has no option to ignore such names, so the count must not be known.
    """
    ctypes.CDLL(None).srand(secrets.randbits(31))


def _bind(socket: zmq.Socket[bytes], address: str) -> None:
    socket.ipv6 = "[" in address
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        message = (
            f"Cannot listen on {address}: {zmq.strerror(error.errno or 0)}. Choose another port."
        )
        raise TidebookError("CANNOT_LISTEN", message) from None
