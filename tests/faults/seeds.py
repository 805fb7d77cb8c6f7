"""Runs many seeds on one backend, several at a time."""

import logging
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.faults import on_disk, on_nats
from tidebook.node.launching.nats_cluster import NatsCluster

AT_ONCE = {"disk": 2, "nats": 6}
"""A seed on NATS mostly waits for timeouts."""


def attempt(run, seed):
    """What happened, or the traceback."""
    logging.disable(logging.ERROR)
    try:
        return run(seed)
    except Exception:
        return traceback.format_exc(limit=-4)


def run_seeds(backend, seeds):
    """True if all of them pass."""
    seen, failed = Counter(), 0
    with ExitStack() as cleanup:
        run = on_disk.run
        if backend == "nats":
            folder = Path(cleanup.enter_context(TemporaryDirectory()))
            run = partial(on_nats.run, nats=cleanup.enter_context(NatsCluster(folder)).access)
        pool = cleanup.enter_context(ProcessPoolExecutor(AT_ONCE[backend], get_context("spawn")))
        outcomes = zip(seeds, pool.map(partial(attempt, run), seeds), strict=True)
        for done, (seed, outcome) in enumerate(outcomes, 1):
            if isinstance(outcome, str):
                failed += 1
                print(f"--backend {backend} --first {seed} --seeds 1\n{outcome}", flush=True)
            else:
                seen += outcome
            if done % 25 == 0:
                print(f"{backend}: {done:,} seeds run, {failed:,} failed", file=sys.stderr)
    for what, times in sorted(seen.items()):
        print(f"{times:>10,} {what}")
    print(f"{backend}: {len(seeds) - failed:,} of {len(seeds):,} seeds passed.", flush=True)
    return not failed
