"""The wire's own messages, for callers that pipeline or store signed requests."""

from tidebook.clients.library.arguments import instance
from tidebook.clients.library.calls import Prepared, Steps, Turn
from tidebook.clients.library.operations.session import Session
from tidebook.messages.catalog import Command, Reply
from tidebook.messages.envelope import Signed


def prepare(session: Session, target: str, command: Command) -> Steps[Prepared]:
    """Sign a command for `send` or `send_all`, without sending it.

    `target` is an actor's address, such as "market:ETH/USDT", and `command` is a message
    in the wire's units. The signed request goes stale after a minute.
    """
    yield from session.connect()
    return session.sign(instance(target, str, "target"), command)


def send(session: Session, call: Prepared) -> Steps[Reply]:
    """Send a prepared command or query, and return the reply in the wire's units.

    A `Refusal` is returned, not raised.
    """
    if isinstance(instance(call, Prepared, "call").body, Signed):
        yield Turn(call.target)
    return (yield call)
