"""Runs a node whose every sync fails while the file that the argument names exists."""

import errno
import runpy
import sys
from pathlib import Path

from vfs import hooked


class Switch:
    def write(self, path, offset, size):
        pass

    def sync(self, path):
        if Path(sys.argv[1]).exists():
            raise OSError(errno.EIO, "Input/output error")


with hooked(Switch()):
    runpy.run_module("tidebook.node.serving.process", run_name="__main__")
