"""Finds the journals of the network in a folder, whichever backend has them."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from tidebook.messages.errors import TidebookError
from tidebook.node.founding import Founding, read_founding
from tidebook.node.journal.interface import Archive
from tidebook.node.journal.opening import open_replicated
from tidebook.node.journal.sqlite import SqliteArchive, lock_folder
from tidebook.node.local import nats_cluster
from tidebook.node.operating import network_file
from tidebook.node.settings import NatsSettings


@contextmanager
def open_stored(folder: Path) -> Iterator[Archive]:
    founding = read_founding(folder)
    with reach_nats(folder, founding) as nats:
        archive = (
            SqliteArchive(*folder.glob("node-*"))
            if nats is None
            else open_replicated(nats, founding.genesis.network_id)
        )
        with closing(archive):
            yield archive


@contextmanager
def reach_nats(folder: Path, founding: Founding) -> Iterator[NatsSettings | None]:
    """The operator's servers, or a stopped local network's own, which then run for a while."""
    if not founding.replicated:
        yield None
    elif not (founding.genesis.dev and (folder / nats_cluster.FOLDER).is_dir()):
        entry = network_file.read_network_file(folder, founding).nats
        yield None if entry is None else entry.settings(folder)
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
                yield cluster.settings
        finally:
            os.close(lock)
