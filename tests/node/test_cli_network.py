import json
import os
import signal
import socket
import sqlite3
from contextlib import closing
from importlib.metadata import version
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.node.command_line import Shell
from tidebook.clients import Client, Key
from tidebook.messages.errors import TidebookError
from tidebook.node import LocalNetwork
from tidebook.node.journal.sqlite import file_name


def assert_nothing_is_left(process):
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_up_prints_accounts_and_leaves_nothing_after_ctrl_c():
    with Shell().process("up --port 0") as up:
        lines = []
        while not lines or not lines[-1].startswith("Ready"):
            lines.append(up.stdout.readline())
            assert lines[-1], up.stderr.read()
        fields = {line.split()[0]: line.split()[1:] for line in lines if line.strip()}
        account = fields["(9)"][0]
        assert Shell(fields["Node"][1]).json(f"balance --of {account}")["ETH"]["wallet"] == "1000"

        os.killpg(up.pid, signal.SIGINT)
        assert (up.stderr.read(), up.wait()) == ("", 0)
        assert_nothing_is_left(up)
        assert not os.access(fields["Data"][0], os.F_OK)


def test_up_outlives_a_killed_node_and_keeps_its_data(tmp_path):
    with Shell().process("up --port 0 --nodes 2 --json --data", tmp_path) as up:
        started = json.loads(up.stdout.readline())
        assert len(started["accounts"]) == 10
        sh = Shell(started["endpoints"][0])
        sh.text("order ETH/USDT sell 1 2000")
        with Client(started["endpoints"], Key.dev(10)) as admin:
            admin.create_market("ETH/BTC", tick="0.0001", lot="0.01")
        assert sh.json("audit")["ok"]

        os.kill(started["pids"][1], signal.SIGKILL)
        assert "The others go on" in up.stderr.readline()
        up.terminate()
        assert up.wait() == 0
        assert_nothing_is_left(up)

    with Shell().process("up --port 0 --json --data", tmp_path) as up:
        started = json.loads(up.stdout.readline())
        assert "ETH/BTC" in started["markets"]
        assert Shell(started["endpoints"][1]).json("book ETH/USDT")["asks"] == [["2000", "1"]]
        for pid in started["pids"]:
            os.kill(pid, signal.SIGKILL)
        assert up.wait() == 1
        assert "error: NODE_STOPPED" in up.stderr.read()


def test_up_says_why_a_node_cannot_start():
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        taken.listen()
        port = taken.getsockname()[1]
        with Shell().process(f"up --port {port}") as up:
            message = up.stderr.read()
            assert up.wait() == 1
            assert str(port) in message
            assert "Traceback" not in message
            assert_nothing_is_left(up)


def test_the_demo_serves_a_dashboard_on_three_nodes():
    with Shell().process("up --demo --port 0 --dashboard-port 0 --json") as up:
        started = json.loads(up.stdout.readline())
        assert len(started["endpoints"]) == 3
        models = [m["risk_model"] for m in Shell(started["endpoints"][0]).json("markets")]
        assert models == [None, None, "protected", "protected"]
        with build_opener(ProxyHandler({})).open(started["dashboard"]) as page:
            assert page.status == 200
        os.killpg(up.pid, signal.SIGINT)
        assert "Traceback" not in up.stderr.read()
        assert up.wait() == 0
        assert_nothing_is_left(up)


def test_audit_agrees_by_folder_and_by_endpoint_and_finds_damage(tmp_path):
    with LocalNetwork(data=tmp_path) as net:
        sh = Shell(net.endpoints[0])
        sh.text("order ETH/USDT sell 1 2000")
        sh.text("order ETH/USDT buy 1 2000 --account 1")
        remote, stored = sh.json("audit"), sh.json("audit --data", tmp_path)
        assert remote["ok"]
        assert (remote["actors"], remote["supply"]) == (stored["actors"], stored["supply"])

        journal = tmp_path / "node-0" / "journal" / file_name("market:ETH/USDT")
        with closing(sqlite3.connect(journal)) as db, db:
            (record,) = db.execute("SELECT data FROM records WHERE position = 2").fetchone()
            damaged = record[:-1] + bytes([record[-1] ^ 1])
            db.execute("UPDATE records SET data = ? WHERE position = 2", (damaged,))
        assert "market:ETH/USDT" in sh.refusal("audit")

    result = Shell().run("audit --json --data", tmp_path)
    assert (result.status, json.loads(result.out)["ok"]) == (1, False)
    assert "market:ETH/USDT" in result.err


def test_a_running_replicated_network_is_audited_by_endpoint(tmp_path):
    with LocalNetwork(data=tmp_path, replicated=True) as net:
        sh = Shell(net.endpoints[0])
        assert sh.json("audit")["ok"]
        assert "--endpoint" in sh.refusal("audit --data", tmp_path)


def test_audit_does_not_pass_a_folder_with_no_network(tmp_path):
    assert "NO_NETWORK" in Shell().refusal("audit --data", tmp_path)


def test_the_version_is_the_installed_one():
    assert Shell().text("--version") == f"tidebook {version('tidebook')}\n"


@pytest.mark.parametrize("options", [{"nodes": "2"}, {"nodes": 0}, {"config": {"dev": True}}])
def test_a_local_network_is_not_made_from_bad_options(options):
    with pytest.raises(TidebookError, match="BAD_PARAMETER"):
        LocalNetwork(**options)
