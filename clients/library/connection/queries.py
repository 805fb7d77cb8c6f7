"""Sends a query, and checks that a reply is of the type that was expected."""

from typing import TypeVar

from tidebook.clients.library.calls import Prepared, Steps
from tidebook.clients.library.errors import Rejected
from tidebook.messages.catalog import Query, Reply
from tidebook.messages.errors import TidebookError
from tidebook.messages.outcomes import Refusal

R = TypeVar("R")


def ask(target: str, query: Query, kind: type[R]) -> Steps[R]:
    return expect((yield Prepared(target, query)), kind)


def expect(reply: Reply, kind: type[R]) -> R:
    if isinstance(reply, kind):
        return reply
    if isinstance(reply, Refusal):
        raise Rejected.by(reply)
    raise TidebookError("BAD_REPLY", f"The node answered {reply!r:.200}. Is it of this release?")
