"""`tidebook order`, `cancel` and `orders`."""

from typing import Annotated, Any, Final

import typer

from tidebook.clients import Order
from tidebook.messages.orders import OrderKind, SelfTradeMode, TimeInForce
from tidebook.node.cli.arguments import (
    AnySymbol,
    Limit,
    Of,
    SideWord,
    Subaccount,
    Symbol,
    one_of,
    seconds_in,
)
from tidebook.node.cli.invocation import Invocation, signing

_COLUMNS: Final = ("id", "symbol", "side", "type", "price", "amount", "filled", "cost", "status")
_COLUMNS_IF_USED: Final = ("trigger_price", "margin", "reason", "client_id")


@signing
def order(
    run: Invocation,
    symbol: Symbol,
    side: SideWord,
    amount: Annotated[
        str, typer.Argument(metavar="AMOUNT", help="Of the base token, or in contracts.")
    ],
    price: Annotated[
        str | None, typer.Argument(metavar="PRICE", help="With --market, the worst to accept.")
    ] = None,
    market: Annotated[bool, typer.Option("--market", help="Take the book's prices.")] = False,
    tif: Annotated[
        Any,
        typer.Option(
            "--tif",
            "--time-in-force",
            metavar="WORD",
            parser=one_of(TimeInForce),
            help="GTC, IOC, FOK, or PO for post-only.",
        ),
    ] = "GTC",
    stp: Annotated[
        Any,
        typer.Option(
            metavar="WORD",
            parser=one_of(SelfTradeMode),
            help="On a self-trade: cancel_taker, cancel_maker, cancel_both or none.",
        ),
    ] = "cancel_taker",
    client_id: Annotated[str | None, typer.Option(metavar="TEXT", help="Your name for it.")] = None,
    expires_in: Annotated[
        str | None, typer.Option(metavar="SPAN", help="How long it may rest, such as 90s or 8h.")
    ] = None,
    leverage: Annotated[str | None, typer.Option(metavar="X", help="On a perpetual.")] = None,
    margin: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="In place of --leverage.")
    ] = None,
    reduce_only: Annotated[
        bool, typer.Option("--reduce-only", help="Only make the position smaller.")
    ] = False,
    kind: Annotated[
        Any,
        typer.Option(
            metavar="WORD",
            parser=one_of(OrderKind),
            help="stop_loss, take_profit, stop_limit_loss, stop_limit_profit or close.",
        ),
    ] = None,
    trigger: Annotated[
        str | None, typer.Option(metavar="PRICE", help="The index at which a --kind fires.")
    ] = None,
    subaccount: Subaccount = 0,
) -> None:
    """Place an order, and show it after matching.

    Example: tidebook order ETH/USDT buy 1.5 2000

    Example: tidebook order ETH/USDT:USDT sell 10 --market --leverage 5
    """
    if price is None and not market:
        raise typer.BadParameter("Give a price, or add --market.")
    perpetual_only: dict[str, Any] = {
        "leverage": leverage,
        "margin": margin,
        "reduce_only": reduce_only or None,
        "kind": kind,
        "trigger_price": trigger,
        "subaccount": subaccount or None,
    }
    placed = run.client.create_order(
        symbol,
        "market" if market else "limit",
        side,
        amount,
        price,
        time_in_force=tif,
        stp=stp,
        client_id=client_id,
        expires_in=None if expires_in is None else seconds_in(expires_in),
        **perpetual_only,
    )
    _show(run, placed, [placed])


@signing
def cancel(
    run: Invocation,
    symbol: AnySymbol = None,
    order_id: Annotated[
        int | None, typer.Argument(min=0, metavar="ID", help="As `tidebook orders` shows it.")
    ] = None,
    client_id: Annotated[str | None, typer.Option(metavar="TEXT", help="In place of ID.")] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Every order, signed ones too.")
    ] = False,
) -> None:
    """Cancel an order, or all of them.

    Example: tidebook cancel ETH/USDT 17

    Example: tidebook cancel --all
    """
    if (order_id is not None) + (client_id is not None) + everything != 1:
        raise typer.BadParameter("Give a symbol with an id or with --client-id, or give --all.")
    if everything:
        canceled = run.client.cancel_all_orders(symbol)
        _show(run, canceled, canceled)
    elif symbol is None:
        raise typer.BadParameter("Name the order's market, such as ETH/USDT.")
    else:
        one = run.client.cancel_order(order_id, symbol, client_id=client_id)
        _show(run, one, [one])


@signing
def orders(
    run: Invocation,
    symbol: AnySymbol = None,
    closed: Annotated[
        bool, typer.Option("--closed", help="One market's newest closed orders, up to --limit.")
    ] = False,
    limit: Limit = 20,
    of: Of = None,
) -> None:
    """List an account's open orders.

    Example: tidebook orders ETH/USDT --account 1
    """
    if closed and symbol is None:
        raise typer.BadParameter("--closed needs a market, such as ETH/USDT.")
    client, account = run.view_of(of)
    if closed and symbol is not None:
        found = client.fetch_closed_orders(symbol, limit, account=account)
    else:
        found = client.fetch_open_orders(symbol, account=account)
    _show(run, found, found)


def _show(run: Invocation, value: object, rows: list[Order]) -> None:
    used = [name for name in _COLUMNS_IF_USED if any(getattr(row, name) for row in rows)]
    columns = [*_COLUMNS, *used]
    cells = ([getattr(row, name) for name in columns] for row in rows)
    run.tabulate(value, [name.replace("_", " ") for name in columns], cells, "No orders.")
