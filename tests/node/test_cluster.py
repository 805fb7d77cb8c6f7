"""Real processes: nodes and NATS servers are killed and frozen, and strangers knock."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from tests.node.diagnosis import ExplainedNetwork
from tests.node.traffic import CONFIG, SPOT, Traffic, hosts, insist, orders_of, wait_for
from tidebook.clients import Client, Key, OutcomeUnknown, Prepared, Rejected
from tidebook.messages import addresses, frames
from tidebook.messages.catalog import REPLY
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code
from tidebook.messages.endpoints import parse_endpoints
from tidebook.messages.errors import TidebookError
from tidebook.messages.factory import RoleSet
from tidebook.messages.letters import Letter
from tidebook.messages.markets import BookPage, GetBook
from tidebook.messages.orders import CancelOrder, CancelRejected
from tidebook.messages.outcomes import Refusal
from tidebook.node import LocalNetwork
from tidebook.node.hosting.state_machine import StateMachine
from tidebook.node.journal.sqlite import SqliteArchive, lock_folder
from tidebook.node.launching import nats_cluster
from tidebook.node.serving import bus

MARKET = addresses.market(SPOT)
ACTORS = 6


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    path = tmp_path_factory.mktemp("cluster") / "markets.toml"
    path.write_text(CONFIG)
    return path


@pytest.fixture(scope="module")
def shared(config):
    with ExplainedNetwork(config, nodes=3, replicated=True) as net:
        yield net


@pytest.fixture
def replicated(shared):
    """Starting one takes long, so tests share it, each with accounts of its own."""
    yield shared
    with shared.explaining():
        for index, server in enumerate(shared._processes.nats.servers):
            if server.process is None:
                shared.restart_nats(index)
        for node in range(3):
            if shared.pid(node) is None:
                shared.restart(node)
        shared.wait_until_ready()


def funded(net):
    key = Key.generate()
    net.faucet(key, "USDT", 10_000)
    return key


@contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


@contextmanager
def opened(kind):
    with zmq.Context() as context, context.socket(kind) as link:
        link.linger, link.rcvtimeo = 0, 60_000
        yield link


def send_call(link, number, call):
    link.send(encode(frames.Call(frames.PROTOCOL_VERSION, number, call.target, call.body)))


def next_reply(link):
    return REPLY.decode(frames.ANSWER.decode(link.recv()).reply)


def test_each_node_is_killed_and_restarted_under_load(config):
    with ExplainedNetwork(config, nodes=3) as net, Traffic(net) as traffic:
        assert set(hosts(net.client()).values()) == {0, 1, 2}
        for node in range(3):
            traffic.goes_on()
            net.kill(node)
            net.restart(node)
        traffic.goes_on()


def test_the_survivors_take_over_from_a_node_that_stays_dead(replicated):
    net = replicated
    with Traffic(net, first_account=0) as traffic:
        for victim in range(3):
            traffic.goes_on()
            watcher = Client(net.endpoints[(victim + 1) % 3])
            assert victim in hosts(watcher).values()
            net.kill(victim)
            net.wait_until_ready()
            traffic.goes_on()
            with watcher:
                placed = hosts(watcher)
            assert len(placed) == ACTORS
            assert victim not in placed.values()
            net.restart(victim)


def test_trading_resumes_when_any_one_nats_server_is_killed(replicated):
    net = replicated
    with Traffic(net, first_account=4) as traffic:
        for server in range(3):
            traffic.goes_on()
            net.kill_nats(server)
            traffic.goes_on()
            net.restart_nats(server)
            # Until it has caught up, the loss of the next would be the loss of two.
            net.wait_until_ready()


def test_a_frozen_node_answers_nothing_from_the_state_it_froze_with(replicated):
    net, key = replicated, funded(replicated)
    victim = hosts(net.client())[MARKET]
    others = [endpoint for i, endpoint in enumerate(net.endpoints) if i != victim]
    with opened(zmq.DEALER) as link, Client(others, key) as trader:
        order = trader.create_order(SPOT, "limit", "buy", 1, 50)
        trader.deposit(SPOT, "USDT", 1)
        parse_endpoints(net.endpoints[victim])[0].connect(link)
        send_call(link, 1, Prepared(MARKET, GetBook(10)))
        before = next_reply(link)
        assert len(before.bids) == 1

        with frozen(net.pid(victim)):
            wait_for(lambda: hosts(trader).get(MARKET, victim) != victim, "a takeover")
            insist(trader, trader.cancel_order, order.id, SPOT)
            cancel = trader.prepare(MARKET, CancelOrder(order.id))
            # By the frozen node's own state, the order is open. The read waits in its socket
            # alone, as a command in the same batch would fail its append and so hide a stale read.
            send_call(link, 2, Prepared(MARKET, GetBook(10)))

        reply = next_reply(link)
        assert isinstance(reply, Refusal) or reply.bids == []
        send_call(link, 3, cancel)
        assert isinstance(next_reply(link), Refusal | CancelRejected)

        def book():
            send_call(link, 4, Prepared(MARKET, GetBook(10)))
            reply = next_reply(link)
            return isinstance(reply, BookPage) and reply

        assert wait_for(book, "the node to forward calls").bids == []
        assert hosts(trader)[MARKET] != victim
    assert net.audit().ok


def test_without_a_quorum_requests_get_a_clear_error_and_nothing_is_lost(replicated):
    net, key = replicated, funded(replicated)
    trader, hasty = net.client(key), net.client(key, timeout=3)
    kept = hasty.create_order(SPOT, "limit", "buy", 1, 40, client_id="kept")
    trader.deposit(SPOT, "USDT", 1_000)
    net.kill_nats(0)
    net.kill_nats(1)

    def refusal():
        try:
            hasty.fetch_order_book(SPOT)
        except (Rejected, OutcomeUnknown) as error:
            return error.code == "UNAVAILABLE" and "quorum" in error.message

    wait_for(refusal, "reads to be refused")
    with pytest.raises(Rejected, match=r"UNAVAILABLE.*quorum"):
        hasty.create_order(SPOT, "limit", "buy", 1, 41, client_id="refused")

    net.restart_nats(0)
    insist(trader, trader.create_order, SPOT, "limit", "buy", 1, 42, client_id="later")
    assert [order.client_id for order in orders_of(trader, SPOT)] == ["kept", "later"]
    assert trader.cancel_order(kept.id, SPOT).status == "canceled"
    trader.cancel_all_orders(SPOT)
    assert net.audit().ok


def test_a_market_is_listed_while_a_nats_server_is_down_and_its_return_is_awaited(replicated):
    replicated.kill_nats(2)
    admin = replicated.admin()
    insist(admin, admin.create_token, "NEW", 6)
    insist(admin, admin.mint, "NEW", 5, admin.account)
    assert insist(admin, admin.fetch_balance)["NEW"].wallet == 5

    replicated.wait_until_ready()
    # The server has yet to fetch the new stream, so the network is not ready to lose another.
    replicated.restart_nats(2)
    server = replicated._processes.nats.servers[2]
    with frozen(server.process.pid), pytest.MonkeyPatch.context() as patch:
        patch.setattr(nats_cluster, "_START_S", 0)
        with pytest.raises(TidebookError, match=r"NOT_READY.*server \d did not catch up"):
            replicated.wait_until_ready()
    replicated.wait_until_ready()


def test_a_replicated_network_reverts_and_reopens(config, tmp_path):
    with ExplainedNetwork(config, data=tmp_path, replicated=True) as net:
        kept = net.client().create_order(SPOT, "limit", "buy", 1, 50)
        net.snapshot()
        net.client().create_order(SPOT, "limit", "buy", 1, 51)
        net.revert()
    with ExplainedNetwork(data=tmp_path) as net:
        assert net.client().fetch_status().replicated
        assert net.client().fetch_open_orders(SPOT) == [kept]


def test_only_an_allowed_key_delivers_a_letter(config):
    with ExplainedNetwork(config, nodes=3) as net:
        receiver, sender = (child.parameters for child in net._processes.nodes[:2])
        peer = receiver.peers[0]

        def received():
            reader = SqliteArchive(*net.data.glob("node-*")).reader(addresses.ORACLE)
            try:
                return StateMachine.recover(addresses.ORACLE, reader).actor.context.mail.channels
            finally:
                reader.close()

        def letter(source):
            return Letter(source, addresses.ORACLE, 1, RoleSet(bytes(32), "feeder", True))

        def peer_frame(source):
            post = bus.Post(addresses.ORACLE, encode([letter(source)]))
            return encode(bus.PeerFrame(bus.BUS_VERSION, receiver.genesis.network_id, 1, [post]))

        @contextmanager
        def knock(source, keys):
            """Yields whether the handshake succeeded."""
            with opened(zmq.PUSH) as link:
                if keys is not None:
                    link.curve_serverkey = peer.public_key
                    link.curve_publickey, link.curve_secretkey = keys
                ends = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
                with link.get_monitor_socket(ends) as monitor:
                    monitor.rcvtimeo = 60_000
                    link.connect(peer.address)
                    link.send(peer_frame(source))
                    event = recv_monitor_message(monitor)["event"]
                    link.disable_monitor()
                yield event == zmq.EVENT_HANDSHAKE_SUCCEEDED

        for source, keys in (("stranger", zmq.curve_keypair()), ("plaintext", None)):
            with knock(source, keys) as admitted:
                assert not admitted

        with opened(zmq.DEALER) as link:
            link.connect(net.endpoints[0])
            link.send(peer_frame("client"))
            link.send(encode([letter("client")]))
            send_call(link, 1, Prepared(addresses.ORACLE, letter("client")))
            send_call(link, 2, net.admin().prepare(addresses.ORACLE, letter("client")))
            for _ in range(4):
                assert next_reply(link).code in (Code.MALFORMED, Code.UNSUPPORTED)

        with knock("allowed", (receiver.peers[1].public_key, sender.secret_key)) as admitted:
            assert admitted
            wait_for(lambda: "allowed" in received(), "the allowed key's letter")
        assert not {"stranger", "plaintext", "client"} & received().keys()


PARENT = """
import json, sys
from tidebook.node import LocalNetwork
net = LocalNetwork(sys.argv[1], nodes=2, data=sys.argv[2], replicated=True).start()
print(json.dumps(net.endpoints + net._processes.nats.access.servers), flush=True)
input()
"""


def is_listening(url):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", urlsplit(url).port)) == 0


def test_nodes_and_nats_servers_stop_with_a_killed_parent(config, tmp_path):
    command = [sys.executable, "-P", "-c", PARENT, config, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        try:
            urls = json.loads(parent.stdout.readline())
            assert [is_listening(url) for url in urls] == [True] * 5
        finally:
            parent.kill()
        wait_for(lambda: not any(map(is_listening, urls)), "the ports to close")

    def is_free(folder):
        try:
            os.close(lock_folder(folder))
        except TidebookError:
            return False
        return True

    wait_for(lambda: is_free(tmp_path / "node-0") and is_free(tmp_path / "node-1"), "the nodes")


def test_a_start_that_fails_says_why_and_leaves_the_folder_usable(config, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        net = LocalNetwork(config, data=tmp_path, port=taken.getsockname()[1])
        with pytest.raises(TidebookError, match="CANNOT_LISTEN"):
            net.start()
    with pytest.raises(TidebookError, match="embedded journal"):
        LocalNetwork(data=tmp_path, replicated=True).start()
    with ExplainedNetwork(data=tmp_path) as net:
        with pytest.raises(TidebookError, match="no NATS server"):
            net.kill_nats(0)
        assert net.audit().ok
