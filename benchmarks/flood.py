"""How far a node's memory grows under floods at its ports, while a trader goes on.

python -m benchmarks.flood
"""

import os
import threading
from collections.abc import Callable
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import zmq

from tests.node import floods
from tests.node.floods import MORE, Target, part

MESSAGE_BYTES, PART_BYTES = 300_000_000, 250_000
CONNECTIONS, SUBSCRIPTIONS = 5_000, 100_000
AFTERWARDS_S = 6


def long_message(target: Target) -> None:
    floods.send_long_message(target, MESSAGE_BYTES // PART_BYTES, PART_BYTES)


def connections(target: Target, **options: int) -> None:
    target.open(zmq.ROUTER, target.client_port, CONNECTIONS, **options)


def many_addresses(target: Target) -> None:
    for host in range(2, 52):
        target.open(zmq.ROUTER, target.client_port, CONNECTIONS // 50, f"127.0.0.{host}")


def returning(target: Target) -> None:
    connections(target, reconnect_ivl=100)


def subscriptions(target: Target, each: int = SUBSCRIPTIONS) -> None:
    for _ in range(SUBSCRIPTIONS // each):
        floods.subscribe(target, (os.urandom(63) for _ in range(each)))


def all_three(target: Target) -> None:
    connections(target)
    subscriptions(target)
    long_message(target)


def empty_parts(target: Target) -> None:
    floods.pour(target.greeted(target.client_port), part(b"", MORE) * 50_000, MESSAGE_BYTES)


def many_messages(target: Target) -> None:
    for _ in range(MESSAGE_BYTES // (3 * PART_BYTES)):
        floods.pour(target.greeted(target.client_port), part(bytes(PART_BYTES), MORE), 800_000)


FLOODS: list[tuple[str, Callable[[Target], None], tuple[bool, ...]]] = [
    ("A message of 300 MB", long_message, (False, True)),
    ("5,000 connections", connections, (False, True)),
    ("100,000 subscriptions", subscriptions, (False, True)),
    ("The three at once", all_three, (False, True)),
    ("300 MB of empty parts", empty_parts, (False,)),
    ("300 MB unfinished, on 400 connections", many_messages, (False,)),
    ("5,000 connections that keep coming back", returning, (False,)),
    ("5,000 connections from 50 addresses", many_addresses, (False, True)),
    ("100,000 subscriptions on 100 connections", lambda t: subscriptions(t, 1_000), (False,)),
    ("100,000 subscriptions on 500 connections", lambda t: subscriptions(t, 200), (False,)),
]


def measure(flood: Callable[[Target], None], curve: bool) -> str:
    with TemporaryDirectory() as folder, Target(folder, curve=curve) as target:
        target.trade()
        before = target.memory("VmRSS")
        flooding = threading.Thread(target=flood, args=[target])
        flooding.start()
        waits, until = [], 0.0
        while (started := perf_counter()) < until or not until:
            target.trade()
            waits.append(1000 * (perf_counter() - started))
            if not until and not flooding.is_alive():
                until = started + AFTERWARDS_S
        grown = (target.memory("VmHWM") - before) / 1e6
        return (
            f"peak +{grown:.0f} MB, {len(waits)} trades, median {median(waits):.0f} ms,"
            f" longest {max(waits):.0f} ms, cut {target.cuts()}"
        )


if __name__ == "__main__":
    for name, flood, modes in FLOODS:
        for curve in modes:
            print(f"{name}{', CURVE' * curve}: {measure(flood, curve)}", flush=True)
