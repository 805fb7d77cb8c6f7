"""What a node's sockets need of the system: names, descriptors, and an end to dead connections."""

import ctypes
import os
import resource
import socket
import struct
import sys
from contextlib import closing

import pytest
import zmq

from tests.clients.test_client_names import glibc_alone_resolves
from tests.node.floods import Target, is_cut, parameters_for, part
from tests.node.rig import wait_for
from tidebook.messages import limits
from tidebook.node.serving.parameters import Limits
from tidebook.node.serving.ports import kernel
from tidebook.node.serving.ports.port import Port
from tidebook.node.serving.sockets import Sockets

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's socket options")


@pytest.mark.skipif(not glibc_alone_resolves(), reason="a look-up cannot be made to hang")
def test_a_peers_name_that_does_not_resolve_delays_no_client(tmp_path, monkeypatch):
    # glibc reads this file before it asks DNS, and nothing is ever written to it.
    os.mkfifo(aliases := tmp_path / "aliases")
    monkeypatch.setenv("HOSTALIASES", str(aliases))
    with (
        os.fdopen(os.open(aliases, os.O_RDWR)),
        Target(tmp_path, peer="tcp://slow-name:7402") as target,
    ):
        held = f"/proc/{target.child.process.pid}/fd"
        wait_for(lambda: any(os.path.realpath(e) == str(aliases) for e in os.scandir(held)))
        target.trade()


@pytest.mark.parametrize(
    ("soft", "hard", "kernel_allows", "after", "connections"),
    [
        (256, resource.RLIM_INFINITY, 24_576, 24_576, 2_048),
        (256, resource.RLIM_INFINITY, 10_240, 10_240, 2_048),
        (1_024, 4_096, 4_096, 4_096, 1_024),
        (1_024, 1_024, 1_024, 1_024, 256),
    ],
)
def test_a_node_takes_the_descriptors_that_it_may_and_keeps_some_for_its_journals(
    tmp_path, reserve, monkeypatch, soft, hard, kernel_allows, after, connections
):
    allowed = [soft]

    def set_as_macos_does(_, wanted):
        if not 0 <= wanted[0] <= kernel_allows:
            raise ValueError("current limit exceeds maximum limit")
        allowed.append(wanted[0])

    monkeypatch.setattr(resource, "getrlimit", lambda _: (soft, hard))
    monkeypatch.setattr(resource, "setrlimit", set_as_macos_does)
    with closing(Sockets(parameters_for(tmp_path, reserve(4)))) as sockets:
        assert (allowed[-1], sockets.client_port.bounds.connections) == (after, connections)


def go_deaf(connection):
    """The kernel drops every packet that comes for it, as if its machine had lost power."""
    drop_all = ctypes.create_string_buffer(struct.pack("HBBI", 0x06, 0, 0, 0))
    attach_filter = 26
    program = struct.pack("HP", 1, ctypes.addressof(drop_all))
    connection.setsockopt(socket.SOL_SOCKET, attach_filter, program)


def test_connections_that_are_dead_or_never_greet_are_closed(tmp_path, reserve, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SILENCE_MS", 2_000)
    monkeypatch.setattr(limits, "MAX_HANDSHAKE_MS", 1_000)
    ports, target = reserve(4), Target(tmp_path)
    with closing(Sockets(parameters_for(tmp_path, ports))) as sockets, target.cleanup:
        dead, alive = target.greeted(ports[0]), target.greeted(ports[0])
        mute = target.bare(ports[0])
        wait_for(lambda: is_cut(mute))
        go_deaf(dead)
        wait_for(lambda: len(sockets.client_port.connections) == 1)
        assert not is_cut(alive)


def test_whoever_leaves_answers_unread_is_cut_once_the_process_has_grown_too_far(tmp_path):
    target, much = Target(tmp_path), 2 * limits.MAX_UNREAD_BYTES_PER_NODE
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender, target.cleanup:
        sender.linger = 0
        port = Port("client", sender, Limits(), limits_rate=False)
        target.cleanup.enter_context(port.events)
        port.number = sender.bind_to_random_port("tcp://127.0.0.1")
        target.greeted(port.number, b"PULL")
        sender.send(bytes(32 << 20))
        target.greeted(port.number, b"PULL")
        wait_for(lambda: port.read_events(9) and len(port.connections) == 2)
        behind, level = port.connections.values()
        wait_for(lambda: behind.tcp.traffic()[1])
        assert [port.inspect(resident) for resident in (much, much + 1, 2 * much)] == [0, 0, 1]
        assert (list(port.connections.values()), port.cuts) == ([level], {"unread_bytes": 1})


def test_growth_costs_the_largest_unfinished_messages_and_no_slow_sender(tmp_path):
    target, sizes = Target(tmp_path), [3_000, 190_000, 900_000]
    with zmq.Context() as context, context.socket(zmq.PULL) as reader, target.cleanup:
        port = Port("client", reader, Limits(), limits_rate=False)
        target.cleanup.enter_context(port.events)
        port.number = reader.bind_to_random_port("tcp://127.0.0.1")
        for size in sizes:
            target.greeted(port.number, b"PUSH").sendall(part(bytes(size + 1))[:-1])
        wait_for(lambda: port.read_events(9) and len(port.connections) == 3)
        *slow, _ = connections = list(port.connections.values())
        pairs = list(zip(connections, sizes, strict=True))
        wait_for(lambda: not port.inspect(1) and all(c.stalled_bytes > n for c, n in pairs))
        assert port.inspect(100 << 20)
        assert (list(port.connections.values()), port.cuts) == (slow, {"held_bytes": 1})


def test_a_descriptor_that_has_been_used_again_is_left_alone():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        with socket.create_connection(("127.0.0.1", port)), server.accept()[0] as first:
            known = kernel.TcpConnection(first.fileno(), port)
            with socket.create_connection(("127.0.0.1", port)) as far, server.accept()[0] as other:
                os.dup2(other.fileno(), first.fileno())
                known.cut()
                del known
                first.sendall(b"open")
                assert far.recv(4) == b"open"
                with pytest.raises(OSError, match="used again"):
                    kernel.TcpConnection(first.fileno(), port + 1)


@pytest.mark.parametrize(
    ("host", "address"),
    [
        ("192.0.2.7", "192.0.2.7"),
        ("::ffff:192.0.2.7", "192.0.2.7"),
        ("2001:db8:0:1:a:b:c:d", "2001:db8:0:1::/64"),
        ("fe80::1%eth0", "fe80::/64"),
    ],
)
def test_the_addresses_of_one_ipv6_network_count_as_one(host, address):
    assert kernel.address_of(host) == address
