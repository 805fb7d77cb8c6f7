"""`LocalNetwork`: real node processes, with control over time, prices and faults."""

from __future__ import annotations

import os
import shutil
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Final, Self

from nacl.public import PrivateKey

from tidebook.clients import AsyncClient, Client, Key
from tidebook.clients.endpoints import Endpoint, is_loopback
from tidebook.clients.keys import DEV_ACCOUNTS, DEV_ADMIN
from tidebook.messages.errors import TidebookError
from tidebook.messages.units import Number
from tidebook.node.audit import AuditReport, audit
from tidebook.node.config import Config, load_config
from tidebook.node.founding import FILE_NAME, Founding, node_folder, read_founding, write_founding
from tidebook.node.journal.interface import Archive
from tidebook.node.journal.sqlite import SqliteArchive, lock_folder
from tidebook.node.local.child import Child
from tidebook.node.local.ports import free_port, release_ports
from tidebook.node.local.readiness import wait_until_ready
from tidebook.node.settings import NodeSettings, Peer

FilePath = str | os.PathLike[str]

MAX_NODES: Final = 32
_LOOPBACK: Final = "127.0.0.1"


class LocalNetwork:
    """Use it in a `with` block, or call `start` and `stop`.

    With no `data` folder, the data is temporary. A folder that already holds a network is opened
    as it is: `config`, `nodes` and `replicated` count only at genesis. With a `port`, node i takes
    clients on `port` + 2i, and publishes events on the port after that. A `host` other than
    loopback lets anyone who can reach it use the development keys.
    """

    def __init__(
        self,
        config: FilePath | Config | None = None,
        nodes: int | None = None,
        data: FilePath | None = None,
        *,
        replicated: bool = False,
        port: int | None = None,
        host: str = _LOOPBACK,
    ) -> None:
        if nodes is not None and not 1 <= nodes <= MAX_NODES:
            raise TidebookError("BAD_PARAMETER", f"A local network has 1 to {MAX_NODES} nodes.")
        self._config = config if isinstance(config, Config) else load_config(config)
        if not self._config.dev:
            message = "A local network needs dev = true. For a real one, use `tidebook init`."
            raise TidebookError("DEV_ONLY", message)
        self._nodes, self._replicated, self._port, self._host = nodes, replicated, port, host
        self._given_data = data
        self._cleanup = ExitStack()
        self._children: list[Child] = []
        self._snapshots: list[Path] = []
        self.data = Path(data or "")
        self.endpoints: list[str] = []

    def start(self) -> Self:
        """Returns once every actor answers through every node."""
        if self._children:
            return self
        try:
            self._children = [Child(settings) for settings in self._plan(self._open_folder())]
            self._cleanup.callback(self._children.clear)
            self._cleanup.callback(self._stop_nodes)
            self._start_nodes(self._children)
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.stop()

    # Clients.

    def client(self, account: int | Key = 0, **options: Any) -> Client:
        """For a development account, 0 to 9, or any key. It is closed with the network."""
        client = Client(self._running_endpoints(), _key(account), **options)
        return self._cleanup.enter_context(client)

    def async_client(self, account: int | Key = 0, **options: Any) -> AsyncClient:
        """As `client`, but the caller closes it."""
        return AsyncClient(self._running_endpoints(), _key(account), **options)

    def admin(self, **options: Any) -> Client:
        """The eleventh account: admin, feeder, minter of every token, and the fee account."""
        return self.client(Key.dev(DEV_ADMIN), **options)

    # Control.

    def advance_time(self, seconds: Number) -> None:
        with self._as_admin() as admin:
            admin.advance_time(seconds)

    def set_index(self, symbol: str, price: Number | None = None, *, stale: bool = False) -> None:
        """The index stays fresh, through time travel too, until it is set `stale`."""
        with self._as_admin() as admin:
            admin.set_index(symbol, price, stale=stale)

    def faucet(self, account: int | Key | bytes | str, token: str, amount: Number) -> None:
        with self._as_admin() as admin:
            admin.mint(token, amount, _key(account) if isinstance(account, int) else account)

    def kill(self, node: int = 0) -> None:
        """With SIGKILL."""
        self._child(node).kill()

    def restart(self, node: int = 0) -> None:
        """Start a node again, after stopping it cleanly if it runs."""
        child = self._child(node)
        child.ask_to_stop()
        child.wait_for_stop()
        self._start_nodes([child])

    def pid(self, node: int = 0) -> int | None:
        process = self._child(node).process
        return None if process is None else process.pid

    def check(self) -> None:
        """Raise the error of any node that has stopped by itself."""
        for child in self._children:
            child.check()

    def snapshot(self) -> int:
        """Keep a copy of the whole network, for `revert`. The nodes restart."""
        if self._replicated:
            raise TidebookError("UNSUPPORTED", "A replicated network has no snapshot and revert.")
        copy = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="tidebook-")))
        self._snapshots.append(copy)
        self._replace_journals(self.data, copy)
        return len(self._snapshots) - 1

    def revert(self, snapshot: int = -1) -> None:
        """Go back to a snapshot, by default the last. Clients made since then should be dropped."""
        if not -len(self._snapshots) <= snapshot < len(self._snapshots):
            raise TidebookError("BAD_PARAMETER", "There is no such snapshot. Take one first.")
        self._replace_journals(self._snapshots[snapshot], self.data)

    def audit(self) -> AuditReport:
        """From the journals, so it also works while nodes are down."""
        with closing(self._archive()) as archive:
            return audit(archive)

    # Setting up.

    def _open_folder(self) -> Founding:
        temporary = tempfile.TemporaryDirectory
        given = self._given_data or self._cleanup.enter_context(temporary(prefix="tidebook-"))
        self.data = Path(given).absolute()
        self._cleanup.callback(os.close, lock_folder(self.data))
        if not (self.data / FILE_NAME).exists() and not any(self.data.glob("node-*")):
            genesis = self._config.genesis(os.urandom(32), self._nodes or 1)
            write_founding(self.data, Founding(genesis, self._replicated))
        founding = read_founding(self.data)
        genesis = founding.genesis
        if not genesis.dev:
            message = f"{self.data} holds a real network. Run it with `tidebook node`."
            raise TidebookError("DEV_ONLY", message)
        if self._nodes not in (None, genesis.nodes) or self._replicated > founding.replicated:
            journal = "replicated" if founding.replicated else "embedded"
            message = (
                f"{self.data} holds a network of {genesis.nodes} node(s) with the {journal}"
                " journal. Start it that way, or use another folder."
            )
            raise TidebookError("BAD_PARAMETER", message)
        self._replicated = founding.replicated
        return founding

    def _plan(self, founding: Founding) -> list[NodeSettings]:
        count, host = founding.genesis.nodes, self._host
        free = [free_port() for _ in range(3 * count)]
        self._cleanup.callback(release_ports, free)
        ports = free if self._port is None else range(self._port, self._port + 2 * count)
        keys = [PrivateKey.generate() for _ in range(count)]
        peers = [
            Peer(f"tcp://{_LOOPBACK}:{free[2 * count + i]}", bytes(key.public_key))
            for i, key in enumerate(keys)
        ]
        encrypt = not is_loopback(host)
        self.endpoints = [
            str(Endpoint(host, ports[2 * i], peers[i].public_key if encrypt else None))
            for i in range(count)
        ]
        return [
            NodeSettings(
                index=i,
                folder=str(node_folder(self.data, i)),
                genesis=founding.genesis,
                secret_key=bytes(keys[i]),
                peers=peers,
                client_bind=f"tcp://{host}:{ports[2 * i]}",
                feed_bind=f"tcp://{host}:{ports[2 * i + 1]}",
                peer_bind=peers[i].address,
                encrypt_clients=encrypt,
            )
            for i in range(count)
        ]

    def _archive(self) -> Archive:
        return SqliteArchive(*self.data.glob("node-*"))

    def _child(self, node: int) -> Child:
        if not 0 <= node < len(self._children):
            raise TidebookError("BAD_PARAMETER", f"There is no running network with a node {node}.")
        return self._children[node]

    def _running_endpoints(self) -> list[str]:
        """Those of running nodes come first."""
        self._child(0)
        order = sorted(self._children, key=lambda child: not child.is_running())
        return [self.endpoints[child.settings.index] for child in order]

    def _as_admin(self) -> Client:
        return Client(self._running_endpoints(), Key.dev(DEV_ADMIN))

    def _replace_journals(self, source: Path, destination: Path) -> None:
        self._stop_nodes()
        for index in range(len(self._children)):
            journals = node_folder(destination, index) / "journal"
            shutil.rmtree(journals, ignore_errors=True)
            shutil.copytree(node_folder(source, index) / "journal", journals)
        self._start_nodes(self._children)

    def _start_nodes(self, children: list[Child]) -> None:
        for child in children:
            child.start()
        running = [child.settings.index for child in self._children if child.process is not None]
        whole = self._replicated or len(running) == len(self._children)
        wait_until_ready({i: self.endpoints[i] for i in running}, whole, self.check)

    def _stop_nodes(self) -> None:
        for child in self._children:
            child.ask_to_stop()
        for child in self._children:
            child.wait_for_stop()


def _key(account: int | Key) -> Key:
    if isinstance(account, Key):
        return account
    if not 0 <= account < DEV_ACCOUNTS:
        raise TidebookError("BAD_PARAMETER", f"Development accounts are 0 to {DEV_ACCOUNTS - 1}.")
    return Key.dev(account)
