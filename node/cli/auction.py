"""`tidebook admin auction`."""

from typing import Annotated, Any, get_args

import typer

from tidebook.clients.library.results.models import Auction
from tidebook.messages import limits
from tidebook.messages.markets import AuctionMode
from tidebook.node.cli.arguments import Symbol, one_of
from tidebook.node.cli.invocation import Invocation, administering, reading

app = typer.Typer(
    help="Run a pair's call auction.\n\nExample: tidebook admin auction mode ETH/USDT OPEN",
    no_args_is_help=True,
)


@app.command()
@reading
def show(run: Invocation, symbol: Symbol) -> None:
    """Show the mode, and the price and volume of a match.

    Example: tidebook admin auction show ETH/USDT
    """
    _show(run, run.reader.fetch_auction(symbol))


@app.command()
@administering
def mode(
    run: Invocation,
    symbol: Symbol,
    word: Annotated[
        Any,
        typer.Argument(
            metavar="MODE", parser=one_of(AuctionMode), help=", ".join(get_args(AuctionMode))
        ),
    ],
) -> None:
    """Change the mode.

    Example: tidebook admin auction mode ETH/USDT MATCHING
    """
    _show(run, run.client.set_auction_mode(symbol, word))


@app.command()
@administering
def price(
    run: Invocation,
    symbol: Symbol,
    value: Annotated[
        str | None, typer.Argument(metavar="PRICE", help="Without it, the computed price.")
    ] = None,
) -> None:
    """Override the price at which the auction matches.

    Example: tidebook admin auction price ETH/USDT 2000
    """
    _show(run, run.client.set_auction_price(symbol, value))


@app.command()
@administering
def match(
    run: Invocation,
    symbol: Symbol,
    max_fills: Annotated[
        int | None,
        typer.Option(min=1, max=limits.MAX_FILLS, metavar="N", help="One step of so many fills."),
    ] = None,
) -> None:
    """Match until nothing is left at the auction's price.

    Example: tidebook admin auction match ETH/USDT
    """
    auction = run.client.match_auction(symbol, max_fills or limits.MAX_PAGE_ROWS)
    before = None
    while max_fills is None and auction.volume and auction.volume != before:
        before, auction = auction.volume, run.client.match_auction(symbol)
    _show(run, auction)


def _show(run: Invocation, auction: Auction) -> None:
    row = auction.mode, auction.price, auction.volume, auction.matching_began
    run.tabulate(auction, ["mode", "price", "volume", "matching began"], [row], "")
