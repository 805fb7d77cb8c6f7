import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

from tests.simulation.__main__ import main
from tests.simulation.run import simulate
from tidebook.node.hosting.retransmitter import Retransmitter

FAULTS = [
    *(
        f"{kind} {fate}"
        for kind in ("letter", "ack", "request", "reply")
        for fate in ("dropped", "repeated", "delayed", "reordered")
    ),
    *(
        f"{failure} in an append that {fate}"
        for failure in ("crash", "error")
        for fate in ("landed", "was lost")
    ),
    "lost in a partition",
    "clock skewed",
    "clock stepped ahead",
    "clock stepped back",
    "lull beyond the freshness window",
    "snapshot",
    "torn snapshot",
    "node crashed",
    "recovery from a snapshot",
    "recovery from the first record",
    "failover from a live writer",
    "commit by a deposed writer",
    "append landed late",
    "append fenced",
    "read fenced",
    "actor raised",
    "answer given again",
    "unstored STALE_REQUEST",
    "unstored NOT_AUTHORIZED",
    "unstored INSUFFICIENT_FUNDS",
]
EVENTS = [
    "Traded",
    "Deposited",
    "Withdrawn",
    "Transferred",
    "Minted",
    "Burned",
    "PositionChanged",
    "PositionVaporized",
    "FundingSettled",
    "IndexChanged",
    "NonceRaised",
    "SignerSet",
    "TimeAdvanced",
    "PairRemoved",
    "Continue",
    "CheckIndex",
]


def test_hundreds_of_seeds_keep_every_promise_through_every_kind_of_fault():
    seen = Counter()
    for seed in range(300):
        try:
            seen += simulate(seed).seen
        except Exception as error:
            error.add_note(f"Repeat it with: python -m tests.simulation --seed {seed}")
            raise
    assert [what for what in FAULTS + EVENTS if not seen[what]] == []


def traced(seed):
    lines = []
    return simulate(seed, lines.append), lines


def test_a_seed_gives_the_same_run_with_or_without_a_trace_and_another_seed_does_not():
    outcome, lines = traced(1)
    assert traced(1) == (outcome, lines)
    assert simulate(1) == outcome
    assert simulate(2).digest != outcome.digest


def test_a_run_does_not_depend_on_the_hash_seed():
    script = (
        "from tests.simulation.run import simulate as s; print([s(n, print) for n in range(8)])"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"PYTHONHASHSEED": hash_seed},
        )
        for hash_seed in ("1", "2")
    )
    assert first.count(b"healed: ") == 8
    assert first == second


def test_the_command_traces_one_seed(capsys):
    assert main(["--seed", "3"]) == 0
    printed = capsys.readouterr().out
    assert "commit: factory 1\n" in printed
    assert printed.endswith(f"Seed 3 passed: {simulate(3).digest}\n")


def test_the_command_counts_seeds_and_names_one_that_fails(capsys, monkeypatch):
    assert main(["--seeds", "2"]) == 0
    assert "2 of 2 seeds passed." in capsys.readouterr().out
    monkeypatch.setattr(Retransmitter, "overdue", lambda *_: [])
    assert main(["--seeds", "3", "--first", "10"]) == 1
    assert "python -m tests.simulation --seed 1" in capsys.readouterr().out
