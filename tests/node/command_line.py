"""Runs `tidebook`, in this process where that is enough, and otherwise as its own."""

import io
import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

from tidebook.node.cli import main

PROGRAM = str(Path(sys.executable).with_name("tidebook"))


class Result(NamedTuple):
    status: int
    out: str
    err: str


def environment(endpoint=None, **variables):
    """Without the settings of whoever runs the tests."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("TIDEBOOK_")}
    return kept | ({"TIDEBOOK_ENDPOINT": endpoint} if endpoint else {}) | variables


class Shell:
    def __init__(self, endpoint=None, **variables):
        self.environment = environment(endpoint, **variables)

    def run(self, line, *more):
        """`line` is split at spaces, and each of `more` is one argument."""
        out, err = io.StringIO(), io.StringIO()
        handler = signal.getsignal(signal.SIGTERM)
        try:
            with (
                mock.patch.object(sys, "argv", ["tidebook", *line.split(), *map(str, more)]),
                mock.patch.dict(os.environ, self.environment, clear=True),
                redirect_stdout(out),
                redirect_stderr(err),
                pytest.raises(SystemExit) as ended,
            ):
                main()
        finally:
            signal.signal(signal.SIGTERM, handler)
        return Result(ended.value.code, out.getvalue(), err.getvalue())

    def text(self, line, *more):
        result = self.run(line, *more)
        assert result.status == 0, result.err
        return result.out

    def json(self, line, *more):
        return json.loads(self.text(line, *more, "--json"))

    def refusal(self, line, *more):
        result = self.run(line, *more)
        assert (result.status, result.out) == (1, ""), result
        return result.err

    @contextmanager
    def process(self, line, *more, **options):
        """In a process group of its own, as a shell starts it."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        command = [PROGRAM, *line.split(), *map(str, more)]
        with subprocess.Popen(
            command, env=self.environment, text=True, start_new_session=True, **pipes
        ) as process:
            try:
                yield process
            finally:
                if process.poll() is None:
                    with suppress(ProcessLookupError):
                        os.killpg(process.pid, signal.SIGKILL)
