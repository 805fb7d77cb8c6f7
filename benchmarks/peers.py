"""Plays order flows through Tidebook's Pair and through three engines from PyPI.

    make bench                                  # installs the peers
    python benchmarks/peers.py FLOW... [--json]

Each engine gets commands that are already in its own types. The peers keep no balances and charge
no fees. All must trade the same volume.
"""

import gc
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from time import perf_counter

from tidebook.clients.files import read_flow
from tidebook.messages.orders import CancelOrder, PlaceOrder, Traded
from tidebook.node.bench import core
from tidebook.node.bench.workload import Workload
from tidebook.node.hosting.garbage_collector import tune_collector

try:
    liquibook = import_module("liquibook")
    light = import_module("lightmatchingengine.lightmatchingengine")
    orderly_chaos = import_module("orderly_chaos")
except ModuleNotFoundError as error:
    sys.exit(f"{error}. Run `make bench`, and then this script with build/bench/bin/python.")

ROUNDS = 15
PLACE, CANCEL, REDUCE = range(3)

Row = tuple[int, int, bool, bool, int, int]
"""(action, id, buys, is immediate, price or 0 for a market order, amount)."""


def rows_of(workload: Workload) -> list[Row]:
    ids: dict[int | str, int] = {}
    rows: list[Row] = []
    for entry in workload.singles:
        if isinstance(entry, PlaceOrder):
            immediate = entry.type == "market" or entry.time_in_force == "IOC"
            ids[entry.client_id] = len(rows) + 1
            buys = entry.side == "buy"
            rows.append((PLACE, len(rows) + 1, buys, immediate, entry.price, entry.amount))
        elif isinstance(entry, CancelOrder):
            rows.append((CANCEL, ids.get(entry.order, 0), False, False, 0, 0))
        else:
            rows.append((REDUCE, ids.get(entry.order, 0), False, False, 0, entry.amount))
    return rows


class VolumeListener(liquibook.OrderListener):
    volume = 0

    def on_fill(self, order, matched, amount, price):
        self.volume += amount

    def ignore(self, *arguments):
        pass

    on_accept = on_reject = on_cancel = on_cancel_reject = on_replace = on_replace_reject = ignore


def play_liquibook(rows: list[Row], listening: bool = True) -> int:
    """It tells of fills only through a listener, which calls back into Python."""
    book, orders, listener = liquibook.liquibook_book_OrderBook(), {}, VolumeListener()
    if listening:
        book.set_order_listener(listener)
    new_order, ioc = liquibook.SimpleOrder, liquibook.oc_immediate_or_cancel
    for action, order_id, buys, immediate, price, amount in rows:
        if action == PLACE and immediate:
            book.add(new_order(buys, price, amount, 0, ioc), ioc)
        elif action == PLACE:
            order = orders[order_id] = new_order(buys, price, amount)
            book.add(order)
        elif order_id not in orders:
            continue
        elif action == CANCEL:
            book.cancel(orders.pop(order_id))
        else:
            book.replace(orders[order_id], -amount, 0)
    return listener.volume


def play_orderly_chaos(rows: list[Row]) -> int:
    """It has no IOC, so such an order is placed and its remainder cancelled."""
    book, volume = orderly_chaos.LimitOrderBook(), 0
    for action, order_id, buys, immediate, price, amount in rows:
        if action == PLACE:
            side = orderly_chaos.Side.BUY if buys else orderly_chaos.Side.SELL
            if price == 0:
                volume += book.market(side, order_id, amount)
                continue
            filled = book.limit(side, order_id, amount, price)
            volume += filled
            if immediate and filled < amount:
                book.cancel(order_id)
        elif action == CANCEL:
            try:
                book.cancel(order_id)
            except orderly_chaos.UnknownOrderIdError:
                continue
        else:
            with suppress(orderly_chaos.UnknownOrderIdError):
                book.reduce(order_id, min(amount, book.get(order_id).quantity))
    return volume


def play_light(rows: list[Row]) -> int:
    """It has no IOC and no reduce, so those cancel the remainder and edit the order in place."""
    engine, orders, volume = light.LightMatchingEngine(), {}, 0
    for action, order_id, buys, immediate, price, amount in rows:
        if action == PLACE:
            side = light.Side.BUY if buys else light.Side.SELL
            order, _ = engine.add_order("", price, amount, side)
            volume += order.cum_qty
            if order.leaves_qty and immediate:
                engine.cancel_order(order.order_id, "")
            elif order.leaves_qty:
                orders[order_id] = order
        elif (order := orders.get(order_id)) is None or not order.leaves_qty:
            continue
        elif action == CANCEL or amount >= order.leaves_qty:
            engine.cancel_order(orders.pop(order_id).order_id, "")
        else:
            order.leaves_qty -= amount
    return volume


SILENT = "liquibook, silent"
PEERS: dict[str, tuple[Callable[[list[Row]], int], int]] = {
    SILENT: (partial(play_liquibook, listening=False), 2**64),
    "liquibook, listening": (play_liquibook, 2**64),
    "orderly-chaos": (play_orderly_chaos, 2**32),
    "lightmatchingengine": (play_light, 2**128),
}
"""Each with the bound on the amounts that it can hold."""


def tidebook_volume(workload: Workload) -> int:
    pair = core.funded_pair(workload.spec, workload.funds)
    for request in core.requests_for(workload.singles):
        pair.submit(bytes(32), request)
    return sum(event.amount for event in pair.drain().events if isinstance(event, Traded))


def compare(path: str) -> dict[str, float | None]:
    """Commands per second, or None for a peer that cannot hold the flow's numbers."""
    workload = Workload(read_flow(path))
    rows, requests = rows_of(workload), core.requests_for(workload.singles)
    largest, volume = max(row[5] for row in rows), tidebook_volume(workload)
    peers = {name: play for name, (play, bound) in PEERS.items() if largest < bound}
    for name, play in peers.items():
        if name != SILENT and (theirs := play(rows)) != volume:
            sys.exit(f"{name} trades {theirs} on {path}, and Tidebook {volume}.")
    tune_collector()
    seconds: dict[str, list[float]] = {name: [] for name in ("tidebook", *peers)}
    # A shared machine changes its pace, so the engines take turns and the best round counts.
    for _ in range(ROUNDS):
        gc.collect()
        pair = core.funded_pair(workload.spec, workload.funds)
        seconds["tidebook"].append(core.seconds_to_apply(pair, requests))
        for name, play in peers.items():
            started = perf_counter()
            play(rows)
            seconds[name].append(perf_counter() - started)
    return {
        name: len(rows) / min(seconds[name]) if name in seconds else None
        for name in ("tidebook", *PEERS)
    }


def main() -> None:
    results = {Path(path).name: compare(path) for path in sys.argv[1:] if path != "--json"}
    if "--json" in sys.argv:
        print(json.dumps(results))
        return
    for flow, rates in results.items():
        print(f"{flow}: all trade the same volume")
        for name, rate in rates.items():
            if rate is None:
                print(f"  {name:<20} cannot hold its amounts")
            else:
                print(
                    f"  {name:<20} {rate:>10,.0f} /s   Tidebook: {rates['tidebook'] / rate:.2f} x"
                )


if __name__ == "__main__":
    main()
