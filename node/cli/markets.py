"""`tidebook markets`, `book` and `trades`."""

from itertools import zip_longest
from typing import Annotated, Final

import typer

from tidebook.clients import Client, FundingRate, Market
from tidebook.messages.risk import RiskSettings
from tidebook.node.cli.arguments import Book, Limit, Symbol
from tidebook.node.cli.invocation import Invocation, reading, signing
from tidebook.node.cli.output import moment

_COLUMNS: Final = ("tick", "lot", "min_cost", "max_cost", "maker_fee", "taker_fee", "active")


def describe(market: Market) -> dict[str, object]:
    names = ("symbol", "type", "base", "quote", *_COLUMNS)
    size = market.contract_size if market.type == "perpetual" else None
    later = ("listed", *RiskSettings.__struct_fields__)
    return (
        {name: getattr(market, name) for name in names}
        | {"contract_size": size}
        | {name: getattr(market, name) for name in later}
    )


def describe_index(funding: FundingRate | None) -> dict[str, object]:
    names = ("index_price", "index_fresh", "held_index")
    return {name: getattr(funding, name) if funding else None for name in names}


@reading
def markets(run: Invocation) -> None:
    """List the markets and their rules.

    --json adds each perpetual's risk settings.

    Example: tidebook markets --json
    """
    found = [describe(market) | _index(run.reader, market) for market in run.reader.fetch_markets()]
    columns = ["symbol", "type", *_COLUMNS, "contract_size", "index_price", "index_fresh"]
    columns.append("risk_model")
    if any(market["held_index"] for market in found):
        columns.append("held_index")
    if not all(market["listed"] for market in found):
        columns.append("listed")
    run.tabulate(
        found,
        [name.replace("_", " ") for name in columns],
        ([market[name] for name in columns] for market in found),
        "No markets. `tidebook admin create-market` adds one.",
    )


@reading
def book(run: Invocation, symbol: Symbol, limit: Limit = 20, name: Book = "ecosystem") -> None:
    """Show a market's order book, best prices first.

    Example: tidebook book ETH/USDT --limit 5
    """
    page = run.reader.fetch_order_book(symbol, limit, book=name)
    levels = zip_longest(page.bids, page.asks, fillvalue=("", ""))
    rows = ((bid[1], bid[0], *ask) for bid, ask in levels)
    run.tabulate(page, ["amount", "bid", "ask", "amount"], rows, "The book is empty.")


@signing
def trades(
    run: Invocation,
    symbol: Symbol,
    limit: Limit = 20,
    mine: Annotated[
        bool, typer.Option("--mine", help="Only the account's, with its own side.")
    ] = False,
) -> None:
    """List a market's newest trades, oldest first.

    Example: tidebook trades ETH/USDT --mine
    """
    fetch = run.client.fetch_my_trades if mine else run.reader.fetch_trades
    found = fetch(symbol, limit=limit)
    rows = ((t.id, moment(t.timestamp), t.side, t.price, t.amount, t.cost) for t in found)
    run.tabulate(found, ["id", "time", "side", "price", "amount", "cost"], rows, "No trades.")


def _index(client: Client, market: Market) -> dict[str, object]:
    is_pair = market.type == "spot"
    return describe_index(None if is_pair else client.fetch_funding_rate(market.symbol))
