"""The wire's own messages, for callers that pipeline or store signed requests."""

from tidebook.clients.arguments import instance
from tidebook.clients.calls import Prepared, Steps, Turn
from tidebook.clients.session import Session
from tidebook.messages.catalog import Command, Reply
from tidebook.messages.envelope import Signed


def prepare(session: Session, target: str, command: Command) -> Steps[Prepared]:
    """Sign a command and send nothing. It stays fresh for a minute."""
    yield from session.connect()
    return session.sign(instance(target, str, "target"), command)


def send(session: Session, call: Prepared) -> Steps[Reply]:
    """Send a prepared command or a query. A `Refusal` is returned, not raised."""
    if isinstance(instance(call, Prepared, "call").body, Signed):
        yield Turn(call.target)
    return (yield call)
