"""Whoever passes a limit of a port is cut off, and a trader who was connected goes on."""

import os
import resource
import struct
import sys

import pytest
import zmq

from tests.node import floods
from tests.node.floods import COMMAND, MORE, Target, is_cut, part, pour, subscribe
from tests.node.rig import ALICE, PAIR, buy, code_of, frame_of, wait_for
from tidebook.messages import frames, limits
from tidebook.messages.addresses import NODE
from tidebook.messages.markets import GetBook
from tidebook.messages.nodes import GetNetwork
from tidebook.messages.orders import Batch
from tidebook.node.serving.parameters import Limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts the bytes")

PLAIN_AND_CURVE = pytest.mark.parametrize("curve", [False, True], ids=["plain", "curve"])
HEADROOM_BYTES = 250 << 20
PEER = "tcp://127.0.0.1:1"


@pytest.fixture
def start(tmp_path):
    """The node dies if it takes more memory than a flood may cost it."""
    targets = []

    def start(**options):
        targets.append(target := Target(tmp_path, **options).__enter__())
        target.trade()
        cap = target.memory("VmData") + HEADROOM_BYTES
        resource.prlimit(target.child.process.pid, resource.RLIMIT_DATA, (cap, cap))
        return target

    yield start
    for target in targets:
        try:
            if target.child.is_running():
                target.trade()
        finally:
            target.__exit__()


def is_answered(connection):
    try:
        connection.sendall(part(frame_of(1, NODE, GetNetwork())))
        return b"NetworkInfo" in connection.recv(1_000)
    except (BrokenPipeError, ConnectionResetError):
        return False


def call_from(target, source):
    connection = target.greeted(target.client_port, source=source)
    assert is_answered(connection)
    return connection


# Messages.


@PLAIN_AND_CURVE
def test_a_message_of_300_megabytes_is_cut_off(start, curve):
    target = start(curve=curve)
    floods.send_long_message(target, 1_200, 250_000)
    assert sum(wait_for(lambda: target.cuts("client")).values()) == 1


@pytest.mark.parametrize("size", [0, 40, 1_000])
@pytest.mark.parametrize(("port", "kind"), [("client_port", b"DEALER"), ("feed_port", b"XSUB")])
def test_an_endless_message_of_small_parts_is_cut_off(start, port, kind, size):
    target = start()
    connection = target.greeted(getattr(target, port), kind)
    assert pour(connection, part(bytes(size), MORE) * 1_000, 300_000_000)
    assert wait_for(target.cuts)


def test_a_message_that_is_left_unfinished_is_cut_off_only_past_its_limit(start):
    target, piece = start(), part(bytes(100_000), MORE)
    within, past = target.greeted(target.client_port), target.greeted(target.client_port)
    within.sendall(piece * 10)
    past.sendall(piece * 11)
    wait_for(lambda: is_cut(past))
    assert wait_for(target.cuts) == {"unfinished_message": 1}
    within.sendall(part(b"end"))
    assert b"A call is one frame." in within.recv(1_000)


def test_many_unfinished_messages_cost_their_own_address_and_no_other(start):
    target, piece = start(), part(bytes(250_000), MORE)
    frame = part(frame_of(1, NODE, GetNetwork()) + bytes(200_000))
    slow = target.greeted(target.client_port, source="127.0.0.2")
    slow.sendall(frame[:100])
    for _ in range(400):
        pour(target.greeted(target.client_port, source="127.0.0.3"), piece, 4 * len(piece))
    kept = limits.MAX_HELD_BYTES_PER_PORT // 10**6
    wait_for(lambda: sum(target.cuts().values()) >= 400 - kept)
    assert set(target.cuts()) == {"held_bytes"}
    slow.sendall(frame[100:])
    assert b"Refusal" in slow.recv(1_000)


def test_a_message_of_very_many_parts_costs_its_connection(start):
    target = start()
    connection = target.greeted(target.client_port)
    connection.sendall(part(b"", MORE) * limits.MAX_MESSAGE_PARTS + part(b""))
    wait_for(lambda: is_cut(connection))
    assert wait_for(target.cuts) == {"unfinished_message": 1}


def test_a_stranger_cannot_send_the_peers_port_an_endless_message(start):
    target = start(peer=PEER)
    stranger = target.bare(target.peer_port)
    greeting = (b"\xff" + bytes(8) + b"\x7f\3\1CURVE").ljust(64, b"\0")
    stranger.sendall(greeting + struct.pack(">BQ", COMMAND | floods.LONG, 200_000_000))
    assert pour(stranger, bytes(1 << 20), 190_000_000)
    assert wait_for(lambda: target.cuts("peer"))


@PLAIN_AND_CURVE
def test_heavy_traffic_of_whole_messages_is_never_cut(start, curve):
    target = start(curve=curve)
    lines = [target.cleanup.enter_context(target.line(reconnect_ivl=-1)) for _ in range(4)]
    large = target.trader.sign(ALICE, PAIR, Batch([buy(1, 1, client_id="x" * 64)] * 500))
    for line in lines:
        for _ in range(50):
            line.send(PAIR, large)
            line.socket.send(bytes(limits.MAX_FRAME_BYTES))
        for _ in range(2_000):
            line.send(NODE, GetNetwork())
    for line in lines:
        assert len([line.receive() for _ in range(2_100)]) == 2_100
    assert target.wait_for_a_look() == set()
    assert [code_of(line.ask(PAIR, GetBook(1))) for line in lines] == [None] * 4


# Connections.


@PLAIN_AND_CURVE
def test_five_thousand_connections_are_cut_down_to_the_limit(start, curve):
    if resource.getrlimit(resource.RLIMIT_NOFILE)[1] < 8_192:
        pytest.skip("this process may not open enough files")
    target = start(curve=curve)
    target.open(zmq.ROUTER, target.client_port, 5_000)
    wait_for(lambda: target.cuts().get("connections_per_address", 0) > 1_000)
    assert target.connections("client") <= limits.MAX_CONNECTIONS_PER_ADDRESS + 1
    call = target.open(zmq.DEALER, target.client_port, source="127.0.0.2")
    call.send(frame_of(1, NODE, GetNetwork()))
    assert b"NetworkInfo" in call.recv()


def test_at_the_limit_of_an_address_a_newcomer_replaces_only_a_silent_connection(start):
    target = start(limits=Limits(connections_per_address=2))
    active, silent = call_from(target, "127.0.0.2"), target.bare(target.client_port, "127.0.0.2")
    refused = target.bare(target.client_port, "127.0.0.2")
    wait_for(lambda: is_cut(refused))
    assert not is_cut(silent)
    wait_for(lambda: target.bare(target.client_port, "127.0.0.2") and is_cut(silent))
    assert is_answered(active)


def test_a_full_port_makes_room_at_the_cost_of_the_most_crowded_address(start):
    target = start(limits=Limits(connections=100))
    wait_for(lambda: target.connections("client") == 1)
    crowd = [call_from(target, "127.0.0.2") for _ in range(99)]
    others = [call_from(target, f"127.0.0.{host}") for host in range(3, 13)]
    wait_for(lambda: target.cuts() == {"connections": 10})
    assert [is_answered(c) for c in crowd + others] == [True] * 89 + [False] * 10 + [True] * 10


def test_a_port_that_is_full_of_modest_addresses_refuses_the_newcomer(start):
    target = start(limits=Limits(connections=5))
    wait_for(lambda: target.connections("client") == 1)
    earlier = [call_from(target, f"127.0.0.{host}") for host in (2, 2, 2, 3)]
    newcomer = target.bare(target.client_port, "127.0.0.4")
    wait_for(lambda: is_cut(newcomer))
    assert all(map(is_answered, earlier))


@pytest.mark.parametrize("dev", [False, True])
def test_a_real_network_limits_how_fast_an_address_connects(start, dev):
    target = start(dev=dev, limits=Limits(connections_per_address=50, connections_per_second=1))
    for _ in range(4):
        batch = [target.bare(target.client_port, "127.0.0.2") for _ in range(45)]
        for connection in [*batch, call_from(target, "127.0.0.3")]:
            connection.close()
    assert ("connections_per_second" in target.wait_for_a_look()) is not dev


def test_a_node_stops_in_the_middle_of_a_flood_of_connections(start):
    target = start()
    target.open(zmq.ROUTER, target.client_port, 2_000, reconnect_ivl=1)
    wait_for(target.cuts)
    target.child.ask_to_stop()
    assert target.child.process.wait(60) == 0
    target.child.kill()


def test_idle_connections_do_not_lock_anyone_out_of_the_metrics(start):
    target = start()
    idle = [target.bare(target.metrics_port) for _ in range(100)]
    assert wait_for(lambda: target.connections("client"))
    wait_for(lambda: all(map(is_cut, idle[:90])))


# Subscriptions.


def hears_a_trade(target, subscriber):
    def heard():
        target.trade()
        return subscriber.poll(50) and subscriber.recv_multipart()[0] == frames.topic(PAIR)

    return wait_for(heard)


def topics(count, prefix=b""):
    return [prefix + frames.topic(f"market:T{number}/USD") for number in range(count)]


@PLAIN_AND_CURVE
def test_a_hundred_thousand_subscriptions_cost_only_their_own_connection(start, curve):
    target = start(curve=curve)
    listener = subscribe(target, [*topics(limits.MAX_ACTORS), frames.topic(PAIR)])
    assert hears_a_trade(target, listener)
    subscribe(target, (os.urandom(200) for _ in range(100_000)), source="127.0.0.2")
    assert sum(wait_for(lambda: target.cuts("feed")).values()) == 1
    while listener.poll(0):
        listener.recv_multipart()
    assert hears_a_trade(target, listener)


def test_subscriptions_count_until_they_end(start):
    target, most = start(), limits.MAX_SUBSCRIPTIONS_PER_CONNECTION
    subscriber = subscribe(target, [])
    for topic in topics(2 * most, b"old"):
        subscriber.send(b"\1" + topic)
        subscriber.send(b"\0" + topic)
    for topic in [*topics(most - 1), frames.topic(PAIR)]:
        subscriber.send(b"\1" + topic)
    assert hears_a_trade(target, subscriber)
    subscribe(target, topics(most + 1))
    assert wait_for(target.cuts) == {"subscriptions": 1}
    subscriber.send(b"\1one more")
    wait_for(lambda: target.cuts() == {"subscriptions": 2})


def test_the_subscriptions_of_a_node_are_shed_from_the_address_with_the_most(start):
    target = start()
    listener = subscribe(target, [*topics(1_500), frames.topic(PAIR)])
    assert hears_a_trade(target, listener)
    for count in range(2, 9):
        crowd = subscribe(target, [*topics(999), frames.topic(PAIR)], source="127.0.0.2")
        assert count == 8 or hears_a_trade(target, crowd)
    assert wait_for(target.cuts) == {"subscriptions": 1}
    while listener.poll(0):
        listener.recv_multipart()
    assert hears_a_trade(target, listener)
