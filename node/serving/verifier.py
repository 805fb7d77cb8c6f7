"""A process that only checks signatures, so that they cost the node none of its interpreter lock.

It writes one byte when it is ready, then one for each check that it reads, until its input ends.
"""

import os
import signal
from contextlib import suppress
from typing import Final

from tidebook.messages.signatures import CHECK_BYTES, passes

_AT_ONCE: Final = 64


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.write(1, b"R")
    unread = b""
    while data := os.read(0, _AT_ONCE * CHECK_BYTES):
        unread += data
        whole = len(unread) - len(unread) % CHECK_BYTES
        starts = range(0, whole, CHECK_BYTES)
        os.write(1, bytes([passes(unread[start : start + CHECK_BYTES]) for start in starts]))
        unread = unread[whole:]


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        main()
