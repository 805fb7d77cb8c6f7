"""Which actors exist, and which node hosts each."""

import logging
from typing import Final

from tidebook.messages import addresses
from tidebook.messages.codes import Code
from tidebook.messages.nodes import ActorStatus, NodeStatus
from tidebook.messages.outcomes import Refusal

log = logging.getLogger(__name__)

HEARTBEAT_S: Final = 0.25
SILENCE_S: Final = 2.0
"""After this long without a word, a peer counts as down."""


class Directory:
    def __init__(self, node: int, nodes: int) -> None:
        self._node = node
        self._nodes = nodes
        self.placement = dict.fromkeys(addresses.FIXED_ACTORS, 0)
        self.complete = False
        """Whether the Factory's list has been heard."""
        self._heard_at: dict[int, float] = {}
        self._hosted: dict[int, list[ActorStatus]] = {}
        self._routes: dict[str, int] = {}
        self._up: set[int] = set()

    def place(self, placement: dict[str, int]) -> bool:
        """True if that was news. The Factory's list only grows."""
        news = not self.complete or not placement.keys() <= self.placement.keys()
        self.placement |= placement
        self.complete = True
        return news

    def heard(self, node: int, now: float, actors: list[ActorStatus] | None) -> None:
        self._heard_at[node] = now
        if actors is not None:
            self._hosted[node] = actors
            self.refresh(now)

    def refresh(self, now: float) -> None:
        """Where two nodes claim an actor, the one that is further on in its journal has it."""
        up = {node for node in self._heard_at if self._is_up(node, now)}
        for node in sorted(up - self._up):
            log.info("Node %d is up", node)
        for node in sorted(self._up - up):
            log.warning("Node %d is down: nothing heard for %g s", node, SILENCE_S)
        self._up = up
        claims = [
            (not actor.problem, actor.position, actor.address, node)
            for node, actors in self._hosted.items()
            if node in up
            for actor in actors
        ]
        self._routes = {address: node for _, _, address, node in sorted(claims)}

    def peer_hosting(self, address: str) -> int | None:
        return self._routes.get(address)

    def peer_for_mail(self, address: str) -> int | None:
        """A new actor's first letter goes to where it was placed."""
        node = self._routes.get(address, self.placement.get(address))
        return None if node == self._node else node

    def why_unreachable(self, address: str, hosts_factory: bool) -> Refusal:
        """Out of the Factory's reach, a node cannot tell what has been listed since."""
        informed = self.complete and (hosts_factory or addresses.FACTORY in self._routes)
        if informed and address not in self.placement:
            symbol = addresses.symbol_of(address)
            if address in (addresses.market(symbol), addresses.token(symbol)):
                return Refusal(Code.UNKNOWN_SYMBOL, f"This network has no {symbol}.")
            detail = f"No actor has the address {address}. One is like market:ETH/USDT."
            return Refusal(Code.UNKNOWN_SYMBOL, detail)
        return Refusal(Code.UNAVAILABLE, f"No running node hosts {address}.")

    def nodes(self, own: list[ActorStatus], now: float) -> list[NodeStatus]:
        return [
            NodeStatus(node, True, own)
            if node == self._node
            else NodeStatus(node, self._is_up(node, now), self._hosted.get(node, []))
            for node in range(self._nodes)
        ]

    def _is_up(self, node: int, now: float) -> bool:
        return node in self._heard_at and now - self._heard_at[node] < SILENCE_S
