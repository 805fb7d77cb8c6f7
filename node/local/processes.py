"""The processes of a local network: where they listen, and starting and stopping them."""

from contextlib import ExitStack
from pathlib import Path

from nacl.public import PrivateKey

from tidebook.messages.endpoints import Endpoint, is_loopback
from tidebook.messages.errors import TidebookError
from tidebook.node.journal.genesis_file import GenesisFile, node_folder
from tidebook.node.launching.child import Child
from tidebook.node.launching.nats_cluster import NatsCluster, NatsServer
from tidebook.node.launching.ports import LOOPBACK, reserve_ports
from tidebook.node.local.readiness import wait_until_ready
from tidebook.node.serving.parameters import NodeParameters, Peer


class Processes:
    """The NATS servers, if any, run from the start. `cleanup` stops everything."""

    def __init__(
        self,
        folder: Path,
        genesis_file: GenesisFile,
        host: str,
        port: int | None,
        cleanup: ExitStack,
    ) -> None:
        self.genesis = genesis_file.genesis
        self.nats = cleanup.enter_context(NatsCluster(folder)) if genesis_file.replicated else None
        count = self.genesis.nodes
        free = reserve_ports(3 * count, cleanup)
        ports = free if port is None else range(port, port + 2 * count)
        keys = [PrivateKey.generate() for _ in range(count)]
        peers = [
            Peer(f"tcp://{LOOPBACK}:{free[2 * count + i]}", bytes(key.public_key))
            for i, key in enumerate(keys)
        ]
        encrypt = not is_loopback(host)
        self.endpoints = [
            str(Endpoint(host, ports[2 * i], peers[i].public_key if encrypt else None))
            for i in range(count)
        ]
        self.nodes = [
            Child(
                NodeParameters(
                    index=i,
                    folder=str(node_folder(folder, i)),
                    genesis=self.genesis,
                    secret_key=bytes(keys[i]),
                    peers=peers,
                    client_bind=f"tcp://{host}:{ports[2 * i]}",
                    feed_bind=f"tcp://{host}:{ports[2 * i + 1]}",
                    peer_bind=peers[i].address,
                    encrypt_clients=encrypt,
                    nats=None if self.nats is None else self.nats.access,
                )
            )
            for i in range(count)
        ]
        cleanup.callback(self.stop, self.nodes)

    def node(self, index: int) -> Child:
        if not 0 <= index < len(self.nodes):
            raise TidebookError("BAD_PARAMETER", f"The network has no node {index}.")
        return self.nodes[index]

    def nats_server(self, index: int) -> NatsServer:
        if self.nats is None or not 0 <= index < len(self.nats.servers):
            raise TidebookError("BAD_PARAMETER", f"The network has no NATS server {index}.")
        return self.nats.servers[index]

    def running_endpoints(self) -> list[str]:
        """Those of running nodes come first."""
        # A forked child sees none of them run, but knows which had been killed.
        order = sorted(self.nodes, key=lambda c: (not c.is_running(), c.process is None))
        return [self.endpoints[child.parameters.index] for child in order]

    def check(self) -> None:
        if self.nats is not None:
            self.nats.check()
        for child in self.nodes:
            child.check()

    def start(self, nodes: list[Child]) -> None:
        for child in nodes:
            child.start()
        self.wait_until_ready()

    def wait_until_ready(self) -> None:
        self._wait_for_actors()
        if self.nats is not None:
            # Only now do all the streams exist.
            self.nats.wait_until_caught_up()
            # Leases may have lapsed, if that had to wait for an election.
            self._wait_for_actors()

    def _wait_for_actors(self) -> None:
        running = [child.parameters.index for child in self.nodes if child.process is not None]
        whole = self.nats is not None or len(running) == len(self.nodes)
        wait_until_ready({i: self.endpoints[i] for i in running}, whole, self.check)

    def stop(self, nodes: list[Child]) -> None:
        for child in nodes:
            child.ask_to_stop()
        for child in nodes:
            child.wait_for_stop()
