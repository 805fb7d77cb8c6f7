"""Play a price history against 200 leveraged bots under each risk model, and report who paid.

    python examples/crash.py [PRICES.csv] [--risk-model classic|protected]

The file has `time,price` rows, or candles. With no file, the script makes up a short crash.
"""

import argparse
import asyncio
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import aclosing, suppress
from decimal import Decimal
from pathlib import Path
from random import Random

from tidebook.clients import AsyncClient, Key, Market, Rejected, TidebookError
from tidebook.clients.bots import LeveragedTrader, MarketMaker
from tidebook.clients.files import PricePoint, read_prices
from tidebook.messages import perpetuals
from tidebook.node import LocalNetwork

SYMBOL = "COIN/USDT:USDT"
BOTS = 200
LEVERAGES = (2, 3, 5, 10, 20, 25, 40, 45)
INSURANCE = 1_000
RISK_MODELS = {"classic": "", "protected": 'liquidation_fee = "0.002"'}
"""With their settings. The fee is a fifth of the maintenance margin, as it is by default."""
TURN_CHANCE = 0.25
"""That a bot acts after a stretch: it takes its profit, or bets again if its position is gone."""
STRETCH_MOVE = Decimal("0.004")
STRETCH_MS = 30 * 60_000

CONFIG = f"""
[[token]]
symbol = "USDT"
decimals = 6

[[perpetual]]
symbol = "{SYMBOL}"
index_price = "{{price:f}}"
tick = "{{tick:f}}"
contract_size = "{{contract_size:f}}"
initial_margin = "0.02"
maintenance_margin = "0.01"
maker_fee = "0.0002"
taker_fee = "0.0005"
insurance = "{INSURANCE}"
risk_model = "{{risk_model}}"
{{risk_settings}}
"""


def made_up_crash() -> list[PricePoint]:
    """Two hours of decline, with a gap in the middle that is wider than many bots' margin."""
    random, price, points = Random(1), 40_000.0, []
    for minute in range(120):
        points.append(PricePoint(minute * 60_000, Decimal(round(price))))
        price *= 0.75 if minute == 60 else 1 + random.gauss(-0.0005, 0.002)
    return points


def stretches(points: list[PricePoint]) -> Iterator[list[PricePoint]]:
    """Runs of nearby prices. Each needs one requote and one move of the clock, and no waiting."""
    stretch: list[PricePoint] = []
    for point in points:
        if stretch and (
            abs(point.price / stretch[0].price - 1) > STRETCH_MOVE
            or point.time_ms - stretch[0].time_ms >= STRETCH_MS
        ):
            yield stretch
            stretch = []
        stretch.append(point)
    if stretch:
        yield stretch


async def play(net: LocalNetwork, points: list[PricePoint]) -> None:
    random, price = Random(1), points[0].price
    keys = [Key.generate() for _ in range(BOTS)]
    async with (
        net.async_client(Key.dev(10)) as admin,
        net.async_client(0) as quoter,
    ):
        market = await admin.fetch_market(SYMBOL)
        await admin.mint("USDT", 10**9, quoter.account)
        await asyncio.gather(*(admin.mint("USDT", 100_000, key) for key in keys))
        maker = MarketMaker(quoter, market, lambda: price, random)
        clients = [net.async_client(key) for key in keys]
        bots = [
            (client, LeveragedTrader(client, market, Decimal(random.choice(LEVERAGES)), random))
            for client in clients
        ]

        async def take_turn(client: AsyncClient, bot: LeveragedTrader) -> None:
            # Only the bot whose turn it is stays connected.
            async with client:
                with suppress(Rejected):
                    await bot.step()

        for number, (client, bot) in enumerate(bots):
            if number % 10 == 0:
                await maker.step()
            await take_turn(client, bot)
        clock_ms, began_ms = points[0].time_ms, await admin.fetch_time()
        for stretch in stretches(points[1:]):
            # The book moves first, so that a liquidation cannot trade at the old price.
            price = stretch[0].price
            await maker.step()
            await asyncio.gather(*(admin.set_index(SYMBOL, point.price) for point in stretch))
            await admin.advance_time(Decimal(stretch[-1].time_ms - clock_ms) / 1000)
            clock_ms = stretch[-1].time_ms
            if random.random() < TURN_CHANCE:
                await take_turn(*random.choice(bots))
        print(f"Clock       moved on {(await admin.fetch_time() - began_ms) / 3_600_000:.0f} hours")
        await report(admin, market)


async def report(client: AsyncClient, market: Market) -> None:
    """From the market's events, which count money in atoms."""
    head = (await client.fetch_order_book(SYMBOL, 1)).sequence
    liquidated, bankrupt, charged = set(), set(), set()
    sums: Counter[str] = Counter()
    async with aclosing(client.watch_events(market.address, after=0)) as commits:
        async for sequence, _, events in commits:
            for event in events:
                match event:
                    case perpetuals.PositionLiquidated():
                        liquidated.add(event.position_id)
                        sums["in"] += event.to_insurance
                        sums["kept"] += event.to_owner
                    case perpetuals.PositionVaporized():
                        bankrupt.add(event.position_id)
                        sums["in" if event.to_insurance > 0 else "out"] += abs(event.to_insurance)
                        sums["deleveraged"] += event.deleveraged
                    case perpetuals.DeficitCovered():
                        sums["out"] += event.from_insurance
                        sums["clawback"] += event.from_clawback
                    case perpetuals.ClawedBack():
                        charged.add(event.position_id)
                    case perpetuals.FundingSettled():
                        sums["payments"] += 1
            if sequence >= head:
                break

    def usdt(name: str) -> str:
        return f"{market.costs.read(sums[name]):,.2f}"

    insurance = (await client.fetch_funding_rate(SYMBOL)).insurance
    print(f"Liquidated  {len(liquidated - bankrupt)} positions")
    print(f"            their owners kept {usdt('kept')} USDT")
    print(f"Bankrupt    {len(bankrupt)} positions")
    print(f"            {sums['deleveraged']:,} contracts were closed by deleveraging")
    print(f"Insurance   {INSURANCE:,.2f} USDT at the start, {insurance:,.2f} at the end")
    print(f"            took fees and {usdt('in')} from forced closes, and paid {usdt('out')}")
    print(f"Clawback    {usdt('clawback')} USDT from {len(charged)} positions")
    print(f"Funding     {sums['payments']} payments")


def run(risk_model: str, points: list[PricePoint]) -> bool:
    """On a network of its own. Returns whether the audit passed."""
    print(f"\nRisk model  {risk_model}")
    # Whatever the price, it has six digits, and a contract starts at 10 to 100 USDT.
    first = points[0].price
    size = Decimal(10) ** first.adjusted()
    settings = {"price": first, "tick": size / 10**5, "contract_size": 10 / size}
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "network.toml")
        config.write_text(
            CONFIG.format(risk_model=risk_model, risk_settings=RISK_MODELS[risk_model], **settings)
        )
        with LocalNetwork(config) as net:
            asyncio.run(play(net, points))
            audit = net.audit()
    verdict = "exact" if audit.ok else "FAILED"
    print(f"Audit       {verdict}, over {audit.records:,} records", *audit.faults, sep="\n")
    return audit.ok


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("prices", nargs="?", help="a CSV file; only its first symbol is played")
    parser.add_argument("--risk-model", choices=RISK_MODELS, help="play only this one")
    arguments = parser.parse_args()
    points = read_prices(arguments.prices) if arguments.prices else made_up_crash()
    points = [point for point in points if point.symbol == points[0].symbol]
    first, lowest = points[0].price, min(point.price for point in points)
    hours = (points[-1].time_ms - points[0].time_ms) / 3_600_000
    print(f"Prices      {len(points):,} over {hours:.0f} hours, against {BOTS} bots")
    print(f"            from {first:,f} to {points[-1].price:,f}, with a low of {lowest:,f}")
    models = [arguments.risk_model] if arguments.risk_model else RISK_MODELS
    verdicts = [run(model, points) for model in models]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except TidebookError as error:
        sys.exit(f"error: {error}")
