"""The folder of a network whose nodes run on their own machines."""

import tempfile
from ipaddress import ip_address
from pathlib import Path
from typing import Final

from nacl.public import PrivateKey
from nacl.signing import SigningKey

from tidebook.messages.disk import create_file, make_folder, removed_on_error, sync_path
from tidebook.messages.endpoints import DEFAULT_PORT, Endpoint, is_loopback
from tidebook.messages.errors import TidebookError
from tidebook.messages.key_files import read_key, write_key
from tidebook.messages.keys import Key
from tidebook.messages.letters import Genesis
from tidebook.node.journal.genesis_file import (
    GenesisFile,
    check_whole,
    node_folder,
    read_genesis_file,
    write_genesis_file,
)
from tidebook.node.operating import network_file
from tidebook.node.operating.network_file import NatsEntry, NetworkFile, NodeEntry
from tidebook.node.serving.parameters import NodeParameters, Peer

ADMIN_KEY: Final = "admin.key"

_LOOPBACK: Final = "127.0.0.1"
_PORTS_PER_NODE: Final = 4


def node_key_file(index: int) -> str:
    return f"node-{index}.key"


def create(
    folder: Path,
    genesis: Genesis,
    places: list[tuple[str, int | None]],
    nats: NatsEntry | None,
    admin: Key | None,
) -> NetworkFile:
    """Wholly or not at all. `places` has a host, and maybe a first port, for each node."""
    keys = [Key.generate() for _ in places]
    network = NetworkFile(genesis.network_id, _lay_out(places, keys), nats)
    try:
        if folder.exists() and any(folder.iterdir()):
            message = f"{folder} is not empty, and is left as it is. Choose another folder."
            raise TidebookError("ALREADY_EXISTS", message)
        make_folder(folder, 0o700)
        with tempfile.TemporaryDirectory(dir=folder) as name:
            draft = Path(name)
            for index, key in enumerate(keys):
                write_key(draft / node_key_file(index), key)
            if admin is not None:
                write_key(draft / ADMIN_KEY, admin)
            create_file(draft / network_file.FILE_NAME, network.text().encode())
            write_genesis_file(draft, GenesisFile(genesis, nats is not None))
            moves = {path: folder / path.name for path in draft.iterdir()}
            with removed_on_error(*moves.values()):
                for path, place in moves.items():
                    path.rename(place)
                draft.rmdir()
                sync_path(folder)
    except OSError as error:
        message = f"{folder} cannot be written: {error.strerror}."
        raise TidebookError("DISK_ERROR", message) from None
    return network


def load_node(
    folder: Path, index: int | None, expose: bool, log_level: str = "INFO"
) -> tuple[NodeParameters, Endpoint]:
    """With no `index`, the one node whose key is in the folder. Clients use the endpoint."""
    genesis_file = read_genesis_file(folder)
    check_whole(folder)
    network = network_file.read_network_file(folder, genesis_file)
    index = _choose_node(folder, len(network.nodes), index)
    entry, key_file = network.nodes[index], folder / node_key_file(index)
    secret = _curve_key(read_key(key_file))
    if bytes(secret.public_key) != entry.public_key:
        message = (
            f"{key_file} has the public key {bytes(secret.public_key).hex()}, and"
            f" {network_file.FILE_NAME} lists another for node {index}."
        )
        raise TidebookError("BAD_KEY_FILE", message)
    host, endpoint, metrics = _bindable(entry.listen or entry.host), entry.endpoint, entry.metrics
    if genesis_file.genesis.dev and not expose and not is_loopback(host):
        host, endpoint = _LOOPBACK, Endpoint(_LOOPBACK, entry.client_port)
    if metrics is not None:
        metrics_host, _, metrics_port = metrics.rpartition(":")
        confined = genesis_file.genesis.dev and not expose and not is_loopback(metrics_host)
        metrics = f"{_LOOPBACK if confined else _bindable(metrics_host)}:{metrics_port}"
    parameters = NodeParameters(
        index=index,
        folder=str(node_folder(folder, index)),
        genesis=genesis_file.genesis,
        secret_key=bytes(secret),
        peers=[Peer(f"tcp://{n.host}:{n.peer_port}", n.public_key) for n in network.nodes],
        client_bind=f"tcp://{host}:{entry.client_port}",
        feed_bind=f"tcp://{host}:{entry.feed_port}",
        peer_bind=f"tcp://{host}:{entry.peer_port}",
        encrypt_clients=endpoint.key is not None,
        metrics_bind=metrics,
        nats=None if network.nats is None else network.nats.access(folder),
        log_level=log_level,
        limits=network.limits,
    )
    return parameters, endpoint


def _lay_out(places: list[tuple[str, int | None]], keys: list[Key]) -> list[NodeEntry]:
    nodes, used = [], set[tuple[str, int]]()
    for (host, given), key in zip(places, keys, strict=True):
        port = given or 1 + max((p for h, p in used if h == host), default=DEFAULT_PORT - 1)
        ports = {(host, port + offset) for offset in range(_PORTS_PER_NODE)}
        if ports & used or port + _PORTS_PER_NODE > 65_536:
            message = f"A node takes {_PORTS_PER_NODE} ports, and {host}:{port} leaves no room."
            raise TidebookError("BAD_PARAMETER", message)
        used |= ports
        public_key, metrics = bytes(_curve_key(key).public_key), f"{_LOOPBACK}:{port + 3}"
        nodes.append(NodeEntry(host, port, port + 1, port + 2, public_key, metrics=metrics))
    return nodes


def _choose_node(folder: Path, nodes: int, index: int | None) -> int:
    if index is None:
        found = [i for i in range(nodes) if nodes == 1 or (folder / node_key_file(i)).exists()]
        if len(found) != 1:
            message = f"{folder} has the keys of {len(found)} nodes. Choose one with --index."
            raise TidebookError("BAD_PARAMETER", message)
        return found[0]
    if not 0 <= index < nodes:
        raise TidebookError("BAD_PARAMETER", f"The network has nodes 0 to {nodes - 1}.")
    return index


def _curve_key(key: Key) -> PrivateKey:
    return SigningKey(key.seed).to_curve25519_private_key()


def _bindable(host: str) -> str:
    """A socket listens on an address, so a name stands for every interface."""
    try:
        ip_address(host.strip("[]"))
    except ValueError:
        return _LOOPBACK if is_loopback(host) else "0.0.0.0"
    return host
