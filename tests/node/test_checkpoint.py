"""Signatures that are checked by the verifier process, and by the node when that is gone."""

import os
import select
import signal
from contextlib import closing
from pathlib import Path

import pytest
from msgspec.structs import replace

from tests.node.rig import ALICE, PAIR, SMALL, Line, buy, code_of, log_of
from tidebook.messages.markets import GetOpenOrders
from tidebook.node import LocalNetwork
from tidebook.node.serving.checkpoint import PATIENCE_TICKS, Checkpoint

GOOD = ALICE.public + ALICE.sign(bytes(32)) + bytes(32)
FORGED = GOOD[:-1] + b"\1"
SHAPES = [[GOOD], [FORGED], [], [GOOD, GOOD], [GOOD, FORGED], [GOOD], [FORGED, GOOD]]


@pytest.fixture
def checkpoint():
    """With its verifier running."""
    with closing(Checkpoint()) as checkpoint:
        expected = join(checkpoint, 20)
        assert list(checkpoint.release()) == expected
        read(checkpoint)
        yield checkpoint


def join(checkpoint, count):
    for n in range(count):
        checkpoint.join(n, SHAPES[n % len(SHAPES)])
    return [(n, FORGED not in SHAPES[n % len(SHAPES)]) for n in range(count)]


def read(checkpoint):
    assert select.select([checkpoint.output], [], [], 60)[0]
    checkpoint.read()


def released(checkpoint, count):
    found = list(checkpoint.release())
    while len(found) < count:
        read(checkpoint)
        found += checkpoint.release()
    return found


@pytest.mark.parametrize("count", [50, 2_000], ids=["within the pipe", "beyond it"])
def test_each_call_gets_its_own_verdict_in_the_order_of_arrival(checkpoint, count):
    expected = join(checkpoint, count)
    assert list(checkpoint.release()) == [], "the first call waits for the verifier"
    assert released(checkpoint, count) == expected


def test_a_lone_call_does_not_wait_for_the_verifier(checkpoint):
    expected = join(checkpoint, 2)
    assert list(checkpoint.release()) == expected


def test_what_a_dead_verifier_held_is_checked_by_the_node(checkpoint):
    os.kill(checkpoint._process.pid, signal.SIGSTOP)
    expected = join(checkpoint, 100)
    assert list(checkpoint.release()) == []
    checkpoint._process.kill()
    assert released(checkpoint, 100) == expected
    expected = join(checkpoint, 100)
    assert list(checkpoint.release()) == expected


def test_what_a_hung_verifier_held_is_checked_by_the_node_in_the_end(checkpoint):
    for _ in range(2 * PATIENCE_TICKS):
        checkpoint.tick()
    os.kill(checkpoint._process.pid, signal.SIGSTOP)
    expected = join(checkpoint, 100)
    for _ in range(PATIENCE_TICKS + 1):
        assert list(checkpoint.release()) == []
        checkpoint.tick()
    assert list(checkpoint.release()) == expected


def test_what_the_verifiers_interpreter_prints_is_never_taken_for_a_verdict(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import os\nos.write(1, b'R\\1\\1')\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with closing(Checkpoint()) as checkpoint:
        expected = join(checkpoint, 20)
        assert list(checkpoint.release()) == expected
        read(checkpoint)
        expected = join(checkpoint, 100)
        assert list(checkpoint.release()) == [], "the verifier is in use"
        assert released(checkpoint, 100) == expected


@pytest.mark.parametrize("stray", [b"\1" * 500, b"\1R"], ids=["too many", "not a verdict"])
def test_a_verifier_that_is_out_of_step_is_not_believed(checkpoint, stray):
    pid = checkpoint._process.pid
    os.kill(pid, signal.SIGSTOP)
    expected = join(checkpoint, 100)
    assert list(checkpoint.release()) == []
    Path(f"/proc/{pid}/fd/{checkpoint._process.args[-1]}").write_bytes(stray)
    assert released(checkpoint, 100) == expected


def test_forgeries_in_a_long_burst_are_refused_and_the_rest_keep_their_order():
    with LocalNetwork(SMALL) as net, Line(net) as line:
        net.client(0).deposit("ETH/USD", "USD", 10_000)
        orders = [line.sign(ALICE, PAIR, buy(1, 1, client_id=str(n))) for n in range(1_400)]
        for n in range(0, len(orders), 2):
            orders[n] = replace(orders[n], signature=orders[n + 1].signature)
        calls = [line.send(PAIR, order) for order in orders]
        assert [code_of(line.reply_to(call)) for call in calls] == ["BAD_SIGNATURE", None] * 700
        resting = line.ask(PAIR, GetOpenOrders(ALICE.public)).orders
        assert [order.client_id for order in resting] == [str(n) for n in range(1, 1_400, 2)]
        assert "verifier" not in log_of(net)
