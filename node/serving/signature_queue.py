"""Checks the signatures of calls, and lets the calls on in the order in which they came."""

import logging
import os
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from select import PIPE_BUF
from typing import Final, Generic, TypeVar

from tidebook.messages.signatures import CHECK_BYTES, passes
from tidebook.node.serving import verifier

log = logging.getLogger(__name__)

T = TypeVar("T")

_WORTH_SENDING: Final = 8
"""Fewer checks than this are done here, sooner than the verifier could answer."""
_MOST_SENT: Final = 64 * 1024 // CHECK_BYTES
"""What a pipe holds."""
PATIENCE_TICKS: Final = 60
"""Counted in the gateway's ticks, so that a node that was frozen does not blame its verifier."""


class Check:
    """`passed` is None until the verdict is in."""

    __slots__ = ("data", "passed")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.passed: bool | None = None


class SignatureQueue(Generic[T]):
    """A burst goes to the verifier process. What that has no room for is checked here.

    The verifier starts at the first burst. If it cannot start, dies or hangs, all is checked here.
    """

    def __init__(self) -> None:
        self._waiting: deque[tuple[T, list[Check]]] = deque()
        self._new: list[Check] = []
        self._sent: deque[Check] = deque()
        self._process: subprocess.Popen[bytes] | None = None
        self._tried = False
        self._silent_ticks = 0
        self._input: int | None = None
        self.output: int | None = None
        """The descriptor to watch. When it is readable, call `read`."""

    def join(self, item: T, checks: list[bytes]) -> None:
        """An item with no checks only keeps its place."""
        waiting = [Check(data) for data in checks]
        self._new += waiting
        self._waiting.append((item, waiting))

    def release(self) -> Iterator[tuple[T, bool]]:
        """The items at the front whose verdicts are in, each with whether all its checks passed."""
        if self._new:
            self._start_checks()
        queue = self._waiting
        while queue:
            item, checks = queue[0]
            passed = True
            for check in checks:
                if check.passed is None:
                    return
                passed &= check.passed
            queue.popleft()
            yield item, passed

    def read(self) -> None:
        if self.output is None or self._process is None or self._process.stdin is None:
            return
        verdicts, self._silent_ticks = os.read(self.output, _MOST_SENT), 0
        if self._input is None and verdicts == verifier.READY:
            self._input = self._process.stdin.fileno()
        elif 0 < len(verdicts) <= len(self._sent) and max(verdicts) <= 1:
            for verdict in verdicts:
                self._sent.popleft().passed = verdict == 1
        else:
            self._give_up("is out of step" if verdicts else "ended")

    def tick(self) -> None:
        self._silent_ticks += bool(self._sent)
        if self._silent_ticks > PATIENCE_TICKS:
            self._give_up("hangs")

    def close(self) -> None:
        if self._process is not None:
            with self._process:
                self._process.kill()
        if self.output is not None:
            os.close(self.output)
        self._process = self._input = self.output = None
        self._new[:0] = self._sent
        self._sent.clear()
        self._silent_ticks = 0

    def _give_up(self, why: str) -> None:
        log.warning("The verifier process %s, so signatures are now checked without it", why)
        self.close()

    def _start_checks(self) -> None:
        new, self._new = self._new, []
        if len(new) >= _WORTH_SENDING and not self._tried:
            self._start_verifier()
        if self._input is not None and (self._sent or len(new) >= _WORTH_SENDING):
            new = new[self._send(self._input, new[: _MOST_SENT - len(self._sent)]) :]
        for check in new:
            check.passed = passes(check.data)

    def _send(self, pipe: int, checks: list[Check]) -> int:
        """How many went. A write of up to `PIPE_BUF` bytes is whole or nothing, and never waits."""
        sent, step = 0, PIPE_BUF // CHECK_BYTES
        with suppress(BlockingIOError, BrokenPipeError):
            while part := checks[sent : sent + step]:
                os.write(pipe, b"".join([check.data for check in part]))
                self._sent += part
                sent += len(part)
        return sent

    def _start_verifier(self) -> None:
        self._tried = True
        try:
            self.output, theirs = os.pipe()
            try:
                command = [sys.executable, "-P", "-m", verifier.__name__, str(theirs)]
                self._process = subprocess.Popen(
                    command, 0, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, pass_fds=[theirs]
                )
            finally:
                os.close(theirs)
        except OSError as error:
            self._give_up(f"cannot start ({error})")
            return
        if self._process.stdin is not None:
            os.set_blocking(self._process.stdin.fileno(), False)
