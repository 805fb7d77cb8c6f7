"""Puts a backup's records into a network that has none."""

import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Final

from tidebook.actors.factory import Factory
from tidebook.messages import addresses
from tidebook.messages.disk import make_folder, sync_path
from tidebook.messages.errors import TidebookError
from tidebook.messages.letters import Genesis
from tidebook.node.audit import AuditReport, Progress, audit
from tidebook.node.hosting.state_machine import StateMachine
from tidebook.node.journal.genesis_file import (
    DRAFT_NAME,
    FILE_NAME,
    RESTORING,
    GenesisFile,
    node_folder,
    read_genesis_file,
    write_genesis_file,
)
from tidebook.node.journal.interface import Journal, JournalReader, JournalUnavailable, Store
from tidebook.node.journal.opening import open_store
from tidebook.node.operating.backup import Backup
from tidebook.node.operating.stored import open_stored, reach_nats

_PAGE: Final = 256
_CLAIM_S: Final = 30.0


def restore(
    path: Path,
    folder: Path,
    only_node: int | None = None,
    *,
    signatures: bool = True,
    progress: Progress | None = None,
) -> AuditReport:
    """Nothing is written unless the backup's audit passes. A restore cut short can be run again.

    `folder` is new, or has the network's genesis and no records. With the embedded journal,
    `only_node` leaves out the actors of the other nodes. `progress` follows the audit.
    """
    with closing(Backup(path)) as backup:
        report = audit(backup, signatures=signatures, progress=progress)
        if not report.ok:
            return report
        genesis = backup.genesis()
        try:
            genesis_file = _prepare(folder, genesis, only_node)
            shares = _shares(backup, genesis_file, only_node)
            if not (folder / RESTORING).exists():
                _check_vacant(folder, backup, shares)
            _fill(folder, genesis_file, backup, shares)
        except OSError as error:
            message = f"{folder} cannot be written: {error.strerror}."
            raise TidebookError("DISK_ERROR", message) from None
    return report


def _prepare(folder: Path, genesis: Genesis, only_node: int | None) -> GenesisFile:
    if only_node is not None and only_node >= genesis.nodes:
        raise TidebookError("BAD_PARAMETER", f"The network has nodes 0 to {genesis.nodes - 1}.")
    if not (folder / FILE_NAME).exists():
        if not genesis.dev:
            message = (
                f"{folder} holds no network. Put the network's files there, or write new ones with"
                " `tidebook init --from-backup`."
            )
            raise TidebookError("NO_NETWORK", message)
        make_folder(folder)
        if any(path.name not in (RESTORING, DRAFT_NAME) for path in folder.iterdir()):
            raise _occupied(f"{folder} is not empty")
        _mark_unfinished(folder)
        write_genesis_file(folder, GenesisFile(genesis, replicated=False))
    genesis_file = read_genesis_file(folder)
    if genesis_file.genesis.network_id != genesis.network_id:
        raise _occupied(f"{folder} holds another network")
    if genesis_file.replicated and only_node is not None:
        raise TidebookError("BAD_PARAMETER", "A replicated journal is restored whole, and once.")
    return genesis_file


def _check_vacant(folder: Path, backup: Backup, shares: dict[int, list[str]]) -> None:
    """Other nodes that share the folder may have been restored from this backup already."""
    others = set(backup.addresses()).difference(*shares.values())
    with open_stored(folder) as archive:
        for address in archive.addresses():
            with closing(archive.reader(address)) as journal:
                if journal.head() and not (
                    address in others and _is_copy(journal, backup.reader(address))
                ):
                    raise _occupied(f"The network in {folder} has records of {address}")


def _is_copy(journal: JournalReader, source: JournalReader) -> bool:
    return journal.head() == source.head() and _is_start_of(journal, source)


def _is_start_of(journal: JournalReader, source: JournalReader) -> bool:
    """Records are chained, so one that matches vouches for all before it."""
    head = journal.head()
    return not head or journal.read(head - 1, 1) == source.read(head - 1, 1)


def _shares(
    backup: Backup, genesis_file: GenesisFile, only_node: int | None
) -> dict[int, list[str]]:
    """The journals that go through each node's store."""
    if genesis_file.replicated:
        return {0: backup.addresses()}
    factory = StateMachine.recover(addresses.FACTORY, backup.reader(addresses.FACTORY)).actor
    listings = factory.listings if isinstance(factory, Factory) else {}
    shares: dict[int, list[str]] = {}
    for address in backup.addresses():
        shares.setdefault(listings[address].node if address in listings else 0, []).append(address)
    return {node: share for node, share in shares.items() if only_node in (None, node)}


def _fill(
    folder: Path, genesis_file: GenesisFile, backup: Backup, shares: dict[int, list[str]]
) -> None:
    with reach_nats(folder, genesis_file) as nats, ExitStack() as stores:
        opened = []
        for node, share in shares.items():
            store = open_store(
                nats, genesis_file.genesis.network_id, node_folder(folder, node), node
            )
            stores.callback(store.close)
            _claim(store, node, share)
            opened += [(address, store) for address in share]
        _mark_unfinished(folder)
        for address, store in opened:
            with closing(store.open(address)) as journal:
                _copy(address, backup.reader(address), journal)
    (folder / RESTORING).unlink()
    try:
        sync_path(folder)
    except OSError:
        # The mark may be back after a power cut, so the restore has to be run again.
        (folder / RESTORING).touch()
        raise


def _mark_unfinished(folder: Path) -> None:
    (folder / RESTORING).touch()
    sync_path(folder)


def _claim(store: Store, node: int, share: list[str]) -> None:
    deadline = time.monotonic() + _CLAIM_S
    while missing := set(share) - store.claims(dict.fromkeys(share, node)):
        if time.monotonic() > deadline:
            address = min(missing)
            why = store.withheld().get(address, f"A running node hosts {address}. Stop it first.")
            raise JournalUnavailable("UNAVAILABLE", why)
        time.sleep(0.05)


def _copy(address: str, source: JournalReader, journal: Journal) -> None:
    if not _is_start_of(journal, source):
        raise _occupied(f"The network has records of {address} that this backup lacks")
    position = journal.head()
    while page := source.read(position, _PAGE):
        for record in page:
            position += 1
            journal.append(position, record)


def _occupied(what: str) -> TidebookError:
    return TidebookError("ALREADY_EXISTS", f"{what}, and a restore overwrites nothing.")
