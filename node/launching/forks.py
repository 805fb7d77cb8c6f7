"""Keeps a network's pipes, locks and processes from the children that this process forks.

A pipe or a lock lasts until its last descriptor closes, so a worker that inherited one would keep
the nodes running, or the folder and the ports taken.
"""

import os
import socket
import subprocess
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, Final, TypeAlias, TypeVar
from weakref import WeakSet

File: TypeAlias = IO[bytes] | socket.socket
F = TypeVar("F", bound=File)

_no_fork: Final = threading.RLock()
"""Another thread's fork waits while a descriptor is open but not listed."""
_files: Final[WeakSet[File]] = WeakSet()
_processes: Final[WeakSet[subprocess.Popen[bytes]]] = WeakSet()


def spawn(command: list[str], **options: Any) -> subprocess.Popen[bytes]:
    """Its standard input is a pipe that only this process holds."""
    with _no_fork:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, **options)
        _processes.add(process)
        if process.stdin is not None:
            _files.add(process.stdin)
    return process


def hold(open_file: Callable[[], F], cleanup: ExitStack) -> F:
    """A file or a socket that only this process holds, until `cleanup` ends."""
    with _no_fork:
        file = open_file()
        _files.add(file)
    cleanup.callback(close, file)
    return file


def close(file: File) -> None:
    with _no_fork:
        file.close()


def _leave_to_parent() -> None:
    """Makes the inherited objects harmless, so that the child may close or drop them."""
    _no_fork.release()
    for process in _processes:
        # A process that has ended is neither signalled nor waited for.
        process.returncode = 0
    for file in _files:
        # Closing would flush a buffer into the parent's pipe. The errors mean closed already.
        with suppress(ValueError, OSError), Path(os.devnull).open("wb") as nothing:
            os.dup2(nothing.fileno(), file.fileno(), inheritable=False)


os.register_at_fork(
    before=_no_fork.acquire, after_in_parent=_no_fork.release, after_in_child=_leave_to_parent
)
