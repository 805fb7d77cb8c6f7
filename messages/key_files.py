"""Key files: one secret key, readable by its owner alone."""

import json
import os
import stat
from pathlib import Path
from typing import Final

from tidebook.messages.disk import create_file
from tidebook.messages.errors import TidebookError
from tidebook.messages.keys import Key

_FORMAT: Final = "tidebook-key"
_VERSION: Final = 1
_MAX_BYTES: Final = 4_096


def write_key(path: str | os.PathLike[str], key: Key) -> None:
    """Never overwrites, since the key that was there may be the only way to an account."""
    fields = {
        "format": _FORMAT,
        "version": _VERSION,
        "account": key.public.hex(),
        "seed": key.seed.hex(),
    }
    try:
        create_file(Path(path), json.dumps(fields, indent=2).encode() + b"\n", 0o600)
    except FileExistsError:
        raise _bad(path, "exists already, and is left as it is. Choose another name") from None
    except OSError as error:
        raise _bad(path, f"cannot be written: {error.strerror}") from None


def read_key(path: str | os.PathLike[str]) -> Key:
    try:
        with Path(path).open("rb") as file:
            mode = os.fstat(file.fileno()).st_mode
            content = file.read(_MAX_BYTES)
    except OSError as error:
        advice = "`tidebook keys new FILE` makes a key file"
        raise _bad(path, f"cannot be read: {error.strerror}. {advice}") from None
    key = _parse(path, content)
    if mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise _bad(path, f"is open to other users. Run `chmod 600 {path}`")
    return key


def _parse(path: str | os.PathLike[str], content: bytes) -> Key:
    try:
        fields = json.loads(content)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or fields.get("format") != _FORMAT:
        raise _bad(path, "is not a key file. `tidebook keys new FILE` makes one")
    if fields.get("version") != _VERSION:
        raise _bad(path, "is a key file of another version. Read it with the release that made it")
    try:
        key = Key(bytes.fromhex(fields["seed"]))
    except (KeyError, TypeError, ValueError):
        key = None
    if key is None or key.public.hex() != fields.get("account"):
        raise _bad(path, "is damaged: its seed does not give its account. Restore it from a backup")
    return key


def _bad(path: str | os.PathLike[str], problem: str) -> TidebookError:
    return TidebookError("BAD_KEY_FILE", f"{path} {problem}.")
