"""Makes an actor: from the first letter to its address, or from its stored state."""

from typing import Any

from tidebook.actors.actor import Actor
from tidebook.actors.context import Context
from tidebook.actors.kinds import KINDS, Kind, kind_started_by, kind_with_state
from tidebook.actors.states import (
    ActorState,
)
from tidebook.messages.letters import (
    Genesis,
    Letter,
    RegistryState,
    Start,
    StartMarket,
)


def spawn(letter: Letter, wall_ms: int, kinds: tuple[Kind, ...] = KINDS) -> Actor | None:
    """An empty actor, to which the letter is then delivered. None if the letter starts nothing."""
    start = letter.body
    if letter.number != 1 or not isinstance(start, Start):
        return None
    registry = _first_registry(start) if isinstance(start, Genesis) else start.registry
    context = Context(letter.target, registry)
    context.set_time(wall_ms + registry.offset_ms)
    definition = start.spec if isinstance(start, StartMarket) else start
    kind = kind_started_by(definition, kinds)
    return kind.actor(context, kind.first_state(context, definition))


def restore(state: ActorState[Any], kinds: tuple[Kind, ...] = KINDS) -> Actor:
    context = Context(state.address, state.registry)
    context.set_time(state.now_ms)
    context.sequence = state.sequence
    context.mail.restore(state.mail)
    return kind_with_state(state.body, kinds).actor(context, state.body)


def _first_registry(genesis: Genesis) -> RegistryState:
    admin = genesis.admin
    return RegistryState(
        genesis.network_id, genesis.dev, admin, [(admin, "admin"), (admin, "feeder")], [], [], []
    )
