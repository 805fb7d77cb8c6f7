"""What an operation asks of its client. An operation is a generator, and does no I/O itself."""

from collections.abc import Generator
from typing import NamedTuple, TypeAlias, TypeVar

from tidebook.messages.catalog import Query, Reply
from tidebook.messages.envelope import Signed

R = TypeVar("R")


class Prepared(NamedTuple):
    """A query or a signed command, for the actor at `target`.

    A `patient` call waits for an actor that is down, until the client's timeout.
    """

    target: str
    body: Signed | Query
    patient: bool = True


class Turn(NamedTuple):
    """Wait until earlier operations have sent their commands to `target`.

    An operation may first have to look up a market or approve a token. Without turns, a later
    one could overtake it. `later` has the other targets that the operation will go on to.
    """

    target: str
    later: tuple[str, ...] = ()


Steps: TypeAlias = Generator[Prepared | Turn, Reply, R]


def resumed_at(call: Prepared) -> Steps[Reply]:
    """An operation of this one call, waiting for its reply."""

    def steps() -> Steps[Reply]:
        return (yield call)

    waiting = steps()
    next(waiting)
    return waiting
