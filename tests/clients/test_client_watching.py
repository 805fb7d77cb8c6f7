"""The watches have no gap and no repeat, whatever happens to the feed."""

import asyncio
import random

import pytest

from tests.clients.proxy import LossyProxy
from tests.clients.venue import entry, refusal
from tidebook.clients import Rejected
from tidebook.node import LocalNetwork

pytestmark = pytest.mark.timeout(120)


def random_traffic(traders, symbol, seed, steps):
    chance = random.Random(seed)
    for _ in range(steps):
        trader = chance.choice(traders)
        mine = trader.fetch_open_orders(symbol)
        amount, price = chance.randint(1, 5), chance.randint(95, 105)
        action = chance.choice(["place"] * 4 + ["cancel", "reduce", "edit"]) if mine else "place"
        if action == "place":
            side, time_in_force = (
                chance.choice(["buy", "sell"]),
                chance.choice(["GTC"] * 4 + ["IOC"]),
            )
            stp = chance.choice(["cancel_maker", "cancel_both", "none"])
            trader.create_order(
                symbol, "limit", side, amount, price, stp=stp, time_in_force=time_in_force
            )
        elif action == "cancel":
            trader.cancel_order(chance.choice(mine).id, symbol)
        elif action == "reduce":
            trader.reduce_order(chance.choice(mine).id, symbol, 1)
        else:
            trader.edit_order(chance.choice(mine).id, symbol, amount, price)


async def assert_same_book(books, trader, symbol):
    """A last bid marks the point at which the two are compared."""
    trader.create_order(symbol, "limit", "buy", 1, 1)
    expected = trader.fetch_order_book(symbol)
    while (book := await anext(books)).sequence < expected.sequence:
        pass
    assert book == expected


async def take(stream, count):
    return [await anext(stream) for _ in range(count)]


@pytest.mark.parametrize("kind", ["pair", "perpetual"])
async def test_the_watched_book_equals_the_fetched_one_after_random_traffic(async_venue, kind):
    venue = async_venue
    symbol, *tokens = venue.pair() if kind == "pair" else [venue.perpetual()]
    traders = [venue.trader(*tokens) for _ in range(3)]
    books = venue.twin(traders[0]).watch_order_book(symbol)
    assert (await anext(books)).bids == []
    traffic = asyncio.create_task(asyncio.to_thread(random_traffic, traders, symbol, 1, 120))
    first = await take(books, 10)
    await traffic
    assert [book.sequence for book in first] == sorted({book.sequence for book in first})
    await assert_same_book(books, traders[0], symbol)


async def test_a_deep_book_that_changes_between_its_pages(async_venue):
    symbol, _ = async_venue.pair()
    alice = async_venue.trader(funds=10**7)
    for start in range(2, 1_502, 500):
        alice.create_orders(entry(symbol, "buy", 1, price) for price in range(start, start + 500))
    # One change to each page, made while the first page is on its way to the client.
    changes = [entry(symbol, "buy", 7, price) for price in (1_400, 20)]

    def meddle(reply):
        if len(getattr(reply, "bids", ())) == 1_000 and changes:
            alice.create_orders([changes.pop(), changes.pop()])
        return False

    with LossyProxy(async_venue.net.endpoints[0]) as proxy:
        proxy.lose_answer = meddle
        client = async_venue.twin(alice, proxy.endpoint)
        books = client.watch_order_book(symbol)
        book = await anext(books)
        assert [level for level in book.bids if level[1] != 1] == [(1_400, 8), (20, 8)]
        assert len(book.bids) == 1_500
        assert (await anext(client.watch_order_book(symbol, 2))).bids == book.bids[:2]
        await assert_same_book(books, alice, symbol)


@pytest.mark.parametrize("loss", [0.4, 1])
async def test_lost_publications_are_fetched(async_venue, loss):
    symbol, base = async_venue.pair()
    traders, chance = [async_venue.trader(base) for _ in range(2)], random.Random(2)
    with LossyProxy(async_venue.net.endpoints[0]) as proxy:
        proxy.lose_publication = lambda batch: chance.random() < loss
        client = async_venue.twin(traders[0], proxy.endpoint)
        books, trades = client.watch_order_book(symbol), client.watch_trades(symbol)
        await anext(books)
        seen = []
        for seed in range(2):
            random_traffic(traders, symbol, seed, 40)
            await assert_same_book(books, traders[0], symbol)
            expected = traders[0].fetch_trades(symbol, limit=1_000)
            seen += await take(trades, len(expected) - len(seen))
            assert seen == expected != []
    assert proxy.lost


async def test_a_watch_starts_exactly_where_it_is_called(async_venue):
    symbol = async_venue.perpetual()
    alice, bob = async_venue.trader(), async_venue.trader()
    bob.create_order(symbol, "limit", "sell", 100, 100)
    client, buy = async_venue.twin(alice), (symbol, "market", "buy", 1)
    for round in range(1, 11):
        trades, orders = client.watch_trades(symbol), client.watch_orders(symbol)
        positions = client.watch_positions(symbol)
        order = alice.create_order(*buy) if round % 2 else await client.create_order(*buy)
        assert (await anext(trades)).taker.order == (await anext(orders)).id == order.id
        assert (await anext(positions)).contracts == round


async def test_a_watch_in_a_task_that_was_just_made_misses_nothing(async_venue):
    symbol, _ = async_venue.pair()
    client = async_venue.twin(async_venue.trader())

    async def first_order():
        async for order in client.watch_orders(symbol):
            return order.id
        return None

    for _ in range(5):
        watcher = asyncio.create_task(first_order())
        order = await client.create_order(symbol, "limit", "buy", 1, 1)
        assert await watcher == order.id


async def test_orders_and_positions_are_the_account_s_own_and_each_comes_once(async_venue):
    symbol = async_venue.perpetual()
    alice, bob = async_venue.trader(), async_venue.trader()
    client = async_venue.twin(alice)
    orders, positions = client.watch_orders(symbol), client.watch_positions(symbol)
    alice.create_order(symbol, "limit", "buy", 3, 100)
    for amount in (1, 2):
        bob.create_order(symbol, "market", "sell", amount)
    bob.create_order(symbol, "limit", "buy", 3, 100)
    alice.create_order(symbol, "market", "sell", 3, reduce_only=True)
    seen = await take(orders, 5)
    assert [order.status for order in seen] == ["pending", "new", "partial", "filled", "filled"]
    assert [position.contracts for position in await take(positions, 3)] == [1, 3, 0]
    assert await take(client.watch_orders(symbol, after=0), 5) == seen


async def test_watches_outlast_a_crash_and_a_revert(small_config):
    symbol = "ETH/USDT"
    with LocalNetwork(small_config) as net:
        traders, genesis = [net.client(0), net.client(1)], net.snapshot()
        async with net.async_client() as client:
            books, trades = client.watch_order_book(symbol), client.watch_trades(symbol)
            await anext(books)
            random_traffic(traders, symbol, 3, 20)
            seen = await take(trades, len(traders[0].fetch_trades(symbol)))
            net.kill(0)
            waiting = asyncio.create_task(anext(trades))
            await asyncio.to_thread(net.restart, 0)
            random_traffic(traders, symbol, 4, 20)
            expected = traders[0].fetch_trades(symbol)
            seen += [await waiting, *await take(trades, len(expected) - len(seen) - 1)]
            assert seen == expected
            await assert_same_book(books, traders[0], symbol)

            # The new history is longer than the old by the time that the watch looks again.
            net.revert(genesis)
            traders = [net.client(2), net.client(3)]
            random_traffic(traders, symbol, 5, 80)
            await assert_same_book(books, traders[0], symbol)


async def test_a_book_that_has_had_no_event_yet_is_loaded_again_after_a_revert(small_config):
    symbol = "ETH/USDT"
    with LocalNetwork(small_config) as net:
        genesis = net.snapshot()
        net.client().create_order(symbol, "limit", "buy", 1, 5)
        async with net.async_client() as client:
            books = client.watch_order_book(symbol)
            assert (await anext(books)).bids == [(5, 1)]
            net.revert(genesis)
            trader = net.client()
            for price in (7, 8):
                trader.create_order(symbol, "limit", "buy", 1, price)
            assert (await anext(books)).bids == [(8, 1), (7, 1)]


async def test_a_watch_refuses_bad_arguments(async_venue):
    client = async_venue.twin(async_venue.trader())
    assert refusal(client.watch_trades, None) == "UNKNOWN_SYMBOL"
    assert refusal(client.watch_orders, "ETH/USDT", after="1") == "MALFORMED"
    assert refusal(client.watch_order_book, "ETH/USDT", -1) == "MALFORMED"
    for watch in (client.watch_trades, client.watch_order_book, client.watch_events):
        with pytest.raises(Rejected, match="UNKNOWN_SYMBOL"):
            await anext(watch("NO/SUCH"))


async def test_a_watch_goes_on_after_a_wait_for_it_has_timed_out(async_venue):
    symbol, base = async_venue.pair()
    alice = async_venue.trader(base)
    orders = async_venue.twin(alice).watch_orders(symbol)
    alice.deposit(symbol, base, 3)
    for price in (101, 102, 103):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(orders), 0.05)
        alice.create_order(symbol, "limit", "sell", 1, price)
        assert (await anext(orders)).price == price


async def test_a_pair_has_no_positions_to_watch(async_venue):
    with pytest.raises(Rejected, match="UNSUPPORTED"):
        await anext(async_venue.twin(async_venue.trader()).watch_positions("ETH/USDT"))
