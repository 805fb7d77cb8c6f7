"""A damaged folder gives the whole state or a refusal that names the cause, and nothing between.

Each kind of fault is tried on a real node. The sweeps over many offsets call the node's own
recovery code in this process, as a process for each would take minutes.
"""

import os
import resource
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from random import Random
from typing import NamedTuple

import pytest
from msgspec.structs import replace

from tests.node.rig import (
    ALICE,
    BOB,
    PAIR,
    SMALL,
    USD,
    WEALTH,
    Line,
    buy,
    code_of,
    index_file,
    journal_file,
    sell,
    wait_for,
)
from tidebook.clients import TidebookError
from tidebook.messages.addresses import FACTORY
from tidebook.messages.catalog import EVENTS
from tidebook.messages.history import GetCandles, GetClosedOrders, GetEvents, GetTrades
from tidebook.messages.markets import Deposit, GetBook, GetOrder
from tidebook.node import LocalNetwork
from tidebook.node.audit import audit
from tidebook.node.history.database import HistoryIndex
from tidebook.node.hosting.state_machine import StateMachine
from tidebook.node.journal import records
from tidebook.node.journal.genesis_file import GenesisFile, read_genesis_file, write_genesis_file
from tidebook.node.journal.sqlite import SqliteArchive, SqliteJournal, SqliteStore, noted_head

CAUSES = {"JOURNAL_DAMAGED", "NEWER_FORMAT", "DISK_ERROR"}
SWEEP = int(os.environ.get("TIDEBOOK_SWEEP", "100"))
"""Offsets for each file, besides its header."""


class Folders(NamedTuple):
    """One network, as a kill left it and then as a clean stop did, and what it held."""

    killed: Path
    stopped: Path
    view: tuple


def view_of(net):
    with Line(net) as line:
        return (
            line.ask(PAIR, GetBook()),
            line.dollars(ALICE),
            line.ask(PAIR, GetTrades()),
            line.ask(PAIR, GetClosedOrders(ALICE.public)),
        )


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """The killed pair has a snapshot and then records in its log. The stopped one has two."""
    root = tmp_path_factory.mktemp("folders")
    with LocalNetwork(SMALL, data=root / "stopped") as net:
        for last in (False, True):
            with Line(net) as line:
                line.approve(ALICE, BOB)
                line.do(ALICE, PAIR, Deposit("USD", 10_000))
                line.do(BOB, PAIR, Deposit("ETH", 100))
                for number in range(8):
                    line.do(BOB, PAIR, sell(2, 100 + number))
                    line.do(ALICE, PAIR, buy(1, 200, client_id=f"order-{number}"))
            if last:
                view = view_of(net)
                net.kill()
                shutil.copytree(net.data, root / "killed")
            net.restart()
    return Folders(root / "killed", root / "stopped", view)


@pytest.fixture
def killed(folders, tmp_path):
    return shutil.copytree(folders.killed, tmp_path / "killed")


@pytest.fixture
def stopped(folders, tmp_path):
    return shutil.copytree(folders.stopped, tmp_path / "stopped")


def log_file(data):
    return Path(f"{journal_file(data, PAIR)}-wal")


def refusal_of(data):
    with pytest.raises(TidebookError) as raised, LocalNetwork(SMALL, data=data):
        pass
    return str(raised.value)


def sql(path, statement, *values):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement, values).fetchall()


def flipped(data, offset, mask=1):
    return data[:offset] + bytes([data[offset] ^ mask]) + data[offset + 1 :]


def spoil(path, table, position):
    [(data,)] = sql(path, f"SELECT data FROM {table} WHERE position = ?", position)
    sql(path, f"UPDATE {table} SET data = ? WHERE position = ?", flipped(data, 90), position)


def faults_in(data):
    return " ".join(audit(SqliteArchive(data / "node-0")).faults)


# A full disk.


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
@pytest.mark.parametrize("then", ["space comes back", "the node is killed"])
def test_a_full_disk_acknowledges_nothing_that_it_lost(stopped, then):
    with LocalNetwork(SMALL, data=stopped) as net:
        with Line(net) as line:
            acknowledged = [line.do(ALICE, PAIR, buy(1, 1)).id]
            # Partway through a page, so that the write which fails is also torn.
            most = log_file(stopped).stat().st_size + 50_000
            resource.prlimit(net.pid(), resource.RLIMIT_FSIZE, (most, resource.RLIM_INFINITY))
            for _ in range(100):
                signed = line.sign(ALICE, PAIR, buy(1, 1))
                if code_of(reply := line.ask(PAIR, signed)):
                    break
                acknowledged.append(reply.id)
            assert (code_of(reply), "disk full" in reply.detail) == ("OUTCOME_UNKNOWN", True)
            assert line.ask(USD, GetEvents()).head
            if then == "space comes back":
                resource.prlimit(net.pid(), resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        if then == "the node is killed":
            net.kill()
            net.restart()
        with Line(net) as line:
            wait_for(lambda: not code_of(line.ask(PAIR, signed)))
            assert line.open_ids(ALICE) == [*acknowledged, line.ask(PAIR, signed).id]
        report = net.audit()
        assert (report.faults, report.supply["USD"]) == ([], str(10 * WEALTH))


def test_a_journal_names_a_full_disk_and_takes_the_same_record_later(tmp_path):
    with closing(SqliteJournal(PAIR, tmp_path / "pair.db")) as journal:
        journal.append(1, b"first")
        journal._db.execute("PRAGMA max_page_count = 1")
        for write in (journal.append, journal.save_snapshot):
            with pytest.raises(TidebookError, match="DISK_FULL"):
                write(2, bytes(100_000))
        journal._db.execute("PRAGMA max_page_count = 1000")
        journal.append(2, b"second")
        assert journal.read(0, 10) == [b"first", b"second"]


# One fault of each kind, on a real node.


def test_a_flipped_byte_in_a_record_that_recovery_needs_is_refused(killed):
    path = journal_file(killed, PAIR)
    position = noted_head(path) - 1
    spoil(path, "records", position)
    assert f"{PAIR} is damaged: record {position} does not match its hash" in refusal_of(killed)


def test_a_flipped_byte_before_the_snapshot_costs_only_that_history(folders, stopped):
    spoil(journal_file(stopped, PAIR), "records", 1)
    with LocalNetwork(SMALL, data=stopped) as net, Line(net) as line:
        assert view_of(net)[:2] == folders.view[:2]
        refusal = line.ask(PAIR, GetEvents(0))
        assert (code_of(refusal), "record 1 does not" in refusal.detail) == ("UNAVAILABLE", True)
    assert "record 1 does not match its hash" in faults_in(stopped)


def test_a_flipped_byte_in_the_log_is_refused_and_the_log_is_kept(killed):
    damaged = flipped(log := log_file(killed).read_bytes(), len(log) // 2)
    log_file(killed).write_bytes(damaged)
    assert "was committed" in refusal_of(killed)
    assert "was committed" in faults_in(killed)
    assert log_file(killed).read_bytes() == damaged


def test_a_damaged_snapshot_and_index_are_made_up_for(folders, stopped):
    path = journal_file(stopped, PAIR)
    spoil(path, "snapshots", noted_head(path))
    sql(index_file(stopped, PAIR), "UPDATE orders SET account = zeroblob(32) WHERE id = 2")
    assert "a snapshot is torn or unreadable" in faults_in(stopped)
    with LocalNetwork(SMALL, data=stopped) as net:
        assert view_of(net) == folders.view
    assert faults_in(stopped) == ""


@pytest.mark.parametrize(
    ("pattern", "address"),
    [
        ("journal/market*.db", PAIR),
        ("journal/market*", PAIR),
        ("journal/factory*", FACTORY),
        ("journal", "this node"),
    ],
)
def test_a_deleted_journal_is_refused_and_nothing_takes_its_place(killed, pattern, address):
    for path in (killed / "node-0").glob(pattern):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    refusal = refusal_of(killed)
    assert f"{address} is damaged" in refusal
    assert "is missing" in refusal
    assert not list((killed / "node-0").glob(pattern))


def test_a_journal_from_an_older_backup_than_the_rest_is_refused(folders, stopped):
    for path in stopped.glob("node-0/journal/market*"):
        path.unlink()
    shutil.copy(journal_file(folders.killed, PAIR), journal_file(stopped, PAIR))
    assert "lacks letters" in faults_in(stopped)
    refusal = pytest.raises(TidebookError, match="has had letters that it does not record")
    with refusal, LocalNetwork(SMALL, data=stopped) as net:
        wait_for(net.check)


def test_a_genesis_file_that_is_missing_or_of_another_network_is_refused(stopped):
    write_genesis_file(stopped, GenesisFile(SMALL.genesis(bytes(32), 1), False))
    assert "another network" in refusal_of(stopped)
    (stopped / "genesis.bin").unlink()
    assert "genesis.bin cannot be read" in refusal_of(stopped)


@pytest.mark.parametrize("part", ["schema", "format", "rules", "genesis"])
def test_a_folder_from_a_newer_release_is_refused(killed, part, monkeypatch):
    path, genesis_file = journal_file(killed, PAIR), read_genesis_file(killed)
    head = noted_head(path)
    [(data,)] = sql(path, "SELECT data FROM records WHERE position = ?", head)
    hashed, commit = records.open_record(PAIR, head, data)
    with monkeypatch.context() as patch:
        if part == "rules":
            commit = replace(commit, rules_version=99)
        else:
            patch.setattr(records, "FORMAT_VERSION", 99)
        if part == "schema":
            sql(path, "PRAGMA user_version = 99")
        elif part == "genesis":
            write_genesis_file(killed, genesis_file)
        else:
            newer = records.encode_hashed(hashed.previous, commit)
            sql(path, "UPDATE records SET data = ? WHERE position = ?", newer, head)
    refusal = refusal_of(killed)
    assert refusal.startswith("NEWER_FORMAT")
    assert "version 99" in refusal


def test_a_refusal_keeps_its_code_if_the_interpreter_prints_first(killed, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome to this machine')\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with closing(SqliteStore(killed / "node-0", 0)):
        assert refusal_of(killed).startswith("FOLDER_LOCKED")


def test_a_second_process_is_refused_and_the_first_goes_on(folders, killed):
    with LocalNetwork(SMALL, data=killed) as net:
        assert refusal_of(killed).startswith("FOLDER_LOCKED")
        with pytest.raises(TidebookError, match="FOLDER_LOCKED"):
            SqliteStore(killed / "node-0", 0)
        assert view_of(net) == folders.view
    with closing(SqliteStore(killed / "node-0", 0)):
        assert refusal_of(killed).startswith("FOLDER_LOCKED")


# Sweeps.


def files_of(path):
    return {file: file.read_bytes() for file in path.parent.glob(f"{path.stem}.*")}


def put_back(files):
    for file in files_of(next(file for file in files if file.suffix == ".db")):
        file.unlink()
    for file, data in files.items():
        file.write_bytes(data)


def flips(data):
    """Mostly where there is something, and always the file's header."""
    rng = Random(len(data))
    used = [offset for offset in range(1, len(data)) if data[offset] or data[offset - 1]]
    offsets = {*range(min(100, len(data))), *rng.sample(used, min(SWEEP, len(used)))}
    for offset in sorted(offsets):
        yield offset, flipped(data, offset, rng.choice([1, 2, 4, 8, 16, 32, 64, 128, 255]))


def recovered(path):
    """The pair's whole state, or the code of the refusal."""
    try:
        with closing(SqliteJournal(PAIR, path)) as journal:
            # The copy is thrown away, so closing it need not wait for the disk.
            journal._db.execute("PRAGMA synchronous = OFF")
            return StateMachine.recover(PAIR, journal).snapshot()
    except TidebookError as error:
        return error.code


@pytest.mark.parametrize(
    ("how", "suffix", "causes"),
    [
        ("stopped", ".db", CAUSES),
        ("killed", ".db", CAUSES),
        ("killed", ".db-wal", CAUSES),
        ("killed", ".db-shm", set()),
        ("killed", ".head", set()),
    ],
)
def test_any_flipped_byte_in_a_journal_gives_the_whole_state_or_a_refusal(
    request, how, suffix, causes
):
    path = journal_file(request.getfixturevalue(how), PAIR)
    files, victim = files_of(path), path.with_suffix(suffix)
    whole = recovered(path)
    assert isinstance(whole, bytes)
    for offset, damaged in flips(files[victim]):
        put_back({**files, victim: damaged})
        assert recovered(path) in {whole, *causes}, offset


def test_a_journal_that_is_refused_for_its_header_is_not_left_open(stopped):
    path, page_count = journal_file(stopped, PAIR), 29
    path.write_bytes(flipped(path.read_bytes(), page_count))
    before = files_of(path).keys()
    # The error is kept, so that the garbage collector cannot do the closing.
    with pytest.raises(TidebookError) as refused:
        SqliteJournal(PAIR, path)
    assert files_of(path).keys() == before
    assert refused.value.code == "JOURNAL_DAMAGED"


def test_a_last_write_torn_anywhere_is_dropped_whole(killed):
    path = journal_file(killed, PAIR)
    files, whole = files_of(path), recovered(path)
    put_back(files)
    before = files[log_file(killed)]
    with closing(SqliteJournal(PAIR, path)) as journal:
        journal.append(journal.head() + 1, Random(0).randbytes(10_000))
        after = log_file(killed).read_bytes()
    assert after.startswith(before)
    for end in [*range(len(before), len(after), 503), len(after) - 1]:
        for padding in (b"", b"\xa5" * (len(after) - end)):
            put_back({**files, log_file(killed): after[:end] + padding})
            assert recovered(path) == whole, end


def test_a_journal_cut_short_is_refused_unless_nothing_is_lost(killed):
    path = journal_file(killed, PAIR)
    files, whole = files_of(path), recovered(path)
    for victim in (path, log_file(killed)):
        size = len(files[victim])
        for end in range(0, size, size // 20):
            put_back({**files, victim: files[victim][:end]})
            assert recovered(path) in (whole, "JOURNAL_DAMAGED"), (victim, end)


def test_snapshots_that_are_empty_cut_short_or_flipped_are_passed_over(stopped):
    path = journal_file(stopped, PAIR)
    whole = recovered(path)
    (_, older), (newest, data) = sql(path, "SELECT position, data FROM snapshots ORDER BY 1")
    assert older != data
    spoilt = [b"", data[:40], data[:-1], *(flipped(data, at) for at in range(0, len(data), 97))]
    for damaged in spoilt:
        sql(path, "UPDATE snapshots SET data = ? WHERE position = ?", damaged, newest)
        assert recovered(path) == whole
    sql(path, "UPDATE snapshots SET data = x''")
    assert recovered(path) == whole


def test_any_flipped_byte_in_the_genesis_file_is_refused(stopped):
    path = stopped / "genesis.bin"
    data = path.read_bytes()
    for offset in range(len(data)):
        path.write_bytes(flipped(data, offset))
        with pytest.raises(TidebookError, match=r"genesis\.bin does not match its hash"):
            read_genesis_file(stopped)
    assert "genesis.bin does not match its hash" in refusal_of(stopped)


def test_any_flipped_byte_in_the_index_is_noticed_or_harmless(stopped):
    path = stopped / "index.db"
    with closing(SqliteArchive(stopped / "node-0").reader(PAIR)) as journal:
        commits = [records.record_at(PAIR, journal, at + 1) for at in range(journal.head())]
    with closing(HistoryIndex(path)) as index:
        for hashed, commit in commits:
            index.add(EVENTS.decode(commit.events), commit.position, hashed.hash)

    def answers():
        """None where the history service would build the index again."""
        try:
            with closing(HistoryIndex(path)) as index:
                if (index.position, index.hash) != (commit.position, hashed.hash):
                    return None
                return (
                    [index.closed_orders(GetClosedOrders(key.public)) for key in (ALICE, BOB)],
                    [index.trades(GetTrades(key)) for key in (None, ALICE.public, BOB.public)],
                    [index.order(GetOrder(f"order-{n}", ALICE.public)) for n in range(8)],
                    [index.candles(GetCandles(seconds)) for seconds in (1, 60, 3_600)],
                    index.trades(GetTrades(since_ms=commit.time_ms)),
                )
        except sqlite3.DatabaseError:
            return None

    files, whole = files_of(path), answers()
    assert len(whole[1][0]) == 16
    for offset, damaged in flips(files[path]):
        put_back({path: damaged})
        assert answers() in (whole, None), offset
