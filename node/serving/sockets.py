"""Opens a node's ZeroMQ sockets, with their limits and their encryption."""

from __future__ import annotations

import logging
import resource
from contextlib import suppress
from ipaddress import ip_address
from typing import TYPE_CHECKING, Final

import zmq
from msgspec.structs import replace
from zmq.utils import z85

from tidebook.messages import limits
from tidebook.messages.errors import TidebookError
from tidebook.node.hosting.reports import INBOX
from tidebook.node.serving.parameters import Limits, NodeParameters
from tidebook.node.serving.ports.monitor import PortMonitor
from tidebook.node.serving.ports.port import QUEUED_FRAMES, Port
from tidebook.node.serving.publisher import Publisher

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

log = logging.getLogger(__name__)

_PEER_DOMAIN: Final = "peers"
_CLIENT_DOMAIN: Final = "clients"
_QUEUED_SUBSCRIPTIONS: Final = 4
"""libzmq indexes that many for each connection at once, before they can be counted."""
_CALL_BUFFER_BYTES: Final = 256 * 1024
_FEED_BUFFER_BYTES: Final = 16 * 1024
"""The kernel's. Left to itself, it lets each grow to many megabytes."""
_ZERO_COPY_RECV: Final = 10
"""An option of libzmq's context. While it is on, a small frame keeps a buffer of 8 KiB alive."""
_MOST_IO_THREADS: Final = 63
_DESCRIPTORS_TO_TRY: Final = (1 << 20, 61_440, 24_576, 10_240)
"""macOS has no hard limit, and yet refuses a soft one above what its kernel allows."""


class AllowList:
    """A credentials provider for pyzmq's authenticator. With no keys, it lets any key in."""

    def __init__(self, keys: set[bytes] | None) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return self._keys is None or z85.decode(key) in self._keys


class Sockets:
    """They belong to the gateway's thread, except for the event stream's."""

    def __init__(self, parameters: NodeParameters) -> None:
        self._parameters = parameters
        bounds = _within(parameters.limits, _allow_many_descriptors())
        # libzmq resolves a name on an I/O thread, which moves no message meanwhile. So each peer
        # with a name has a thread of its own, and the first thread serves everything else.
        self._named_peers = [
            index
            for index, peer in enumerate(parameters.peers)
            if index != parameters.index and _has_name(peer.address)
        ]
        io_threads = min(1 + len(self._named_peers), _MOST_IO_THREADS)
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context(io_threads)
        # Each actor's host and history service have one. The default is 1,023 in all.
        self.context.set(zmq.MAX_SOCKETS, 3 * limits.MAX_ACTORS)
        with suppress(zmq.ZMQError):
            self.context.set(_ZERO_COPY_RECV, 0)
        self.context.setsockopt(zmq.LINGER, 0)
        self.context.setsockopt(zmq.AFFINITY, 1)
        self._authenticator = self._authenticate() if self._needs_keys() else None
        self.reports = self.context.socket(zmq.PULL)
        self.reports.rcvhwm = 0
        self.reports.bind(INBOX)

        self.clients = self._for_clients(zmq.ROUTER)
        # Twice the limit, so that a frame just past it gets an answer. Beyond that the
        # connection is dropped before anything is allocated.
        self.clients.maxmsgsize = 2 * limits.MAX_FRAME_BYTES
        self.clients.rcvhwm = QUEUED_FRAMES
        self.clients.rcvbuf = _CALL_BUFFER_BYTES
        self.clients.sndhwm = 4 * limits.MAX_CALLS_PER_CONNECTION
        feed = self._for_clients(zmq.XPUB)
        feed.xpub_verboser = True
        feed.maxmsgsize = 1_024
        feed.rcvhwm = _QUEUED_SUBSCRIPTIONS
        feed.rcvbuf = _FEED_BUFFER_BYTES
        self.from_peers = self.context.socket(zmq.PULL)
        self.to_peers: dict[int, zmq.Socket[bytes]] = {}
        self.client_port = self._port("client", self.clients, bounds)
        self.feed_port = self._port("feed", feed, bounds)
        self.peer_port = self._port("peer", self.from_peers, bounds)
        self.ports: list[Port] = []
        """Those that listen."""
        try:
            self._listen(self.clients, self.client_port, parameters.client_bind)
            _ignore_routing_ids(self.clients)
            self._listen(feed, self.feed_port, parameters.feed_bind)
            if len(parameters.peers) > 1:
                self._link_peers()
        except TidebookError:
            self._close_sockets()
            raise
        self.publisher = Publisher(feed, self.feed_port.intake)
        self._monitor = PortMonitor(self.ports)

    def close(self) -> None:
        self.publisher.close()
        self._monitor.close()
        self._close_sockets()

    def _close_sockets(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
        self.context.destroy()

    def _needs_keys(self) -> bool:
        return len(self._parameters.peers) > 1 or self._parameters.encrypt_clients

    def _authenticate(self) -> ThreadAuthenticator:
        # Imported here, as it brings asyncio, which a single node starts faster without.
        from zmq.auth.thread import ThreadAuthenticator

        authenticator = ThreadAuthenticator(self.context)
        # pyzmq's own "allow any" would apply to every domain, and so to the peers' socket.
        authenticator.configure_curve_callback(_CLIENT_DOMAIN, AllowList(None))
        keys = {peer.public_key for peer in self._parameters.peers}
        authenticator.configure_curve_callback(_PEER_DOMAIN, AllowList(keys))
        authenticator.start()
        return authenticator

    def _for_clients(self, kind: int) -> zmq.Socket[bytes]:
        socket = self.context.socket(kind)
        if self._parameters.encrypt_clients:
            self._serve_with_curve(socket, _CLIENT_DOMAIN)
        return socket

    def _serve_with_curve(self, socket: zmq.Socket[bytes], domain: str) -> None:
        socket.zap_domain = domain.encode()
        socket.curve_server = True
        socket.curve_secretkey = self._parameters.secret_key

    def _port(self, name: str, socket: zmq.Socket[bytes], bounds: Limits) -> Port:
        is_real, is_peers = not self._parameters.genesis.dev, socket is self.from_peers
        return Port(name, socket, bounds, limits_rate=is_real, trusts_senders=is_peers)

    def _listen(self, socket: zmq.Socket[bytes], port: Port, address: str) -> None:
        silence_s = limits.MAX_SILENCE_MS // 1000
        socket.handshake_ivl = limits.MAX_HANDSHAKE_MS
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = silence_s // 2
        socket.tcp_keepalive_intvl = max(1, silence_s // 6)
        socket.tcp_keepalive_cnt = 3
        socket.tcp_maxrt = limits.MAX_SILENCE_MS
        _bind(socket, address)
        port.number = int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        self.ports.append(port)

    def _link_peers(self) -> None:
        parameters = self._parameters
        self._serve_with_curve(self.from_peers, _PEER_DOMAIN)
        self._listen(self.from_peers, self.peer_port, parameters.peer_bind)
        for index, peer in enumerate(parameters.peers):
            if index == parameters.index:
                continue
            socket = self.to_peers[index] = self.context.socket(zmq.PUSH)
            socket.curve_serverkey = peer.public_key
            socket.curve_publickey = parameters.peers[parameters.index].public_key
            socket.curve_secretkey = parameters.secret_key
            # Nothing queues for a peer that is down. Letters and calls are both sent again.
            socket.immediate = True
            socket.reconnect_ivl = 50
            socket.heartbeat_ivl = 1_000
            socket.heartbeat_timeout = 10_000
            socket.ipv6 = "[" in peer.address
            if index in self._named_peers:
                socket.affinity = 2 << self._named_peers.index(index) % (_MOST_IO_THREADS - 1)
            socket.connect(peer.address)


def _allow_many_descriptors() -> int:
    """A connection takes one and an actor about ten, and the usual soft limit is 1,024."""
    allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _DESCRIPTORS_TO_TRY if most == resource.RLIM_INFINITY else (most,):
        with suppress(ValueError, OSError):
            if wanted > allowed:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, most))
                return wanted
    return _DESCRIPTORS_TO_TRY[0] if allowed == resource.RLIM_INFINITY else allowed


def _within(bounds: Limits, descriptors: int) -> Limits:
    """Three full ports must leave descriptors for the journals."""
    if bounds.connections <= (share := descriptors // 4):
        return bounds
    log.info("A port takes %d connections, as the process may open %d files", share, descriptors)
    return replace(bounds, connections=share)


def _has_name(address: str) -> bool:
    try:
        ip_address(address.partition("://")[2].rpartition(":")[0].strip("[]"))
    except ValueError:
        return True
    return False


def _ignore_routing_ids(router: zmq.Socket[bytes]) -> None:
    """libzmq aborts the process when it would give a connection a name that a client has taken.

    A raw ROUTER numbers every connection itself, and goes on doing so when it is raw no more.
    The listener has its own copy of the options by now, so the wire is unchanged.
    """
    router.router_raw = True
    router.router_raw = False


def _bind(socket: zmq.Socket[bytes], address: str) -> None:
    socket.ipv6 = "[" in address
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        message = (
            f"Cannot listen on {address}: {zmq.strerror(error.errno or 0)}. Choose another port."
        )
        raise TidebookError("CANNOT_LISTEN", message) from None
