"""Checks signatures on a second core while the journals replay on this one."""

from selectors import EVENT_READ, DefaultSelector
from typing import Final

from tidebook.node.audit.forgeries import Forgeries
from tidebook.node.serving.signature_queue import SignatureQueue

_BATCH: Final = 64
_MOST_WAITING: Final = 4_096
"""Verdicts come in order, so a verifier that stalls would otherwise let the line grow forever."""
_TICK_S: Final = 0.05
_FAULTS: Final = "with a bad signature", "with a bad router signature"


class Signatures:
    """What the verifier process has no room for is checked here, so both cores stay busy."""

    def __init__(self, forgeries: Forgeries) -> None:
        self.checked = 0
        self._forgeries = forgeries
        self._queue = SignatureQueue[tuple[str, int, bytes, str]]()
        self._waiting = 0
        self._unsent = 0

    def check(self, address: str, position: int, account: bytes, checks: list[bytes]) -> None:
        """`checks` are those of `open_envelope`. Their verdicts may not be in before `finish`."""
        for check, fault in zip(checks, _FAULTS, strict=False):
            self._queue.join((address, position, account, fault), [check])
        self._waiting += len(checks)
        self._unsent += len(checks)
        if self._unsent >= _BATCH:
            self._collect(_MOST_WAITING)

    def finish(self) -> None:
        self._collect(0)

    def close(self) -> None:
        self._queue.close()

    def _collect(self, most_waiting: int) -> None:
        self._unsent = 0
        # Reading first makes room for the new checks at the verifier.
        self._read(0)
        self._release()
        while self._waiting > most_waiting:
            if not self._read(_TICK_S):
                self._queue.tick()
            self._release()

    def _read(self, timeout_s: float) -> bool:
        if self._queue.output is None:
            return False
        # Not `select.select`: with many journals open, the descriptor may be beyond its reach.
        with DefaultSelector() as selector:
            selector.register(self._queue.output, EVENT_READ)
            if not selector.select(timeout_s):
                return False
        self._queue.read()
        return True

    def _release(self) -> None:
        for (address, position, account, fault), passed in self._queue.release():
            self._waiting -= 1
            self.checked += 1
            if not passed:
                self._forgeries.add_request(address, position, account, fault)
