"""Checks that a whole network's funds add up."""

from collections import deque

from tidebook.actors.actor import Actor
from tidebook.actors.ftoken import FToken
from tidebook.actors.market.market import Market
from tidebook.actors.spawn import spawn
from tidebook.messages import addresses
from tidebook.messages.letters import Letter


def deliver_all(actors: dict[str, Actor], wall_ms: int) -> None:
    """Deliver every letter that is on its way, and those that follow from it."""
    channels = [c for actor in actors.values() for c in actor.context.mail.channels.values()]
    letters = deque(letter for channel in channels for letter in channel.unacknowledged)
    # Per target that has not started, the letters that are ahead of its first.
    early: dict[str, list[Letter]] = {}
    while letters:
        letter = letters.popleft()
        actor = actors.get(letter.target) or spawn(letter, wall_ms)
        if actor is None:
            early.setdefault(letter.target, []).append(letter)
            continue
        actors[letter.target] = actor
        letters.extendleft(reversed(early.pop(letter.target, [])))
        actor.deliver(letter, wall_ms)
        letters.extend(actor.drain().letters)


def find_faults(actors: dict[str, Actor]) -> list[str]:
    """What is wrong with a network that has no letter on its way. Empty if all is exact."""
    faults = []
    booked: dict[tuple[str, str], int] = {}
    held: dict[tuple[str, str], int] = {}
    for address, actor in sorted(actors.items()):
        faults += [f"{address}: {fault}" for fault in actor.faults()]
        if actor.context.mail.is_waiting():
            faults.append(f"{address}: a transfer or confirmation is stuck")
        if isinstance(actor, Market):
            booked.update({(address, token): n for token, n in actor.holdings().items()})
        elif isinstance(actor, FToken):
            token = addresses.symbol_of(address)
            held.update({(market, token): n for market, n in actor.custody.items()})
    for market, token in sorted({*booked, *held}):
        ours, theirs = booked.get((market, token), 0), held.get((market, token), 0)
        if ours != theirs:
            faults.append(
                f"{market}: its books show {ours} atoms of {token}, but it holds {theirs}"
            )
    return faults
