"""The Pair's state machine alone: checks, balances, fees and events, with no socket or journal."""

from collections.abc import Iterable, Mapping, Sequence
from time import perf_counter
from typing import Final

from msgspec.structs import replace

from tidebook.actors.actor import Actor
from tidebook.actors.market.market import EMPTY_MARKET
from tidebook.actors.pair.slots import BASE, QUOTE
from tidebook.actors.spawn import restore
from tidebook.actors.states import ActorState, BalanceState, MailState, PairState
from tidebook.messages import addresses
from tidebook.messages.catalog import Command
from tidebook.messages.codec import encode
from tidebook.messages.envelope import REQUEST, Request
from tidebook.messages.letters import RegistryState
from tidebook.messages.markets import PairSpec

TRADER: Final = bytes([1] * 32)
_FEE_ACCOUNT: Final = bytes([2] * 32)
_BATCH: Final = 256
"""Commands between two collections of the output, as in a busy host."""


def funded_pair(spec: PairSpec, funds: Mapping[str, int]) -> Actor:
    slots = {spec.base: BASE, spec.quote: QUOTE}
    balances = [BalanceState(TRADER, slot, funds[token], 0) for token, slot in slots.items()]
    registry = RegistryState(bytes(32), True, _FEE_ACCOUNT, [], [], [], [])
    body = PairState(spec, replace(EMPTY_MARKET, balances=balances), 0, False)
    address, now_ms = addresses.market(spec.symbol), 1_800_000_000_000
    return restore(ActorState(address, now_ms, 0, registry, MailState([], []), body))


def requests_for(commands: Iterable[Command]) -> list[Request]:
    """Through the codec, so that no two share an object that real requests would not."""
    return [REQUEST.decode(encode(Request(TRADER, 0, 0, b"", command))) for command in commands]


def seconds_to_apply(pair: Actor, requests: Sequence[Request]) -> float:
    submit, request_id = pair.submit, bytes(32)
    groups = [requests[start : start + _BATCH] for start in range(0, len(requests), _BATCH)]
    started = perf_counter()
    for group in groups:
        for request in group:
            submit(request_id, request)
        pair.drain()
    return perf_counter() - started
