"""The `tidebook` command."""

import io
import signal
import sys
from collections.abc import Callable
from typing import Annotated, Final

import typer

from tidebook.messages.errors import TidebookError
from tidebook.node.cli import (
    admin,
    audit,
    bench,
    dashboard,
    development,
    feed,
    funds,
    keys,
    markets,
    operate,
    orders,
    replay,
    up,
)
from tidebook.node.cli.advice import with_advice
from tidebook.node.cli.output import say, warn

# In the order of the help. A function is a command, and a `Typer` is a group of them.
_COMMANDS: Final[list[tuple[str, Callable[..., None] | typer.Typer]]] = [
    # Running a network.
    ("up", up.up),
    ("replay", replay.replay),
    ("audit", audit.audit),
    ("init", operate.init),
    ("node", operate.node),
    ("status", operate.status),
    ("backup", operate.backup),
    ("restore", operate.restore),
    ("bench", bench.bench),
    ("dashboard", dashboard.dashboard),
    # Trading.
    ("markets", markets.markets),
    ("book", markets.book),
    ("trades", markets.trades),
    ("order", orders.order),
    ("cancel", orders.cancel),
    ("orders", orders.orders),
    ("balance", funds.balance),
    ("positions", funds.positions),
    ("deposit", funds.deposit),
    ("withdraw", funds.withdraw),
    ("keys", keys.app),
    # Control.
    ("faucet", development.faucet),
    ("time", development.time),
    ("feed", feed.feed),
    ("admin", admin.app),
]

app = typer.Typer(
    help="A self-hosted exchange with spot and perpetual order books.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name, _command in _COMMANDS:
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_name)
    else:
        app.command(_name)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"tidebook {version('tidebook')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exits with 0 on success, 1 on a refusal or a bad file, and 2 on wrong usage."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # As an exception, so that a command stops its nodes and removes its temporary data.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="tidebook")
    except TidebookError as error:
        warn(f"error: {with_advice(error)}")
        sys.exit(1)
    except OSError as error:
        warn(f"error: {error}")
        sys.exit(1)
