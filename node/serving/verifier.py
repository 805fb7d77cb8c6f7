"""A process that only checks signatures, so that they cost the node none of its interpreter lock.

It reads checks from standard input until that ends. Verdicts go to the descriptor named in its
argument, as anything in an interpreter may print to standard output, and a stray byte among them
would give each check its neighbour's.
"""

import os
import signal
import sys
from contextlib import suppress
from typing import Final

from tidebook.messages.signatures import CHECK_BYTES, passes

READY: Final = b"R"
"""Comes first. Then one byte follows for each check: 1 if it passes, and 0 if not."""
_AT_ONCE: Final = 64


def main(output: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.write(output, READY)
    unread = b""
    while data := os.read(0, _AT_ONCE * CHECK_BYTES):
        unread += data
        whole = len(unread) - len(unread) % CHECK_BYTES
        starts = range(0, whole, CHECK_BYTES)
        os.write(output, bytes([passes(unread[start : start + CHECK_BYTES]) for start in starts]))
        unread = unread[whole:]


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        main(int(sys.argv[1]))
