import asyncio
import json
from contextlib import asynccontextmanager

import aiohttp
import pytest
from yarl import URL

from tidebook.clients import Key, TidebookError
from tidebook.clients.dashboard import serve_dashboard
from tidebook.clients.dashboard.hub import Hub, Topic, Viewer
from tidebook.clients.dashboard.risk_log import RiskLog
from tidebook.node import LocalNetwork

ORDER = {"symbol": "ETH/USDT", "type": "limit", "side": "buy", "amount": "0.1", "price": "1000.01"}
ROUTES = [("GET", "/"), ("GET", "/main.js"), ("GET", "/live"), ("POST", "/place")]
ROUTES += [("POST", "/cancel"), ("OPTIONS", "/place"), ("GET", "/missing")]


@pytest.fixture(scope="module")
def net():
    with LocalNetwork() as net:
        yield net


@asynccontextmanager
async def session(endpoints, key):
    async with serve_dashboard(endpoints, key, 0) as url, aiohttp.ClientSession(url) as http:
        yield url, http


@pytest.fixture
async def site(net):
    async with session(net.endpoints, Key.dev(0)) as site:
        yield site
    net.client(0).cancel_all_orders()


async def post(site, path, body):
    url, http = site
    async with http.post(path, json=body, headers={"Origin": url}) as response:
        return response.status, await response.json()


async def next_state(socket, name, accept=bool):
    while True:
        message = await socket.receive_json(loads=lambda t: json.loads(t, parse_float=pytest.fail))
        if message["name"] == name and accept(message["data"]):
            return message["data"]


async def test_every_route_refuses_another_host_or_origin(net, site):
    url, http = site
    port = URL(url).port
    origins = ["http://other.test", "null", "", f"https://127.0.0.1:{port}", f"{url}.other.test"]
    origins += [f"http://127.0.0.1:{port + 1}"]
    hosts = [f"other.test:{port}", f"127.0.0.1.other.test:{port}", "127.0.0.1"]
    foreign = [{"Origin": origin} for origin in origins] + [{"Host": host} for host in hosts]
    foreign += [{"Host": host, "Origin": f"http://{host}"} for host in hosts]
    for headers in foreign:
        for method, path in ROUTES:
            async with http.request(method, path, json=ORDER, headers=headers) as response:
                assert response.status == 403, (method, path, headers)
        with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
            await http.ws_connect("/live", headers=headers)
    assert net.client(0).fetch_open_orders() == []


async def test_only_a_plain_read_may_have_no_origin(site):
    url, http = site
    async with http.get("/", headers={"Host": f"localhost:{URL(url).port}"}) as response:
        assert response.status == 200
    async with http.post("/place", json=ORDER) as response:
        assert response.status == 403
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        await http.ws_connect("/live")


async def test_every_answer_forbids_framing_and_outside_content(site):
    url, http = site
    assert URL(url).host == "127.0.0.1"
    for method, path in ROUTES:
        async with http.request(method, path) as response:
            policy = response.headers["Content-Security-Policy"].split("; ")
        assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy)


async def test_an_order_is_placed_seen_and_cancelled_in_decimal_strings(site):
    url, http = site
    async with http.ws_connect("/live", origin=url) as socket:
        await socket.send_json({"symbol": "ETH/USDT"})
        status, order = await post(site, "/place", ORDER)
        assert (status, order["price"], order["amount"]) == (200, "1000.01", "0.1")
        book = await next_state(socket, "book", lambda book: book["bids"])
        assert book["bids"] == [["1000.01", "0.1", "0.1"]]

        status, order = await post(site, "/cancel", {"symbol": "ETH/USDT", "id": order["id"]})
        assert (status, order["status"]) == (200, "canceled")
        assert (await next_state(socket, "history"))[0] == order


@pytest.mark.parametrize(
    ("change", "status", "code"),
    [
        ({"price": 1000.01}, 400, "MALFORMED"),
        ({"withdraw": True}, 400, "MALFORMED"),
        ({"amount": "lots"}, 422, "MALFORMED"),
        ({"price": "1000.001"}, 422, "PRICE_PRECISION"),
        ({"amount": "1000000"}, 422, "INSUFFICIENT_FUNDS"),
        ({"symbol": "NO/SUCH"}, 422, "UNKNOWN_SYMBOL"),
    ],
)
async def test_a_bad_order_gets_a_code_and_a_message(site, change, status, code):
    got, error = await post(site, "/place", ORDER | change)
    assert (got, error["code"]) == (status, code)
    assert error["message"]


async def test_a_bad_subscription_closes_the_socket(site):
    url, http = site
    async with http.ws_connect("/live", origin=url) as socket:
        await socket.send_json({"timeframe": "forever"})
        assert (await socket.receive()).type is aiohttp.WSMsgType.CLOSE


async def test_with_no_key_it_only_reads(net):
    async with session(net.endpoints, None) as (url, http):
        async with http.ws_connect("/live", origin=url) as socket:
            await socket.send_json({})
            assert (await next_state(socket, "account"))["account"] is None
        assert (await post((url, http), "/place", ORDER))[1]["code"] == "NOT_AUTHORIZED"


async def test_a_port_in_use_is_an_error_for_people(net, site):
    with pytest.raises(TidebookError, match="Choose another dashboard port"):
        async with serve_dashboard(net.endpoints, None, URL(site[0]).port):
            pass


async def test_it_trades_on_a_new_network_at_the_same_endpoint():
    with LocalNetwork() as first:
        async with session(first.endpoints, Key.dev(0)) as (url, http):
            socket = await http.ws_connect("/live", origin=url)
            await socket.send_json({})
            assert (await post((url, http), "/place", ORDER))[0] == 200
            await next_state(socket, "account", lambda account: account["orders"])
            first.stop()
            with LocalNetwork(port=URL(first.endpoints[0]).port):
                await next_state(socket, "account", lambda account: not account["orders"])
                while (answer := await post((url, http), "/place", ORDER))[0] != 200:
                    assert answer[1]["code"] in ("BAD_SIGNATURE", "OUTCOME_UNKNOWN")
                assert answer[1]["status"] == "new"


async def test_a_viewer_that_does_not_read_holds_only_the_newest_state():
    published, released = asyncio.Event(), asyncio.Event()

    async def source(topic):
        try:
            for number in range(10_000):
                yield number
            published.set()
            await asyncio.Future()
        finally:
            released.set()

    hub, viewer = Hub(source), Viewer()
    hub.watch(viewer, {Topic("book")})
    await published.wait()
    viewer.offer(Topic("end"), "end")
    assert json.loads(await viewer.take())["data"] == 9_999
    assert await viewer.take() == "end"

    hub.watch(viewer, set())
    await released.wait()
    await hub.close()


async def test_a_new_viewer_gets_no_state_from_before_a_refresh():
    states = asyncio.Queue()

    async def source(topic):
        while True:
            yield await states.get()

    hub, early, late = Hub(source), Viewer(), Viewer()
    hub.watch(early, {Topic("book")})
    states.put_nowait("old")
    await early.take()
    hub.refresh()
    hub.watch(late, {Topic("book")})
    states.put_nowait("new")
    assert json.loads(await late.take())["data"] == "new"
    await hub.close()


async def test_the_risk_log_holds_only_what_happened_after_a_revert():
    symbol = "ETH/USDT:USDT"

    def liquidate(account):
        net.set_index(symbol, 100)
        victim, other = net.client(account), net.client(9)
        other.create_order(symbol, "limit", "sell", 1, 100, leverage=1)
        victim.create_order(symbol, "limit", "buy", 1, 100, leverage=10)
        other.create_order(symbol, "limit", "buy", 1, 93, leverage=1)
        net.set_index(symbol, 94)
        return victim.account

    async def logged_after_a_change(before):
        while (accounts := {row.account for row in log.liquidations}) in (set(), before):
            await asyncio.sleep(0.01)
        return accounts

    with LocalNetwork() as net:
        genesis = net.snapshot()
        undone = liquidate(0)
        async with net.async_client() as client:
            log = RiskLog(client)
            running = asyncio.create_task(log.run())
            assert await logged_after_a_change(set()) == {undone}
            net.revert(genesis)
            standing = liquidate(1)
            assert await asyncio.wait_for(logged_after_a_change({undone}), 60) == {standing}
            running.cancel()
