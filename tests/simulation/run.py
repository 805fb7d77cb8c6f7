"""One seed from start to end: a storm, then calm, then the checks."""

import logging
from collections import Counter
from hashlib import sha256
from typing import NamedTuple
from unittest.mock import patch

from tests.harness import ADMIN
from tests.simulation.chaos import Chaos
from tests.simulation.checks import Checks
from tests.simulation.clients import Clients, code_of
from tests.simulation.cluster import Cluster
from tests.simulation.traffic import GENESIS, SPOT, Traffic
from tests.simulation.world import World, expect
from tidebook.messages import limits
from tidebook.messages.codes import Code
from tidebook.messages.markets import Withdraw

ACTIONS = 36
FAULTS = 6
STORM_MS = 1_800
CALM_S = 30


class Outcome(NamedTuple):
    """`seen` counts what happened, by kind. `digest` covers every journal."""

    seen: Counter
    digest: str


def simulate(seed, trace=None):
    """`trace` is called with a line for each thing that happens."""
    log = logging.getLogger("tidebook.node.hosting")
    level = log.level
    # The faults are made on purpose, and formatting their tracebacks is slow.
    log.setLevel(logging.CRITICAL)
    try:
        # The traffic is far too light to fill a slice of the real size.
        with patch.object(limits, "STEPS_PER_SLICE", (1, 3, limits.STEPS_PER_SLICE)[seed % 3]):
            return _simulate(World(seed, trace))
    finally:
        log.setLevel(level)


def _simulate(world):
    cluster = Cluster(world, GENESIS)
    clients, chaos = Clients(cluster), Chaos(cluster)
    traffic = Traffic(world, clients)
    traffic.approve()
    for _ in range(2):
        for _ in range(ACTIONS // 2):
            world.after(world.between(200, STORM_MS // 2), traffic.act)
        for _ in range(FAULTS // 2):
            world.after(world.between(0, STORM_MS // 2), chaos.strike)
        world.run_for(STORM_MS // 2)
        if world.chance(0.1):
            world.note("lull beyond the freshness window")
            world.run_for(world.between(58_000, 64_000))
    chaos.heal()
    _settle(cluster, clients)
    last = clients.send(ADMIN, SPOT, Withdraw("USD"))
    _settle(cluster, clients)
    Checks(cluster, clients.calls).run()
    expect(code_of(last.reply) is not Code.STALE_REQUEST, "locked out", "a new request is stale")
    heads = [disk.records[-1][:32] for disk in cluster.archive.disks.values()]
    return Outcome(world.seen, sha256(b"".join(heads)).hexdigest())


def _settle(cluster, clients):
    """Until a second passes with nothing to do. Each host checks its lease in every second."""
    world = cluster.world
    for _ in range(CALM_S):
        before = world.seen["commit"], world.seen["host stopped"]
        for host in cluster.hosts.values():
            host.wake()
        world.run_for(1_000)
        if (
            before == (world.seen["commit"], world.seen["host stopped"])
            and not clients.unanswered()
            and not any(host.runner.retransmitter.is_waiting() for host in cluster.hosts.values())
        ):
            return
