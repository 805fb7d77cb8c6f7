"""The file that makes a data folder a network: its genesis, written once."""

from pathlib import Path
from typing import Final

from tidebook.messages.codec import Decoder
from tidebook.messages.disk import create_file, move_into_place
from tidebook.messages.errors import TidebookError
from tidebook.messages.letters import Genesis
from tidebook.messages.record import Record
from tidebook.node.journal import records

FILE_NAME: Final = "genesis.bin"
DRAFT_NAME: Final = f"{FILE_NAME}.new"
RESTORING: Final = "restoring"
"""This file is there from the start of a restore to its end."""


class GenesisFile(Record, frozen=True, tag="Founding"):
    genesis: Genesis
    replicated: bool


_GENESIS_FILE: Final = Decoder[GenesisFile](GenesisFile, trusted=True)


def read_genesis_file(folder: Path) -> GenesisFile:
    path = folder / FILE_NAME
    try:
        hashed = records.decode_hashed(path.read_bytes(), str(path))
    except OSError as error:
        message = f"{folder} holds no network: {FILE_NAME} cannot be read ({error.strerror})."
        raise TidebookError("NO_NETWORK", message) from None
    if hashed is None:
        message = f"{path} does not match its hash. Restore it from a backup."
        raise TidebookError("JOURNAL_DAMAGED", message)
    return _GENESIS_FILE.decode(hashed.body)


def write_genesis_file(folder: Path, genesis_file: GenesisFile) -> None:
    """Wholly or not at all."""
    draft = folder / DRAFT_NAME
    try:
        draft.unlink(missing_ok=True)
        create_file(draft, records.encode_hashed(records.NO_HASH, genesis_file))
        move_into_place(draft, folder / FILE_NAME)
    except OSError as error:
        raise TidebookError(
            "DISK_ERROR", f"{folder} cannot be written: {error.strerror}."
        ) from None


def check_whole(folder: Path) -> None:
    if (folder / RESTORING).exists():
        message = f"The restore into {folder} did not finish. Run `tidebook restore` again."
        raise TidebookError("RESTORE_UNFINISHED", message)


def node_folder(folder: Path, index: int) -> Path:
    return folder / f"node-{index}"
