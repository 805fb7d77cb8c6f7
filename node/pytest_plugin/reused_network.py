"""The network behind the `tidebook` fixture, which one test after another uses."""

from __future__ import annotations

import shutil
from typing import Any

from tidebook.clients import Client, Key
from tidebook.node.config import Config, load_config
from tidebook.node.local.network import FilePath, LocalNetwork


class ReusedNetwork(LocalNetwork):
    """Closes each test's clients, or a long suite would run out of sockets."""

    def __init__(self, config: Config, nodes: int) -> None:
        super().__init__(config, nodes)
        self.shape = config, nodes
        self.genesis: int | None = None
        """The snapshot to go back to, while the network runs."""
        self._lent_clients: list[Client] = []

    def client(self, account: int | Key = 0, **options: Any) -> Client:
        self._lent_clients.append(super().client(account, **options))
        return self._lent_clients[-1]

    def close_clients(self) -> None:
        while self._lent_clients:
            self._lent_clients.pop().close()

    def drop_snapshots_after(self, kept: int) -> None:
        """Or a test's `revert()` would go to the last one that an earlier test took."""
        while len(self._snapshots) > kept + 1:
            shutil.rmtree(self._snapshots.pop())

    def stop(self) -> None:
        self.genesis = None
        super().stop()


class NetworkCache:
    """Runs one network at a time, and starts another only for another config or node count."""

    def __init__(self) -> None:
        self._network: ReusedNetwork | None = None

    def at_genesis(self, path: FilePath | None, nodes: int) -> ReusedNetwork:
        config, network = load_config(path), self._network
        try:
            if network and network.genesis is not None and network.shape == (config, nodes):
                network.drop_snapshots_after(network.genesis)
                network.revert(network.genesis)
                return network
            self.stop()
            network = self._network = ReusedNetwork(config, nodes)
            network.genesis = network.start().snapshot()
        except BaseException:
            self.stop()
            raise
        return network

    def stop(self) -> None:
        network, self._network = self._network, None
        if network is not None:
            network.stop()
