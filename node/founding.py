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


class Founding(Record, frozen=True):
    genesis: Genesis
    replicated: bool


_FOUNDING: Final = Decoder[Founding](Founding, trusted=True)


def read_founding(folder: Path) -> Founding:
    path = folder / FILE_NAME
    try:
        sealed = records.unseal(path.read_bytes(), str(path))
    except OSError as error:
        message = f"{folder} holds no network: {FILE_NAME} cannot be read ({error.strerror})."
        raise TidebookError("NO_NETWORK", message) from None
    if sealed is None:
        message = f"{path} does not match its hash. Restore it from a backup."
        raise TidebookError("JOURNAL_DAMAGED", message)
    return _FOUNDING.decode(sealed.body)


def write_founding(folder: Path, founding: Founding) -> None:
    """Wholly or not at all."""
    draft = folder / DRAFT_NAME
    try:
        draft.unlink(missing_ok=True)
        create_file(draft, records.seal(records.NO_HASH, founding))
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
