"""A node of a test's own, on loopback, and the floods that its ports must stand."""

import os
import re
import resource
import socket
import struct
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from pathlib import Path

import zmq
from msgspec.structs import replace
from nacl.public import PrivateKey
from prometheus_client.parser import text_string_to_metric_families

from tests.node.rig import (
    ALICE,
    BOB,
    ETH,
    PAIR,
    PATIENCE_S,
    SMALL,
    USD,
    Line,
    buy,
    code_of,
    sell,
    wait_for,
)
from tidebook.messages import limits
from tidebook.messages.markets import GetBook
from tidebook.messages.tokens import GetWallet
from tidebook.node.launching.child import Child
from tidebook.node.launching.ports import reserve_ports
from tidebook.node.serving.parameters import NodeParameters, Peer

LOOPBACK = "127.0.0.1"
MORE, LONG, COMMAND = 1, 2, 4


def parameters_for(folder, ports, *, curve=False, dev=True, peer=None, **more):
    """With a `peer`, that is the address of a second node, which never comes up."""
    secret = PrivateKey.generate()
    client, feed, own, metrics = (f"{LOOPBACK}:{port}" for port in ports)
    peers = [Peer(f"tcp://{own}", bytes(secret.public_key))]
    if peer is not None:
        peers.append(Peer(peer, bytes(PrivateKey.generate().public_key)))
    return NodeParameters(
        index=0,
        folder=str(folder),
        genesis=replace(SMALL.genesis(os.urandom(32), 1), dev=dev),
        secret_key=bytes(secret),
        peers=peers,
        client_bind=f"tcp://{client}",
        feed_bind=f"tcp://{feed}",
        peer_bind=f"tcp://{own}",
        encrypt_clients=curve,
        metrics_bind=metrics,
        **more,
    )


def read_metrics(parameters):
    """A running node's values, by name and labels."""
    with closing(HTTPConnection(parameters.metrics_bind, timeout=PATIENCE_S)) as connection:
        connection.request("GET", "/metrics")
        families = text_string_to_metric_families(connection.getresponse().read().decode())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


class Target:
    """The node, with a trader who is connected before any flood and never connects again."""

    def __init__(self, folder, **options):
        self._folder, self._options = folder, options
        self.cleanup = ExitStack()

    def __enter__(self):
        with self.cleanup as cleanup:
            most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
            ports = reserve_ports(4, cleanup)
            self.client_port, self.feed_port, self.peer_port, self.metrics_port = ports
            self._parameters = parameters_for(self._folder, ports, **self._options)
            self.endpoints = [self._parameters.client_bind]
            self.child = Child(self._parameters)
            self.child.start()
            cleanup.callback(self.child.kill)
            self.context = zmq.Context()
            cleanup.callback(self.context.destroy, 0)
            with self.line() as early:
                asked = dict.fromkeys((ETH, USD), GetWallet(ALICE.public)) | {PAIR: GetBook(1)}
                wait_for(lambda: not any(code_of(early.ask(*call)) for call in asked.items()))
            self.trader = cleanup.enter_context(self.line(reconnect_ivl=-1))
            self.trader.approve(ALICE, BOB)
            self.cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *exception):
        with self.cleanup:
            self.child.check()
            assert "Traceback" not in self.child.log.read_text()

    def keys(self):
        if not self._parameters.encrypt_clients:
            return {}
        public, secret = zmq.curve_keypair()
        server = self._parameters.peers[0].public_key
        return {"curve_serverkey": server, "curve_publickey": public, "curve_secretkey": secret}

    def line(self, **options):
        return Line(self, **self.keys(), **options)

    def trade(self):
        assert self.trader.do(ALICE, PAIR, buy(1, 5)).status == "new"
        assert self.trader.do(BOB, PAIR, sell(1, 5)).status == "filled"

    def open(self, kind, port, times=1, source=None, **options):
        """A ROUTER or an XSUB makes a connection each time, even to the same port."""
        opened = self.context.socket(kind)
        self.cleanup.callback(opened.close, 0)
        options = {"sndhwm": 0, "reconnect_ivl": -1, "rcvtimeo": PATIENCE_S * 1000, **options}
        for name, value in {**self.keys(), **options}.items():
            setattr(opened, name, value)
        for _ in range(times):
            opened.connect(f"tcp://{f'{source}:0;' if source else ''}{LOOPBACK}:{port}")
        return opened

    def bare(self, port, source=LOOPBACK):
        connection = self.cleanup.enter_context(socket.socket())
        connection.settimeout(PATIENCE_S)
        connection.bind((source, 0))
        # It may be cut before this returns.
        with suppress(BrokenPipeError, ConnectionResetError):
            connection.connect((LOOPBACK, port))
        return connection

    def greeted(self, port, kind=b"DEALER", source=LOOPBACK):
        """A bare connection that has done ZeroMQ's handshake, with no encryption."""
        connection = self.bare(port, source)
        ready = b"\5READY\13Socket-Type" + struct.pack(">I", len(kind)) + kind
        greeting = (b"\xff" + bytes(8) + b"\x7f\3\1NULL").ljust(64, b"\0")
        connection.sendall(greeting + part(ready, COMMAND))
        with connection.makefile("rb") as answer:
            assert answer.read(answer.read(len(greeting) + 2)[-1]).startswith(b"\5READY")
        return connection

    def wait_for_a_look(self):
        """Why clients have been cut, once a cut on the feed has shown that the node has looked."""
        subscribe(self, [b"%d" % n for n in range(limits.MAX_SUBSCRIPTIONS_PER_CONNECTION + 1)])
        wait_for(lambda: self.cuts("feed"))
        return set(self.cuts("client"))

    def metrics(self):
        return read_metrics(self._parameters)

    def connections(self, port):
        return self.metrics().get(("tidebook_connections", port))

    def cuts(self, port=None):
        """By reason."""
        return {
            name[2]: count
            for name, count in self.metrics().items()
            if name[0] == "tidebook_connections_cut_total" and port in (None, name[1])
        }

    def memory(self, field):
        """In bytes: VmRSS is resident now, VmHWM at its peak, and VmData is what is mapped."""
        status = Path(f"/proc/{self.child.process.pid}/status").read_text()
        return int(re.search(rf"{field}:\s+(\d+) kB", status)[1]) * 1024


def part(data, flags=0):
    if len(data) > 255:
        return struct.pack(">BQ", flags | LONG, len(data)) + data
    return bytes([flags, len(data)]) + data


def pour(connection, data, total_bytes):
    """True if the node cut the connection before all was sent."""
    try:
        for _ in range(total_bytes // len(data)):
            connection.sendall(data)
    except (BrokenPipeError, ConnectionResetError):
        return True
    return False


def is_cut(connection):
    connection.setblocking(False)
    try:
        with suppress(ConnectionResetError):
            while connection.recv(1 << 16):
                pass
    except BlockingIOError:
        return False
    return True


def send_long_message(target, parts, part_bytes):
    data = zmq.Frame(bytes(part_bytes))
    target.open(zmq.DEALER, target.client_port).send_multipart([data] * parts, copy=False)


def subscribe(target, topics, connections=1, **options):
    subscriber = target.open(zmq.XSUB, target.feed_port, connections, **options)
    for topic in topics:
        subscriber.send(b"\1" + topic)
    return subscriber
