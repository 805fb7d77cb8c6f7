"""The `tidebook` command."""

import sys
from collections.abc import Callable
from typing import Final

import typer

from tidebook.messages.errors import TidebookError
from tidebook.node.cli import audit, dashboard, replay, up
from tidebook.node.cli.output import warn

# In the order of the help. A function is a command, and a `Typer` is a group of them.
_COMMANDS: Final[list[tuple[str, Callable[..., None] | typer.Typer]]] = [
    # Running a network.
    ("up", up.up),
    ("replay", replay.replay),
    ("audit", audit.audit),
    ("dashboard", dashboard.dashboard),
    # Trading.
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


def main() -> None:
    """Exits with 0 on success, 1 on a refusal or a bad file, and 2 on wrong usage."""
    try:
        app(prog_name="tidebook")
    except TidebookError as error:
        warn(f"error: {error}")
        sys.exit(1)
