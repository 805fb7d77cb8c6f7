"""Nothing that is acknowledged depends on a sync that has failed."""

import errno
import fcntl
import os
import subprocess
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from random import Random

import pytest

from tests.faults import on_disk
from tests.faults.disk import Disk
from tests.faults.vfs import hooked
from tests.node.command_line import Shell
from tests.node.rig import ALICE, PAIR, SMALL, Line, buy, code_of, log_of, wait_for
from tests.simulation.world import Violation
from tidebook.clients import Key, TidebookError
from tidebook.messages.key_files import read_key, write_key
from tidebook.messages.markets import Deposit
from tidebook.node import LocalNetwork
from tidebook.node.journal import sqlite
from tidebook.node.journal.genesis_file import read_genesis_file
from tidebook.node.journal.sqlite import SqliteJournal, SqliteReader

SEEDS = range(12)


@pytest.fixture
def disk(tmp_path):
    with closing(Disk(tmp_path, Random(1))) as disk, hooked(disk):
        yield disk


def fail_syncs(disk, suffix):
    disk.fails = lambda kind, path: kind == "sync" and path.suffix == suffix and errno.EIO


def heal(disk):
    disk.fails = lambda kind, path: None


def after_a_power_cut(disk, journal):
    disk.cut_power()
    journal.close()
    disk.boot()
    with closing(SqliteJournal(PAIR, disk.root / "pair.db")) as journal:
        return [journal.read(after, 1)[0] for after in range(journal.head())]


def test_seeds_keep_every_acknowledged_command_through_every_kind_of_fault():
    seen = sum(map(on_disk.run, SEEDS), Counter())
    expected = ["kill", "power cut", "recovery after DISK_FULL", "failed sync of a folder"]
    expected += [
        f"failed {kind} of {file}" for kind in ("write", "sync") for file in (".db", ".db-wal")
    ]
    assert [what for what in [*expected, "failed write of .head"] if not seen[what]] == []


def test_the_seeds_notice_a_log_that_is_only_synced_again(monkeypatch):
    monkeypatch.setattr(sqlite, "rewrite_file", sqlite.sync_path)
    with pytest.raises((Violation, TidebookError), match=r"lost|damaged"):
        list(map(on_disk.run, range(100)))


def test_a_node_acknowledges_nothing_while_its_syncs_fail(tmp_path, monkeypatch):
    switch, script = tmp_path / "failing", Path(__file__).with_name("unsynced_node.py")

    class Popen(subprocess.Popen):
        def __init__(self, command, **options):
            super().__init__([command[0], script, switch], **options)

    monkeypatch.setattr(subprocess, "Popen", Popen)
    with LocalNetwork(SMALL) as net, Line(net) as line:
        monkeypatch.undo()
        line.approve(ALICE)
        line.do(ALICE, PAIR, Deposit("USD", 100))
        switch.touch()
        order, codes = line.sign(ALICE, PAIR, buy(1, 1)), []

        def has_tried_again():
            codes.append(code_of(line.ask(PAIR, order)))
            return None in codes or log_of(net).count(f"{PAIR} stopped") > 1

        wait_for(has_tried_again)
        assert set(codes) == {"OUTCOME_UNKNOWN", "UNAVAILABLE"}
        switch.unlink()
        wait_for(lambda: code_of(line.ask(PAIR, order)) is None)
        assert len(line.open_ids(ALICE)) == 1
        assert net.audit().faults == []


@pytest.mark.parametrize("fault", [errno.EIO, "kill"])
def test_a_record_that_was_never_synced_is_durable_once_it_can_be_read(disk, fault):
    records = [b"first", bytes(range(256)) * 100]
    with closing(SqliteJournal(PAIR, disk.root / "pair.db")) as journal:
        journal.append(1, records[0])
        disk.fails = lambda kind, path: kind == "sync" and fault
        with pytest.raises(TidebookError, match="DISK_ERROR"):
            journal.append(2, records[1])
    heal(disk)
    disk.boot()
    journal = SqliteJournal(PAIR, disk.root / "pair.db")
    assert journal.head() == 2
    assert after_a_power_cut(disk, journal) == records


def test_a_checkpoint_whose_sync_fails_loses_nothing_that_an_earlier_one_copied(disk):
    """One that a reader holds up copies pages without a sync, and the next leaves those out."""
    path, records = disk.root / "pair.db", []

    def append(journal, count):
        for _ in range(count):
            journal.append(len(records) + 1, record := os.urandom(100_000))
            records.append(record)

    with closing(SqliteJournal(PAIR, path)) as journal:
        append(journal, 5)
        with closing(SqliteReader(PAIR, path, "ro")) as reader:
            reader._db.execute("BEGIN")
            reader.head()
            append(journal, 10)
        fail_syncs(disk, ".db")
        with suppress(TidebookError):
            append(journal, 15)
        heal(disk)
    journal = SqliteJournal(PAIR, path)
    append(journal, 15)
    assert disk.seen["failed sync of .db"]
    assert after_a_power_cut(disk, journal) == records


def nth_sync_fails(number):
    syncs = iter(range(number, -1_000, -1))
    return lambda kind, path: kind == "sync" and next(syncs) == 0 and errno.EIO


def test_a_key_file_outlasts_a_power_cut_or_is_reported_and_gone(disk):
    key, path = Key.generate(), disk.root / "trader.key"
    for number in range(2):
        disk.fails = nth_sync_fails(number)
        with pytest.raises(TidebookError, match="cannot be written"):
            write_key(path, key)
        assert not path.exists()
    write_key(path, key)
    disk.cut_power()
    disk.boot()
    path.chmod(0o600)
    assert read_key(path).public == key.public


def test_a_new_network_outlasts_a_power_cut_or_is_reported_and_gone(disk):
    folder = disk.root / "new" / "network"
    for number in range(100):
        disk.fails = nth_sync_fails(number)
        if Shell().run("init --data", folder).status == 0:
            break
        assert list(folder.glob("*")) == []
    files = {path: path.read_bytes() for path in folder.iterdir()}
    disk.cut_power()
    disk.boot()
    assert {path: path.read_bytes() for path in folder.iterdir()} == files
    assert (number > 4, read_genesis_file(folder).genesis.nodes) == (True, 1)


@pytest.mark.parametrize(
    ("error", "calls"), [(None, ["full"] * 2), (errno.ENOTSUP, ["full", "plain"] * 2)]
)
def test_a_full_sync_is_used_where_the_system_has_one(tmp_path, monkeypatch, error, calls):
    """As on macOS, which is only imitated here."""
    made = []

    def control(descriptor, command):
        made.append("full")
        if error:
            raise OSError(error, os.strerror(error))

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: made.append("plain"))
    write_key(tmp_path / "trader.key", Key.generate())
    assert made == calls
