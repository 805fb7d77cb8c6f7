"""The feeder against local servers that halt symbols, limit rates and count requests."""

import asyncio
from dataclasses import dataclass
from decimal import Decimal
from email.utils import formatdate

import pytest
from aiohttp import web

from tests.clients.test_feeder import (
    BTC,
    ETH,
    GOLD,
    NINE_MARKETS,
    NOW,
    SECRET,
    feed,
    gold,
    honest,
    index,
    running,
    serving,
)
from tidebook.clients import Key, OutcomeUnknown
from tidebook.clients.feeder import BinanceTicker, Failed, MetalsRate, Poller, Priced
from tidebook.messages.keys import DEV_ADMIN
from tidebook.node import LocalNetwork

COINS = ["BTC", "ETH", "BNB", "DOT", "EGLD", "LINK", "UNI", "YFI"]
DAY_S = 86_400


@pytest.fixture(scope="module")
def net():
    with LocalNetwork(NINE_MARKETS) as network:
        yield network


@pytest.fixture
async def feeder(net):
    async with net.async_client(Key.dev(DEV_ADMIN)) as client:
        yield client


class Scripted:
    """Gives these answers in turn, and honest ones after them."""

    def __init__(self, *answers):
        self.answers, self.asked = list(answers), []

    async def answer(self, request):
        self.asked.append(dict(request.query))
        return self.answers.pop(0) if self.answers else await honest(request)


def refusal(status, retry_after=None, **headers):
    asked = {} if retry_after is None else {"Retry-After": retry_after}
    return web.Response(status=status, headers=asked | headers)


def binance_error(code):
    return web.json_response({"code": code, "msg": SECRET}, status=400)


def tickers(url, interval_s=3_600):
    return {f"{c}/USDT:USDT": BinanceTicker(url, f"{c}USDT", interval_s) for c in COINS}


async def first_reports(client, sources, **options):
    events, first = asyncio.Queue(), {}
    async with running(Poller(client, sources, events.put_nowait, **options).run()):
        while len(first) < len(sources):
            event = await events.get()
            first.setdefault(event.symbol, event)
    return first


async def command_result(net, url, line):
    shell, command = feed(net, url, line)
    with shell.process(*command) as process:
        out, err = await asyncio.to_thread(process.communicate)
    return process.returncode, out, err


async def test_a_halted_symbols_last_price_is_not_signed(net, feeder):
    async def halted(request):
        is_filtered = request.query.get("symbolStatus") == "TRADING"
        if request.query["symbol"] == "BTCUSDT" and is_filtered:
            return binance_error(-1220)
        return await honest(request)

    await feeder.submit_prices({BTC: 60_000})
    async with serving(halted) as url:
        first = await first_reports(feeder, tickers(url))
    assert index(net, BTC) == 60_000
    assert "BTCUSDT is halted" in first.pop(BTC).problem
    assert {type(event) for event in first.values()} == {Priced}


@pytest.mark.parametrize("code", [-1101, -1104])
async def test_a_host_that_cannot_filter_by_status_still_gives_prices(feeder, code):
    host, events = Scripted(binance_error(code)), []
    async with serving(host.answer) as url:
        poller = Poller(feeder, {BTC: BinanceTicker(url, "BTCUSDT")}, events.append)
        assert await poller.run_once()
        assert await poller.run_once()
    assert ["symbolStatus" in query for query in host.asked] == [True, False, False]
    assert [type(event) for event in events] == [Failed, Priced, Priced]
    assert "halt" in events[0].problem


@pytest.mark.parametrize(
    ("answer", "advice"),
    [
        (refusal(451), "--binance-url https://data-api.binance.vision/api/v3/ticker/price"),
        (binance_error(-1121), "does not list BTCUSDT"),
        (binance_error([-1220]), "HTTP status 400"),
    ],
)
async def test_binances_refusals_are_explained(feeder, answer, advice):
    async with serving(Scripted(answer).answer) as url:
        first = await first_reports(feeder, {BTC: BinanceTicker(url, "BTCUSDT")})
    assert advice in first[BTC].problem
    assert SECRET not in first[BTC].problem


@pytest.mark.parametrize(
    ("answer", "pause_s"),
    [
        (refusal(429, "30"), 30),
        (refusal(418, str(3 * DAY_S)), 3 * DAY_S),
        (refusal(418, "9" * 5_000), 3 * DAY_S),
        (refusal(503, "30"), 30),
        (refusal(429, formatdate(NOW + DAY_S, usegmt=True), Date=formatdate(NOW)), DAY_S),
        (refusal(429, "Fri, 31 Dec 9999 23:59:59 GMT", Date="today"), 3 * DAY_S),
        (refusal(429, "Sun Nov  6 08:49:37 1994"), 60),
        (refusal(429, "soon"), 60),
        (refusal(429, "0"), 60),
        (refusal(429), 60),
        (refusal(403), 60),
        (refusal(418), 120),
    ],
)
async def test_a_host_that_asks_for_a_pause_gets_no_request_for_any_market(feeder, answer, pause_s):
    host = Scripted(answer)
    async with serving(host.answer) as url, serving(honest) as other:
        first = await first_reports(feeder, tickers(url) | {GOLD: MetalsRate(other, "XAU", SECRET)})
    assert len(host.asked) == 1
    assert first.pop(GOLD) == Priced(GOLD, 2_500)
    assert first.pop(BTC).retry_in_s == pause_s
    assert all(f"status {answer.status}" in event.problem for event in first.values())


async def test_every_market_resumes_after_a_pause(feeder):
    events, priced = asyncio.Queue(), set()
    async with (
        serving(Scripted(refusal(429, "1")).answer) as url,
        running(Poller(feeder, tickers(url), events.put_nowait).run()),
    ):
        while len(priced) < len(COINS):
            if isinstance(event := await events.get(), Priced):
                priced.add(event.symbol)


async def test_slow_answers_do_not_queue_up_past_the_interval(feeder):
    everyone = asyncio.Barrier(len(COINS))

    async def slow(request):
        await everyone.wait()
        return await honest(request)

    async with serving(slow) as url:
        first = await first_reports(feeder, tickers(url, 0.1), timeout_s=20)
    assert {type(event) for event in first.values()} == {Priced}


async def test_a_single_round_also_stops_at_a_limit_and_says_for_how_long(net):
    host = Scripted(refusal(418, "7200"))
    async with serving(host.answer) as url:
        status, out, err = await command_result(net, url, f"{BTC} {ETH} --once")
    assert (len(host.asked), status, out) == (1, 1, "")
    assert [line.partition(": ")[0] for line in err.splitlines()] == [BTC, ETH]
    assert "7200 s" in err


@pytest.mark.parametrize(
    "answer",
    [
        web.Response(body=gold(timestamp=1)),
        web.json_response({"success": False, "error": {"code": 104}}),
        web.Response(body=b"<html>"),
        refusal(500),
        refusal(429, "5"),
    ],
)
async def test_a_metals_request_that_fails_waits_the_interval(feeder, answer):
    async with serving(Scripted(answer).answer) as url:
        first = await first_reports(feeder, {GOLD: MetalsRate(url, "XAU", SECRET)})
    assert first[GOLD].retry_in_s == 300


async def test_a_metals_rate_that_is_late_or_not_confirmed_waits_the_interval():
    released = asyncio.Event()

    class Unsure:
        async def submit_prices(self, prices):
            raise OutcomeUnknown(None, "No reply came.")

    async def late(request):
        await released.wait()
        return await honest(request)

    async with serving(late) as url:
        sources = {GOLD: MetalsRate(url, "XAU", SECRET)}
        timed_out = await first_reports(Unsure(), sources, timeout_s=0.05)
        released.set()
        unconfirmed = await first_reports(Unsure(), sources)
    assert "did not confirm" in unconfirmed[GOLD].problem
    assert timed_out[GOLD].retry_in_s == unconfirmed[GOLD].retry_in_s == 300


async def test_a_metals_request_that_was_never_sent_is_retried_soon(feeder, reserve):
    url = f"http://127.0.0.1:{reserve(1)[0]}/"
    first = await first_reports(feeder, {GOLD: MetalsRate(url, "XAU", SECRET)})
    assert first[GOLD].retry_in_s <= 1


async def test_a_source_of_ones_own_needs_only_what_the_protocol_names(feeder):
    @dataclass
    class Own:
        url: str
        interval_s: float = 0.01

        def query(self):
            return {}

        def price_in(self, body, now_s):
            return Decimal(body.decode())

    events = []
    async with serving(Scripted(refusal(451), web.Response(text="7")).answer) as url:
        poller = Poller(feeder, {BTC: Own(url)}, events.append)
        assert [await poller.run_once(), await poller.run_once()] == [False, True]
    assert events[0] == Failed(BTC, "The source answers with HTTP status 451.", None)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (f"{BTC} --interval 60", "Set --interval below 60."),
        (f"{GOLD} --metals-interval 1000", "Set --metals-interval below 900."),
        (f"{BTC} --interval 59 --metals-interval 1000", None),
        (f"{BTC} --interval 60 --once", None),
        (f"{BTC} --interval 60 --csv prices.csv", "Set --interval below 60."),
        (f"{BTC} --interval 60 --csv prices.csv --speed 2", None),
    ],
)
async def test_a_pace_that_lets_the_index_go_stale_is_warned_of(net, tmp_path, line, warning):
    (tmp_path / "prices.csv").write_text("time,close\n60,99\n160,98\n")
    async with serving(honest) as url:
        shell, command = feed(net, url, line)
        with shell.process(*command, cwd=tmp_path) as process:
            assert await asyncio.to_thread(process.stdout.readline)
            if "--once" not in line:
                process.terminate()
            err = process.stderr.read()
    assert warning in err if warning else err == ""
