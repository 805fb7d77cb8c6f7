"""Chooses a backend. The replicated one is imported only if it is used, as it is an extra."""

from pathlib import Path

from tidebook.node.journal.interface import Archive, Store
from tidebook.node.journal.nats_access import NatsAccess
from tidebook.node.journal.sqlite import SqliteStore


def open_store(nats: NatsAccess | None, network_id: bytes, folder: Path, node: int) -> Store:
    if nats is None:
        return SqliteStore(folder, node)
    from tidebook.node.journal.jetstream.store import JetStreamStore

    return JetStreamStore(nats, network_id, folder, node)


def open_replicated(nats: NatsAccess, network_id: bytes) -> Archive:
    from tidebook.node.journal.jetstream.store import JetStreamArchive

    return JetStreamArchive(nats, network_id)
