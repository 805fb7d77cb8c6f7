"""A client that was used before a fork works in the child, and goes on working in the parent."""

import asyncio
import gc
import subprocess
import sys
import threading
from contextlib import closing
from itertools import count

import zmq.asyncio

from tests.clients.proxy import LossyProxy
from tests.forking import PATIENCE_S, in_child
from tidebook.clients import Client, OutcomeUnknown, Prepared
from tidebook.clients.library.watching import starts
from tidebook.messages.nodes import GetNetwork
from tidebook.messages.orders import OrderChanged

SYMBOL = "ETH/USDT"


def bid(client, price):
    return client.create_order(SYMBOL, "limit", "buy", 1, price)


def prices(client):
    return sorted(order.price for order in client.fetch_open_orders(SYMBOL))


def test_a_used_client_works_on_both_sides_and_in_a_grandchild(venue):
    alice = venue.trader()
    bid(alice, 1)
    assert in_child(lambda: (bid(alice, 2).price, in_child(lambda: bid(alice, 3).price))) == (2, 3)
    bid(alice, 4)
    assert prices(alice) == [1, 2, 3, 4]


def test_the_child_does_not_wait_for_a_thread_of_the_parent(venue):
    alice, inside, forked = venue.trader(), threading.Event(), threading.Event()

    def no_calls():
        inside.set()
        forked.wait()
        yield from ()

    thread = threading.Thread(target=lambda: list(alice.send_all(no_calls())))
    thread.start()
    inside.wait()
    try:
        assert in_child(lambda: bid(alice, 1).price) == 1
    finally:
        forked.set()
        thread.join()


def test_the_child_does_not_wait_for_the_start_of_the_parents_watch(venue):
    alice, forked = venue.trader(), threading.Event()
    start = starts.look_up(forked.wait)
    try:
        assert in_child(lambda: bid(venue.client(venue.keys[alice]), 1).price) == 1
    finally:
        forked.set()
        start.result()


def test_replies_that_the_parent_awaits_are_unknown_to_the_child(venue):
    answers = count()
    with LossyProxy(venue.net.endpoints[0]) as proxy, Client(proxy.endpoint) as client:
        proxy.lose_answer = lambda reply: next(answers) > 0
        with closing(client.send_all([Prepared("node", GetNetwork())] * 2)) as replies:
            next(replies)
            assert in_child(lambda: next(replies)).startswith(OutcomeUnknown.__name__)


async def test_an_async_client_trades_and_watches_on_both_sides(async_venue):
    client = async_venue.twin(async_venue.trader())
    ours = client.watch_orders(SYMBOL)

    async def next_resting(orders):
        while (order := await asyncio.wait_for(anext(orders), PATIENCE_S)).status != "new":
            pass
        return order.price

    async def child():
        async with client:
            theirs = client.watch_orders(SYMBOL)
            await bid(client, 2)
            return await next_resting(theirs), [order async for order in ours]

    await bid(client, 1)
    assert await next_resting(ours) == 1
    waiting = asyncio.create_task(next_resting(ours))
    await client.fetch_time()
    assert in_child(lambda: asyncio.run(child())) == (2, [])
    await bid(client, 3)
    assert [await waiting, await next_resting(ours)] == [2, 3]


async def test_the_child_does_not_send_the_parents_calls(async_venue):
    alice = async_venue.trader()
    alice.deposit(SYMBOL, "USDT", 100)
    with LossyProxy(async_venue.net.endpoints[0]) as proxy:
        client = async_venue.twin(alice, proxy.endpoint)
        proxy.lose_answer = lambda reply: isinstance(reply, OrderChanged)
        placing = asyncio.create_task(bid(client, 1))
        while not proxy.lost:
            await client.fetch_time()

        async def child():
            await client.fetch_time()
            return client._protocol.pending, client._protocol.outbox

        assert in_child(lambda: asyncio.run(child())) == ({}, [])
        placing.cancel()


async def test_closing_in_the_child_leaves_the_parents_event_loop_alone(async_venue, monkeypatch):
    client = async_venue.twin(async_venue.trader())
    orders = client.watch_orders(SYMBOL)
    await bid(client, 1)
    await anext(orders)
    # The two processes share the loop's epoll, so the parent would go deaf to what is removed.
    removed = []
    monkeypatch.setattr(asyncio.get_running_loop(), "remove_reader", removed.append)

    def child():
        asyncio.run(client.close())
        asyncio.run(orders.aclose())
        # As the interpreter does when it exits.
        for thing in gc.get_objects():
            if type(thing) is zmq.asyncio.Socket:
                thing.__del__()
        return removed

    assert in_child(child) == []
    monkeypatch.undo()
    await orders.aclose()


LEAVING = """
import asyncio, os, signal, sys
from tidebook.clients import AsyncClient, Key

async def main():
    async with AsyncClient(sys.argv[1], Key.dev(0)) as client:
        waiting = asyncio.create_task(anext(client.watch_trades("ETH/USDT"), None))
        await client.fetch_time()
        calls = asyncio.gather(*(client.fetch_time() for _ in range(20)), return_exceptions=True)
        for _ in range(3):
            await asyncio.sleep(0)
        if not os.fork():
            signal.alarm(20)
            sys.exit()
        print(os.wait()[1], {type(time).__name__ for time in await calls})

asyncio.run(main())
"""


def test_a_child_can_exit_from_inside_the_parents_event_loop(venue):
    command = [sys.executable, "-P", "-c", LEAVING, venue.net.endpoints[0]]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("0 {'int'}\n", "")
