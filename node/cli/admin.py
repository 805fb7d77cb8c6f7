"""`tidebook admin`: what the holders of a role do."""

from dataclasses import asdict
from typing import Annotated, Any, Final, get_args

import typer

from tidebook.clients import FundingRate, Prepared, Rejected
from tidebook.clients.library.connection.queries import expect
from tidebook.messages import addresses, limits, market_config
from tidebook.messages.codes import Code
from tidebook.messages.errors import TidebookError
from tidebook.messages.factory import GetListings, Listings, Role
from tidebook.messages.text.settings import Switch
from tidebook.messages.units import to_decimal
from tidebook.node.cli import auction
from tidebook.node.cli.arguments import (
    Account,
    Amount,
    AnySymbol,
    Book,
    SideWord,
    Symbol,
    Token,
    one_of,
)
from tidebook.node.cli.invocation import Invocation, administering, reading
from tidebook.node.cli.markets import describe, describe_index
from tidebook.node.cli.output import plain, print_fields, print_json, warn

app = typer.Typer(
    help="Manage tokens, markets, roles and auctions.\n\nExample: tidebook admin pause ETH/USDT",
    no_args_is_help=True,
)
app.add_typer(auction.app, name="auction")

_PERPETUAL_TERMS: Final = frozenset(market_config.PERPETUAL_CHANGES)

_Settings = Annotated[
    list[str], typer.Argument(metavar="NAME=VALUE...", help="As in a config file.")
]
_Role = Annotated[
    Any, typer.Argument(metavar="ROLE", parser=one_of(Role), help=", ".join(get_args(Role)))
]
_RouterKey = Annotated[str, typer.Argument(metavar="KEY", help="A public key, in hex.")]


# Tokens and markets.


@app.command()
@administering
def create_token(
    run: Invocation,
    token: Token,
    decimals: Annotated[int, typer.Argument(min=0, max=limits.MAX_DECIMALS, metavar="DECIMALS")],
    minter: Annotated[
        str | None, typer.Option(metavar="ACCOUNT", help="Who mints it, if not the admin.")
    ] = None,
) -> None:
    """Add a token.

    Example: tidebook admin create-token SOL 9
    """
    run.client.create_token(token, decimals, minter=None if minter is None else run.account(minter))
    run.report(run.client.fetch_token(token), f"Created {token}.")


@app.command()
@administering
def mint(run: Invocation, token: Token, amount: Amount, to: Account) -> None:
    """Mint tokens, as their minter.

    Example: tidebook admin mint SOL 500 3
    """
    account = run.account(to)
    run.client.mint(token, amount, account)
    minted = to_decimal(amount)
    result = {"account": account, "token": token, "amount": minted}
    run.report(result, f"Minted {minted:f} {token} for {account}.")


@app.command()
@administering
def create_market(run: Invocation, symbol: Symbol, settings: _Settings) -> None:
    """Add a pair or a perpetual.

    Example: tidebook admin create-market SOL/USDT tick=0.01 lot=0.1

    Example: tidebook admin create-market SOL/USDT:USDT tick=0.01 index_price=150

    A perpetual is classic unless you add risk_model=protected.
    """
    given = _read_settings(settings)
    market = run.client.create_market(symbol, **given)
    run.report(describe(market), f"Created {market.symbol}.")


@app.command()
@administering
def remove_pair(run: Invocation, symbol: Symbol) -> None:
    """Remove a pair with empty books. Funds stay withdrawable.

    Example: tidebook admin remove-pair SOL/USDT
    """
    run.client.remove_pair(symbol)
    run.report({"symbol": symbol, "removed": True}, f"Removed {symbol}.")


@app.command()
@administering
def rules(run: Invocation, symbol: Symbol, settings: _Settings) -> None:
    """Change a market's rules. Resting orders stay.

    A perpetual also takes these, in a command of their own: relayer_share, insurance_target,
    max_open_interest, auto_liquidate, risk_model, price_band, impact_notional, liquidation_fee,
    insurance_slippage and max_index_jump.

    Example: tidebook admin rules ETH/USDT taker_fee=0.001 min_cost=10

    Example: tidebook admin rules ETH/USDT:USDT risk_model=protected price_band=0.05
    """
    given = _read_settings(settings)
    if _PERPETUAL_TERMS.isdisjoint(given):
        run.client.configure_market(symbol, **given)
    elif _PERPETUAL_TERMS.issuperset(given):
        if "auto_liquidate" in given:
            given["auto_liquidate"] = Switch().read("auto_liquidate", given["auto_liquidate"])
        run.client.configure_perpetual(symbol, **given)
    else:
        # They travel as two requests, and one could be refused after the other took effect.
        apart = ", ".join(sorted(_PERPETUAL_TERMS.intersection(given)))
        raise typer.BadParameter(f"Change {apart} in a command of its own.")
    run.report(describe(run.client.fetch_market(symbol)), f"Changed the rules of {symbol}.")


@app.command()
@administering
def pause(
    run: Invocation,
    symbol: AnySymbol = None,
    new_orders: Annotated[
        bool, typer.Option("--new-orders", help="Let one market still take cancels and exits.")
    ] = False,
) -> None:
    """Stop orders and cancels on one market, or on all.

    Example: tidebook admin pause ETH/USDT --new-orders
    """
    if symbol is None and new_orders:
        raise typer.BadParameter("--new-orders needs a market, such as ETH/USDT.")
    setting = {"new_orders_paused" if new_orders else "paused": True}
    if symbol is None:
        run.client.set_global_pause(True)
    else:
        run.client.configure_market(symbol, **setting)
    what = f"new orders on {symbol}" if new_orders else symbol or "every market"
    run.report({"symbol": symbol, **setting}, f"Paused {what}.")


@app.command()
@administering
def resume(run: Invocation, symbol: AnySymbol = None) -> None:
    """End one market's own pause, or the pause of all.

    Example: tidebook admin resume ETH/USDT
    """
    if symbol is None:
        run.client.set_global_pause(False)
    else:
        run.client.configure_market(symbol, paused=False, new_orders_paused=False)
    run.report({"symbol": symbol, "paused": False}, f"Ended the pause of {symbol or 'all'}.")


@app.command()
@administering
def mass_cancel(
    run: Invocation,
    symbol: Symbol,
    side: SideWord,
    count: Annotated[
        int, typer.Option(min=1, max=limits.MAX_PAGE_ROWS, metavar="N", help="Most orders.")
    ] = limits.MAX_PAGE_ROWS,
    book: Book = "ecosystem",
) -> None:
    """Cancel a paused market's orders, from the worst price.

    Example: tidebook admin mass-cancel ETH/USDT buy --count 100
    """
    canceled = run.client.mass_cancel(symbol, side, count, book=book)
    run.report(canceled, f"Cancelled {len(canceled)} order(s).")


# Perpetuals.


@app.command()
@administering
def index(
    run: Invocation,
    symbol: Symbol,
    price: Annotated[str | None, typer.Argument(metavar="PRICE")] = None,
    stale: Annotated[bool, typer.Option("--stale", help="Make the index stale.")] = False,
) -> None:
    """In development, set an index that stays fresh.

    Example: tidebook admin index ETH/USDT:USDT 1850
    """
    if price is None and not stale:
        raise typer.BadParameter("Give a price, or --stale. `tidebook markets` shows the index.")
    run.client.set_index(symbol, price, stale=stale)
    _report_index(run, symbol)


@app.command()
@administering
def submit_price(
    run: Invocation, symbol: Symbol, price: Annotated[str, typer.Argument(metavar="PRICE")]
) -> None:
    """Sign one price, as a feeder.

    Example: tidebook admin submit-price ETH/USDT:USDT 1850
    """
    run.client.submit_prices({symbol: price})
    _report_index(run, symbol)


@app.command()
@administering
def settle(
    run: Invocation,
    symbol: Symbol,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """End a paused perpetual for good, at its index.

    It shows that index and asks first. Every order is cancelled and every position closed, and
    funds stay withdrawable.

    Example: tidebook admin settle ETH/USDT:USDT
    """
    client = run.client
    funding, market = client.fetch_funding_rate(symbol), client.fetch_market(symbol)
    if not market.listed:
        raise Rejected.of(Code.UNKNOWN_SYMBOL, f"{symbol} has been settled already.")
    listings = expect(client.send(Prepared(addresses.FACTORY, GetListings())), Listings)
    if market.active and not listings.paused:
        raise Rejected.of(Code.MARKET_NOT_PAUSED)
    warn(
        f"{_index_sentence(funding)}\nSettling closes {funding.open_interest} contract(s) of open"
        " interest at that index, and cannot be undone."
    )
    if not yes:
        typer.confirm("Settle?", abort=True, err=True)
        if (index := client.fetch_funding_rate(symbol).index_price) != funding.index_price:
            message = f"The index has moved to {index:f}. Stop its feeders, or add --yes."
            raise TidebookError("BAD_PRICE", message)
    client.settle_perpetual(symbol)
    index = client.fetch_funding_rate(symbol).index_price
    result = {"symbol": symbol, "settled": True, "index_price": index}
    run.report(result, f"Settled {symbol} at {index:f}. Accounts can withdraw their funds.")


@app.command()
@administering
def collect_pool(run: Invocation, symbol: Symbol) -> None:
    """Move a perpetual's auction pool to the admin's funds.

    Example: tidebook admin collect-pool ETH/USDT:USDT
    """
    amount = run.client.collect_auction_pool(symbol)
    sentence = f"Collected {amount:f}. `tidebook withdraw` moves it to the wallet."
    run.report({"symbol": symbol, "amount": amount}, sentence)


# Accounts.


@app.command()
@reading
def roles(run: Invocation, holder: Account) -> None:
    """Show an account's roles, signers and router keys.

    Example: tidebook admin roles 10
    """
    client, account = run.view_of(holder)
    found = client.fetch_account(account)
    if run.json:
        print_json(found)
    else:
        print_fields({name.replace("_", " "): value for name, value in asdict(found).items()})


@app.command()
@administering
def grant(run: Invocation, holder: Account, role: _Role) -> None:
    """Give an account a role.

    Example: tidebook admin grant 3 feeder
    """
    account = run.account(holder)
    run.client.grant_role(account, role)
    run.report(run.client.fetch_account(account), f"Granted {role} to {account}.")


@app.command()
@administering
def revoke(run: Invocation, holder: Account, role: _Role) -> None:
    """Take a role away. The last admin keeps its role.

    Example: tidebook admin revoke 3 feeder
    """
    account = run.account(holder)
    run.client.revoke_role(account, role)
    run.report(run.client.fetch_account(account), f"Revoked {role} from {account}.")


@app.command()
@administering
def add_router(run: Invocation, key: _RouterKey, router: Account) -> None:
    """Let a key sign for a router, whose account earns its fees.

    Example: tidebook admin add-router 8 9
    """
    public, account = run.account(key), run.account(router)
    run.client.set_router(public, account)
    run.report({"key": public, "router": account}, f"{public} signs for the router {account}.")


@app.command()
@administering
def remove_router(run: Invocation, key: _RouterKey) -> None:
    """Remove a router's key.

    Example: tidebook admin remove-router 8
    """
    public = run.account(key)
    run.client.set_router(public, None)
    run.report({"key": public, "router": None}, f"{public} signs for no router.")


@app.command()
@administering
def fee_account(run: Invocation, holder: Account) -> None:
    """Choose where the pairs' fees go from now on.

    Example: tidebook admin fee-account 9
    """
    account = run.account(holder)
    run.client.set_fee_account(account)
    run.report({"fee_account": account}, f"Fees now go to {account}.")


def _read_settings(settings: list[str]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        name = name.replace("-", "_")
        if not equals or name in given or name == "symbol":
            problem = "Write each setting once, like tick=0.01."
            raise typer.BadParameter(f"{plain(setting)} is not usable. {problem}")
        given[name] = value
    return given


def _report_index(run: Invocation, symbol: str) -> None:
    funding = run.client.fetch_funding_rate(symbol)
    run.report({"symbol": symbol, **describe_index(funding)}, _index_sentence(funding))


def _index_sentence(funding: FundingRate) -> str:
    state = "fresh" if funding.index_fresh else "stale"
    sentence = f"The index of {funding.symbol} is {funding.index_price:f}, and {state}."
    if funding.held_index is None:
        return sentence
    return f"{sentence} The jump to {funding.held_index:f} is held until a later price confirms it."
