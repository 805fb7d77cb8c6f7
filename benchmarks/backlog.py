"""Times reads and cancels on a real node, while one index update is worked off.

    python benchmarks/backlog.py [--stops N] [--positions N]

Each shape has a new network. One client sends a read and a cancel in turn, first while the market
is idle and then from the update until its reply. The ratio is the longest wait over the idle median
of the same kind of call. Reads then go on for a while, to time a snapshot that has fallen due.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

from tidebook.clients import Client, Prepared
from tidebook.messages import addresses, limits
from tidebook.messages.markets import GetBook, GetMarket, MarketInfo
from tidebook.messages.orders import (
    Batch,
    CancelOrder,
    MarginOptions,
    OrderChanged,
    PlaceOrder,
    Results,
    Side,
)
from tidebook.node import LocalNetwork

SYMBOL = "ETH/USD:USD"
MARKET = addresses.market(SYMBOL)
DOLLAR = 10**6
IDLE_CALLS = 500
CANCELLABLE = 20_000
PATIENCE_S = 900
AFTERWARDS_S = 8

CONFIG = f"""
[[token]]
symbol = "USD"
decimals = 6
dev_balance = "1000000000"

[[perpetual]]
symbol = "{SYMBOL}"
tick = "0.01"
index_price = "100"
maker_fee = "0.0002"
taker_fee = "0.0005"
max_open_orders = 1000000
risk_model = "protected"
"""


def order(side: Side, amount: int, price: int, leverage: int = 1, **options: Any) -> PlaceOrder:
    margin = MarginOptions(leverage=leverage * 10**6, **options)
    return PlaceOrder(side, "limit", amount, price * DOLLAR, options=margin)


def place(client: Client, orders: Iterable[PlaceOrder]) -> list[int]:
    client.approve("USD", SYMBOL, 10**9)
    ids, rest = [], iter(orders)
    while entries := list(islice(rest, limits.MAX_LIST_ENTRIES)):
        reply = client.send(client.prepare(MARKET, Batch([*entries])))
        for result in reply.results if isinstance(reply, Results) else [reply]:
            if not isinstance(result, OrderChanged) or result.reason is not None:
                raise RuntimeError(f"an order failed: {result}")
            ids.append(result.id)
    return ids


def spread(net: LocalNetwork, accounts: range, count: int) -> Iterator[tuple[Client, range]]:
    """`count` subaccounts, shared among the accounts."""
    for account in accounts:
        yield net.client(account, timeout=PATIENCE_S), range(count // len(accounts))


def with_stops(net: LocalNetwork, count: int, fill_or_kill: bool) -> int:
    """Longs with 200 stops each. Returns the index that fires them all."""
    maker, each = net.client(8), limits.MAX_REDUCE_ONLY_ORDERS
    place(maker, [order("sell", count, 100)])
    for client, subaccounts in spread(net, range(4), count // each):
        place(client, (order("buy", each, 100, subaccount=n) for n in subaccounts))
        stops = (
            MarginOptions(subaccount=n, kind="stop_loss", trigger_price=99 * DOLLAR)
            for n in subaccounts
            for _ in range(each)
        )
        amount, time_in_force = (101, "FOK") if fill_or_kill else (1, "GTC")
        place(
            client,
            (PlaceOrder("sell", "market", amount, 0, time_in_force, options=o) for o in stops),
        )
    place(maker, (order("buy", 1, 98) for _ in range(100 if fill_or_kill else count)))
    return 99


def with_liquidations(net: LocalNetwork, count: int) -> int:
    """Longs at 10x, and a bid that takes them all."""
    maker = net.client(8)
    place(maker, [order("sell", count, 100)])
    for client, subaccounts in spread(net, range(4), count):
        place(client, (order("buy", 1, 100, 10, subaccount=n) for n in subaccounts))
    place(maker, [order("buy", count, 93, subaccount=1)])
    return 94


def with_bankruptcies(net: LocalNetwork, count: int) -> int:
    """As many shorts as longs, no bid and too little insurance: clawback, then deleveraging."""
    for accounts, side in (range(4), "buy"), (range(4, 8), "sell"):
        for client, subaccounts in spread(net, accounts, count):
            place(client, (order(side, 1, 100, 10, subaccount=n) for n in subaccounts))
    return 85


def measure(name: str, prepare: Callable[[LocalNetwork], int]) -> None:
    # Not the system's temporary folder, which is often in memory, where a commit is free.
    with TemporaryDirectory(prefix=".tidebook-bench-", dir=".") as folder:
        (config := Path(folder, "network.toml")).write_text(CONFIG)
        with LocalNetwork(config, data=Path(folder, "data")) as net, ThreadPoolExecutor() as pool:
            prober = net.client(9, timeout=PATIENCE_S)
            ids = iter(place(prober, (order("sell", 1, 200) for _ in range(CANCELLABLE))))
            index = prepare(net)

            def probe() -> tuple[float, float]:
                cancel = prober.prepare(MARKET, CancelOrder(next(ids)))
                read_s, started = seconds_to_read(prober), perf_counter()
                reply = prober.send(cancel)
                if not isinstance(reply, OrderChanged) or reply.status != "canceled":
                    raise RuntimeError(f"a cancel failed: {reply}")
                return read_s, perf_counter() - started

            idle = [probe() for _ in range(IDLE_CALLS)]
            before, started, busy = sequence(prober), perf_counter(), []
            update = pool.submit(net.admin(timeout=PATIENCE_S).set_index, SYMBOL, index)
            while not update.done() or not busy:
                busy.append(probe())
            update.result()
            seconds, events = perf_counter() - started, sequence(prober) - before - len(busy)
            until, afterwards_s = perf_counter() + AFTERWARDS_S, 0.0
            while perf_counter() < until:
                afterwards_s = max(afterwards_s, seconds_to_read(prober))
    print(f"{name}: {events:,} events in {seconds:.1f} s")
    for kind, quiet, waits in zip(
        ("read", "cancel"), zip(*idle, strict=True), zip(*busy, strict=True), strict=True
    ):
        print(
            f"  {kind:6} idle {median(quiet) * 1e3:.2f} ms; meanwhile median"
            f" {median(waits) * 1e3:.0f} ms, longest {max(waits) * 1e3:.0f} ms"
            f" = {max(waits) / median(quiet):.0f} x idle, of {len(waits):,}",
        )
    print(f"  longest read in the next {AFTERWARDS_S} s: {afterwards_s * 1e3:.0f} ms", flush=True)


def seconds_to_read(client: Client) -> float:
    started = perf_counter()
    client.send(Prepared(MARKET, GetBook(1)))
    return perf_counter() - started


def sequence(client: Client) -> int:
    info = client.send(Prepared(MARKET, GetMarket()))
    if not isinstance(info, MarketInfo):
        raise RuntimeError(f"the market does not answer: {info}")
    return info.sequence


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stops", type=int, default=4_000, help="a multiple of 800, or 0")
    parser.add_argument("--positions", type=int, default=100_000, help="a multiple of 4, or 0")
    stops, positions = (arguments := parser.parse_args()).stops, arguments.positions
    if stops:
        measure(f"{stops:,} stops that fill", lambda net: with_stops(net, stops, False))
        measure(f"{stops:,} FOK stops that cannot", lambda net: with_stops(net, stops, True))
    if positions:
        measure(f"{positions:,} liquidations", lambda net: with_liquidations(net, positions))
        measure(f"{positions:,} bankruptcies", lambda net: with_bankruptcies(net, positions))


if __name__ == "__main__":
    main()
