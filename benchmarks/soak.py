"""Runs the demo's bots on three nodes while two of them are killed in turn, then audits.

    python benchmarks/soak.py [MINUTES]

Node 1 is never killed, so that its memory shows any growth. Needs Linux, for /proc.
"""

import asyncio
import os
import sys
import time
from itertools import cycle
from mmap import PAGESIZE
from pathlib import Path
from statistics import mean

from tidebook.clients.demo import run_demo
from tidebook.node import LocalNetwork

KILL_EVERY_S, DOWN_S = 20, 3
MOST_GROWTH = 1.10


def resident_mb(pid: int | None) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * PAGESIZE / 1e6


async def soak(network: LocalNetwork, minutes: float) -> list[tuple[float, float]]:
    """The memory of node 1 and of the bots, once for each kill."""
    demo = asyncio.create_task(run_demo(network.endpoints, 0, lambda url: None))
    samples, deadline = [], time.monotonic() + 60 * minutes
    for victim in cycle((0, 2)):
        await asyncio.sleep(KILL_EVERY_S - DOWN_S)
        network.kill(victim)
        await asyncio.sleep(DOWN_S)
        await asyncio.to_thread(network.restart, victim)
        samples.append((resident_mb(network.pid(1)), resident_mb(os.getpid())))
        if demo.done():
            sys.exit(f"The bots stopped: {demo.exception()!r}")
        if time.monotonic() > deadline:
            break
    demo.cancel()
    await asyncio.wait([demo])
    return samples


def main() -> None:
    with LocalNetwork(nodes=3) as network:
        samples = asyncio.run(soak(network, float(sys.argv[1]) if sys.argv[1:] else 20))
        client, report = network.client(), network.audit()
        last = [client.fetch_trades(market.symbol, limit=1) for market in client.fetch_markets()]
    trades = sum(trade.id for found in last for trade in found)
    print(f"{len(samples)} kills, {trades:,} trades, {report.records:,} records")
    print("audit:", "exact" if report.ok else report.faults)
    flat, size = True, max(len(samples) // 4, 1)
    for name, values in zip(("node 1", "bots"), zip(*samples, strict=True), strict=True):
        quarters = [mean(values[i * size : (i + 1) * size] or values[-1:]) for i in range(4)]
        print(f"{name}, MB resident by quarter:", ", ".join(f"{mb:.1f}" for mb in quarters))
        flat &= quarters[3] <= MOST_GROWTH * quarters[1]
    sys.exit(0 if report.ok and flat and trades else 1)


if __name__ == "__main__":
    main()
