"""The embedded journal: one SQLite file per actor, in a folder that one process locks."""

import fcntl
import os
import re
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import Final
from urllib.parse import quote, unquote

from tidebook.messages.disk import make_folder, rewrite_file, sync_path
from tidebook.messages.errors import TidebookError
from tidebook.node.journal.interface import Fenced, JournalUnavailable, damaged, too_new
from tidebook.node.journal.roster import Roster

SCHEMA_VERSION: Final = 1
_SCHEMA: Final = f"""
BEGIN;
CREATE TABLE records (position INTEGER PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE snapshots (
    position INTEGER NOT NULL, part INTEGER NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (position, part)
);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_READ_BYTES: Final = 4 << 20
_PART_BYTES: Final = 64 << 20
"""SQLite stores no value above a gigabyte."""
_PAGE_BYTES: Final = 4_096
_LOG_BYTES: Final = 256 * _PAGE_BYTES
"""A commit that makes the write-ahead log grow takes twice as long as one that reuses it."""
_FILE_NAME: Final = re.compile(r"(.+)\.[0-9a-f]{8}\.db")


def file_name(address: str) -> str:
    """The hash keeps `eth` and `ETH` apart on a file system that ignores case."""
    return f"{quote(address, safe='')}.{sha256(address.encode()).hexdigest()[:8]}.db"


def _log_of(path: Path) -> Path:
    return Path(f"{path}-wal")


def _address_in(name: str) -> str | None:
    match = _FILE_NAME.fullmatch(name)
    return unquote(match[1]) if match and file_name(unquote(match[1])) == name else None


class SqliteReader:
    def __init__(self, address: str, path: Path, mode: str = "rw") -> None:
        self._address = address
        self._path = path
        with self._translated(), ExitStack() as on_failure:
            uri = f"{path.absolute().as_uri()}?mode={mode}"
            self._db = sqlite3.connect(uri, uri=True, isolation_level=None, timeout=30)
            on_failure.callback(self._db.close)
            self._version: int = self._db.execute("PRAGMA user_version").fetchone()[0]
            if self._version > SCHEMA_VERSION:
                raise too_new(f"The journal {path}", self._version, SCHEMA_VERSION)
            on_failure.pop_all()

    def head(self) -> int:
        if not self._version:
            return 0
        with self._translated():
            return int(self._db.execute("SELECT max(position) FROM records").fetchone()[0] or 0)

    def read(self, after: int, limit: int) -> list[bytes]:
        records: list[bytes] = []
        size = 0
        if not self._version:
            return records
        with self._translated():
            query = "SELECT data FROM records WHERE position > ? ORDER BY position LIMIT ?"
            rows = self._db.execute(query, (after, limit))
            for (data,) in rows:
                records.append(data if isinstance(data, bytes) else b"")
                if (size := size + len(records[-1])) > _READ_BYTES:
                    break
            rows.close()
        return records

    def snapshots(self) -> Iterator[bytes]:
        try:
            query = "SELECT DISTINCT position FROM snapshots ORDER BY position DESC"
            for (position,) in self._db.execute(query).fetchall():
                query = "SELECT CAST(data AS BLOB) FROM snapshots WHERE position = ? ORDER BY part"
                parts = self._db.execute(query, (position,)).fetchall()
                if parts:
                    yield b"".join(data or b"" for (data,) in parts)
        except (sqlite3.DatabaseError, UnicodeDecodeError):
            # The records alone are enough.
            return

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
            raise self._translate(error) from error

    def _translate(self, error: Exception) -> TidebookError:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith("SQLITE_CONSTRAINT"):
            return Fenced(self._address)
        if name == "SQLITE_FULL":
            return JournalUnavailable("DISK_FULL", f"The disk that holds {self._path} is full.")
        passing = ("SQLITE_IOERR", "SQLITE_BUSY", "SQLITE_CANTOPEN", "SQLITE_READONLY")
        if isinstance(error, OSError) or name.startswith(passing):
            return _disk_error(self._path, error)
        return damaged(self._address, f"{self._path}: {error}")


class SqliteJournal(SqliteReader):
    """SQLite takes damage in its write-ahead log for a torn write, and drops all that follows.

    So the newest position is also noted in a second file, after each commit and without a sync.
    A journal that ends before that position has lost a commit, and is refused.

    SQLite also takes any whole commit in the log for a durable one, although its sync may have
    failed, or never begun. So a log that an earlier writer has left is written again.
    """

    may_land_late = False

    def __init__(self, address: str, path: Path) -> None:
        if path.exists():
            open_checked(address, path).close()
        elif noted_head(path):
            raise damaged(address, f"{path} is missing")
        self._logged_bytes = _settle(path)
        self._checkpoint_failed = False
        super().__init__(address, path, "rwc")
        with self._translated(), ExitStack() as cleanup:
            cleanup.callback(self._db.close)
            self._db.execute("PRAGMA fullfsync = ON")
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            # SQLite would not tell of an error in a checkpoint that it began by itself.
            self._db.execute("PRAGMA wal_autocheckpoint = 0")
            if not self._version:
                self._db.executescript(_SCHEMA)
                self._version = SCHEMA_VERSION
            self._mark = os.open(path.with_suffix(".head"), os.O_RDWR | os.O_CREAT, 0o644)
            cleanup.callback(os.close, self._mark)
            self._note_head(self.head())
            # Nor would it tell of an error in making the names of its files durable.
            sync_path(path.parent)
            self._cleanup = cleanup.pop_all()

    def append(self, position: int, record: bytes) -> None:
        if position != self._head + 1:
            raise Fenced(self._address)
        try:
            self._make_room(len(record))
            self._db.execute("INSERT INTO records VALUES (?, ?)", (position, record))
            self._note_head(position)
        except (sqlite3.Error, OSError) as error:
            raise self._translate(error) from error

    def save_snapshot(self, position: int, snapshot: bytes) -> None:
        starts = range(0, len(snapshot) or 1, _PART_BYTES)
        parts = [(position, start, snapshot[start : start + _PART_BYTES]) for start in starts]
        with self._translated(), self._db:
            self._make_room(len(snapshot))
            self._db.execute("BEGIN")
            self._db.execute(
                "DELETE FROM snapshots WHERE position IS NOT"
                " (SELECT max(position) FROM snapshots WHERE position < ?)",
                (position,),
            )
            self._db.executemany("INSERT INTO snapshots VALUES (?, ?, ?)", parts)

    def confirm(self) -> None:
        """The folder's lock rules out another writer."""

    def close(self) -> None:
        with ExitStack() as readers:
            if self._checkpoint_failed:
                # The last connection to close would finish that checkpoint and delete the log,
                # unless it is read-only. The next writer starts from the log's first page.
                with suppress(TidebookError):
                    readers.enter_context(closing(SqliteReader(self._address, self._path, "ro")))
            self._cleanup.close()

    def _note_head(self, position: int) -> None:
        os.pwrite(self._mark, position.to_bytes(8) * 2, 0)
        self._head = position

    def _make_room(self, size: int) -> None:
        """Copy a long log into the database, so that the next commit starts it anew."""
        if self._checkpoint_failed:
            raise JournalUnavailable("DISK_ERROR", f"{self._path} must be opened again.")
        if self._logged_bytes >= _LOG_BYTES:
            self._checkpoint_failed = True
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            self._checkpoint_failed, self._logged_bytes = False, 0
        self._logged_bytes += size + 2 * _PAGE_BYTES


def _settle(path: Path) -> int:
    """Make all that a journal shows durable, and return the size of its log."""
    try:
        with suppress(FileNotFoundError):
            # It may have just been copied here.
            sync_path(path)
            rewrite_file(_log_of(path))
            return _log_of(path).stat().st_size
    except OSError as error:
        raise _disk_error(path, error) from error
    return 0


def _disk_error(path: Path, error: Exception) -> JournalUnavailable:
    message = f"{path} cannot be used: {error}. Is the disk full or read-only?"
    return JournalUnavailable("DISK_ERROR", message)


def open_checked(address: str, path: Path) -> SqliteReader:
    """A reader of a journal that has every noted commit."""
    noted = noted_head(path)
    # A writer deletes the log as it closes, with whatever could be saved from a damaged one.
    reader = SqliteReader(address, path, "ro" if _log_of(path).exists() else "rw")
    try:
        if (head := reader.head()) < noted:
            raise damaged(address, f"it ends at record {head}, but record {noted} was committed")
    except TidebookError:
        reader.close()
        raise
    return reader


def noted_head(path: Path) -> int:
    """0 if the note is missing or torn."""
    try:
        note = path.with_suffix(".head").read_bytes()
    except FileNotFoundError:
        return 0
    except OSError as error:
        raise JournalUnavailable("DISK_ERROR", f"{path} cannot be used: {error}.") from None
    return int.from_bytes(note[:8]) if len(note) == 16 and note[:8] == note[8:] else 0


class SqliteArchive:
    """The journals in some nodes' folders. Safe to read while those nodes run."""

    def __init__(self, *folders: Path) -> None:
        self._folders = [folder / "journal" for folder in folders]

    def addresses(self) -> list[str]:
        found = {_address_in(p.name) for folder in self._folders for p in folder.glob("*.db")}
        return sorted(address for address in found if address)

    def reader(self, address: str) -> SqliteReader:
        paths = [folder / file_name(address) for folder in self._folders]
        path = next((path for path in paths if path.exists()), None)
        if path is None:
            raise damaged(address, "its file is missing")
        return open_checked(address, path)

    def close(self) -> None:
        pass


class SqliteStore(SqliteArchive):
    """An actor stays on the node whose folder has its journal."""

    def __init__(self, folder: Path, node: int) -> None:
        super().__init__(folder)
        self._node = node
        self._folder = folder / "journal"
        self._lock = lock_folder(folder)
        try:
            self._roster = self._open_roster()
        except TidebookError:
            self.close()
            raise
        self._found = set(self.addresses())

    def claims(self, placement: Mapping[str, int]) -> set[str]:
        return self._found | {address for address, node in placement.items() if node == self._node}

    def withheld(self) -> dict[str, str]:
        return {}

    def open(self, address: str) -> SqliteJournal:
        journal = SqliteJournal(address, self._folder / file_name(address))
        # With a full disk this waits for the next opening.
        with suppress(OSError):
            self._roster.add(file_name(address))
        return journal

    def close(self) -> None:
        os.close(self._lock)

    def _open_roster(self) -> Roster:
        """Refuses a folder that has lost a journal, or all of them."""
        marker = self._folder.with_name("journal.made")
        if marker.exists() and not self._folder.exists():
            raise damaged("this node", f"{self._folder} is missing")
        try:
            # This also syncs the names in the data folder, such as the genesis file's.
            make_folder(self._folder)
            marker.touch()
            roster = Roster(self._folder / "roster")
        except OSError as error:
            message = f"{self._folder} cannot be used: {error.strerror}."
            raise TidebookError("DISK_ERROR", message) from None
        for name in sorted(roster.names):
            if (address := _address_in(name)) and not (self._folder / name).exists():
                raise damaged(address, f"{self._folder / name} is missing")
        return roster


def lock_folder(folder: Path) -> int:
    """Create and lock a folder. The lock ends when the descriptor is closed or the process dies."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise TidebookError("DISK_ERROR", f"{folder} cannot be used: {error.strerror}.") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        message = f"Another process is using {folder}. Stop it, or choose another folder."
        raise TidebookError("FOLDER_LOCKED", message) from None
    return descriptor
