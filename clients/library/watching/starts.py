"""Fixes where a watch starts, before this process sends any further command.

The look-up runs in a thread of its own, since the next command may come from a blocking client
that holds up the event loop.
"""

import os
from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import Final, TypeAlias

Start: TypeAlias = Future[int | None]
"""An actor's newest event sequence, or None if the actor could not be reached."""

UNDER_WAY: Final[set[Start]] = set()
"""Every client waits for these before it sends a command."""

# A forked child has none of the threads that would finish them.
os.register_at_fork(after_in_child=UNDER_WAY.clear)


def look_up(head: Callable[[], int | None]) -> Start:
    start: Start = Future()
    start.set_running_or_notify_cancel()

    def run() -> None:
        sequence = None
        try:
            sequence = head()
        finally:
            UNDER_WAY.discard(start)
            start.set_result(sequence)

    UNDER_WAY.add(start)
    Thread(target=run, name="tidebook-watch", daemon=True).start()
    return start
