"""Queries that a node answers itself, at the address `node`."""

from typing import Final, TypeAlias

from tidebook.messages.record import Record, Strict

RECOVERING: Final = "It is recovering from its journal."
EMPTY_JOURNAL: Final = "Its journal is empty."


class GetNetwork(Strict, frozen=True):
    """Answered by `NetworkInfo`."""


class GetStatus(Strict, frozen=True):
    """Answered by `NetworkStatus`."""


class NetworkInfo(Record, frozen=True):
    """This node publishes events on `feed_port`, at the host that the client connected to."""

    network_id: bytes
    dev: bool
    node: int
    feed_port: int


class ActorStatus(Record, frozen=True):
    """`letters` counts messages to other actors that are not yet acknowledged.

    `problem` says why the actor is not running, and is empty while it is.
    """

    address: str
    position: int
    sequence: int
    calls: int
    letters: int
    letters_sent: int
    problem: str = ""


class NodeStatus(Record, frozen=True):
    """For a node that is down, `actors` is what it last reported."""

    node: int
    up: bool
    actors: list[ActorStatus]


class NetworkStatus(Record, frozen=True):
    """The network as one node sees it."""

    seen_by: int
    replicated: bool
    nodes: list[NodeStatus]


NodeQuery: TypeAlias = GetNetwork | GetStatus
NodeReply: TypeAlias = NetworkInfo | NetworkStatus
