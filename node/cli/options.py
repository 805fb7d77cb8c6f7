"""The options that commands share, and the client that they describe."""

import math
import os
from pathlib import Path
from typing import Annotated, Final

import typer

from tidebook.clients import Client, Key, OutcomeUnknown, Prepared
from tidebook.clients.library.connection.queries import expect
from tidebook.messages import addresses
from tidebook.messages.endpoints import DEFAULT_ENDPOINT, parse_endpoints
from tidebook.messages.errors import TidebookError
from tidebook.messages.key_files import read_key
from tidebook.messages.keys import DEV_ADMIN
from tidebook.messages.nodes import GetNetwork, NetworkInfo

__all__ = [
    "DEFAULT_ENDPOINT",
    "ENDPOINT_VARIABLE",
    "AccountOption",
    "EndpointOption",
    "JsonOption",
    "KeyOption",
    "choose_key",
    "connect",
    "positive",
    "reach",
]

ENDPOINT_VARIABLE: Final = "TIDEBOOK_ENDPOINT"
_KEY_VARIABLE: Final = "TIDEBOOK_KEY"
_FIRST_ANSWER_S: Final = 2.5
_FAILOVER_S: Final = 2.0

EndpointOption = Annotated[
    str,
    typer.Option(
        "--endpoint",
        envvar=ENDPOINT_VARIABLE,
        metavar="ADDRESS",
        help="A node's address, or several with commas.",
    ),
]
"""Its default is `DEFAULT_ENDPOINT`."""

AccountOption = Annotated[
    int | None,
    typer.Option(
        "--account",
        min=0,
        max=DEV_ADMIN,
        metavar="N",
        help=f"A development account. The default is 0, or {DEV_ADMIN} where it takes the admin.",
    ),
]
KeyOption = Annotated[
    Path | None,
    typer.Option("--key", envvar=_KEY_VARIABLE, metavar="FILE", help="Sign with this key file."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


def positive(value: float | None) -> float | None:
    """An option's callback."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("It must be a number above 0.")
    return value


def choose_key(account: int | None, key_file: Path | None, default: int = 0) -> Key:
    """`--account` wins over a key file that only the environment names."""
    if key_file is None:
        return Key.dev(default if account is None else account)
    if account is None:
        return read_key(key_file)
    if key_file != Path(os.environ.get(_KEY_VARIABLE, "")):
        raise typer.BadParameter("Give --account or --key, not both.")
    return Key.dev(account)


def reach(endpoint: str) -> NetworkInfo:
    """Gives up within seconds if no node answers."""
    endpoints = parse_endpoints(endpoint)
    timeout_s = _FIRST_ANSWER_S + _FAILOVER_S * (len(endpoints) - 1)
    with Client(endpoint, timeout=timeout_s) as probe:
        try:
            (reply,) = probe.send_all([Prepared(addresses.NODE, GetNetwork())])
        except OutcomeUnknown:
            message = (
                f"No node answers at {', '.join(each.address for each in endpoints)}."
                " Start one with `tidebook up`, or name another with --endpoint."
            )
            raise TidebookError("UNAVAILABLE", message) from None
    return expect(reply, NetworkInfo)


def connect(endpoint: str, key: Key | None = None) -> Client:
    """A client of a network that has just answered. With no `key` it can only read."""
    network = reach(endpoint)
    if key is not None and not network.dev and _is_dev(key):
        message = "This network is not for development. Give your own key with --key FILE."
        raise TidebookError("DEV_ONLY", message)
    return Client(endpoint, key)


def _is_dev(key: Key) -> bool:
    return any(key.public == Key.dev(index).public for index in range(DEV_ADMIN + 1))
