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
from tidebook.node.serving.signature_queue import PATIENCE_TICKS, SignatureQueue

GOOD = ALICE.public + ALICE.sign(bytes(32)) + bytes(32)
FORGED = GOOD[:-1] + b"\1"
SHAPES = [[GOOD], [FORGED], [], [GOOD, GOOD], [GOOD, FORGED], [GOOD], [FORGED, GOOD]]


@pytest.fixture
def queue():
    """With its verifier running."""
    with closing(SignatureQueue()) as queue:
        expected = join(queue, 20)
        assert list(queue.release()) == expected
        read(queue)
        yield queue


def join(queue, count):
    for n in range(count):
        queue.join(n, SHAPES[n % len(SHAPES)])
    return [(n, FORGED not in SHAPES[n % len(SHAPES)]) for n in range(count)]


def read(queue):
    assert select.select([queue.output], [], [], 60)[0]
    queue.read()


def released(queue, count):
    found = list(queue.release())
    while len(found) < count:
        read(queue)
        found += queue.release()
    return found


@pytest.mark.parametrize("count", [50, 2_000], ids=["within the pipe", "beyond it"])
def test_each_call_gets_its_own_verdict_in_the_order_of_arrival(queue, count):
    expected = join(queue, count)
    assert list(queue.release()) == [], "the first call waits for the verifier"
    assert released(queue, count) == expected


def test_a_lone_call_does_not_wait_for_the_verifier(queue):
    expected = join(queue, 2)
    assert list(queue.release()) == expected


def test_what_a_dead_verifier_held_is_checked_by_the_node(queue):
    os.kill(queue._process.pid, signal.SIGSTOP)
    expected = join(queue, 100)
    assert list(queue.release()) == []
    queue._process.kill()
    assert released(queue, 100) == expected
    expected = join(queue, 100)
    assert list(queue.release()) == expected


def test_what_a_hung_verifier_held_is_checked_by_the_node_in_the_end(queue):
    for _ in range(2 * PATIENCE_TICKS):
        queue.tick()
    os.kill(queue._process.pid, signal.SIGSTOP)
    expected = join(queue, 100)
    for _ in range(PATIENCE_TICKS + 1):
        assert list(queue.release()) == []
        queue.tick()
    assert list(queue.release()) == expected


def test_what_the_verifiers_interpreter_prints_is_never_taken_for_a_verdict(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import os\nos.write(1, b'R\\1\\1')\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with closing(SignatureQueue()) as queue:
        expected = join(queue, 20)
        assert list(queue.release()) == expected
        read(queue)
        expected = join(queue, 100)
        assert list(queue.release()) == [], "the verifier is in use"
        assert released(queue, 100) == expected


@pytest.mark.parametrize("stray", [b"\1" * 500, b"\1R"], ids=["too many", "not a verdict"])
def test_a_verifier_that_is_out_of_step_is_not_believed(queue, stray):
    pid = queue._process.pid
    os.kill(pid, signal.SIGSTOP)
    expected = join(queue, 100)
    assert list(queue.release()) == []
    Path(f"/proc/{pid}/fd/{queue._process.args[-1]}").write_bytes(stray)
    assert released(queue, 100) == expected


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
