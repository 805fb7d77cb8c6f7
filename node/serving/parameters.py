"""All that one node needs in order to run."""

from typing import Final

from msgspec import Struct

from tidebook.messages import limits
from tidebook.messages.codec import Decoder
from tidebook.messages.letters import Genesis
from tidebook.node.journal.nats_access import NatsAccess


class Peer(Struct, frozen=True):
    """Where other nodes reach a node, and its CURVE public key."""

    address: str
    public_key: bytes


class Limits(Struct, frozen=True, kw_only=True):
    """Those that an operator may set. The two rates hold on a production network only."""

    connections: int = limits.MAX_CONNECTIONS
    connections_per_address: int = limits.MAX_CONNECTIONS_PER_ADDRESS
    connections_per_second: int = limits.MAX_CONNECTIONS_PER_SECOND
    requests_per_second: int = limits.MAX_REQUESTS_PER_SECOND


class NodeParameters(Struct, frozen=True, kw_only=True):
    """Addresses are ZeroMQ's, such as `tcp://127.0.0.1:7400`. `peers` has this node too."""

    index: int
    folder: str
    genesis: Genesis
    secret_key: bytes
    peers: list[Peer]
    client_bind: str
    feed_bind: str
    peer_bind: str
    encrypt_clients: bool = False
    metrics_bind: str | None = None
    nats: NatsAccess | None = None
    log_level: str = "INFO"
    limits: Limits = Limits()


NODE_PARAMETERS: Final = Decoder[NodeParameters](NodeParameters, trusted=True)

FAILURE_MARK: Final = "\0"
"""A child node prints this, then the code and message of its error. Other output may come first."""
