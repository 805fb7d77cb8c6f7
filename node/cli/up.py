"""`tidebook up`."""

import signal
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final

import typer

from tidebook.clients import Key
from tidebook.messages.endpoints import DEFAULT_ENDPOINT, DEFAULT_PORT, is_loopback
from tidebook.messages.errors import TidebookError
from tidebook.messages.keys import DEV_ACCOUNTS, DEV_ADMIN
from tidebook.messages.units import from_atoms
from tidebook.node.cli.options import ENDPOINT_VARIABLE, JsonOption
from tidebook.node.cli.output import plain, print_json, say, warn

if TYPE_CHECKING:
    from tidebook.node.local.network import LocalNetwork

_DEMO_NODES: Final = 3
_CHECK_S: Final = 0.2
_LAST_PORT: Final = 65_535


def up(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Tokens and markets, in TOML.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the network here. Without it, nothing is kept."),
    ] = None,
    nodes: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Processes to spread the actors over.")
    ] = None,
    replicated: Annotated[
        bool, typer.Option("--replicated", help="Keep the journal on three NATS servers.")
    ] = False,
    demo: Annotated[
        bool, typer.Option("--demo", help="Run three nodes, bots and the dashboard.")
    ] = False,
    port: Annotated[
        int,
        typer.Option(
            min=0, max=_LAST_PORT, metavar="P", help="Node i takes P + 2i and the next. 0: any."
        ),
    ] = DEFAULT_PORT,
    dashboard_port: Annotated[
        int, typer.Option(min=0, max=_LAST_PORT, metavar="P", help="For --demo. 0: any.")
    ] = 7480,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The IP address to listen on.")
    ] = "127.0.0.1",
    expose: Annotated[
        bool, typer.Option("--expose", help="Allow a --host that other machines can reach.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Start a local network with ten funded accounts.

    It runs until Ctrl-C or SIGTERM.

    Example: tidebook up --nodes 3 --data ./exchange
    """
    from tidebook.node.config import protected_default
    from tidebook.node.journal.genesis_file import FILE_NAME
    from tidebook.node.local.network import LocalNetwork

    if not is_loopback(host) and not expose:
        raise typer.BadParameter(
            f"Everyone knows the development keys, so anyone who can reach {plain(host)} could"
            " act as the admin. Add --expose if you mean that."
        )
    reopened = data is not None and (data / FILE_NAME).exists()
    if reopened and config is not None:
        warn(f"{data} holds a network already, so {config} is not applied.")
    if demo and nodes is None and not reopened:
        nodes = _DEMO_NODES
    if port + 2 * (nodes or 1) - 1 > _LAST_PORT:
        raise typer.BadParameter("Each node takes two ports. Choose a lower --port.")
    chosen = protected_default() if demo and config is None else config
    network = LocalNetwork(
        chosen, nodes, data, replicated=replicated, port=port or None, host=_bindable(host)
    )

    def announce(dashboard: str | None = None) -> None:
        _announce(network, dashboard, json, is_kept=data is not None)

    # Also where a shell has started the command with Ctrl-C ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    with suppress(KeyboardInterrupt), network:
        if demo:
            _run_demo(network, dashboard_port, announce)
        else:
            announce()
        while True:
            _check(network)
            time.sleep(_CHECK_S)


def _interrupt(*_: object) -> None:
    """Once, so that an impatient second signal cannot cut short the stopping of the nodes."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _bindable(host: str) -> str:
    return "127.0.0.1" if host == "localhost" else host


def _check(network: "LocalNetwork") -> None:
    """People kill a node to see the others carry on, so that alone is no reason to stop."""
    try:
        network.check()
    except TidebookError as error:
        headline = error.message.partition("\n")[0]
        was_killed = error.code in ("NODE_STOPPED", "NATS_STOPPED") and any(
            headline.endswith(f"status {status}.") for status in (0, -signal.SIGKILL)
        )
        if not was_killed or all(network.pid(i) is None for i in range(len(network.endpoints))):
            raise
        warn(f"{headline} The others go on.")


def _run_demo(network: "LocalNetwork", port: int, on_ready: Callable[[str], None]) -> None:
    import asyncio

    from tidebook.clients.demo import run_demo

    async def supervise() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        demo = asyncio.create_task(run_demo(network.endpoints, port, on_ready))
        try:
            while not stop.is_set() and not demo.done():
                _check(network)
                await asyncio.wait([demo], timeout=_CHECK_S)
        finally:
            demo.cancel()
            with suppress(asyncio.CancelledError):
                await demo

    asyncio.run(supervise())
    _interrupt()


def _announce(network: "LocalNetwork", dashboard: str | None, json: bool, is_kept: bool) -> None:
    from tidebook.node.journal.genesis_file import read_genesis_file

    genesis = read_genesis_file(network.data).genesis
    decimals = {token.symbol: token.decimals for token in genesis.tokens}
    funds = {token: from_atoms(atoms, decimals[token]) for token, _, atoms in genesis.wallets}
    with network.client() as client:
        markets = [market.symbol for market in client.fetch_markets()]
    accounts = [Key.dev(index).public.hex() for index in range(DEV_ACCOUNTS)]
    admin = Key.dev(DEV_ADMIN).public.hex()
    if json:
        print_json(
            {
                "endpoints": network.endpoints,
                "pids": [network.pid(index) for index in range(len(network.endpoints))],
                "dashboard": dashboard,
                "data": network.data,
                "markets": markets,
                "accounts": accounts,
                "admin": admin,
                "funds": funds,
            }
        )
        return
    funded = ", ".join(f"{amount:f} {token}" for token, amount in funds.items())
    first = network.endpoints[0]
    lines = [
        f"Accounts, each funded at genesis with {funded}" if funded else "Accounts",
        *(f"  ({index})  {account}" for index, account in enumerate(accounts)),
        f"  ({DEV_ADMIN}) {admin}  admin",
        "Everyone can derive these keys. Never give them anything of value.",
        "",
        f"Markets    {plain(markets)}",
        f"Data       {network.data}" + ("" if is_kept else " (removed on exit)"),
        *(
            f"Node {index:<5} {endpoint}  (pid {network.pid(index)})"
            for index, endpoint in enumerate(network.endpoints)
        ),
        *([f"Dashboard  {dashboard}"] if dashboard else []),
        "",
    ]
    if first != DEFAULT_ENDPOINT:
        lines.append(f"For other commands: export {ENDPOINT_VARIABLE}={first}")
    say("\n".join([*lines, "Ready. Ctrl-C stops the network."]))
