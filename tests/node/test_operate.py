"""The operator's commands, from `init` to `restore`."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager

import pytest
from typer.testing import CliRunner

from tests.node.command_line import Shell
from tests.node.floods import read_metrics
from tests.node.rig import code_of
from tests.node.traffic import CONFIG, SPOT, Traffic, wait_for
from tidebook.clients import Client, Key, OutcomeUnknown, Rejected
from tidebook.messages import addresses
from tidebook.messages.errors import TidebookError
from tidebook.messages.key_files import read_key
from tidebook.messages.tokens import Mint
from tidebook.node import LocalNetwork
from tidebook.node.audit import audit
from tidebook.node.cli import app
from tidebook.node.journal.genesis_file import read_genesis_file
from tidebook.node.journal.sqlite import SqliteArchive, SqliteJournal
from tidebook.node.launching.nats_cluster import NatsCluster
from tidebook.node.operating.backup import Backup, write_backup
from tidebook.node.operating.deployment import load_node
from tidebook.node.serving.parameters import Limits

ELSEWHERE = "192.0.2.1"
"""Reserved for examples. It is only ever written to a file."""


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def ask(*arguments):
    return json.loads(run(*arguments, "--json"))


def places(count, reserve):
    return [part for _ in range(count) for part in ("--node", f"127.0.0.1:{reserve(4)[0]}")]


def edit(folder, old, new):
    path = folder / "network.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@contextmanager
def running(*folders):
    """One node from each folder. Yields the endpoints that they print."""
    command = [sys.executable, "-P", "-c", "from tidebook.node.cli import main; main()", "node"]
    with ExitStack() as cleanup:
        nodes = []
        for folder in folders:
            log = cleanup.enter_context((folder / "log").open("w"))
            arguments = [*command, "--data", folder]
            nodes.append(subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=log, text=True))
            cleanup.enter_context(nodes[-1])
            cleanup.callback(nodes[-1].terminate)
        yield [node.stdout.readline().split()[-1] for node in nodes]
    assert [node.returncode for node in nodes] == [0] * len(nodes)


def machines(folder, count, name):
    """A folder for each node, with only what that machine is to be given."""
    folders = [folder.with_name(f"{name}-{index}") for index in range(count)]
    for index, machine in enumerate(folders):
        machine.mkdir()
        for file in ("genesis.bin", "network.toml", f"node-{index}.key"):
            shutil.copy(folder / file, machine)
    return folders


def scrape(folder):
    return read_metrics(load_node(folder, None, False)[0])


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    path = tmp_path_factory.mktemp("operate") / "markets.toml"
    path.write_text(CONFIG)
    return path


@pytest.fixture(scope="module")
def traded(config, tmp_path_factory):
    """A stopped network's folder, and a backup of it that was taken in the middle of trading."""
    folder = tmp_path_factory.mktemp("traded")
    with LocalNetwork(config, nodes=3, data=folder / "data") as net, Traffic(net) as traffic:
        traffic.goes_on()
        report = ask("backup", folder / "live", "--endpoint", net.endpoints[0])
        traffic.goes_on()
    assert report["ok"]
    return folder / "data", folder / "live", report


def test_a_real_network_is_created_run_watched_and_restored(tmp_path, reserve):
    folder, backup, key = tmp_path / "network", tmp_path / "backup", Key.generate()
    facts = ask("init", "--data", folder, *places(2, reserve))
    assert not facts["dev"]
    assert {path.stat().st_mode & 0o777 for path in folder.glob("*.key")} == {0o600}
    first, second = machines(folder, 2, "machine")

    with running(first) as [endpoint], Client(endpoint, key) as trader:
        with running(second) as [other], Client(other, read_key(folder / "admin.key")) as admin:
            assert [endpoint, other] == facts["endpoints"]
            admin.mint("USDT", 500, key)
            order = trader.create_order(SPOT, "limit", "buy", 1, 100)
            wait_for(lambda: ask("status", "--endpoint", other)["ok"], "all to be well")
            table = run("status", "--endpoint", endpoint)
            assert "2 of 2 nodes up" in table
            assert ["1", f"market:{SPOT}"] in [line.split()[:2] for line in table.splitlines()]

            with pytest.raises(Rejected, match="UNKNOWN_SYMBOL"):
                admin.fetch_order_book("NO/SUCH")
            refusals = "tidebook_refusals_total", "UNKNOWN_SYMBOL"
            wait_for(lambda: scrape(second).get(refusals), "a sample")
            metrics = scrape(second)
            assert metrics["tidebook_node_up", "0"] == 1
            assert metrics["tidebook_actor_up", f"market:{SPOT}"] == 1
            assert metrics["tidebook_actor_records_total", f"market:{SPOT}"] >= 2
            assert metrics["tidebook_calls_total",] >= 1
            assert ask("backup", backup, "--endpoint", endpoint)["supply"]["USDT"] == "500"
        wait_for(lambda: not ask("status", "--endpoint", endpoint)["ok"], "the loss to show")
        assert "1 of 2 nodes up" in run("status", "--endpoint", endpoint)
        wait_for(lambda: "Node 1 is down" in (first / "log").read_text(), "the log")
    assert "Node 1 is up" in (first / "log").read_text()

    with pytest.raises(TidebookError, match="overwrites nothing"):
        run("restore", backup, "--data", first, "--index", 0)
    replacements = machines(folder, 2, "replacement")
    for index, machine in enumerate(replacements):
        run("restore", backup, "--data", machine, "--index", index)
    with running(*replacements) as endpoints, Client(endpoints, key) as trader:
        assert trader.fetch_open_orders(SPOT) == [order]
        trader.cancel_order(order.id, SPOT)
        trader.withdraw(SPOT, "USDT")
        assert trader.fetch_balance()["USDT"].wallet == 500


def test_a_backup_taken_under_load_restores_to_a_network_that_trades(traded, tmp_path):
    _, backup, report = traded
    assert ask("restore", backup, "--data", tmp_path) == report
    with LocalNetwork(data=tmp_path) as net:
        assert len(net.client().fetch_trades(SPOT)) >= 3
        assert net.client(9).create_order(SPOT, "limit", "buy", 1, 50).status == "new"
        assert net.audit().supply == report["supply"]
        assert net.audit().ok


def test_a_backup_follows_a_letter_back_to_a_journal_that_it_read_too_early(traded, tmp_path):
    class Early(SqliteArchive):
        """The pair had one record when it was looked at, and its tokens were looked at later."""

        def reader(self, address):
            reader = super().reader(address)
            if address == addresses.market(SPOT):
                reader.head = lambda: 1
            return reader

    assert write_backup(Early(*traded[0].glob("node-*")), tmp_path / "backup").ok
    with closing(Backup(tmp_path / "backup")) as backup:
        assert backup.heads[addresses.market(SPOT)] > 1
        assert audit(backup).ok


def test_a_network_moves_to_the_replicated_journal_and_is_backed_up_there(
    traded, tmp_path, reserve
):
    _, backup, report = traded
    folder, password = tmp_path / "network", tmp_path / "password"
    with NatsCluster(tmp_path) as cluster:
        password.touch(0o600)
        password.write_text(f"{cluster.access.password}\n")
        options = [part for url in cluster.access.servers for part in ("--nats", url)]
        options += ["--nats-user", cluster.access.user, "--nats-password-file", password]
        run("init", "--data", folder, "--from-backup", backup, *places(3, reserve), *options)
        assert cluster.access.password not in (folder / "network.toml").read_text()
        assert ask("restore", backup, "--data", folder) == report
        with pytest.raises(TidebookError, match="tidebook node"):
            LocalNetwork(data=folder).start()
        assert ask("backup", tmp_path / "again", "--data", folder) == report
        with pytest.raises(TidebookError, match="overwrites nothing"):
            run("restore", backup, "--data", folder)

        with running(*machines(folder, 3, "machine")) as endpoints:
            with Client(endpoints, Key.dev(9), timeout=60) as trader:
                assert trader.create_order(SPOT, "limit", "buy", 1, 50).status == "new"
            assert ask("status", "--endpoint", endpoints[0])["replicated"]
            assert ask("audit", "--data", folder)["records"] > report["records"]
        password.chmod(0o644)
        with pytest.raises(TidebookError, match="chmod 600"):
            load_node(folder, 0, False)


def test_nodes_that_share_a_folder_can_be_restored_one_by_one(traded, tmp_path):
    data, backup, report = traded
    for index in range(3):
        run("restore", backup, "--data", tmp_path, "--index", index)
    assert ask("audit", "--data", tmp_path) == report
    with pytest.raises(TidebookError, match="overwrites nothing"):
        run("restore", backup, "--data", tmp_path, "--index", 1)

    newer = shutil.copytree(data, tmp_path / "newer")
    shutil.rmtree(newer / "node-1")
    with pytest.raises(TidebookError, match="overwrites nothing"):
        run("restore", backup, "--data", newer, "--index", 1)


def test_a_restore_that_is_cut_short_blocks_the_network_until_it_is_finished(
    traded, tmp_path, monkeypatch
):
    _, backup, report = traded
    append = SqliteJournal.append

    def interrupted(journal, position, record):
        if position == 3:
            raise TidebookError("DISK_FULL", "The disk is full.")
        append(journal, position, record)

    with monkeypatch.context() as patch:
        patch.setattr(SqliteJournal, "append", interrupted)
        with pytest.raises(TidebookError, match="DISK_FULL"):
            run("restore", backup, "--data", tmp_path)
    with pytest.raises(TidebookError, match="RESTORE_UNFINISHED"):
        LocalNetwork(data=tmp_path).start()
    run("restore", backup, "--data", tmp_path)
    assert ask("audit", "--data", tmp_path) == report


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        ("PRAGMA user_version = 2", "Upgrade Tidebook"),
        ("PRAGMA application_id = 0", "not a Tidebook backup"),
        ("DROP TABLE records", "is damaged"),
        ("UPDATE records SET data = x'00' WHERE position = 2", "does not match its hash"),
        ("DELETE FROM records WHERE address = 'token:ETH' AND position > 1", "token:ETH"),
    ],
)
def test_a_bad_backup_restores_nothing(traded, tmp_path, damage, complaint):
    backup = shutil.copy(traded[1], tmp_path / "backup")
    with closing(sqlite3.connect(backup)) as db, db:
        db.execute(damage)
    result = CliRunner().invoke(app, ["restore", str(backup), "--data", str(tmp_path / "new")])
    assert result.exit_code == 1
    assert complaint in f"{result.stderr} {result.exception}"
    assert not (tmp_path / "new").exists()


def test_init_protects_its_own_markets_and_warns_of_one_with_no_model(tmp_path):
    assert Shell().run("init --data", tmp_path / "ready").err == ""
    risks = read_genesis_file(tmp_path / "ready").genesis.risks
    assert [risk.risk_model for _, risk in risks] == ["protected"] * 2

    text = '[[token]]\nsymbol = "USD"\ndecimals = 6\n'
    for base, model in (("OIL", ""), ("GAS", 'risk_model = "classic"')):
        text += f'[[perpetual]]\nsymbol = "{base}/USD:USD"\ntick = 1\nindex_price = 70\n{model}\n'
    (tmp_path / "own.toml").write_text(text)
    result = Shell().run("init --json --data", tmp_path / "own", "--config", tmp_path / "own.toml")
    [warning] = result.err.splitlines()
    assert warning.startswith("OIL/USD:USD names no risk_model")
    assert (result.status, json.loads(result.out)["dev"]) == (0, False)
    assert read_genesis_file(tmp_path / "own").genesis.risks == []


def test_nothing_is_overwritten(traded, tmp_path):
    data, backup, _ = traded
    run("init", "--data", tmp_path)
    files = {path: path.read_bytes() for path in (backup, *tmp_path.iterdir())}
    for command in (
        ["init", "--data", tmp_path],
        ["restore", backup, "--data", tmp_path],
        ["restore", backup, "--data", data],
        ["backup", backup, "--data", data],
    ):
        with pytest.raises(TidebookError, match="ALREADY_EXISTS"):
            run(*command)
    assert files == {path: path.read_bytes() for path in (backup, *tmp_path.iterdir())}


def test_a_config_is_real_unless_it_says_otherwise(tmp_path):
    config = tmp_path / "markets.toml"
    config.write_text('[[token]]\nsymbol = "EUR"\ndecimals = 2\n')
    run("init", "--data", tmp_path / "network", "--config", config)
    genesis = read_genesis_file(tmp_path / "network").genesis
    assert (genesis.dev, genesis.wallets) == (False, [])
    assert genesis.admin == read_key(tmp_path / "network" / "admin.key").public


def test_a_node_that_other_machines_reach_encrypts_its_clients(tmp_path, reserve):
    port = reserve(4)[0]
    [listed] = ask("init", "--data", tmp_path, "--node", f"{ELSEWHERE}:{port}")["endpoints"]
    parameters, _ = load_node(tmp_path, None, False)
    assert (parameters.client_bind, parameters.encrypt_clients) == (
        f"tcp://{ELSEWHERE}:{port}",
        True,
    )
    edit(tmp_path, "client_port =", 'listen = "127.0.0.1"\nclient_port =')
    with running(tmp_path) as [printed]:
        assert printed == listed
        with Client(f"tcp://127.0.0.1:{port}#{printed.partition('#')[2]}") as client:
            assert client.fetch_markets()
        with Client(f"tcp://127.0.0.1:{port}", timeout=0.5) as plain, pytest.raises(OutcomeUnknown):
            plain.fetch_markets()


def test_an_operator_sets_the_rate_of_an_account(tmp_path, reserve):
    run("init", "--data", tmp_path, *places(1, reserve))
    edit(tmp_path, "[[node]]\n", "[limits]\nrequests_per_second = 1\n[[node]]\n")
    assert load_node(tmp_path, None, False)[0].limits == Limits(requests_per_second=1)
    key, mint = Key.generate(), Mint(bytes(32), 1)
    with (
        running(tmp_path) as [endpoint],
        Client(endpoint, read_key(tmp_path / "admin.key")) as admin,
        Client(endpoint, key) as trader,
    ):
        admin.mint("USDT", 5, key)
        replies = admin.send_all([admin.prepare("token:USDT", mint) for _ in range(500)])
        assert {code_of(reply) for reply in replies} == {None, "BUSY"}
        trader.transfer("USDT", 1, Key.generate())


def test_a_development_network_stays_on_loopback_unless_exposed(config, tmp_path):
    run("init", "--data", tmp_path, "--config", config, "--node", ELSEWHERE)
    edit(tmp_path, "127.0.0.1:7403", "0.0.0.0:7403")
    parameters, endpoint = load_node(tmp_path, None, expose=False)
    binds = (
        parameters.client_bind,
        parameters.feed_bind,
        parameters.peer_bind,
        parameters.metrics_bind,
    )
    assert all("127.0.0.1:" in bind for bind in binds)
    assert str(endpoint) == "tcp://127.0.0.1:7400"
    parameters, endpoint = load_node(tmp_path, None, expose=True)
    assert (parameters.client_bind, parameters.encrypt_clients) == (f"tcp://{ELSEWHERE}:7400", True)


def test_a_node_refuses_a_key_that_others_can_read_or_that_is_not_listed(tmp_path):
    run("init", "--data", tmp_path, "--node", "127.0.0.1", "--node", "127.0.0.1")
    with pytest.raises(TidebookError, match="--index"):
        load_node(tmp_path, None, False)
    (tmp_path / "node-0.key").chmod(0o640)
    with pytest.raises(TidebookError, match="chmod 600"):
        load_node(tmp_path, 0, False)
    (tmp_path / "node-1.key").replace(tmp_path / "node-0.key")
    with pytest.raises(TidebookError, match="lists another for node 0"):
        load_node(tmp_path, 0, False)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("version = 1", "version = 2", "reads version = 1"),
        ('network_id = "', 'network_id = "0', "64 hexadecimal digits"),
        ("feed_port", "feed_prot", "Did you mean 'feed_port'"),
        ("7401", '"7401"', "whole number"),
        ("7401", "7400", "not another of the node's"),
        ('host = "127.0.0.1"', 'host = "127.0.0.1:1"', "no port"),
        ("127.0.0.1:7403", "7403", "Write metrics like"),
        ("[[node]]\n", '[nats]\nservers = ["nats://127.0.0.1:1"]\n[[node]]\n', "is embedded"),
        ("[[node]]\n", "[limits]\nconnections = 0\n[[node]]\n", "from 1 to"),
        ("[[node]]\n", "[limits]\nconnections = true\n[[node]]\n", "whole number"),
        ("[[node]]\n", "[limits]\nconections = 9\n[[node]]\n", "Did you mean 'connections'"),
        ("[[node]]\n", "[[limits]]\n[[limits]]\n[[node]]\n", "one .limits. table"),
    ],
)
def test_a_mistake_in_the_network_file_is_named(tmp_path, old, new, complaint):
    run("init", "--data", tmp_path)
    edit(tmp_path, old, new)
    with pytest.raises(TidebookError, match=f"network.toml.*{complaint}"):
        load_node(tmp_path, None, False)


def test_an_empty_network_file_is_not_taken_for_a_config(tmp_path):
    run("init", "--data", tmp_path)
    (tmp_path / "network.toml").write_text("")
    with pytest.raises(TidebookError, match="Copy it from another machine"):
        load_node(tmp_path, None, expose=False)
