"""A local network belongs to the process that started it, whatever that process forks."""

import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from tests.forking import idle_worker, in_child
from tests.node.rig import SMALL, wait_for
from tidebook.clients import Key
from tidebook.node import LocalNetwork
from tidebook.node.launching.ports import LOOPBACK, reserve_ports


@pytest.fixture(scope="module")
def net():
    with LocalNetwork(SMALL) as net:
        yield net


def test_a_worker_holds_neither_the_nodes_nor_the_folder_nor_the_ports(tmp_path):
    with LocalNetwork(SMALL, data=tmp_path) as net, idle_worker():
        port = urlsplit(net.endpoints[0]).port
        net.stop()
        with socket.socket(type=socket.SOCK_DGRAM) as lock:
            lock.bind((LOOPBACK, port))
        net.start()


def test_restart_snapshot_and_revert_do_not_wait_for_a_worker(net):
    for control in (net.restart, net.snapshot, net.revert):
        with idle_worker():
            control()


def test_a_fork_by_another_thread_gets_no_lock_that_is_just_being_taken(monkeypatch):
    bind, bound, forking = socket.socket.bind, threading.Event(), threading.Event()

    def bind_slowly(self, address):
        bind(self, address)
        if self.type == socket.SOCK_STREAM:
            bound.set()
            forking.wait()

    os.register_at_fork(before=forking.set)
    monkeypatch.setattr(socket.socket, "bind", bind_slowly)
    with ExitStack() as cleanup:
        ports = []
        thread = threading.Thread(target=lambda: ports.append(reserve_ports(1, cleanup)))
        thread.start()
        bound.wait()
        with idle_worker():
            thread.join()
            cleanup.close()
            wait_for(lambda: is_free(ports[0][0]))


def is_free(port):
    try:
        for kind in (socket.SOCK_DGRAM, socket.SOCK_STREAM):
            with socket.socket(type=kind) as probe:
                probe.bind((LOOPBACK, port))
    except OSError:
        return False
    return True


def test_a_child_can_use_the_network_but_not_control_its_processes(net):
    key, pid = Key.generate(), net.pid()

    def use():
        with net:
            net.faucet(key, "USD", 5)
            return net.client(key).fetch_balance()["USD"].wallet

    assert in_child(use) == 5
    for control in (net.kill, net.restart, net.snapshot, net.check, net.wait_until_ready):
        assert "BAD_PARAMETER" in str(in_child(control))
    assert net.data.is_dir()
    assert net.pid() == pid
    assert net.client(key).fetch_balance()["USD"].wallet == 5


PARENT = """
import json, os, sys
from tidebook.node import LocalNetwork
from tidebook.node.launching.nats_cluster import NatsCluster

with LocalNetwork() as net:
    # One server of three, since an election takes seconds.
    nats = NatsCluster(net.data)
    nats._configure(0)
    nats.servers[0].start()
    for leave in (net.stop, sys.exit):
        if not os.fork():
            leave()
            sys.exit()
        os.wait()
    net.check()
    if not os.fork():
        sys.stdin.read()
        os._exit(0)
    urls = net.endpoints + nats.access.servers[:1]
    print(json.dumps([net.data.is_dir(), urls]), flush=True)
    sys.stdin.read()
"""


def is_listening(url):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, urlsplit(url).port)) == 0


def test_the_network_outlives_children_that_exit_but_not_a_killed_parent(tmp_path):
    command = [sys.executable, "-P", "-c", PARENT]
    environment, pipe = {**os.environ, "TMPDIR": str(tmp_path)}, subprocess.PIPE
    with subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe) as parent:
        try:
            has_data, urls = json.loads(parent.stdout.readline())
            assert has_data
            wait_for(lambda: all(map(is_listening, urls)))
        finally:
            parent.kill()
        wait_for(lambda: not any(map(is_listening, urls)))
