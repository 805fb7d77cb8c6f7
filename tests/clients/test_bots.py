import ast
import asyncio
from contextlib import asynccontextmanager
from decimal import Decimal
from pathlib import Path
from random import Random

import aiohttp
import pytest

from tidebook.clients import Key, Rejected, bots
from tidebook.clients.bots import Faucet, LeveragedTrader, MarketMaker, RandomWalk
from tidebook.clients.demo import run_demo
from tidebook.node import LocalNetwork

PERPETUAL = "ETH/USD:USD"

# No account has funds, one pair has no price, and the lots and bounds are awkward.
CONFIG = """
[[token]]
symbol = "ETH"
decimals = 18
[[token]]
symbol = "GEM"
decimals = 0
[[token]]
symbol = "USD"
decimals = 6

[[pair]]
symbol = "ETH/USD"
tick = "0.05"
lot = "0.001"
min_cost = "500"
max_cost = "1500"
taker_fee = "0.002"

[[pair]]
symbol = "GEM/ETH"
tick = "0.000001"
lot = "5"

[[perpetual]]
symbol = "ETH/USD:USD"
tick = "0.01"
index_price = "2000"
contract_size = "0.01"
"""


@pytest.fixture
def net(tmp_path):
    (tmp_path / "network.toml").write_text(CONFIG)
    with LocalNetwork(tmp_path / "network.toml") as net:
        yield net


@asynccontextmanager
async def demo(net):
    ready = asyncio.Future()
    async with asyncio.TaskGroup() as tasks:
        running = tasks.create_task(run_demo(net.endpoints, 0, ready.set_result))
        yield await ready
        running.cancel()


async def trades_after(client, after):
    """Waits for a trade on each market, after its sequence in `after`."""
    found = []
    for symbol, sequence in after.items():
        trades = client.watch_trades(symbol, after=sequence)
        found.append(await anext(trades))
        await trades.aclose()
    return found


async def test_the_demo_trades_on_every_market_through_a_crash_and_the_audit_is_exact(net):
    symbols = ["ETH/USD", "GEM/ETH", PERPETUAL]
    async with demo(net) as url, net.async_client(0) as person:
        async with aiohttp.ClientSession() as http, http.get(url) as page:
            assert "<title>Tidebook</title>" in await page.text()
        before = await trades_after(person, dict.fromkeys(symbols, 0))

        await asyncio.to_thread(net.kill)
        await asyncio.to_thread(net.restart)
        heads = {symbol: (await person.fetch_order_book(symbol)).sequence for symbol in symbols}
        after = await trades_after(person, heads)

        assert [trade.symbol for trade in before + after] == symbols * 2
        for symbol in symbols:
            assert await person.fetch_my_trades(symbol) == []
    assert net.audit().faults == []


async def test_the_maker_follows_the_price_and_a_leveraged_trader_is_liquidated(net):
    price = Decimal(2000)
    async with (
        net.async_client(Key.dev(10)) as admin,
        net.async_client(1) as quoter,
        net.async_client(2) as gambler,
    ):
        market = await admin.fetch_market(PERPETUAL)
        await Faucet(admin, [quoter.account, gambler.account], {market: price}).step()
        maker = MarketMaker(quoter, market, lambda: price, Random(1))
        trader = LeveragedTrader(gambler, market, Decimal(9), Random(1))
        await maker.step()
        await trader.step()
        position = await gambler.fetch_position(PERPETUAL)

        price = position.liquidation_price + (-10 if position.side == "long" else 10)
        await maker.step()
        book = await admin.fetch_order_book(PERPETUAL)
        assert len(book.bids) == len(book.asks) == 20
        assert book.bids[0][0] <= price <= book.asks[0][0]
        await maker.step()
        assert await admin.fetch_order_book(PERPETUAL) == book

        await admin.set_index(PERPETUAL, price)
        assert await gambler.fetch_position(PERPETUAL) is None
        assert (await gambler.fetch_my_trades(PERPETUAL))[-1].kind == "liquidation"
        await trader.step()
        assert await gambler.fetch_position(PERPETUAL) is not None
    assert net.audit().faults == []


async def test_the_faucet_refills_only_a_wallet_that_runs_low(net):
    async with net.async_client(Key.dev(10)) as admin, net.async_client(1) as bot:
        faucet = Faucet(admin, [bot.account], {await admin.fetch_market(PERPETUAL): Decimal(2000)})
        wallets = []
        for spent in (0, 100_000, 400_000):
            if spent:
                await bot.burn("USD", spent)
            await faucet.step()
            wallets.append((await bot.fetch_balance())["USD"].wallet)
    assert wallets == [500_000, 400_000, 500_000]


async def test_a_bot_goes_on_after_a_refusal_but_not_after_a_bug():
    outcomes = [ZeroDivisionError(), Rejected("NO_LIQUIDITY", "")]

    async def step():
        raise outcomes.pop()

    with pytest.raises(ZeroDivisionError):
        await bots.repeat(step, 0)


def test_the_walk_repeats_for_a_seed_and_is_lively_but_bounded_for_a_day():
    def prices(seed):
        walk = RandomWalk(Decimal(100), Random(seed))
        return [walk.step() or walk.price for _ in range(86_400)]

    day = prices(1)
    assert day == prices(1)
    assert 50 < min(day) < 90
    assert 110 < max(day) < 200


def test_the_bots_use_only_the_public_client():
    imported = {
        node.module
        for path in Path(bots.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("tidebook")
    }
    outside = {name for name in imported if not name.startswith("tidebook.clients.bots")}
    assert outside == {"tidebook.clients"}
