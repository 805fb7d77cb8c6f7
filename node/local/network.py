"""`LocalNetwork`: real node processes, with control over time, prices and faults."""

from __future__ import annotations

import fcntl
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Final, Self

from tidebook.clients import AsyncClient, Client, Key
from tidebook.messages.errors import TidebookError
from tidebook.messages.keys import DEV_ACCOUNTS, DEV_ADMIN
from tidebook.messages.units import Number
from tidebook.node.audit import AuditReport, audit
from tidebook.node.config import Config, load_config
from tidebook.node.journal.opening import open_replicated
from tidebook.node.journal.sqlite import lock_folder
from tidebook.node.launching import forks
from tidebook.node.launching.ports import LOOPBACK
from tidebook.node.local.folder import copy_journals, create_or_reopen
from tidebook.node.local.processes import Processes
from tidebook.node.operating.stored import open_stored

FilePath = str | os.PathLike[str]

MAX_NODES: Final = 32


class LocalNetwork:
    """Use it in a `with` block, or call `start` and `stop`.

    With no `data` folder, the data is temporary. A folder that already holds a network is opened
    as it is: `config`, `nodes` and `replicated` count only at genesis. With a `port`, node i takes
    clients on `port` + 2i, and publishes events on the port after that. A `host` other than
    loopback lets anyone who can reach it use the development keys. A `replicated` network also runs
    three NATS servers, and its nodes take over the actors of one that dies.
    """

    def __init__(
        self,
        config: FilePath | Config | None = None,
        nodes: int | None = None,
        data: FilePath | None = None,
        *,
        replicated: bool = False,
        port: int | None = None,
        host: str = LOOPBACK,
    ) -> None:
        if nodes is not None and not (isinstance(nodes, int) and 1 <= nodes <= MAX_NODES):
            raise TidebookError("BAD_PARAMETER", f"A local network has 1 to {MAX_NODES} nodes.")
        if not isinstance(config, str | os.PathLike | Config | None):
            raise TidebookError("BAD_PARAMETER", "The config is the path of a TOML file.")
        self._config = config if isinstance(config, Config) else load_config(config)
        if not self._config.dev:
            message = "A local network needs dev = true. For production, use `tidebook init`."
            raise TidebookError("DEV_ONLY", message)
        self._nodes, self._replicated, self._port, self._host = nodes, replicated, port, host
        self._given_data = data
        self._cleanup = ExitStack()
        self._running: Processes | None = None
        self._starter_pid = 0
        self._snapshots: list[Path] = []
        self.data = Path(data or "")
        self.endpoints: list[str] = []

    def start(self) -> Self:
        """Returns once every actor answers through every node."""
        if self._running is not None:
            return self
        cleanup, self._starter_pid = self._cleanup, os.getpid()
        try:
            self.data = Path(self._given_data or self._temporary_folder()).absolute()
            lock = forks.hold(lambda: os.fdopen(lock_folder(self.data), "rb"), cleanup)
            # Closing is not enough while a child that has just been forked still has its copy.
            cleanup.callback(fcntl.flock, lock, fcntl.LOCK_UN)
            genesis_file = create_or_reopen(self.data, self._config, self._nodes, self._replicated)
            self._running = running = Processes(
                self.data, genesis_file, self._host, self._port, cleanup
            )
            self.endpoints = running.endpoints
            running.start(running.nodes)
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self) -> None:
        """In a forked child, this closes the clients and leaves the parent's network running."""
        self._running = None
        self._snapshots.clear()
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.stop()

    # Clients.

    def client(self, account: int | Key = 0, **options: Any) -> Client:
        """For a development account, 0 to 9, or any key. It is closed with the network."""
        client = Client(self._processes.running_endpoints(), _key(account), **options)
        return self._cleanup.enter_context(client)

    def async_client(self, account: int | Key = 0, **options: Any) -> AsyncClient:
        """As `client`, but the caller closes it."""
        return AsyncClient(self._processes.running_endpoints(), _key(account), **options)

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
        self._own_processes.node(node).kill()

    def restart(self, node: int = 0) -> None:
        """Start a node again, after stopping it cleanly if it runs."""
        running = self._own_processes
        child = running.node(node)
        running.stop([child])
        running.start([child])

    def pid(self, node: int = 0) -> int | None:
        process = self._processes.node(node).process
        return None if process is None else process.pid

    def kill_nats(self, server: int = 0) -> None:
        """One of a replicated network's NATS servers, 0 to 2, with SIGKILL."""
        self._own_processes.nats_server(server).kill()

    def restart_nats(self, server: int = 0) -> None:
        """Returns at once, as there may be no quorum yet. `wait_until_ready` waits for the rest."""
        self._own_processes.nats_server(server).start()

    def wait_until_ready(self) -> None:
        """Until every actor that can run does, and every running NATS server has caught up."""
        self._own_processes.wait_until_ready()

    def check(self) -> None:
        """Raise the error of any process that has stopped by itself."""
        if self._running is not None:
            self._own_processes.check()

    def snapshot(self) -> int:
        """Keep a copy of the whole network, for `revert`. All its processes restart."""
        with self._all_stopped():
            copy = self._temporary_folder()
            copy_journals(self.data, copy)
        self._snapshots.append(copy)
        return len(self._snapshots) - 1

    def revert(self, snapshot: int = -1) -> None:
        """Go back to a snapshot, by default the last. Make new clients afterwards."""
        if not -len(self._snapshots) <= snapshot < len(self._snapshots):
            raise TidebookError("BAD_PARAMETER", "There is no such snapshot. Take one first.")
        with self._all_stopped():
            copy_journals(self._snapshots[snapshot], self.data)

    def audit(self, signatures: bool = True) -> AuditReport:
        """From the journals, so it also works while nodes are down.

        Without `signatures` it is quicker, but takes each request as signed by its account.
        """
        running = self._running
        if running is None or running.nats is None:
            with open_stored(self.data) as archive:
                return audit(archive, signatures=signatures)
        with closing(open_replicated(running.nats.access, running.genesis.network_id)) as archive:
            return audit(archive, signatures=signatures)

    @property
    def _processes(self) -> Processes:
        if self._running is None:
            raise TidebookError("BAD_PARAMETER", "There is no running network. Start it first.")
        return self._running

    @property
    def _own_processes(self) -> Processes:
        running = self._processes
        if os.getpid() != self._starter_pid:
            message = "Only the process that started the network can control or check its nodes."
            raise TidebookError("BAD_PARAMETER", message)
        return running

    def _temporary_folder(self) -> Path:
        """Removed at `stop`, or failing that when this process exits."""
        folder = Path(tempfile.mkdtemp(prefix="tidebook-"))
        self._cleanup.callback(weakref.finalize(self, _remove, folder, os.getpid()))
        return folder

    def _as_admin(self) -> Client:
        return Client(self._processes.running_endpoints(), Key.dev(DEV_ADMIN))

    @contextmanager
    def _all_stopped(self) -> Iterator[None]:
        running = self._own_processes
        running.stop(running.nodes)
        if running.nats is not None:
            running.nats.stop()
        try:
            yield
        finally:
            if running.nats is not None:
                running.nats.start()
            running.start(running.nodes)


def _remove(folder: Path, owner_pid: int) -> None:
    if os.getpid() == owner_pid:
        shutil.rmtree(folder, ignore_errors=True)


def _key(account: int | Key) -> Key:
    if isinstance(account, Key):
        return account
    if not (isinstance(account, int) and 0 <= account < DEV_ACCOUNTS):
        raise TidebookError("BAD_PARAMETER", f"Development accounts are 0 to {DEV_ACCOUNTS - 1}.")
    return Key.dev(account)
