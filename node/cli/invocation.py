"""Gives a command the options for connecting, signing and printing, without repeating them."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, Concatenate, Final, ParamSpec

import typer

from tidebook.clients import Client, Key
from tidebook.messages.errors import TidebookError
from tidebook.messages.keys import DEV_ADMIN
from tidebook.node.cli.options import (
    DEFAULT_ENDPOINT,
    AccountOption,
    EndpointOption,
    JsonOption,
    KeyOption,
    choose_key,
    connect,
    reach,
)
from tidebook.node.cli.output import plain, print_json, print_table, say

P = ParamSpec("P")

_KEYWORD: Final = inspect.Parameter.KEYWORD_ONLY
_SIGNING: Final = [
    inspect.Parameter("account", _KEYWORD, default=None, annotation=AccountOption),
    inspect.Parameter("key_file", _KEYWORD, default=None, annotation=KeyOption),
]
_COMMON: Final = [
    inspect.Parameter("endpoint", _KEYWORD, default=DEFAULT_ENDPOINT, annotation=EndpointOption),
    inspect.Parameter("json", _KEYWORD, default=False, annotation=JsonOption),
]


class Invocation:
    """One run of a command. It connects on first use, so wrong usage shows without a network."""

    def __init__(self, endpoint: str, json: bool, key: Callable[[], Key], exits: ExitStack) -> None:
        self.endpoint = endpoint
        self.json = json
        self._key = key
        self._exits = exits

    @cached_property
    def key(self) -> Key:
        return self._key()

    @cached_property
    def client(self) -> Client:
        return self._exits.enter_context(connect(self.endpoint, self.key))

    @cached_property
    def reader(self) -> Client:
        """It needs no key."""
        return self._exits.enter_context(connect(self.endpoint))

    def account(self, name: str) -> str:
        """In hex, from that or from the number of a development account."""
        if name in map(str, range(DEV_ADMIN + 1)):
            if not reach(self.endpoint).dev:
                message = "This network is not for development. Name the account in hex."
                raise TidebookError("DEV_ONLY", message)
            return Key.dev(int(name)).public.hex()
        if len(name) != 64 or name.lower().strip("0123456789abcdef"):
            raise typer.BadParameter(
                f"{plain(name)} is not an account. Give its 64 hex digits, as `tidebook keys show`"
                f" prints them, or a development account from 0 to {DEV_ADMIN}."
            )
        return name.lower()

    def view_of(self, name: str | None) -> tuple[Client, str]:
        """A client to read with, and the account named, or else the invoker's."""
        if name is None:
            return self.client, self.client.account
        account = self.account(name)
        return self.reader, account

    def report(self, value: object, sentence: str) -> None:
        if self.json:
            print_json(value)
        else:
            say(plain(sentence))

    def tabulate(
        self, value: object, headers: Sequence[str], rows: Iterable[Sequence[object]], empty: str
    ) -> None:
        if self.json:
            print_json(value)
        else:
            print_table(headers, rows, empty)


def reading(command: Callable[Concatenate[Invocation, P], None]) -> Callable[..., None]:
    """Adds --endpoint and --json."""
    return _with_options(command, _COMMON, 0)


def signing(command: Callable[Concatenate[Invocation, P], None]) -> Callable[..., None]:
    """Adds --account and --key too."""
    return _with_options(command, _SIGNING + _COMMON, 0)


def administering(command: Callable[Concatenate[Invocation, P], None]) -> Callable[..., None]:
    """As `signing`, where the development admin is the default."""
    return _with_options(command, _SIGNING + _COMMON, DEV_ADMIN)


def _with_options(
    command: Callable[..., None], options: list[inspect.Parameter], default_account: int
) -> Callable[..., None]:
    @wraps(command)
    def run(
        endpoint: str,
        json: bool,
        account: int | None = None,
        key_file: Path | None = None,
        **own: Any,
    ) -> None:
        def key() -> Key:
            return choose_key(account, key_file, default_account)

        with ExitStack() as exits:
            command(Invocation(endpoint, json, key, exits), **own)

    # Typer builds a command's options from these two.
    parameters = [*list(inspect.signature(command).parameters.values())[1:], *options]
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
