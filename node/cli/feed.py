"""`tidebook feed`."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final
from urllib.parse import urlsplit

import typer

from tidebook.clients import AsyncClient, Client, Market, Rejected
from tidebook.messages.codes import Code
from tidebook.messages.errors import TidebookError
from tidebook.messages.markets import PerpetualSpec
from tidebook.node.cli.invocation import Invocation, administering
from tidebook.node.cli.options import positive
from tidebook.node.cli.output import print_json, warn

if TYPE_CHECKING:
    from tidebook.clients.feeder import Failed, Priced

_BINANCE_URL: Final = "https://api.binance.com/api/v3/ticker/price"
_METALS_URL: Final = "https://metals-api.com/api/latest"
_METALS_KEY_VARIABLE: Final = "TIDEBOOK_METALS_KEY"


def _web_address(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url
    raise typer.BadParameter("Give a whole URL that starts with http:// or https://.")


@administering
def feed(
    run: Invocation,
    symbols: Annotated[
        list[str] | None,
        typer.Argument(metavar="SYMBOL...", help="Perpetuals to feed. Without any, all."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play these prices, and poll nothing.")
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", callback=positive, help="Play at X times the file's clock."),
    ] = None,
    binance_url: Annotated[
        str, typer.Option(metavar="URL", callback=_web_address, help="Binance's ticker format.")
    ] = _BINANCE_URL,
    metals_url: Annotated[
        str, typer.Option(metavar="URL", callback=_web_address, help="Metals-API's latest format.")
    ] = _METALS_URL,
    metals_key: Annotated[
        str | None,
        typer.Option(
            metavar="KEY",
            envvar=_METALS_KEY_VARIABLE,
            help="Its API key. The variable keeps it out of the process list.",
        ),
    ] = None,
    interval: Annotated[
        float, typer.Option(metavar="SECONDS", callback=positive, help="Between two prices.")
    ] = 10,
    metals_interval: Annotated[
        float, typer.Option(metavar="SECONDS", callback=positive, help="The same, for metals.")
    ] = 300,
    once: Annotated[
        bool, typer.Option("--once", help="Try each source once. Exit with 1 if any fails.")
    ] = False,
) -> None:
    """Sign index prices for perpetuals, as a feeder.

    XAU, XAG, XPT and XPD come from Metals-API, and the rest from Binance. A source that is down
    or answers nonsense sets no price, and is retried with backoff.

    Example: tidebook feed BTC/USDT:USDT ETH/USDT:USDT

    Example: tidebook feed BTC/USDT:USDT --csv prices.csv --speed 60
    """
    from tidebook.clients import feeder
    from tidebook.clients.files import read_prices

    if csv is None and speed is not None:
        raise typer.BadParameter("--speed is the pace of a file. Add --csv.")
    if csv is not None and once:
        raise typer.BadParameter("A file is played once anyway. Leave out --once.")
    points = None if csv is None else read_prices(csv)
    markets = _perpetuals(run, symbols)
    jumps = _JumpWarnings(run.client, markets)

    def report(event: "Priced | Failed") -> None:
        if isinstance(event, feeder.Priced):
            run.report(event, f"{event.symbol} {event.price:f}")
            jumps.check(event.symbol, event.price)
            return
        retry = "" if event.retry_in_s is None else f" Next try in {event.retry_in_s:.1f} s."
        warn(f"{event.symbol}: {event.problem}{retry}")
        if run.json:
            print_json(event)

    sources: dict[str, feeder.Source] = {}
    for market in markets if points is None else ():
        base, spec = market.base.upper(), market.spec
        if base not in feeder.METALS:
            ticker = base + market.quote.upper()
            sources[market.symbol] = feeder.BinanceTicker(binance_url, ticker, interval)
        elif not metals_key and metals_url == _METALS_URL:
            report(feeder.Failed(market.symbol, f"Left out. Set {_METALS_KEY_VARIABLE}.", None))
        elif "USD" not in market.quote.upper():
            report(feeder.Failed(market.symbol, "Left out. Metals are quoted in dollars.", None))
        elif isinstance(spec, PerpetualSpec):
            max_age_s = spec.max_index_age_ms / 1_000
            rate = feeder.MetalsRate(metals_url, base, metals_key, metals_interval, max_age_s)
            sources[market.symbol] = rate

    for market in () if once else markets:
        if points is not None:
            # Rows that come sooner than the interval keep the index fresh by themselves.
            gap_ms = max((b.time_ms - a.time_ms for a, b in pairwise(points)), default=0)
            _warn_if_too_slow(market, min(interval, gap_ms / 1_000 / (speed or 1)), "--interval")
        elif (source := sources.get(market.symbol)) is not None:
            flag = "--metals-interval" if isinstance(source, feeder.MetalsRate) else "--interval"
            _warn_if_too_slow(market, source.interval_s, flag)

    async def work(client: AsyncClient) -> None:
        poller = feeder.Poller(client, sources, report)
        if points is not None:
            pace = speed or 1
            await feeder.play_prices(
                client, markets, points, report, speed=pace, interval_s=interval
            )
        elif sources and not once:
            await poller.run()
        elif not await poller.run_once() or len(sources) < len(markets):
            raise typer.Exit(1)

    asyncio.run(_until_signalled(run, work))


class _JumpWarnings:
    """The Oracle takes a price that a market then holds, so only the market can tell."""

    def __init__(self, client: Client, markets: list[Market]) -> None:
        self._client = client
        self._largest = {m.symbol: m.max_index_jump for m in markets if m.max_index_jump}
        self._last: dict[str, Decimal] = {}

    def check(self, symbol: str, price: Decimal) -> None:
        """Asks only after the first price and after a jump, so that a fast file keeps its pace."""
        largest, last = self._largest.get(symbol), self._last.get(symbol)
        self._last[symbol] = price
        if largest is None or (last is not None and abs(price - last) <= last * largest):
            return
        with suppress(TidebookError):
            funding = self._client.fetch_funding_rate(symbol)
            if funding.held_index is not None:
                warn(
                    f"{symbol}: {funding.held_index:f} is more than {largest:%} from the index,"
                    f" {funding.index_price:f}. The index is stale until a price at least 10 s"
                    " later confirms the jump."
                )


def _warn_if_too_slow(market: Market, gap_s: float, flag: str) -> None:
    spec = market.spec
    if isinstance(spec, PerpetualSpec) and gap_s >= (max_age_s := spec.max_index_age_ms / 1_000):
        warn(
            f"{market.symbol}: The index will go stale between prices, which are {gap_s:g} s apart"
            f" while max_index_age is {max_age_s:g} s. Set {flag} below {max_age_s:g}."
        )


def _perpetuals(run: Invocation, symbols: list[str] | None) -> list[Market]:
    client = run.client
    if "feeder" not in client.fetch_account().roles:
        grant = f"`tidebook admin grant {client.account} feeder`"
        raise TidebookError("NOT_AUTHORIZED", f"The key is not a feeder's. An admin runs {grant}.")
    perpetuals = {m.symbol: m for m in client.fetch_markets() if m.type == "perpetual"}
    for symbol in symbols or ():
        if symbol not in perpetuals:
            raise Rejected.of(Code.UNKNOWN_SYMBOL, f"There is no perpetual {symbol}.")
        if not perpetuals[symbol].listed:
            raise Rejected.of(Code.UNKNOWN_SYMBOL, f"{symbol} is settled, and needs no prices.")
    perpetuals = {symbol: market for symbol, market in perpetuals.items() if market.listed}
    if not perpetuals:
        raise Rejected.of(Code.UNKNOWN_SYMBOL, "The network has no perpetual to feed.")
    return [perpetuals[symbol] for symbol in dict.fromkeys(symbols or perpetuals)]


async def _until_signalled(
    run: Invocation, work: Callable[[AsyncClient], Coroutine[Any, Any, None]]
) -> None:
    async with AsyncClient(run.endpoint, run.key) as client:
        task = asyncio.create_task(work(client))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task
