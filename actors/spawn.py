"""Makes an actor: from the first letter to its address, or from its stored state."""

from tidebook.actors.actor import Actor
from tidebook.actors.context import Context
from tidebook.actors.factory import Factory
from tidebook.actors.ftoken import FToken
from tidebook.actors.market.market import EMPTY_MARKET
from tidebook.actors.oracle import Oracle, first_stale_at_ms
from tidebook.actors.pair.pair import Pair
from tidebook.actors.perpetual.perpetual import Perpetual
from tidebook.actors.states import (
    ActorState,
    Body,
    FactoryState,
    FundingState,
    OracleState,
    PairState,
    PerpetualState,
    TokenState,
)
from tidebook.messages.letters import (
    Genesis,
    Letter,
    RegistryState,
    Start,
    StartMarket,
    StartToken,
)
from tidebook.messages.markets import PairSpec


def spawn(letter: Letter, wall_ms: int) -> Actor | None:
    """An empty actor, to which the letter is then delivered. None if the letter starts nothing."""
    start = letter.body
    if letter.number != 1 or not isinstance(start, Start):
        return None
    registry = _first_registry(start) if isinstance(start, Genesis) else start.registry
    context = Context(letter.target, registry)
    context.set_time(wall_ms + registry.offset_ms)
    return _build(context, _empty_body(context, start))


def restore(state: ActorState) -> Actor:
    context = Context(state.address, state.registry)
    context.set_time(state.now_ms)
    context.sequence = state.sequence
    context.mail.restore(state.mail)
    return _build(context, state.body)


def _build(context: Context, body: Body) -> Actor:
    if isinstance(body, FactoryState):
        return Factory(context, body)
    if isinstance(body, TokenState):
        return FToken(context, body)
    if isinstance(body, OracleState):
        return Oracle(context, body)
    if isinstance(body, PairState):
        return Pair(context, body)
    return Perpetual(context, body)


def _first_registry(genesis: Genesis) -> RegistryState:
    admin = genesis.admin
    return RegistryState(
        genesis.network_id, genesis.dev, admin, [(admin, "admin"), (admin, "feeder")], [], [], []
    )


def _empty_body(context: Context, start: Start) -> Body:
    if isinstance(start, Genesis):
        return FactoryState(start.nodes, [], [])
    if isinstance(start, StartToken):
        return TokenState(start.spec, 0, [], [], [])
    if not isinstance(start, StartMarket):
        return OracleState([])
    spec = start.spec
    if isinstance(spec, PairSpec):
        return PairState(spec, EMPTY_MARKET, 0, False)
    return PerpetualState(
        spec=spec,
        market=EMPTY_MARKET,
        bookings=[],
        index=spec.contract_price_rounded_down(spec.index_price),
        stale_at_ms=first_stale_at_ms(context, spec),
        insurance=spec.insurance,
        auction_pool=0,
        funding=FundingState(),
        funding_due_ms=0,
        next_position_id=1,
        positions=[],
        subaccounts=[],
        signed=[],
    )
