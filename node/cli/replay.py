"""`tidebook replay`."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from tidebook.clients import Key
from tidebook.messages.errors import TidebookError
from tidebook.messages.keys import DEV_ADMIN
from tidebook.node.cli.audit import as_json, audit_network, exit_on_faults
from tidebook.node.cli.options import JsonOption, connect, positive, reach
from tidebook.node.cli.output import print_fields, print_json, warn


def replay(
    flow: Annotated[Path, typer.Argument(metavar="FLOW", help="A CSV file, plain or gzip.")],
    trades: Annotated[
        Path | None,
        typer.Option(metavar="OUT.csv", help="Write the trades as taker,maker,price,amount."),
    ] = None,
    endpoint: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Play into this running development network."),
    ] = None,
    symbol: Annotated[
        str | None,
        typer.Option(metavar="PAIR", help="With --endpoint: use this pair, and create none."),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", callback=positive, help="Play at X times the file's clock."),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Play a recorded order flow through a real node.

    The commands are signed, sent over ZeroMQ and journalled, and the network is audited at the
    end. Those that the exchange refuses are counted, and play goes on.

    Example: tidebook replay day.csv.gz --trades trades.csv
    """
    from tidebook.clients.files import read_flow, write_csv
    from tidebook.clients.replay import FlowTrade, Replay
    from tidebook.node.config import Config
    from tidebook.node.local.network import LocalNetwork

    if symbol is not None and endpoint is None:
        raise typer.BadParameter("--symbol names a pair of a running network. Add --endpoint.")
    commands = read_flow(flow)
    if trades is not None:
        _check_output(trades, flow)
    with ExitStack() as stack:
        network = None
        if endpoint is None:
            network = stack.enter_context(LocalNetwork(Config(True, [], [])))
            admin = network.admin()
        elif reach(endpoint).dev:
            admin = stack.enter_context(connect(endpoint, Key.dev(DEV_ADMIN)))
        else:
            message = "Replay mints funds, so it needs a network that `tidebook up` started."
            raise TidebookError("DEV_ONLY", message)
        session = Replay(admin, commands, symbol=symbol, speed=speed)
        if network is None:
            warn(f"Playing {len(commands):,} commands on {session.symbol}.")
        with _progress_bar(len(commands)) as advance:
            outcome = session.play(advance)
        if trades is not None:
            write_csv(trades, FlowTrade._fields, outcome.trades)
        report = audit_network(admin) if network is None else network.audit()
    if json:
        print_json(
            {
                "symbol": session.symbol,
                "commands": outcome.commands,
                "trades": len(outcome.trades),
                "refused": outcome.refused,
                "seconds": round(outcome.seconds, 3),
                "audit": as_json(report),
            }
        )
    else:
        refused = [f"{count} {code}" for code, count in outcome.refused.items()]
        print_fields(
            {
                "commands": f"{outcome.commands} in {outcome.seconds:.2f} s",
                "trades": len(outcome.trades),
                "refused": refused or 0,
                "audit": "passed" if report.ok else "FAILED",
            }
        )
    exit_on_faults(report)


def _check_output(path: Path, flow: Path) -> None:
    """Before a play that may take hours."""
    if path.exists() and path.samefile(flow):
        raise typer.BadParameter("--trades would overwrite the flow. Choose another path.")
    usable = not path.is_dir() if path.exists() else path.parent.is_dir()
    if not usable or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise TidebookError("FILE_NOT_WRITABLE", f"Cannot write {path}. Choose another path.")


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    if not sys.stderr.isatty():
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = "Replaying", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task("", total=total)
        yield lambda count: progress.advance(task, count)
