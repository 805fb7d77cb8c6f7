"""Runs every measurement of `tidebook bench`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median, quantiles
from typing import Final

from tidebook.actors.book import side
from tidebook.node.bench import core, floors
from tidebook.node.bench.served import serving
from tidebook.node.bench.workload import Workload
from tidebook.node.hosting.garbage_collector import tune_collector

LIST_SIZE: Final = 100
_CORE_ROUNDS: Final = 5
_SAMPLES: Final = 2_000
_TURN: Final = 200
_MOST_SINGLES: Final = 120_000
"""All are signed beforehand, and must be sent while they are fresh."""
_PACED_S: Final = 3


@dataclass(frozen=True)
class Figures:
    """A rate counts commands: orders, cancels and reductions alike."""

    commands: int
    compiled: bool
    verify_per_s: float
    core_per_s: float
    single_per_s: float
    batch_per_s: float
    round_trip_ms: float
    commit_ms: float
    floor_ms: float
    idle_p50_ms: float
    idle_p99_ms: float
    loaded_per_s: float
    loaded_p50_ms: float
    loaded_p99_ms: float


def measure(workload: Workload, folder: Path, say: Callable[[str], None]) -> Figures:
    """`folder` is on the disk to measure, and `say` names each stage as it starts."""
    singles, count = workload.singles[:_MOST_SINGLES], len(workload.singles)
    samples = min(_SAMPLES, max(count, 2))
    say("the state machine")
    requests = core.requests_for(workload.singles)
    tune_collector()
    pairs = (core.funded_pair(workload.spec, workload.funds) for _ in range(_CORE_ROUNDS))
    core_s = median(core.seconds_to_apply(pair, requests) for pair in pairs)

    # A shared machine changes its pace, so the latency and its floor take turns.
    say("one order at a time, and its floor")
    with serving(workload, folder) as [node], floors.floor_in(folder) as floor:
        calls, idle = node.sign(singles[:samples]), []
        for start in range(0, samples, _TURN):
            floor.sample(_TURN)
            idle += node.idle_latencies_s(calls[start : start + _TURN])
    round_trip_s, commit_s = median(floor.round_trips), median(floor.commits)
    say("one order per signature")
    with serving(workload, folder) as [node]:
        calls, verifications = node.sign(singles), floors.verifications(2 * samples)
        single_per_s = len(singles) / node.seconds_to_pipeline(calls, 1_024)
        verifications += floors.verifications(2 * samples)
    say(f"{LIST_SIZE} orders per signature")
    with serving(workload, folder) as [node]:
        batch_s = node.seconds_to_pipeline(node.sign(workload.lists(LIST_SIZE)), 64)
    say("half the top rate")
    with serving(workload, folder) as [node]:
        paced = node.sign(singles[: int(_PACED_S * single_per_s / 2) + 1])
        loaded = node.paced_latencies_s(paced, single_per_s / 2)

    return Figures(
        commands=count,
        compiled=not side.__file__.endswith(".py"),
        verify_per_s=1 / _best_turn(floor.verifications + verifications),
        core_per_s=count / core_s,
        single_per_s=single_per_s,
        batch_per_s=count / batch_s,
        round_trip_ms=1e3 * round_trip_s,
        commit_ms=1e3 * commit_s,
        floor_ms=1e3 * (round_trip_s + median(floor.verifications) + commit_s),
        idle_p50_ms=1e3 * median(idle),
        idle_p99_ms=1e3 * _p99(idle),
        loaded_per_s=single_per_s / 2,
        loaded_p50_ms=1e3 * median(loaded),
        loaded_p99_ms=1e3 * _p99(loaded),
    )


def _best_turn(spans: list[float]) -> float:
    """A slow moment must not flatter the rates that are compared with this."""
    return min(median(spans[start : start + _TURN]) for start in range(0, len(spans), _TURN))


def _p99(values: list[float]) -> float:
    return quantiles(values, n=100, method="inclusive")[98] if len(values) > 1 else values[0]
