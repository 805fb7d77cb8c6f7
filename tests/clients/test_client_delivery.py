"""Order, retries and failover, on real nodes that die and lose answers."""

import asyncio
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.clients.proxy import LossyProxy
from tests.clients.venue import CONFIG, entry, refusal
from tests.node.rig import wait_for
from tests.node.traffic import hosts
from tidebook.clients import AsyncClient, Client, Key, OutcomeUnknown, Prepared, Rejected
from tidebook.messages import addresses
from tidebook.messages.codes import Code
from tidebook.messages.markets import GetMarket, MarketConfigured
from tidebook.messages.orders import OrderChanged, PlaceOrder
from tidebook.messages.outcomes import Done
from tidebook.node import LocalNetwork

BID = ("ETH/USDT", "limit", "buy", 1, 10)


async def test_pipelined_commands_keep_their_order_from_a_cold_start(async_venue):
    (symbol, base), (other, _) = async_venue.pair(), async_venue.pair()
    alice = async_venue.trader(base)
    alice.deposit(symbol, base, 1_490)
    client = async_venue.twin(alice, timeout=120)
    results = await asyncio.gather(
        client.create_orders(
            [entry(other, "buy", 1, 1), entry(symbol, "buy", 1, 1, client_id="a")]
        ),
        client.cancel_order(None, symbol, client_id="a"),
        client.create_order(symbol, "limit", "sell", "junk", 9),
        *(client.create_order(symbol, "limit", "sell", 1, 9) for _ in range(1_500)),
        client.cancel_all_orders(),
        return_exceptions=True,
    )
    _, canceled, junk, *orders, swept = results
    assert (canceled.id, canceled.status, type(junk)) == (1, "canceled", Rejected)
    assert [order.id for order in orders] == list(range(2, 1_502))
    assert len(swept) == 1_501


async def test_a_cancelled_call_holds_up_no_other(async_venue):
    client = async_venue.twin(async_venue.trader())
    tasks = [asyncio.create_task(client.create_order(*BID, client_id=name)) for name in "abc"]
    await client.fetch_time()
    tasks[1].cancel()
    first, last = await tasks[0], await tasks[2]
    assert first.id < last.id


def test_send_all_keeps_the_order_and_can_be_left_early(venue):
    symbol, _ = venue.pair()
    alice, target = venue.trader(), addresses.market(symbol)
    alice.deposit(symbol, "USDT", 1_000)
    calls = [alice.prepare(target, PlaceOrder("buy", "limit", 10**18, 10**8)) for _ in range(300)]
    assert next(alice.send_all(calls, 16)).id == 1
    assert [reply.id for reply in alice.send_all(calls, 16)] == list(range(1, 301))


def test_threads_share_a_client(venue):
    alice = venue.trader()
    with ThreadPoolExecutor(4) as pool:
        orders = list(pool.map(lambda n: alice.create_order(*BID, client_id=n), range(40)))
    assert [order.client_id for order in orders] == [str(n) for n in range(40)]


def test_a_lost_answer_is_asked_for_again_and_the_order_is_placed_once(venue):
    alice = venue.trader()
    with LossyProxy(venue.net.endpoints[0]) as proxy:
        proxy.lose_answer = lambda reply: isinstance(reply, OrderChanged) and not proxy.lost
        with Client(proxy.endpoint, venue.keys[alice]) as client:
            order = client.create_order(*BID)
    assert proxy.lost == 1
    assert alice.fetch_open_orders("ETH/USDT") == [order]


def patiently(client, call):
    """A short timeout may also run out on a busy machine."""
    while True:
        try:
            return call()
        except OutcomeUnknown as error:
            call = lambda error=error: client.retry(error)  # noqa: E731


def test_a_retry_after_a_crash_gets_the_first_answer(small_config):
    with LocalNetwork(small_config) as net, LossyProxy(net.endpoints[0]) as proxy:
        with Client(proxy.endpoint, Key.dev(0), timeout=0.5) as client:
            first = patiently(client, lambda: client.create_order(*BID))
            proxy.lose_answer = lambda reply: True
            with pytest.raises(OutcomeUnknown) as caught:
                client.create_order(*BID)
            stored, direct = pickle.dumps(caught.value), net.client()
            while len(orders := direct.fetch_open_orders("ETH/USDT")) < 2:
                pass
            net.kill(0)
            proxy.lose_answer = lambda reply: False
            with pytest.raises(OutcomeUnknown) as again:
                client.retry(caught.value)
            assert again.value.code == "OUTCOME_UNKNOWN"
            net.restart(0)
            assert [first, patiently(client, lambda: client.retry(again.value))] == orders
        assert direct.retry(pickle.loads(stored)).id == orders[1].id
        assert direct.fetch_open_orders("ETH/USDT") == orders


async def test_calls_and_watches_move_on_when_their_node_dies(small_config):
    with LocalNetwork(small_config, nodes=3) as net:
        hosted = hosts(net.client())
        spare = next(i for i in range(3) if i != hosted["market:ETH/USDT"])
        endpoints = [net.endpoints[spare], net.endpoints[hosted["market:ETH/USDT"]]]
        with Client(endpoints, Key.dev(0)) as blocking, Client(endpoints, timeout=0.3) as hasty:
            blocking.deposit("ETH/USDT", "USDT", 100)
            async with AsyncClient(endpoints, Key.dev(0)) as client:
                orders = client.watch_orders("ETH/USDT")
                assert await client.create_order(*BID) == await anext(orders)
                net.kill(spare)
                placed = [blocking.create_order(*BID), await client.create_order(*BID)]
                assert [await anext(orders), await anext(orders)] == placed
            assert patiently(hasty, lambda: hasty.fetch_order_book("ETH/USDT")).bids == [(10, 3)]


def test_a_client_learns_that_another_network_answers_at_its_endpoint(venue, small_config):
    with LossyProxy(venue.net.endpoints[0]) as proxy, Client(proxy.endpoint, Key.dev(0)) as client:
        assert client.create_order(*BID).status == "new"
        with LocalNetwork(small_config) as other:
            proxy.upstream = other.endpoints[0]
            client.close()
            assert refusal(client.create_order, *BID) == "BAD_SIGNATURE"
            assert client.create_order(*BID).id == 1


def test_an_order_that_could_not_be_approved_for_succeeds_once_its_token_is_back(small_config):
    with LocalNetwork(small_config, nodes=2) as net, ThreadPoolExecutor() as threads:
        alice, reader = (Client(net.endpoints[1], Key.dev(0), timeout=55) for _ in range(2))
        with alice, reader:
            alice.deposit("ETH/USDT", "ETH", 1)
            net.kill(0)
            placing = threads.submit(alice.create_order, *BID)
            while not reader.fetch_open_orders("ETH/USDT"):
                assert not placing.done(), placing.exception()
            net.restart(0)
            assert placing.result().status == "new"
            assert reader.fetch_open_orders("ETH/USDT") == [placing.result()]


def test_the_units_of_one_network_scale_no_order_on_another(venue, tmp_path):
    config = tmp_path / "coarse.toml"
    config.write_text(CONFIG.replace("decimals = 18", "decimals = 16"))
    with LossyProxy(venue.net.endpoints[0]) as proxy, Client(proxy.endpoint, Key.dev(0)) as client:
        client.fetch_order_book("ETH/USDT")
        with LocalNetwork(config) as other:
            proxy.upstream = other.endpoints[0]
            client.close()
            assert refusal(client.create_order, *BID) == "BAD_SIGNATURE"
            client.create_order(*BID)
            assert other.client().fetch_order_book("ETH/USDT").bids == [(10, 1)]


@pytest.mark.parametrize(
    ("change", "acknowledgement"),
    [
        (lambda admin: admin.configure_market("ETH/USDT", tick=2), MarketConfigured),
        (lambda admin: admin.create_market("NEW/USDT", tick=2, lot=1), Done),
    ],
)
def test_a_change_to_a_market_stands_when_its_node_dies_straight_after(
    small_config, change, acknowledgement
):
    with LocalNetwork(small_config, nodes=2) as net, LossyProxy(net.endpoints[0]) as proxy:
        net.admin().create_token("NEW", 6)

        def kill_after_it(reply):
            if isinstance(reply, acknowledgement):
                net.kill(1)
            return False

        with Client(proxy.endpoint, Key.dev(10), timeout=3) as admin:
            proxy.lose_answer = kill_after_it
            told = patiently(admin, lambda: change(admin))
            assert refusal(admin.fetch_market, told.symbol) == "UNAVAILABLE"
        net.restart(1)
        assert told.tick == 2
        assert told.spec == net.client().fetch_market(told.symbol).spec


async def test_a_command_that_was_given_up_is_not_sent_when_the_node_is_back(small_config):
    with LocalNetwork(small_config) as net:
        blocking = net.client(0, timeout=3)
        async with net.async_client(1, timeout=3) as client:
            blocking.create_order(*BID), await client.create_order(*BID)
            net.kill()
            calls = asyncio.to_thread(blocking.create_order, *BID), client.create_order(*BID)
            errors = await asyncio.gather(*calls, return_exceptions=True)
            assert [type(error) for error in errors] == [OutcomeUnknown] * 2
            net.restart()
            # A queued command would go out ahead of these, on the same connections.
            blocking.create_order(*BID), await client.create_order(*BID)
            assert blocking.fetch_order_book("ETH/USDT").bids == [(10, 4)]


def test_no_symbol_is_called_unknown_while_the_factory_is_out_of_reach(small_config):
    with LocalNetwork(small_config, nodes=2) as net, Client(net.endpoints[1]) as client:
        query = Prepared("market:NO/SUCH", GetMarket(), patient=False)
        assert client.send(query).code is Code.UNKNOWN_SYMBOL
        net.kill(0)
        wait_for(lambda: client.send(query).code is Code.UNAVAILABLE)
