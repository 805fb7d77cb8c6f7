"""What `Client` and `AsyncClient` share: their arguments, their session and their protocol."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Final
from weakref import WeakValueDictionary

from tidebook.clients.library.connection.protocol import DEFAULT_TIMEOUT_S, Protocol
from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.operations.session import AccountLike, Session
from tidebook.messages.codes import Code
from tidebook.messages.endpoints import DEFAULT_ENDPOINT, parse_endpoints
from tidebook.messages.keys import Key
from tidebook.messages.units import to_decimal

_clients: Final[WeakValueDictionary[int, BaseClient]] = WeakValueDictionary()
"""By `id`, as a subclass need not be hashable."""


class BaseClient:
    def __init__(
        self,
        endpoints: str | Iterable[str] = DEFAULT_ENDPOINT,
        key: Key | None = None,
        *,
        account: AccountLike | None = None,
        router: Key | None = None,
        auto_approve: bool = True,
        timeout: float = DEFAULT_TIMEOUT_S,
    ) -> None:
        """Make a client. It sends nothing until its first call.

        `endpoints` are node addresses, as a list or as one string with commas. `key` signs
        the commands, and without it the client can only read. Give `account` if `key` is a
        signer key of another account. A `router` key countersigns every request to a market.
        With `auto_approve`, the client gives a market an unlimited allowance when the market
        first needs a token. `timeout` is in seconds, for each call including its retries.
        """
        self._session = Session(key, account, router, auto_approve)
        self._protocol = Protocol(parse_endpoints(endpoints), _seconds(timeout))
        self._prepare()
        _clients[id(self)] = self

    @property
    def account(self) -> str:
        """Return the account that the client acts for, as 64 hex digits."""
        return self._session.account.hex()

    def _prepare(self) -> None:
        raise NotImplementedError

    def _leave_to_parent(self) -> None:
        """In a forked child. Call ids go on counting, so old and new calls never share one."""
        self._protocol.pending.clear()
        self._protocol.outbox.clear()


def _seconds(timeout: float) -> float:
    with suppress(ValueError):
        if (seconds := to_decimal(timeout)) > 0:
            return float(seconds)
    raise Rejected.of(Code.BAD_PARAMETER, "The timeout is a number of seconds above zero.")


def _leave_all_to_parent() -> None:
    for client in list(_clients.values()):
        client._leave_to_parent()


os.register_at_fork(after_in_child=_leave_all_to_parent)
