"""That the benchmark measures real work. No test here looks at a speed."""

import json
import subprocess
import sys
from collections import Counter

from tidebook.messages.orders import CancelRejected, OrderChanged, Traded
from tidebook.node.bench import core
from tidebook.node.bench.flow import generate_flow
from tidebook.node.bench.workload import Workload


def test_the_generated_flow_has_its_mix_trades_and_pays_fees():
    flow = generate_flow(20_000)
    assert flow == generate_flow(20_000)
    mix = Counter(command.type or command.action for command in flow)
    shares = {kind: round(100 * count / len(flow)) for kind, count in mix.items()}
    for kind, percent in {"limit": 49, "cancel": 46, "ioc": 5, "reduce": 0}.items():
        assert abs(shares[kind] - percent) <= 1

    workload = Workload(flow)
    pair = core.funded_pair(workload.spec, workload.funds)
    for request in core.requests_for(workload.singles):
        pair.submit(bytes(32), request)
    replies, events, letters = pair.drain()
    assert (len(replies), letters, pair.faults()) == (len(flow), [], [])
    assert not any(isinstance(event, CancelRejected) for event in events)
    assert not any(isinstance(e, OrderChanged) and e.status == "rejected" for e in events)
    trades = [event for event in events if isinstance(event, Traded)]
    assert len(trades) == mix["ioc"]
    assert all(trade.taker.fee + trade.maker.fee for trade in trades)


def test_the_command_prints_every_figure_and_leaves_nothing_behind(tmp_path):
    command = [sys.executable, "-c", "from tidebook.node.cli import main; main()", "bench"]
    options = ["--json", "--commands", "1000"]
    done = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, check=True)
    figures = json.loads(done.stdout)
    rates = ["verify_per_s", "core_per_s", "single_per_s", "batch_per_s"]
    assert all(figures[key] > 0 for key in [*rates, "floor_ms", "idle_p50_ms", "idle_p99_ms"])
    assert figures["commands"] == 1_000
    assert list(tmp_path.iterdir()) == []
