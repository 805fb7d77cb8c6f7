"""Each kind of actor is declared once, and what is not declared is an error."""

from typing import get_args

import pytest
from msgspec.structs import replace

from tests.harness import Venue, pair
from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.kinds import ACTOR_STATE, KINDS
from tidebook.actors.spawn import restore, spawn
from tidebook.messages import addresses
from tidebook.messages.codec import Malformed, encode
from tidebook.messages.letters import Letter, Start, StartMarket
from tidebook.messages.markets import MarketSpec
from tidebook.messages.record import Record


class Lottery(Record, frozen=True):
    pass


@pytest.fixture
def actors():
    return Venue(pair()).actors


def test_every_way_to_start_an_actor_has_one_kind():
    starts = {*get_args(Start), *get_args(MarketSpec)} - {StartMarket}
    assert {kind.started_by for kind in KINDS} == starts
    assert len({kind.state for kind in KINDS}) == len(KINDS) == len(starts)


def test_the_genesis_starts_every_fixed_actor(actors):
    assert set(actors) - set(actors[addresses.FACTORY].listings) == set(addresses.FIXED_ACTORS)


def test_an_unknown_kind_of_market_is_not_started(actors):
    start = StartMarket(actors[addresses.FACTORY].context.registry.state(), Lottery())
    with pytest.raises(BrokenInvariant, match="no kind of actor is started by Lottery"):
        spawn(Letter(addresses.FACTORY, "market:A/B", 1, start), 0)


def test_an_unknown_kind_of_state_is_neither_read_nor_restored(actors):
    state = replace(actors[addresses.ORACLE].state(), body=Lottery())
    with pytest.raises(Malformed, match="Lottery"):
        ACTOR_STATE.decode(encode(state))
    with pytest.raises(BrokenInvariant, match="no kind of actor has the state Lottery"):
        restore(state)
