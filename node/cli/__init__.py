"""The `tidebook` command."""

import sys

import typer

from tidebook.messages.errors import TidebookError

app = typer.Typer(
    help="A self-hosted exchange with spot and perpetual order books.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def main() -> None:
    """Exits with 0 on success, 1 on a refusal or a bad file, and 2 on wrong usage."""
    try:
        app(prog_name="tidebook")
    except TidebookError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
