"""Inputs that replay well, but that no honest node would have recorded."""

from bisect import insort
from typing import Final

_MOST_LISTED: Final = 10


class Forgeries:
    """Keeps the first few by address and position, in whatever order they are found."""

    def __init__(self) -> None:
        self._listed: list[tuple[str, int, str]] = []
        self._count = 0

    def add(self, address: str, position: int, what: str) -> None:
        self._count += 1
        insort(self._listed, (address, position, what))
        del self._listed[_MOST_LISTED:]

    def add_request(self, address: str, position: int, account: bytes, what: str) -> None:
        self.add(address, position, f"a request of account {account.hex()} {what}")

    def faults(self) -> list[str]:
        faults = [f"{address}: record {at} has {what}" for address, at, what in self._listed]
        if unlisted := self._count - len(faults):
            faults.append(f"and {unlisted:,} more of such faults")
        return faults
