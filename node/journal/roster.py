"""The list of the journals that a folder has had, so that a deleted one is never taken for new."""

from pathlib import Path


class Roster:
    """One name a line, and never synced: a lost line costs only this check."""

    def __init__(self, path: Path) -> None:
        self._path = path
        stored = path.read_bytes() if path.exists() else b""
        self.names = set(stored.decode(errors="replace").split())

    def add(self, name: str) -> None:
        if name not in self.names:
            with self._path.open("a") as file:
                # The break comes first, in case the line before was torn.
                file.write(f"\n{name}")
            self.names.add(name)
