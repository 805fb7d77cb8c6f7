"""Runs a node that kills itself with SIGKILL at a chosen commit.

The file that the argument names holds the choice: an address, a position, and "before" or "after".
The node renames that file as it dies, which is how a test knows where that was.
"""

import os
import runpy
import signal
import sys
from pathlib import Path

from tidebook.node.journal.sqlite import SqliteJournal

FUSE = Path(sys.argv[1])
append = SqliteJournal.append


def die_if_chosen(*moment):
    try:
        chosen = FUSE.read_text().split()
    except FileNotFoundError:
        return
    if chosen == list(map(str, moment)):
        FUSE.rename(FUSE.with_suffix(".blown"))
        os.kill(os.getpid(), signal.SIGKILL)


def append_or_die(journal, position, record):
    die_if_chosen(journal._address, position, "before")
    append(journal, position, record)
    die_if_chosen(journal._address, position, "after")


SqliteJournal.append = append_or_die
runpy.run_module("tidebook.node.serving.process", run_name="__main__")
