"""A write to NATS whose outcome is in doubt loses nothing, and each failure has its own name."""

import asyncio
import json
import os
import socket
import threading
from contextlib import ExitStack, closing, suppress
from random import Random
from unittest import mock

import pytest
from msgspec.structs import replace
from nats.js.api import ObjectMeta
from nats.js.object_store import ObjectStore

from tests.faults import on_nats
from tests.faults.on_nats import PACE, hurried
from tests.faults.relay import Fault, Relay
from tests.harness import ALICE, BOB
from tests.node.runners import GENESIS, USD, Bench
from tests.node.test_journal_backends import ACTOR, Network, read_all
from tests.node.traffic import wait_for
from tests.simulation.world import Violation
from tidebook.messages.errors import TidebookError
from tidebook.messages.tokens import Transfer
from tidebook.node.journal.interface import JournalDamaged, JournalUnavailable
from tidebook.node.journal.jetstream import connection
from tidebook.node.journal.jetstream.connection import Connection, persist
from tidebook.node.journal.jetstream.objects import Objects
from tidebook.node.journal.nats_access import NatsAccess
from tidebook.node.journal.opening import open_store
from tidebook.node.launching.nats_cluster import NatsCluster

LARGE = Random(0).randbytes(1_200_000)
LATE = Fault("hold", 2.3 * PACE)
"""Just past the time that a write waits for its acknowledgement."""


def patience(seconds):
    return mock.patch.object(connection, "PATIENCE_S", seconds)


@pytest.fixture
def relay(nats):
    """Only single tries are hurried, so that a busy machine ends no lease and no operation."""
    with hurried([connection]), patience(60), Relay(nats) as relay:
        yield relay


@pytest.fixture
def network(relay, tmp_path):
    with ExitStack() as cleanup:
        yield Network(relay.access, tmp_path, cleanup)


def opened(network):
    """A lease may lapse on a busy machine."""
    while True:
        with suppress(JournalUnavailable):
            return network.open()


def library_store(objects, timeout_s=2 * PACE):
    context = objects._connection.client.jetstream(timeout=timeout_s)
    return ObjectStore(objects._bucket, objects._stream.name, context)


def objects_stream(journal):
    return journal._connection.run(persist(journal._objects._stream.info))


@pytest.mark.parametrize("seed", range(2))
def test_a_seed_keeps_every_acknowledged_command(nats, seed):
    assert on_nats.run(seed, nats).total() > 0


def test_the_seeds_notice_chunks_that_are_deleted_after_a_late_acknowledgement(nats, monkeypatch):
    async def put(objects, name, data, description=""):
        async def attempt():
            if description or (await objects.find(name)).info is None:
                await library_store(objects).put(name, data, ObjectMeta(name, description))

        await persist(attempt)

    favouring_entries = (n for n in range(100) if on_nats.Plan(Random(n))._favourite == "entry")
    monkeypatch.setattr(Objects, "put", put)
    with pytest.raises((Violation, JournalDamaged), match=r"lacks record|torn"):
        [on_nats.run(seed, nats) for seed in favouring_entries]


@pytest.mark.parametrize("kind", ["entry", "chunk"])
def test_a_late_acknowledgement_spoils_no_large_record_or_snapshot(network, relay, kind):
    data = LARGE[:20_000]
    with opened(network) as journal:
        for write in (journal.append, journal.save_snapshot):
            waiting = relay.once(kind, "reply", LATE)
            write(1, data)
            assert not waiting
        assert (read_all(journal), list(journal.snapshots())) == ([data], [data])


def test_snapshots_that_fail_leave_the_last_two_whole_and_no_chunks_behind(network, relay):
    with opened(network) as journal:
        for position in (1, 2):
            journal.save_snapshot(position, LARGE[: 5_000 + position])
        stored = objects_stream(journal)["state"]["messages"]
        for kind, direction in (("chunk", "reply"), ("entry", "request")):
            relay.choose = lambda *met, lost=(kind, direction): (
                Fault("drop") if met == lost else None
            )
            with patience(1), pytest.raises(JournalUnavailable):
                journal.save_snapshot(3, LARGE[:5_003])
            relay.heal()
            assert list(map(len, journal.snapshots())) == [5_002, 5_001]
        journal.save_snapshot(4, LARGE[:5_004])
        assert list(map(len, journal.snapshots())) == [5_004, 5_002]
        assert objects_stream(journal)["state"]["messages"] == stored


def test_objects_that_the_library_has_written_are_read_and_replaced(network):
    """As those of format 1 were."""
    with opened(network) as journal:
        objects, name = journal._objects, f"{journal._name}/snapshot/a"
        run = journal._connection.run
        run(persist(lambda: library_store(objects, 30).put(name, LARGE, ObjectMeta(name, "7"))))
        assert list(journal.snapshots()) == [LARGE]
        journal.save_snapshot(7, b"new")
        assert run(library_store(objects, 30).get(name)).data == b"new"
        assert objects_stream(journal)["state"]["messages"] == 2


def test_a_missing_object_is_damage(network):
    with opened(network) as journal:
        journal.append(1, LARGE[:5_000])
        journal.save_snapshot(1, b"state")
        purge = f"STREAM.PURGE.OBJ_{journal._objects._bucket}", {"filter": "$O.*.C.>"}
        journal._connection.run(persist(lambda: journal._connection.api(*purge)))
        with pytest.raises(JournalDamaged, match="lacks record 1"):
            wait_for(lambda: not journal.read(0, 1), "the replicas to lose the chunks")
        assert list(journal.snapshots()) == [b""]


def test_an_append_that_was_given_up_cannot_land_behind_the_next_host(nats, tmp_path):
    with Relay(nats) as relay, ExitStack() as cleanup:
        network = Network(relay.access, tmp_path, cleanup)
        store = network.start()
        store.open = lambda address, open=store.open: (
            wait_for(lambda: address in store.claims({address: 0}), "the lease") and open(address)
        )
        bench = Bench(tmp_path, store, replace(GENESIS, network_id=network.id))
        relay.choose = lambda *met: Fault("keep") if met == ("record", "request") else None
        with hurried(), pytest.raises(JournalUnavailable):
            bench.send(ALICE, USD, Transfer(BOB, 1))
        relay.choose = lambda *met: None

        heir = bench.restart(USD)
        bench.step(USD)
        assert bench.wallet(ALICE) == 1_000
        relay.heal()
        assert heir.journal.head() == heir.machine.position
        bench.restart(USD)
        assert (bench.wallet(ALICE), bench.faults()) == (1_000, [])


def test_a_connection_that_breaks_with_requests_unsent_is_replaced(nats):
    """The library then fails in the middle of closing it, and never says that it has."""

    async def break_while_sending(client):
        # The reader and the writer both find the socket dead, as after a server's death.
        client._transport._io_writer.transport.abort()
        while client.is_connected:
            await client.publish("nobody", b"")
            await asyncio.sleep(0)

    with closing(Connection(nats)) as link:
        link.run(break_while_sending(link.client))
        assert "total" in link.run(persist(lambda: link.api("STREAM.NAMES")))


@pytest.mark.parametrize("scheme", ["tls", "nats"])
def test_a_server_that_offers_no_tls_is_refused_before_it_gets_the_password(scheme, tmp_path):
    heard = bytearray()

    def serve():
        with suppress(OSError):
            while True:
                with server.accept()[0] as link:
                    link.sendall(b'INFO {"auth_required":true,"max_payload":1048576}\r\n')
                    heard.extend(link.recv(4_096))

    with socket.create_server(("127.0.0.1", 0)) as server, pytest.MonkeyPatch.context() as patch:
        thread = threading.Thread(target=serve)
        thread.start()
        url = f"{scheme}://127.0.0.1:{server.getsockname()[1]}"
        access = NatsAccess([url], user="tidebook", password="secret")
        if scheme == "nats":
            # Naming an authority asks for TLS too.
            patch.setattr("ssl.SSLContext.load_verify_locations", lambda *_: None)
            access = replace(access, ca_file="ca.pem")
        try:
            with pytest.raises(TidebookError, match=r"NATS_REFUSED.*no TLS"):
                open_store(access, bytes(32), tmp_path, 0).close()
        finally:
            server.shutdown(socket.SHUT_RDWR)
            thread.join()
            assert b"secret" not in heard


class SmallCluster(NatsCluster):
    def _configure(self, index):
        super()._configure(index)
        path = self.servers[index].folder / "nats.conf"
        config = json.loads(path.read_text())
        config["jetstream"]["max_file_store"] = 2_000_000
        path.write_text(json.dumps(config))


def test_full_storage_is_named_with_the_setting_to_change(tmp_path):
    with SmallCluster(tmp_path) as cluster, ExitStack() as cleanup:
        network = Network(cluster.access, tmp_path, cleanup)
        with network.open() as journal, pytest.raises(JournalUnavailable) as raised:  # noqa: PT012
            for position in range(1, 100):
                journal.append(position, os.urandom(200_000))
        assert (raised.value.code, "max_file_store" in raised.value.message) == (
            "STORAGE_FULL",
            True,
        )
        assert "max_file_store" in wait_for(network.stores[0].withheld, "the leases to fail")[ACTOR]
