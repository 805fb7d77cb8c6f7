"""A running network's journals, read through its public queries."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import TypeAlias, TypeVar

from tidebook.messages import addresses, limits
from tidebook.messages.catalog import Query, Reply
from tidebook.messages.factory import GetListings, Listings
from tidebook.messages.history import GetRecords, RecordPage
from tidebook.messages.outcomes import Refusal
from tidebook.node.journal.interface import JournalUnavailable

R = TypeVar("R")

Ask: TypeAlias = Callable[[str, Query], Reply]
"""Puts a query to the actor at an address."""


class RemoteArchive:
    def __init__(self, ask: Ask) -> None:
        self._ask = ask

    def addresses(self) -> list[str]:
        listed = _answer(self._ask, addresses.FACTORY, GetListings(), Listings).listings
        return [*addresses.FIXED_ACTORS, *(listing.address for listing in listed)]

    def reader(self, address: str) -> "RemoteReader":
        return RemoteReader(self._ask, address)

    def close(self) -> None:
        pass


class RemoteReader:
    def __init__(self, ask: Ask, address: str) -> None:
        self._ask = ask
        self._address = address

    def head(self) -> int:
        """Found by search, as the position in a node's status may lag behind its journal."""
        beyond = 1
        while self.read(beyond, 1):
            beyond *= 2
        return bisect_left(range(beyond), True, key=lambda after: not self.read(after, 1))

    def read(self, after: int, limit: int) -> list[bytes]:
        query = GetRecords(after, min(limit, limits.MAX_PAGE_ROWS))
        return _answer(self._ask, self._address, query, RecordPage).records

    def snapshots(self) -> Iterator[bytes]:
        """A node does not give them out."""
        return iter(())

    def close(self) -> None:
        pass


def _answer(ask: Ask, address: str, query: Query, kind: type[R]) -> R:
    reply = ask(address, query)
    if isinstance(reply, kind):
        return reply
    cause = reply.detail or reply.code.meaning if isinstance(reply, Refusal) else ""
    message = f"The journal of {address} cannot be read. {cause} See `tidebook status`."
    raise JournalUnavailable("UNAVAILABLE", message)
