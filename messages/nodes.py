"""Queries that a node answers itself, at the address `node`."""

from typing import Final, TypeAlias

from tidebook.messages.record import Record, Strict

RECOVERING: Final = "It is recovering from its journal."
EMPTY_JOURNAL: Final = "Its journal is empty."


class GetNetwork(Strict, frozen=True):
    """Ask a node, at the address `node`, about its network. Answered by `NetworkInfo`."""


class GetStatus(Strict, frozen=True):
    """Ask a node, at the address `node`, what is running. Answered by `NetworkStatus`."""


class NetworkInfo(Record, frozen=True):
    """What a client needs to know before it signs requests or subscribes to events.

    Every signature covers `network_id`. `dev` is true on a development network. `node` is the
    number of the node that answered. It publishes events on `feed_port`, at the host name that the
    client connected to.
    """

    network_id: bytes
    dev: bool
    node: int
    feed_port: int


class ActorStatus(Record, frozen=True):
    """The health and progress of one actor.

    `position` counts its journal records, `sequence` its events, and `calls` the calls that wait
    for it. `letters_sent` counts the messages that it has sent to other actors, and `letters` those
    not yet acknowledged. `problem` says why the actor is not running, and is empty while it runs.
    """

    address: str
    position: int
    sequence: int
    calls: int
    letters: int
    letters_sent: int
    problem: str = ""


class NodeStatus(Record, frozen=True):
    """One node and the actors that it runs. If it is down, `actors` is what it last reported."""

    node: int
    up: bool
    actors: list[ActorStatus]


class NetworkStatus(Record, frozen=True):
    """Every node of the network, as the node numbered `seen_by` sees it.

    `replicated` is true if the network uses the replicated journal.
    """

    seen_by: int
    replicated: bool
    nodes: list[NodeStatus]


NodeQuery: TypeAlias = GetNetwork | GetStatus
NodeReply: TypeAlias = NetworkInfo | NetworkStatus
