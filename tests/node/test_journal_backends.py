"""What both journal backends promise, and then what only a replicated one has to."""

import os
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest
from msgspec.structs import replace

from tests.node.traffic import wait_for
from tidebook.messages.errors import TidebookError
from tidebook.node.journal.interface import Fenced, JournalDamaged, JournalUnavailable
from tidebook.node.journal.jetstream import leases, streams
from tidebook.node.journal.jetstream.connection import persist
from tidebook.node.journal.opening import open_store

ACTOR = "market:ETH/USDT"


class Network:
    def __init__(self, nats, folder, cleanup):
        self.nats, self.folder, self.cleanup = nats, folder, cleanup
        self.id = os.urandom(32)
        self.stores = {}

    def start(self, node=0):
        self.stores[node] = open_store(self.nats, self.id, self.folder / str(node), node)
        self.cleanup.callback(self.stop, node)
        return self.stores[node]

    def stop(self, node=0):
        if node in self.stores:
            self.stores.pop(node).close()

    def claim(self, node, placement, expected):
        store = self.stores.get(node) or self.start(node)
        wait_for(lambda: store.claims(placement) == expected, f"node {node} to claim {expected}")
        return store

    def open(self, address=ACTOR, node=0):
        store = self.stores.get(node) or self.start(node)
        wait_for(lambda: address in store.claims({address: node}), "the claim")
        return closing(store.open(address))


@pytest.fixture(params=["sqlite", "jetstream"])
def network(request, tmp_path):
    nats = request.getfixturevalue("nats") if request.param == "jetstream" else None
    with ExitStack() as cleanup:
        yield Network(nats, tmp_path, cleanup)


@pytest.fixture
def replicated(nats, tmp_path):
    with ExitStack() as cleanup:
        yield Network(nats, tmp_path, cleanup)


def read_all(journal):
    records = []
    while page := journal.read(len(records), 256):
        records += page
    return records


def test_records_are_read_back_in_order_after_a_restart(network):
    records = [b"one", b"", b"\x02three", b"four"]
    with network.open() as journal:
        assert (journal.head(), journal.read(0, 10), list(journal.snapshots())) == (0, [], [])
        for position, record in enumerate(records, 1):
            journal.append(position, record)
    network.stop()
    with network.open() as journal:
        journal.confirm()
        assert journal.head() == 4
        assert read_all(journal) == records
        assert journal.read(1, 1) == [b""]
        assert journal.read(4, 10) == journal.read(99, 10) == []


def test_an_append_anywhere_but_after_the_head_is_fenced(network):
    with network.open() as journal, network.open() as rival:
        journal.append(1, b"first")
        for writer, position in ((journal, 1), (journal, 3), (rival, 1)):
            with pytest.raises(Fenced):
                writer.append(position, b"other")
        assert read_all(journal) == [b"first"]


def test_records_around_and_above_the_payload_limit(network):
    records = [os.urandom(size) for size in (2**20 - 257, 2**20 - 1, 10, 3 * 2**20, 2**20 + 1)]
    with network.open() as journal:
        for position, record in enumerate(records, 1):
            journal.append(position, record)
        assert read_all(journal) == records


def test_the_last_two_snapshots_are_kept(network):
    large = os.urandom(5 * 2**20)
    with network.open() as journal:
        for position, snapshot in ((9, b"oldest"), (10, b"older"), (11, b"draft"), (11, large)):
            journal.save_snapshot(position, snapshot)
    with closing(network.stores[0].reader(ACTOR)) as reader:
        assert list(reader.snapshots()) == [large, b"older"]


def test_each_address_has_a_journal_of_its_own(network):
    names = ["market:A.B/C:C", "token:ETH", "token:eth"]
    for name in names:
        with network.open(name) as journal:
            journal.append(1, name.encode())
    store = network.stores[0]
    assert store.addresses() == names
    for name in names:
        with closing(store.reader(name)) as reader:
            assert read_all(reader) == [name.encode()]
    with pytest.raises(JournalDamaged, match="missing"):
        store.reader("token:NONE").head()


def test_a_node_claims_what_is_placed_on_it_and_locks_its_folder(network):
    placement = {"a": 0, "b": 1, "c": 1}
    network.start(0).claims(placement)
    network.claim(1, placement, {"b", "c"})
    assert network.claim(0, placement, {"a"}).withheld() == {}
    with pytest.raises(TidebookError, match="FOLDER_LOCKED"):
        open_store(network.nats, network.id, network.folder / "0", 0)


def after_publishing(journal, monkeypatch, mishap):
    """Calls `mishap` once, when a record is stored and its writer has not yet heard so."""
    connection, mishaps = journal._connection, [mishap]
    publish = connection.publish

    async def interrupted(subject, *rest):
        sequence = await publish(subject, *rest)
        if subject == journal._subject and mishaps:
            mishaps.pop()()
        return sequence

    monkeypatch.setattr(connection, "publish", interrupted)
    return mishaps


def hang(store):
    """It renews nothing and gives up nothing, like a process that has died."""

    async def cancel():
        store._leases._stopping.set()
        await store._leases._task

    async def nothing():
        pass

    store._connection.run(cancel())
    store._leases.stop = nothing


def test_an_append_whose_answer_is_lost_is_stored_once(replicated, monkeypatch):
    def lose_the_answer():
        raise TimeoutError

    with replicated.open() as journal:
        pending = after_publishing(journal, monkeypatch, lose_the_answer)
        journal.append(1, b"once")
        journal.append(2, b"next")
        assert not pending
        assert read_all(journal) == [b"once", b"next"]


def test_an_append_that_outlasts_the_lease_is_not_acknowledged(replicated, monkeypatch):
    clock = leases.clock
    with replicated.open() as journal:
        hang(replicated.stores[0])

        def freeze():
            monkeypatch.setattr(leases, "clock", lambda: clock() + leases.LEASE_S)

        after_publishing(journal, monkeypatch, freeze)
        with pytest.raises(Fenced, match="lease"):
            journal.append(1, b"late")
        assert read_all(journal) == [b"late"]


def test_a_lease_is_taken_only_after_its_holder_has_stopped_trusting_it(replicated):
    placement = dict.fromkeys("abcd", 0)
    old = replicated.claim(0, placement, set(placement))
    journals = {address: old.open(address) for address in placement}
    journals["a"].append(1, b"before")
    heirs = [replicated.start(1), replicated.start(2)]
    hang(old)

    def all_taken():
        taken = [address for heir in heirs for address in heir.claims(placement)]
        for address in taken:
            with pytest.raises(Fenced):
                journals[address].confirm()
        return sorted(taken) == list(placement)

    wait_for(all_taken, "the takeover")
    assert old.claims(placement) == set()
    with pytest.raises(Fenced):
        journals["a"].append(2, b"after")
    heir = next(heir for heir in heirs if "a" in heir.claims(placement))
    assert read_all(heir.open("a")) == [b"before"]


def test_nobody_waits_for_a_lease_after_a_restart_or_a_clean_stop(replicated, monkeypatch):
    monkeypatch.setattr(leases, "LEASE_S", 3_600)
    hang(replicated.claim(0, {"a": 0}, {"a"}))
    replicated.stop(0)
    heir = replicated.start(1)
    heir.claims({"a": 0})
    # Even before the Factory's placement is known.
    replicated.claim(0, {}, {"a"})
    replicated.stop(0)
    assert replicated.claim(1, {"a": 0}, {"a"}) is heir


def test_a_dead_nodes_actors_go_round_the_others():
    def first_in_line(turn):
        return min((1, 2, 3), key=lambda node: leases.place_in_line(node, 0, [1, 2, 3], turn))

    assert [first_in_line(turn) for turn in range(6)] == [1, 2, 3, 1, 2, 3]
    assert leases.place_in_line(0, 0, [0, 1], 5) == 0


def test_a_page_of_records_takes_few_round_trips(replicated):
    records = [b"%d" % number for number in range(60)]
    with replicated.open() as journal:
        for position, record in enumerate(records, 1):
            journal.append(position, record)
        hang(replicated.stores[0])
        stats = journal._connection.client.stats
        before = stats["out_msgs"]
        assert read_all(journal) == records
        assert stats["out_msgs"] - before < 20


def test_a_replica_that_lags_hides_no_record(replicated, monkeypatch):
    async def nothing_yet(**request):
        return []

    with replicated.open() as journal:
        journal.append(1, b"one")
        journal.append(2, b"two")
        monkeypatch.setattr(journal._stream, "from_any_replica", nothing_yet)
        assert read_all(journal) == [b"one", b"two"]


def test_streams_are_replicated_on_disk_and_a_trimmed_one_is_refused(replicated):
    with replicated.open() as journal:
        journal.append(1, b"one")
        journal.append(2, b"two")
        connection, stream = journal._connection, journal._stream
        config = connection.run(persist(stream.info))["config"]
        assert (config["num_replicas"], config["storage"]) == (3, "file")
        assert config["deny_delete"]
        assert config["deny_purge"]
        update = f"STREAM.UPDATE.{stream.name}", config | {"max_msgs": 1, "discard": "old"}
        connection.run(persist(lambda: connection.api(*update)))
        with pytest.raises(JournalDamaged, match="removed"):
            wait_for(lambda: journal.head() != 2, "the stream to be trimmed")


def test_a_newer_layout_is_refused(replicated, monkeypatch):
    with replicated.open() as journal:
        monkeypatch.setattr(streams, "LAYOUT_VERSION", 0)
        with pytest.raises(JournalDamaged, match="NEWER_FORMAT"):
            journal.head()


def test_appends_and_opens_give_up_while_no_server_answers_and_then_go_on(replicated, monkeypatch):
    async def silence(*request):
        raise TimeoutError

    with replicated.open() as journal:
        store = replicated.stores[0]
        with monkeypatch.context() as patch:
            patch.setattr(store._connection, "publish", silence)
            patch.setattr(store._connection, "api", silence)
            for attempt in (lambda: journal.append(1, b"lost"), lambda: store.open(ACTOR)):
                with pytest.raises(JournalUnavailable, match="quorum"):
                    attempt()
            assert "quorum" in wait_for(store.withheld, "the outage to show")[ACTOR]
    with replicated.open() as journal:
        journal.append(1, b"kept")
        assert read_all(journal) == [b"kept"]


def test_a_wrong_password_is_named(nats, tmp_path):
    with pytest.raises(TidebookError, match="NATS_REFUSED"):
        open_store(replace(nats, password="wrong"), bytes(32), tmp_path, 0)


def test_only_the_replicated_journal_needs_the_extra(tmp_path):
    script = """
import sys, pathlib
sys.modules["nats"] = None
import tidebook.node.cli, tidebook.node.serving.process
from tidebook.node import LocalNetwork
from tidebook.node.journal.opening import open_store
open_store(None, b"", pathlib.Path(sys.argv[1]), 0).close()
print("embedded works")
LocalNetwork(replicated=True).start()
"""
    command = [sys.executable, "-P", "-c", script, tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.stdout == "embedded works\n"
    assert "pip install '.[cluster]'" in result.stderr.splitlines()[-1]
