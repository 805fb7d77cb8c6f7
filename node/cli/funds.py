"""`tidebook balance`, `positions`, `deposit` and `withdraw`."""

from dataclasses import astuple
from decimal import Context, Decimal
from typing import Annotated, Final

import typer

from tidebook.node.cli.arguments import Amount, AnySymbol, Of, Subaccount, Symbol, Token
from tidebook.node.cli.invocation import Invocation, signing

_READABLE: Final = Context(prec=12)
"""For averages in a table, which may have no end. JSON has all their digits."""


@signing
def balance(run: Invocation, of: Of = None) -> None:
    """Show an account's funds.

    Each token is in the wallet, free at a market, or used there by orders and positions.

    Example: tidebook balance --account 3
    """
    client, account = run.view_of(of)
    found = client.fetch_balance(account=account)
    rows = ((token, *astuple(funds)) for token, funds in found.items())
    run.tabulate(found, ["token", "wallet", "free", "used", "total"], rows, "No tokens.")


@signing
def positions(run: Invocation, symbol: AnySymbol = None, of: Of = None) -> None:
    """Show an account's positions in perpetuals.

    Example: tidebook positions ETH/USDT:USDT
    """
    client, account = run.view_of(of)
    found = client.fetch_positions(symbol, account=account)
    prices = ("entry", "index", "liquidation")
    rows = (
        (
            *(p.symbol, p.subaccount, p.side, p.contracts),
            *map(_READABLE.plus, (p.entry_price, p.index_price, p.liquidation_price)),
            *(p.margin, p.unrealized_pnl),
        )
        for p in found
    )
    headers = ["symbol", "subaccount", "side", "contracts", *prices, "margin", "profit"]
    run.tabulate(found, headers, rows, "No positions.")


@signing
def deposit(
    run: Invocation, symbol: Symbol, token: Token, amount: Amount, subaccount: Subaccount = 0
) -> None:
    """Move funds from the wallet to a market.

    An order draws what it lacks by itself, so this only saves it the wait.

    Example: tidebook deposit ETH/USDT USDT 5000
    """
    moved = run.client.deposit(symbol, token, amount, subaccount=subaccount)
    run.report(_movement(symbol, token, moved), f"Deposited {moved:f} {token} at {symbol}.")


@signing
def withdraw(
    run: Invocation,
    symbol: Symbol,
    token: Token,
    amount: Annotated[
        str | None, typer.Argument(metavar="AMOUNT", help="Without it, all that is free.")
    ] = None,
    subaccount: Subaccount = 0,
) -> None:
    """Move free funds from a market to the wallet.

    Example: tidebook withdraw ETH/USDT ETH 0.5
    """
    moved = run.client.withdraw(symbol, token, amount, subaccount=subaccount)
    run.report(_movement(symbol, token, moved), f"Withdrew {moved:f} {token} from {symbol}.")


def _movement(symbol: str, token: str, amount: Decimal) -> dict[str, object]:
    return {"symbol": symbol, "token": token, "amount": amount}
