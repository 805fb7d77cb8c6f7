"""A local network's data folder: creating it, and keeping copies of its journals."""

import os
import shutil
from pathlib import Path

from tidebook.messages.errors import TidebookError
from tidebook.node.config import Config
from tidebook.node.journal.genesis_file import (
    FILE_NAME,
    GenesisFile,
    check_whole,
    read_genesis_file,
    write_genesis_file,
)
from tidebook.node.launching import nats_cluster


def create_or_reopen(
    folder: Path, config: Config, nodes: int | None, replicated: bool
) -> GenesisFile:
    """The caller holds the folder's lock."""
    if not (folder / FILE_NAME).exists() and not _journal_folders(folder):
        genesis = config.genesis(os.urandom(32), nodes or 1)
        if replicated:
            (folder / nats_cluster.FOLDER).mkdir(exist_ok=True)
        write_genesis_file(folder, GenesisFile(genesis, replicated))
    genesis_file = read_genesis_file(folder)
    check_whole(folder)
    genesis = genesis_file.genesis
    if not genesis.dev:
        message = f"{folder} holds a production network. Run it with `tidebook node`."
        raise TidebookError("DEV_ONLY", message)
    if genesis_file.replicated and not (folder / nats_cluster.FOLDER).is_dir():
        # New servers would start it again from its genesis.
        message = (
            f"{folder} lacks its {nats_cluster.FOLDER} folder. If the network has its own NATS"
            " servers, run it with `tidebook node`."
        )
        raise TidebookError("NO_NETWORK", message)
    if nodes not in (None, genesis.nodes) or replicated > genesis_file.replicated:
        journal = "replicated" if genesis_file.replicated else "embedded"
        message = (
            f"{folder} holds a network of {genesis.nodes} node(s) with the {journal}"
            " journal. Start it that way, or use another folder."
        )
        raise TidebookError("BAD_PARAMETER", message)
    return genesis_file


def copy_journals(source: Path, destination: Path) -> None:
    """Nothing may run in either. What `destination` has stays until the whole copy is made."""
    targets = {old: destination / old.relative_to(source) for old in _journal_folders(source)}
    try:
        for old, target in targets.items():
            shutil.copytree(old, target.with_suffix(".new"))
        for target in targets.values():
            shutil.rmtree(target, ignore_errors=True)
            target.with_suffix(".new").rename(target)
    except OSError as error:
        message = f"The journals cannot be copied to {destination}: {error}."
        raise TidebookError("DISK_ERROR", message) from None
    finally:
        for target in targets.values():
            shutil.rmtree(target.with_suffix(".new"), ignore_errors=True)


def _journal_folders(folder: Path) -> list[Path]:
    return [*folder.glob("node-*/journal"), *folder.glob(f"{nats_cluster.FOLDER}/*/jetstream")]


# Released names.
found_or_reopen = create_or_reopen
