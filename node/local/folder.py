"""A local network's data folder: founding it, and keeping copies of its journals."""

import os
import shutil
from pathlib import Path

from tidebook.messages.errors import TidebookError
from tidebook.node.config import Config
from tidebook.node.founding import FILE_NAME, Founding, check_whole, read_founding, write_founding
from tidebook.node.local import nats_cluster


def found_or_reopen(folder: Path, config: Config, nodes: int | None, replicated: bool) -> Founding:
    """The caller holds the folder's lock."""
    if not (folder / FILE_NAME).exists() and not _journal_folders(folder):
        genesis = config.genesis(os.urandom(32), nodes or 1)
        if replicated:
            (folder / nats_cluster.FOLDER).mkdir(exist_ok=True)
        write_founding(folder, Founding(genesis, replicated))
    founding = read_founding(folder)
    check_whole(folder)
    genesis = founding.genesis
    if not genesis.dev:
        message = f"{folder} holds a real network. Run it with `tidebook node`."
        raise TidebookError("DEV_ONLY", message)
    if founding.replicated and not (folder / nats_cluster.FOLDER).is_dir():
        # New servers would start it again from its genesis.
        message = (
            f"{folder} lacks its {nats_cluster.FOLDER} folder. If the network has its own NATS"
            " servers, run it with `tidebook node`."
        )
        raise TidebookError("NO_NETWORK", message)
    if nodes not in (None, genesis.nodes) or replicated > founding.replicated:
        journal = "replicated" if founding.replicated else "embedded"
        message = (
            f"{folder} holds a network of {genesis.nodes} node(s) with the {journal}"
            " journal. Start it that way, or use another folder."
        )
        raise TidebookError("BAD_PARAMETER", message)
    return founding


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
