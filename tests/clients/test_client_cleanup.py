"""A client leaves nothing behind, and never keeps a program from ending."""

import asyncio
import gc
import subprocess
import sys

import pytest

from tests.clients.proxy import LossyProxy
from tidebook.clients import OutcomeUnknown
from tidebook.messages.orders import OrderChanged

BID = ("ETH/USDT", "limit", "buy", 1, 10)

PRELUDE = """
import asyncio, contextlib, gc, sys, threading, zmq
from tidebook.clients import AsyncClient, Client, Key
endpoint, key, symbol = sys.argv[1], Key.dev(0), "ETH/USDT"
"""

TIDY = """
async def main():
    async with AsyncClient(endpoint, key) as client:
        books, orders = client.watch_order_book(symbol), client.watch_orders(symbol)
        await anext(books)
        await client.create_order(symbol, "limit", "buy", 1, 1)
        await anext(books), await anext(orders)
        trades = client.watch_trades(symbol)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(anext(trades), 0.2)
    assert asyncio.all_tasks() == {asyncio.current_task()}
    with Client(endpoint, key) as blocking:
        blocking.cancel_all_orders()
    print(sum(isinstance(x, zmq.Socket) and not x.closed for x in gc.get_objects()))

asyncio.run(main())
"""

CARELESS = """
blocking, client = Client(endpoint, key), AsyncClient(endpoint, key)
blocking.fetch_time()

async def main():
    global orders
    orders = client.watch_orders(symbol)
    await client.create_order(symbol, "limit", "buy", 1, 1)
    await anext(orders)
    client.watch_trades(symbol)

asyncio.run(main())
asyncio.run(main())
print("done")
"""


def run(venue, program, *flags):
    command = [sys.executable, *flags, "-c", PRELUDE + program, venue.net.endpoints[0]]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    return done.returncode, done.stdout, done.stderr


def test_closing_leaves_no_socket_task_or_warning(venue):
    assert run(venue, TIDY, "-W", "error") == (0, "0\n", "")


def test_a_program_ends_although_its_clients_are_open(venue):
    assert run(venue, CARELESS) == (0, "done\n", "")


async def test_closing_ends_a_waiting_watch(async_venue):
    client = async_venue.twin(async_venue.trader())
    seen = asyncio.Queue()

    async def watch():
        async for order in client.watch_orders("ETH/USDT"):
            seen.put_nowait(order.status)
        return "ended"

    watcher = asyncio.create_task(watch())
    await client.create_order(*BID)
    assert [await seen.get(), await seen.get()] == ["pending", "new"]
    await client.close()
    assert await watcher == "ended"


async def test_a_watch_that_is_dropped_while_it_waits_leaves_no_task(async_venue):
    client, before = async_venue.twin(async_venue.trader()), asyncio.all_tasks()
    trades = client.watch_trades("ETH/USDT")
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(anext(trades), 0.2)
    del trades
    gc.collect()
    assert not (await asyncio.wait(asyncio.all_tasks() - before, timeout=60))[1]


async def test_a_call_that_closing_cuts_short_can_be_retried(async_venue):
    alice = async_venue.trader()
    with LossyProxy(async_venue.net.endpoints[0]) as proxy:
        proxy.lose_answer = lambda reply: isinstance(reply, OrderChanged)
        client = async_venue.twin(alice, proxy.endpoint)
        placing = asyncio.create_task(client.create_order(*BID))
        while not await client.fetch_open_orders("ETH/USDT"):
            pass
        await client.close()
        with pytest.raises(OutcomeUnknown) as caught:
            await placing
        proxy.lose_answer = lambda reply: False
        assert [await client.retry(caught.value)] == alice.fetch_open_orders("ETH/USDT")
