"""`tidebook faucet` and `tidebook time`, which control a development network."""

from typing import Annotated

import typer

from tidebook.clients import Client, Key
from tidebook.messages.errors import TidebookError
from tidebook.messages.keys import DEV_ADMIN
from tidebook.messages.units import to_decimal
from tidebook.node.cli.arguments import Amount, Token, seconds_in
from tidebook.node.cli.invocation import Invocation, reading, signing
from tidebook.node.cli.options import reach
from tidebook.node.cli.output import moment


@signing
def faucet(
    run: Invocation,
    token: Token,
    amount: Amount,
    to: Annotated[
        str | None, typer.Option(metavar="ACCOUNT", help="In hex. Without it, your own account.")
    ] = None,
) -> None:
    """Mint tokens on a development network.

    Example: tidebook faucet USDT 10000 --key alice.key
    """
    account = run.key.public.hex() if to is None else run.account(to)
    with _as_admin(run, "a faucet") as admin:
        admin.mint(token, amount, account)
    minted = to_decimal(amount)
    result = {"account": account, "token": token, "amount": minted}
    run.report(result, f"Minted {minted:f} {token} for {account}.")


@reading
def time(
    run: Invocation,
    span: Annotated[
        str | None, typer.Argument(metavar="SPAN", help="Such as 90, 90s, 15m, 8h, 2d or 1w.")
    ] = None,
) -> None:
    """Show the network's time, or move it on.

    Only a development network travels. Expiries and funding on the way all happen.

    Example: tidebook time 8h
    """
    if span is not None:
        seconds = seconds_in(span)
        with _as_admin(run, "time travel") as admin:
            admin.advance_time(seconds)
    now_ms = run.reader.fetch_time()
    run.report({"time_ms": now_ms}, moment(now_ms))


def _as_admin(run: Invocation, feature: str) -> Client:
    if not reach(run.endpoint).dev:
        message = f"Only a development network has {feature}. `tidebook up` starts one."
        raise TidebookError("DEV_ONLY", message)
    return Client(run.endpoint, Key.dev(DEV_ADMIN))
