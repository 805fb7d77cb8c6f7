"""`tidebook keys`."""

from pathlib import Path
from typing import Annotated

import typer

from tidebook.clients import Key
from tidebook.messages.key_files import read_key, write_key
from tidebook.messages.keys import DEV_ADMIN
from tidebook.node.cli.options import JsonOption
from tidebook.node.cli.output import print_json, print_table, say, warn

app = typer.Typer(
    help="Make and show keys.\n\nExample: tidebook keys new alice.key", no_args_is_help=True
)

_File = Annotated[Path, typer.Argument(metavar="FILE", help="A key file.")]


@app.command()
def new(file: _File, json: JsonOption = False) -> None:
    """Write a new key to a file, and print its account.

    Example: tidebook keys new alice.key
    """
    key = Key.generate()
    write_key(file, key)
    _print_account(file, key, json)
    if not json:
        warn(f"Back up {file}: nothing else opens this account. Sign with --key {file}.")


@app.command()
def show(file: _File, json: JsonOption = False) -> None:
    """Print the account of a key file, and never its secret.

    Example: tidebook keys show alice.key
    """
    _print_account(file, read_key(file), json)


@app.command()
def dev(json: JsonOption = False) -> None:
    """List the development keys, which everyone knows.

    Example: tidebook keys dev --json
    """
    rows = [
        {"index": index, "account": key.public, "seed": key.seed, "admin": index == DEV_ADMIN}
        for index, key in enumerate(map(Key.dev, range(DEV_ADMIN + 1)))
    ]
    if json:
        print_json(rows)
    else:
        print_table(list(rows[0]), (list(row.values()) for row in rows))


def _print_account(file: Path, key: Key, json: bool) -> None:
    if json:
        print_json({"file": file, "account": key.public})
    else:
        say(key.public.hex())
