"""Writes that outlast a power cut. Clients keep keys with them, and nodes all that they store.

A sync that fails leaves the data readable, and Linux then counts it as written. So a second sync
proves nothing: whatever may have been through a failed one is written again, or removed.
"""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Final

_BLOCK_BYTES: Final = 1 << 20


def create_file(path: Path, data: bytes, mode: int = 0o644) -> None:
    """Never overwrites. After an error there is no new file."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    with _opened(path, flags, mode) as descriptor, removed_on_error(path):
        _write_at(descriptor, data, 0)
        _sync(descriptor)
        sync_path(path.parent)


def move_into_place(draft: Path, path: Path) -> None:
    """Give a file that is already synced its name. After an error the name is free."""
    draft.replace(path)
    with removed_on_error(path):
        sync_path(path.parent)


def rewrite_file(path: Path) -> None:
    """Make what can be read in it durable, whatever became of earlier syncs."""
    with _opened(path, os.O_RDWR) as descriptor:
        offset = 0
        while block := os.pread(descriptor, _BLOCK_BYTES, offset):
            _write_at(descriptor, block, offset)
            offset += len(block)
        _sync(descriptor)


def make_folder(folder: Path, mode: int = 0o777) -> None:
    """With its parents. Names that exist are synced too, as their maker may have died."""
    folder.mkdir(mode, parents=True, exist_ok=True)
    device = folder.stat().st_dev
    # A user may be allowed into a folder and not into those around it.
    with suppress(PermissionError):
        for parent in folder.resolve().parents:
            if parent.stat().st_dev == device:
                sync_path(parent)


def sync_path(path: Path) -> None:
    """A file's content, or the names in a folder."""
    with _opened(path, os.O_RDONLY) as descriptor:
        _sync(descriptor)


@contextmanager
def removed_on_error(*paths: Path) -> Iterator[None]:
    try:
        yield
    except OSError:
        for path in paths:
            with suppress(OSError):
                path.unlink()
        raise


@contextmanager
def _opened(path: Path, flags: int, mode: int = 0o644) -> Iterator[int]:
    descriptor = os.open(path, flags, mode)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _write_at(descriptor: int, data: bytes, offset: int) -> None:
    written = 0
    while written < len(data):
        written += os.pwrite(descriptor, data[written:], offset + written)


def _sync(descriptor: int) -> None:
    """On macOS `fsync` stops at the drive's cache. Some file systems there offer nothing more."""
    if (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
        try:
            fcntl.fcntl(descriptor, full_sync)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):
                raise
    os.fsync(descriptor)
