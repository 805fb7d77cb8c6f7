"""Every source here is a local server. A command always gets both URLs, so no default is used."""

import asyncio
import json
import time
from contextlib import asynccontextmanager, suppress
from decimal import Decimal
from itertools import islice
from pathlib import Path

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from tests.node.command_line import Shell
from tidebook.clients import Key, Rejected
from tidebook.clients.feeder import BinanceTicker, Failed, MetalsRate, Poller, Priced, play_prices
from tidebook.clients.feeder.polling import MAX_BODY_BYTES, backoff
from tidebook.clients.feeder.sources import BadAnswer
from tidebook.clients.files import PricePoint
from tidebook.messages.keys import DEV_ADMIN
from tidebook.node import LocalNetwork

NINE_MARKETS = Path(__file__).parents[2] / "examples" / "nine-markets.toml"
BTC, ETH, GOLD = "BTC/USDT:USDT", "ETH/USDT:USDT", "XAU/USDT:USDT"
SECRET = "s3cret-key"
NOW = 1_800_000_000


@pytest.fixture(scope="module")
def net():
    with LocalNetwork(NINE_MARKETS) as network:
        yield network


@pytest.fixture
async def feeder(net):
    async with net.async_client(Key.dev(DEV_ADMIN)) as client:
        yield client


@asynccontextmanager
async def serving(handler):
    app = web.Application()
    app.router.add_get("/{path:.*}", handler)
    async with TestServer(app, host="127.0.0.1") as server:
        yield str(server.make_url("/"))


@asynccontextmanager
async def running(work):
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


def index(net, symbol):
    return net.client().fetch_funding_rate(symbol).index_price


def gold(**changes):
    answer = {"success": True, "timestamp": NOW, "base": "USD", "rates": {"XAU": 0.0004}}
    return json.dumps(answer | changes).encode()


async def honest(request):
    if "symbol" in request.query:
        return web.json_response({"symbol": request.query["symbol"], "price": "12.50000000"})
    if request.query.get("access_key") != SECRET:
        error = {"code": 101, "info": f"{request.query.get('access_key')} is not valid"}
        return web.json_response({"success": False, "error": error})
    return web.Response(body=gold(timestamp=int(time.time())))


def test_a_price_never_passes_through_a_float():
    body = b'[{"symbol":"A","price":"1"},{"symbol":"B","price":0.123456789012345678}]'
    assert BinanceTicker("", "B").price_in(body, NOW) == Decimal("0.123456789012345678")


def test_a_metals_rate_is_inverted():
    price = MetalsRate("", "XAU").price_in(gold(rates={"XAU": 0.0003}), NOW)
    assert price == Decimal("3333.333333")


@pytest.mark.parametrize(
    "body",
    [
        *(
            b'{"symbol":"B","price":%s}' % price
            for price in b'"0" -1 NaN "NaN" Infinity null true [] "" "1e30" 1e-30'.split()
        ),
        b'{"symbol":"B","price":1e99999999999999999999}',
        b'{"symbol":"A","price":"1"}',
        b'{"code":-1121,"msg":"Invalid symbol."}',
        b"<html>",
        b"\xff",
        b"",
        pytest.param(b"[" * 100_000, id="deep"),
    ],
)
def test_nonsense_is_no_ticker(body):
    with pytest.raises(BadAnswer):
        BinanceTicker("", "B").price_in(body, NOW)


@pytest.mark.parametrize(
    "changes",
    [
        {"success": False},
        {"success": False, "error": {"code": float("nan")}},
        {"base": "EUR"},
        {"rates": {"XAG": 0.03}},
        {"rates": {"XAU": 0}},
        {"rates": {"XAU": -0.0004}},
        {"rates": {"XAU": float("nan")}},
        {"rates": ["XAU"]},
        {"timestamp": NOW - 901},
        {"timestamp": NOW * 1000},
        {"timestamp": None},
    ],
)
def test_nonsense_is_no_metals_rate(changes):
    with pytest.raises(BadAnswer):
        MetalsRate("", "XAU").price_in(gold(**changes), NOW)


def test_backoff_doubles_up_to_a_bound_with_jitter():
    delays = list(islice(backoff(10), 9))
    bounds = [1, 2, 4, 8, 16, 32, 60, 60, 60]
    assert all(bound / 2 <= delay <= bound for delay, bound in zip(delays, bounds, strict=True))
    assert len(set(delays)) == len(delays)


async def test_a_failing_source_sets_no_price_until_it_recovers(net, feeder):
    before, seen = index(net, BTC), []
    answers = [
        web.Response(status=503),
        web.Response(status=302, headers={"Location": "/moved"}),
        web.json_response({"symbol": "ETHUSDT", "price": "1"}),
        web.Response(body=b'{"symbol":"BTCUSDT","price":"1"}' + b" " * MAX_BODY_BYTES),
    ]

    async def flaky(request):
        seen.append((request.path, (await feeder.fetch_funding_rate(BTC)).index_price))
        good = web.json_response({"symbol": "BTCUSDT", "price": "61000.5"})
        return answers.pop(0) if answers else good

    events = asyncio.Queue()
    async with serving(flaky) as url:
        poller = Poller(feeder, {BTC: BinanceTicker(url, "BTCUSDT", 0.01)}, events.put_nowait)
        async with running(poller.run()):
            reports = [await events.get() for _ in range(6)]
    assert [type(report) for report in reports] == [Failed] * 4 + [Priced] * 2
    assert reports[3].retry_in_s > reports[0].retry_in_s
    assert seen[:5] == [("/", before)] * 5
    assert index(net, BTC) == Decimal("61000.5")


async def test_a_source_that_is_silent_or_limits_its_rate_holds_up_no_other_host(feeder):
    released = asyncio.Event()

    async def uneven(request):
        if request.path == "/silent":
            await released.wait()
        if request.path == "/limited":
            return web.Response(status=429, headers={"Retry-After": "120"})
        return await honest(request)

    events, first = asyncio.Queue(), {}
    async with serving(uneven) as silent, serving(uneven) as limited, serving(uneven) as url:
        sources = {
            GOLD: MetalsRate(f"{silent}silent", "XAU", SECRET),
            BTC: BinanceTicker(f"{limited}limited", "BTCUSDT"),
            ETH: BinanceTicker(url, "ETHUSDT"),
        }
        async with running(Poller(feeder, sources, events.put_nowait, timeout_s=2).run()):
            while len(first) < 3:
                event = await events.get()
                first.setdefault(event.symbol, event)
        released.set()
    assert first[ETH] == Priced(ETH, Decimal("12.5"))
    assert first[BTC].retry_in_s == 120
    assert "in time" in first[GOLD].problem


async def test_a_key_that_is_no_feeders_stops_the_poller(net):
    async with serving(honest) as url, net.async_client(0) as client:
        with pytest.raises(Rejected, match="NOT_AUTHORIZED"):
            await Poller(client, {ETH: BinanceTicker(url, "ETHUSDT")}, print).run()


async def test_a_files_price_is_signed_again_while_the_next_is_far_off(feeder):
    submitted = asyncio.Queue()

    class Recorder:
        async def submit_prices(self, prices):
            submitted.put_nowait(dict(prices))

    markets = [await feeder.fetch_market(BTC)]
    points = [PricePoint(0, Decimal(5)), PricePoint(86_400_000, Decimal(6))]
    async with running(play_prices(Recorder(), markets, points, print, interval_s=0.001)):
        assert [await submitted.get() for _ in range(3)] == [{BTC: 5}] * 3


def feed(net, url, line, *more, key=SECRET):
    shell = Shell(net.endpoints[0], TIDEBOOK_METALS_KEY=key)
    return shell, (f"feed --binance-url {url} --metals-url {url} {line}", *more)


async def test_the_command_feeds_all_nine_markets_until_it_is_stopped(net):
    async with serving(honest) as url:
        shell, command = feed(net, url, "--json")
        with shell.process(*command) as process:
            lines = [json.loads(await asyncio.to_thread(process.stdout.readline)) for _ in range(9)]
            process.terminate()
            assert (process.stderr.read(), process.wait()) == ("", 0)
    prices = {line["symbol"]: Decimal(line["price"]) for line in lines}
    assert prices == {m.symbol: index(net, m.symbol) for m in net.client().fetch_markets()}
    assert (prices.pop(GOLD), set(prices.values())) == (2500, {Decimal("12.5")})


async def test_the_api_key_is_in_no_message(net):
    async with serving(honest) as url:
        shell, command = feed(net, url, f"{GOLD} --once --json", key="wrong-secret")
        with shell.process(*command) as process:
            refused = "".join(await asyncio.to_thread(process.communicate))
    with shell.process(*command) as process:
        down = "".join(process.communicate())
    assert process.returncode == 1
    assert "code 101" in refused
    assert "cannot be read" in down
    assert "wrong-secret" not in refused + down


def test_the_command_plays_a_file(net, tmp_path):
    file, shell = tmp_path / "prices.csv", Shell(net.endpoints[0])
    file.write_text("time,symbol,price\n60,BTCUSDT,100\n60,eth,7\n60,DOGE,1\n120,BTC/USDT,101\n")
    assert shell.text("feed --speed 6000 --csv", file) == f"{BTC} 100\n{ETH} 7\n{BTC} 101\n"
    assert (index(net, BTC), index(net, ETH)) == (101, 7)

    file.write_text("time,close\n60,99\n")
    assert "Name the one to feed" in shell.refusal("feed --csv", file)
    assert "admin grant" in shell.refusal(f"feed {BTC} --account 0 --csv", file)
    assert "no perpetual" in shell.refusal("feed BTC/USDT --csv", file)
    assert shell.json(f"feed {BTC} --csv", file) == {"symbol": BTC, "price": "99"}
