"""Waits until a network's nodes see each other and its actors run."""

import time
from collections.abc import Callable
from typing import Final

from tidebook.clients import Client, OutcomeUnknown, Prepared
from tidebook.messages import addresses
from tidebook.messages.errors import TidebookError
from tidebook.messages.factory import GetListings, Listings
from tidebook.messages.nodes import EMPTY_JOURNAL, RECOVERING

_PATIENCE_S: Final = 30.0
"""For anything but a recovery, which takes as long as its journal needs."""


def wait_until_ready(endpoints: dict[int, str], whole: bool, check: Callable[[], None]) -> None:
    """`endpoints` are those of the running nodes, and `check` raises if one of them has died.

    Unless the network is `whole`, the actors of the other nodes are not waited for.
    """
    deadline = time.monotonic() + _PATIENCE_S
    for endpoint in endpoints.values():
        with Client(endpoint, timeout=0.5) as client:
            while problem := _problem_seen_by(client, set(endpoints), whole):
                check()
                if problem.endswith(RECOVERING):
                    deadline = time.monotonic() + _PATIENCE_S
                elif time.monotonic() > deadline:
                    raise TidebookError("NOT_READY", f"The network did not start. {problem}")
                time.sleep(0.01)


def _problem_seen_by(client: Client, running: set[int], whole: bool) -> str | None:
    try:
        nodes = [node for node in client.fetch_status().nodes if node.node in running]
        if down := [node.node for node in nodes if not node.up]:
            return f"Node {down[0]} cannot be reached."
        # Where two nodes report an actor, the one that runs it counts.
        actors = sorted((a for node in nodes for a in node.actors), key=lambda a: not a.problem)
        problems = {actor.address: actor.problem for actor in actors}
        needed = list(addresses.FIXED_ACTORS if whole else problems)
        if whole and problems.get(addresses.FACTORY) == "":
            listed = client.send(Prepared(addresses.FACTORY, GetListings(), patient=False))
            if not isinstance(listed, Listings):
                return "The Factory does not answer."
            needed += [listing.address for listing in listed.listings]
    except OutcomeUnknown as error:
        return error.message
    for address in needed:
        problem = problems.get(address, "No node hosts it.")
        if problem and (whole or problem != EMPTY_JOURNAL):
            return f"{address}: {problem}"
    return None
