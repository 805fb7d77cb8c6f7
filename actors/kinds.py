"""Every kind of actor is declared here, and nowhere else."""

from collections.abc import Callable
from functools import reduce
from operator import or_
from typing import Any, Final, NamedTuple

from tidebook.actors.actor import Actor
from tidebook.actors.context import Context
from tidebook.actors.factory import Factory
from tidebook.actors.ftoken import FToken
from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.oracle import Oracle
from tidebook.actors.pair.pair import Pair
from tidebook.actors.perpetual.perpetual import Perpetual
from tidebook.actors.states import (
    ActorState,
    FactoryState,
    OracleState,
    PairState,
    PerpetualState,
    TokenState,
)
from tidebook.messages.codec import Decoder
from tidebook.messages.letters import Genesis, StartOracle, StartToken
from tidebook.messages.markets import PairSpec, PerpetualSpec
from tidebook.messages.record import Record


class Kind(NamedTuple):
    actor: Callable[[Context, Any], Actor]
    state: type[Record]
    """What its snapshots store, and what `actor` is made from."""
    started_by: type[Record]
    """Its first letter, or for a market the spec in that letter."""
    first_state: Callable[[Context, Any], Record]


KINDS: Final[tuple[Kind, ...]] = (
    Kind(Factory, FactoryState, Genesis, Factory.first_state),
    Kind(FToken, TokenState, StartToken, FToken.first_state),
    Kind(Oracle, OracleState, StartOracle, Oracle.first_state),
    Kind(Pair, PairState, PairSpec, Pair.first_state),
    Kind(Perpetual, PerpetualState, PerpetualSpec, Perpetual.first_state),
)


def kind_started_by(start: Record, kinds: tuple[Kind, ...]) -> Kind:
    for kind in kinds:
        if type(start) is kind.started_by:
            return kind
    raise BrokenInvariant(f"no kind of actor is started by {type(start).__name__}")


def kind_with_state(state: Record, kinds: tuple[Kind, ...]) -> Kind:
    for kind in kinds:
        if type(state) is kind.state:
            return kind
    raise BrokenInvariant(f"no kind of actor has the state {type(state).__name__}")


def _state_decoder() -> Decoder[ActorState[Any]]:
    states: list[Any] = [kind.state for kind in KINDS]
    generic: Any = ActorState
    return Decoder(generic[reduce(or_, states)], trusted=True)


ACTOR_STATE: Final = _state_decoder()
