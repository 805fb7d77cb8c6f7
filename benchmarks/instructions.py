"""Counts the machine instructions that the Pair spends on a command. It needs valgrind.

    python benchmarks/instructions.py [FLOW]

The count does not depend on what else the machine does, so it shows a change of a percent that a
timing would hide. It says nothing of cache misses.
"""

import os
import re
import subprocess
import sys
from itertools import islice

from tidebook.clients.files import read_flow
from tidebook.node.bench import core
from tidebook.node.bench.flow import generate_flow
from tidebook.node.bench.workload import Workload
from tidebook.node.hosting.garbage_collector import tune_collector

COMMANDS = 20_000
ROUNDS = 3


def play(rounds: int, paths: list[str]) -> None:
    flow = list(islice(read_flow(paths[0]), COMMANDS)) if paths else generate_flow(COMMANDS)
    workload = Workload(flow)
    requests = core.requests_for(workload.singles)
    pairs = [core.funded_pair(workload.spec, workload.funds) for _ in range(ROUNDS)]
    tune_collector()
    for pair in pairs[:rounds]:
        core.seconds_to_apply(pair, requests)
    print(len(requests), flush=True)
    # Freeing the books is no part of a command.
    os._exit(0)


def instructions_per_command(rounds: int, paths: list[str]) -> float:
    valgrind = [
        "valgrind",
        "--tool=cachegrind",
        "--cache-sim=no",
        "--cachegrind-out-file=/dev/null",
    ]
    command = [*valgrind, sys.executable, __file__, "--play", str(rounds), *paths]
    environment = {**os.environ, "PYTHONHASHSEED": "0"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    [total] = re.findall(r"I\s+refs:\s+([\d,]+)", done.stderr)
    return int(total.replace(",", "")) / int(done.stdout)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--play"]:
        play(int(sys.argv[2]), sys.argv[3:])
    idle, busy = (instructions_per_command(rounds, sys.argv[1:]) for rounds in (0, ROUNDS))
    print(f"{(busy - idle) / ROUNDS:,.0f} instructions a command")
