"""One seed on the replicated journal: two nodes behind a relay, trading, a backup and a restore."""

import os
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from unittest.mock import patch

from msgspec.structs import replace

from tests.faults.exchange import TRIES, Exchange
from tests.faults.relay import KINDS, Fault, Relay
from tests.node.runners import ETH, GENESIS, MARKET, USD
from tests.node.traffic import wait_for
from tests.simulation.world import expect
from tidebook.messages.addresses import FACTORY, ORACLE
from tidebook.node.journal import genesis_file
from tidebook.node.journal.interface import JournalUnavailable
from tidebook.node.journal.jetstream import connection, leases, objects, streams
from tidebook.node.journal.opening import open_replicated, open_store
from tidebook.node.operating import restore
from tidebook.node.operating.backup import Backup, write_backup

COMMANDS = 16
PACE = 0.2
"""All timeouts and leases are this much of what they are in earnest."""
PLACEMENT = {FACTORY: 0, ORACLE: 0, ETH: 0, USD: 1, MARKET: 1}


@contextmanager
def hurried(modules=(connection, leases, streams)):
    """Messages are small too, so that most lists make a record of several chunks."""
    with ExitStack() as patches:
        for module in modules:
            for name, value in list(vars(module).items()):
                if name.endswith("_S"):
                    patches.enter_context(patch.object(module, name, value * PACE))
        patches.enter_context(patch.object(connection, "_MAX_PAYLOAD_BYTES", 3_000))
        patches.enter_context(patch.object(objects, "_CHUNK_BYTES", 2_500))
        yield


class Plan:
    """Chooses the faults. Each seed favours one kind of message, and some become an outage."""

    def __init__(self, random):
        self._random = random
        self._favourite = random.choice([*KINDS.values(), "entry", "record"])
        self._rate = 0.1 if self._favourite in ("lease", "read") else 0.4
        self._left = 0
        self._outage = None, None, 0

    def allow(self, faults):
        self._left = faults

    def __call__(self, kind, direction):
        random, (struck, fault, until) = self._random, self._outage
        if struck == (kind, direction) and time.monotonic() < until:
            return fault
        if not self._left or random.random() > (self._rate if kind == self._favourite else 0.005):
            return None
        self._left -= 1
        seconds = PACE * random.choice([0.5, 1.2, 2.3, 2.3, 5, 8])
        action = random.choice(["hold", "delay", "drop", "cut"])
        fault = Fault(action, seconds, random.choice([0, 1, random.random()]))
        if random.random() < 0.25:
            self._outage = (kind, direction), fault, time.monotonic() + PACE * random.choice([5, 8])
        return fault


class Site:
    """Two nodes, each of which hosts what it has the lease of."""

    def __init__(self, nats, network_id, folder, random):
        self._open = lambda node: open_store(nats, network_id, folder / f"node-{node}", node)
        self._random = random
        self._stores = {}

    def store_for(self, address):
        return wait_for(lambda: self._holders(address), f"a lease on {address}")[0]

    def failed(self, exchange):
        pass

    def between_commands(self, exchange):
        if self._random.random() < 0.06:
            exchange.close()
            self._stores.pop(self._random.choice([0, 1])).close()

    def close(self):
        while self._stores:
            self._stores.popitem()[1].close()

    def _holders(self, address):
        for node in {0, 1} - self._stores.keys():
            self._stores[node] = self._open(node)
        return [store for store in self._stores.values() if address in store.claims(PLACEMENT)]


def run(seed, nats):
    """Returns a count of what happened. Timing plays a part, so a seed repeats only roughly."""
    random, genesis = Random(seed), replace(GENESIS, network_id=os.urandom(32))
    with ExitStack() as cleanup:
        root = Path(cleanup.enter_context(TemporaryDirectory()))
        cleanup.enter_context(hurried())
        direct = cleanup.enter_context(closing(open_replicated(nats, genesis.network_id)))
        cleanup.callback(_delete_streams, direct)
        relay = cleanup.enter_context(Relay(nats))
        plan = relay.choose = Plan(Random(seed))
        site = cleanup.enter_context(closing(Site(relay.access, genesis.network_id, root, random)))
        plan.allow(2)
        exchange = cleanup.enter_context(closing(Exchange(site, genesis, random)))
        plan.allow(5)
        exchange.trade(COMMANDS)
        plan.allow(1)
        backup = root / "copy.backup"
        report = _insist(lambda: write_backup(site.store_for(FACTORY), backup))
        expect(report.ok, "audit failed", report.faults)
        with closing(Backup(backup)) as archive:
            exchange.check(archive)
        relay.heal()
        _check_hosts_are_current(exchange, direct)
        _insist(lambda: exchange.check(direct))
        if random.random() < 0.25:
            exchange.close()
            site.close()
            _delete_streams(direct)
            plan.allow(3)
            relay.choose = plan
            _restore(backup, root / "restored", genesis, relay.access)
            relay.heal()
            _insist(lambda: exchange.check(direct))
            exchange.seen["restore"] += 1
        return relay.seen + exchange.seen


def _check_hosts_are_current(exchange, archive):
    """Every late append has come by now. None may have landed behind a host that still answers."""
    for address, runner in exchange.runners.items():
        head = _insist(archive.reader(address).head)
        try:
            runner.journal.confirm()
        except JournalUnavailable:
            continue
        expect(runner.machine.position == head, "read from an old state", address)


def _restore(backup, folder, genesis, nats):
    folder.mkdir()
    genesis_file.write_genesis_file(folder, genesis_file.GenesisFile(genesis, replicated=True))
    with patch("tidebook.node.operating.network_file.read_network_file") as read:
        read.return_value.nats.access.return_value = nats
        _insist(lambda: restore.restore(backup, folder))


def _insist(work):
    for _ in range(TRIES):
        try:
            return work()
        except JournalUnavailable:
            continue
    return expect(False, "stuck", "a command never succeeds")


def _delete_streams(archive):
    """Hundreds of seeds share the servers."""
    link, network = archive._connection, archive._network

    async def delete():
        for name in (await link.api("STREAM.NAMES"))["streams"] or []:
            if network in name:
                await link.api(f"STREAM.DELETE.{name}")

    _insist(lambda: link.run(connection.persist(delete)))
