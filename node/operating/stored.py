"""Finds the journals of the network in a folder, whichever backend has them."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from tidebook.messages.errors import TidebookError
from tidebook.node.journal.genesis_file import GenesisFile, read_genesis_file
from tidebook.node.journal.interface import Archive
from tidebook.node.journal.nats_access import NatsAccess
from tidebook.node.journal.opening import open_replicated
from tidebook.node.journal.sqlite import SqliteArchive, lock_folder
from tidebook.node.launching import nats_cluster
from tidebook.node.operating import network_file


@contextmanager
def open_stored(folder: Path) -> Iterator[Archive]:
    genesis_file = read_genesis_file(folder)
    with reach_nats(folder, genesis_file) as nats:
        archive = (
            SqliteArchive(*folder.glob("node-*"))
            if nats is None
            else open_replicated(nats, genesis_file.genesis.network_id)
        )
        with closing(archive):
            yield archive


@contextmanager
def reach_nats(folder: Path, genesis_file: GenesisFile) -> Iterator[NatsAccess | None]:
    """The operator's servers, or a stopped local network's own, which then run for a while."""
    if not genesis_file.replicated:
        yield None
    elif not (genesis_file.genesis.dev and (folder / nats_cluster.FOLDER).is_dir()):
        entry = network_file.read_network_file(folder, genesis_file).nats
        yield None if entry is None else entry.access(folder)
    else:
        try:
            lock = lock_folder(folder)
        except TidebookError as error:
            if error.code != "FOLDER_LOCKED":
                raise
            message = f"The network in {folder} is running. Reach it with --endpoint, or stop it."
            raise TidebookError(error.code, message) from None
        try:
            with nats_cluster.NatsCluster(folder) as cluster:
                yield cluster.access
        finally:
            os.close(lock)
