"""What a large book and a long run cost.

python benchmarks/scale.py [cost] [memory] [restart] [long]
"""

import gc
import sys
import tracemalloc
from array import array
from collections.abc import Iterator
from contextlib import closing
from mmap import PAGESIZE
from pathlib import Path
from random import Random
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter, sleep

from tidebook.clients import Prepared
from tidebook.messages import addresses, limits
from tidebook.messages.markets import PairSpec, Rules
from tidebook.messages.orders import Batch, CancelOrder, OrderChanged, PlaceOrder, Results
from tidebook.node import LocalNetwork
from tidebook.node.bench import core
from tidebook.node.config import Config, TokenConfig
from tidebook.node.hosting.garbage_collector import tune_collector
from tidebook.node.hosting.runner import Runner
from tidebook.node.journal.sqlite import SqliteStore

SMALL, LARGE = 10_000, 1_000_000
ROUNDS, PAIRS_PER_ROUND = 15, 2_000
SHAPES = {"1,000 price levels": 1_000, "one price level": 1}

SPEC = PairSpec("A", "B", 0, 2, 2, Rules(1, max_open_orders=limits.MAX_OPEN_ORDERS))
FUNDS = {"A": 10**15, "B": 10**17}
CONFIG = Config(True, [TokenConfig("A", 0, FUNDS["A"]), TokenConfig("B", 2, FUNDS["B"])], [SPEC])


def bids(count: int, levels: int, random: Random) -> Iterator[PlaceOrder]:
    for _ in range(count):
        yield PlaceOrder(
            "buy", "limit", random.randrange(1, 1000), 50_000 + random.randrange(levels)
        )


class Book:
    """A pair that keeps its number of resting orders while they turn over."""

    def __init__(self, size: int, levels: int) -> None:
        self._levels, self._random = levels, Random(size)
        self.pair = core.funded_pair(SPEC, FUNDS)
        for _ in range(size // SMALL):
            core.seconds_to_apply(self.pair, core.requests_for(bids(SMALL, levels, self._random)))
        self._open, self._next_id = array("q", range(1, size + 1)), size + 1

    def time_round(self) -> float:
        """Microseconds per command: a place, then a cancel of any resting order at random."""
        commands: list[PlaceOrder | CancelOrder] = []
        for order in bids(PAIRS_PER_ROUND, self._levels, self._random):
            slot = self._random.randrange(len(self._open))
            commands += [order, CancelOrder(self._open[slot])]
            self._open[slot], self._next_id = self._next_id, self._next_id + 1
        return 1e6 * core.seconds_to_apply(self.pair, core.requests_for(commands)) / len(commands)


def cost_per_command() -> None:
    for shape, levels in SHAPES.items():
        books = Book(SMALL, levels), Book(LARGE, levels)
        tune_collector()
        rounds = [[book.time_round() for book in books] for _ in range(ROUNDS)]
        small, large = (median(times) for times in zip(*rounds, strict=True))
        print(f"place or cancel, {shape}: {small:.2f} µs with {SMALL:,} resting,", end=" ")
        print(f"{large:.2f} µs with {LARGE:,}: {large / small:.2f} x")
        del books
        gc.unfreeze()
        gc.collect()


def memory_per_order() -> None:
    tracemalloc.start()
    pair = Book(LARGE, 10_000).pair
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(f"memory per resting order: {size / len(pair.engine.orders.by_id):.0f} B")


def snapshot_and_restart() -> None:
    address, random = addresses.market(SPEC.symbol), Random(1)
    with TemporaryDirectory(dir=".") as data:
        with LocalNetwork(CONFIG, data=data) as network:
            client = network.client(timeout=55)
            client.deposit(SPEC.symbol, "B", FUNDS["B"] // 100)
            lists = (Batch(list(bids(500, 10_000, random))) for _ in range(LARGE // 500))
            for _ in client.send_all((client.prepare(address, batch) for batch in lists), 8):
                pass
            for how, stop, start in (
                ("SIGKILL", network.kill, network.restart),
                ("a clean stop", network.stop, network.start),
            ):
                stop()
                started = perf_counter()
                start()
                network.client().fetch_order(LARGE, SPEC.symbol)
                print(f"restart with {LARGE:,} resting, after {how}:", end=" ")
                print(f"{perf_counter() - started:.1f} s")
        with closing(SqliteStore(Path(data, "node-0"), 0)) as store:
            runner = Runner(address, store.open(address))
            started = perf_counter()
            snapshot = runner.machine.snapshot()
            runner.journal.save_snapshot(runner.machine.position, snapshot)
            print(f"pause for its snapshot: {perf_counter() - started:.1f} s,", end=" ")
            print(f"{len(snapshot) / 1e6:.0f} MB")
            runner.journal.close()


def memory_over_a_long_run(orders: int = 5_000_000, per_s: int = 20_000) -> None:
    """At a fixed rate, so that the freshness window fills to a fixed size."""
    address, random, size = addresses.market(SPEC.symbol), Random(1), 25
    with TemporaryDirectory(dir=".") as data, LocalNetwork(CONFIG, data=data) as network:
        client, started = network.client(timeout=55), perf_counter()
        client.deposit(SPEC.symbol, "B", FUNDS["B"] // 100)

        def calls() -> Iterator[Prepared]:
            for first in range(1, orders + 1, size):
                sleep(max(started + first / per_s - perf_counter(), 0))
                cancels = [CancelOrder(first + i) for i in range(size)]
                yield client.prepare(address, Batch([*bids(size, 1_000, random), *cancels]))

        for done, reply in enumerate(client.send_all(calls(), 16), 1):
            if not isinstance(reply, Results) or not isinstance(reply.results[-1], OrderChanged):
                sys.exit(f"An order was not placed and closed: {reply}")
            if done * size % (orders // 10) == 0:
                pages = int(Path(f"/proc/{network.pid()}/statm").read_text().split()[1])
                print(
                    f"{done * size:>9,} orders closed, {perf_counter() - started:4.0f} s:", end=" "
                )
                print(f"{pages * PAGESIZE / 1e6:.0f} MB resident", flush=True)


PARTS = {
    "cost": cost_per_command,
    "memory": memory_per_order,
    "restart": snapshot_and_restart,
    "long": memory_over_a_long_run,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
