"""A backup: one SQLite file with every actor's records, up to one consistent cut."""

import sqlite3
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Final

from tidebook.messages import addresses
from tidebook.messages.disk import move_into_place
from tidebook.messages.errors import TidebookError
from tidebook.messages.letters import Genesis
from tidebook.node.audit import AuditReport, Progress, audit
from tidebook.node.hosting.state_machine import letter_in
from tidebook.node.journal.interface import Archive, JournalReader, damaged, too_new
from tidebook.node.journal.records import Delivered, record_at

VERSION: Final = 1
_APPLICATION_ID: Final = int.from_bytes(b"TBbk")
_SCHEMA: Final = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
PRAGMA fullfsync = ON;
CREATE TABLE heads (address TEXT PRIMARY KEY, position INTEGER NOT NULL);
CREATE TABLE records (
    address TEXT NOT NULL, position INTEGER NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (address, position)
);
"""
_PAGE: Final = 256
_READ_BYTES: Final = 4 << 20


def write_backup(
    source: Archive, path: Path, *, signatures: bool = True, progress: Progress | None = None
) -> AuditReport:
    """The network may be running. The file appears only once its own audit has passed.

    An audit replays each journal just as far as it must for all to make one state. So the backup
    keeps the records that an audit takes, and no others. `progress` counts each record twice: as
    it is copied, and as the copy is audited.
    """

    def copied(done: int, total: int) -> None:
        if progress is not None:
            progress(done, 2 * total)

    def audited(done: int, total: int) -> None:
        if progress is not None:
            progress(total + done, 2 * total)

    exists = TidebookError("ALREADY_EXISTS", f"{path} exists. Choose another name.")
    if path.exists():
        raise exists
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".tidebook-") as name:
            draft = Path(name) / "backup"
            with closing(sqlite3.connect(draft)) as db, db:
                db.executescript(_SCHEMA)
                # Signatures are checked once, in the copy, since that is what is kept.
                report = audit(_Copying(source, db), signatures=False, progress=copied)
                db.execute(
                    "INSERT INTO heads SELECT address, max(position) FROM records GROUP BY 1"
                )
            if report.ok:
                with closing(Backup(draft)) as backup:
                    report = audit(backup, signatures=signatures, progress=audited)
            if report.ok:
                if path.exists():
                    raise exists
                move_into_place(draft, path)
    except (OSError, sqlite3.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise TidebookError("DISK_ERROR", f"{path} cannot be written: {cause}.") from None
    return report


class Backup:
    """An `Archive`, for one thread. `heads` has the last position of each journal."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if not path.is_file():
            raise TidebookError("BAD_BACKUP", f"There is no file {path}.")
        with self._translated():
            self._db = sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)
        try:
            if list(self.rows("PRAGMA application_id")) != [(_APPLICATION_ID,)]:
                raise TidebookError("BAD_BACKUP", f"{path} is not a Tidebook backup.")
            [(version,)] = self.rows("PRAGMA user_version")
            if version > VERSION:
                raise too_new(f"The backup {path}", version, VERSION)
            query = "SELECT CAST(address AS TEXT), CAST(position AS INTEGER) FROM heads"
            self.heads: dict[str, int] = {row[0]: row[1] for row in self.rows(query)}
        except TidebookError:
            self.close()
            raise

    def addresses(self) -> list[str]:
        return sorted(self.heads)

    def reader(self, address: str) -> JournalReader:
        return _BackupReader(self, address)

    def close(self) -> None:
        self._db.close()

    def genesis(self) -> Genesis:
        """It is the Factory's first input."""
        _, commit = record_at(addresses.FACTORY, self.reader(addresses.FACTORY), 1)
        first = commit.inputs[0]
        body = letter_in(first).body if isinstance(first, Delivered) else None
        if not isinstance(body, Genesis):
            raise damaged(addresses.FACTORY, "it does not begin with a genesis")
        return body

    def rows(self, query: str, *values: object) -> Iterator[tuple[Any, ...]]:
        with self._translated():
            yield from self._db.execute(query, values)

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            message = f"{self._path} is damaged, or not a Tidebook backup: {error}."
            raise TidebookError("BAD_BACKUP", message) from None


class _BackupReader:
    def __init__(self, backup: Backup, address: str) -> None:
        self._backup = backup
        self._address = address

    def head(self) -> int:
        return self._backup.heads.get(self._address, 0)

    def read(self, after: int, limit: int) -> list[bytes]:
        query = (
            "SELECT data FROM records WHERE address = ? AND position > ? AND position <= ?"
            " ORDER BY position"
        )
        records, size = [], 0
        last = min(after + limit, self.head())
        for (data,) in self._backup.rows(query, self._address, after, last):
            records.append(data if isinstance(data, bytes) else b"")
            if (size := size + len(records[-1])) > _READ_BYTES:
                break
        return records

    def snapshots(self) -> Iterator[bytes]:
        return iter(())

    def close(self) -> None:
        pass


class _Copying:
    def __init__(self, source: Archive, db: sqlite3.Connection) -> None:
        self._source = source
        self._db = db

    def addresses(self) -> list[str]:
        return self._source.addresses()

    def reader(self, address: str) -> JournalReader:
        return _CopyingReader(address, self._source.reader(address), self._db)

    def close(self) -> None:
        pass


class _CopyingReader:
    """Hands out one record at a time, so that each one copied is also replayed."""

    def __init__(self, address: str, source: JournalReader, db: sqlite3.Connection) -> None:
        self._address = address
        self._source = source
        self._db = db
        self._ahead: deque[tuple[int, bytes]] = deque()

    def head(self) -> int:
        return self._source.head()

    def read(self, after: int, limit: int) -> list[bytes]:
        if not self._ahead or self._ahead[0][0] != after + 1:
            self._ahead = deque(enumerate(self._source.read(after, _PAGE), after + 1))
        if not self._ahead:
            return []
        position, record = self._ahead.popleft()
        row = self._address, position, record
        self._db.execute("INSERT OR IGNORE INTO records VALUES (?, ?, ?)", row)
        return [record]

    def snapshots(self) -> Iterator[bytes]:
        """They follow from the records, and a bad one must not stand in the way of a backup."""
        return iter(())

    def close(self) -> None:
        self._source.close()
