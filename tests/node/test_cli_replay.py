import os
import pty
import signal
from contextlib import suppress

import pytest

from tests.node.command_line import Shell
from tidebook.node import LocalNetwork

FLOW = """time,action,id,account,side,type,price,amount
0,place,a,ann,sell,limit,150.5,4
1,reduce,a,ann,,,,1
2,place,b,ben,buy,market,,5
3,cancel,a,ann,,,,
"""


@pytest.fixture
def flow(tmp_path):
    path = tmp_path / "flow.csv"
    path.write_text(FLOW)
    return path


@pytest.mark.recorded
@pytest.mark.parametrize(("name", "trades"), [("btcusd-bitstamp", 284), ("aapl-nasdaq", 4_104)])
def test_a_real_flow_gives_exactly_its_trades(flows, tmp_path, name, trades):
    out = tmp_path / "trades.csv"
    summary = Shell().json("replay", flows / f"{name}.csv.gz", "--trades", out)
    assert (summary["trades"], summary["audit"]["ok"]) == (trades, True)
    assert out.read_bytes() == (flows / f"{name}.trades.csv").read_bytes()


def test_a_terminal_gets_a_progress_bar_and_a_pipe_the_summary(flow):
    ours, theirs = pty.openpty()
    with Shell(TERM="xterm").process("replay", flow, stderr=theirs) as replay:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
        os.close(ours)
        assert b"Replaying" in shown
        assert replay.stdout.read().splitlines()[1:] == [
            "trades    1",
            "refused   1 ORDER_NOT_OPEN",
            "audit     passed",
        ]


def test_replay_into_a_running_network_until_it_is_stopped(flow):
    with LocalNetwork(nodes=2) as net:
        sh, endpoint = Shell(net.endpoints[0]), net.endpoints[0]
        summary = sh.json(f"replay --endpoint {endpoint} --symbol ETH/USDT --speed 100", flow)
        assert (summary["trades"], summary["audit"]["ok"]) == (1, True)
        assert [trade["amount"] for trade in sh.json("trades ETH/USDT")] == ["3"]

        with sh.process(f"replay --endpoint {endpoint} --speed 0.0001", flow) as replay:
            assert replay.stderr.readline() == "Playing 4 commands on FLOW/CASH.\n"
            replay.send_signal(signal.SIGTERM)
            assert (replay.stderr.read(), replay.wait()) == ("", 143)


def test_bad_files_are_refused_before_play(flow, tmp_path):
    sh = Shell()
    assert "missing.csv" in sh.refusal("replay", tmp_path / "missing.csv")
    assert "Cannot write" in sh.refusal("replay", flow, "--trades", tmp_path / "no" / "out.csv")
    assert sh.run("replay", flow, "--trades", flow).status == 2
    assert flow.read_text() == FLOW
    flow.write_text(FLOW.replace("market", "marked"))
    assert "line 4" in sh.refusal("replay", flow)
