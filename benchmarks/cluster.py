"""Durable throughput with the replicated journal, and with two markets on two nodes."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from time import perf_counter

from msgspec.structs import replace

from tidebook.node.bench.flow import generate_flow
from tidebook.node.bench.served import serving
from tidebook.node.bench.workload import Workload

WORKLOAD = Workload(generate_flow(60_000))
SETUPS = {
    "one market, one node": (1, {}),
    "two markets, one node": (2, {}),
    "two markets, a node each": (2, {"nodes": 3}),
    "one market, replicated": (1, {"replicated": True}),
}


def commands_per_s(markets: int, options: dict[str, object], per_signature: int) -> float:
    """Each market gets the whole flow, from a client on the node that hosts it."""
    specs = [replace(WORKLOAD.spec, base=f"FLOW{n}") for n in range(markets)]
    commands = WORKLOAD.singles if per_signature == 1 else WORKLOAD.lists(per_signature)
    window = 1_024 if per_signature == 1 else 64
    with serving(WORKLOAD, Path(), specs, **options) as served, ThreadPoolExecutor() as threads:
        signed = [(market, market.sign(commands)) for market in served]
        started = perf_counter()
        list(threads.map(lambda job: job[0].seconds_to_pipeline(job[1], window), signed))
        return markets * len(WORKLOAD.singles) / (perf_counter() - started)


def main() -> None:
    for name, (markets, options) in SETUPS.items():
        single, listed = (commands_per_s(markets, options, size) for size in (1, 100))
        print(f"{name:<26} {single:>8,.0f} /s at 1 per signature, {listed:>8,.0f} /s at 100")
    with serving(WORKLOAD, Path(), replicated=True) as [market]:
        idle = market.idle_latencies_s(market.sign(WORKLOAD.singles[:1_000]))
    print(f"idle latency, replicated: {1e3 * median(idle):.2f} ms at the median")


if __name__ == "__main__":
    main()
