"""The tutorial's files and commands run as the page gives them, and print what the page shows."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from itertools import takewhile
from pathlib import Path

import pytest

from tidebook.clients import Client, Key

PAGE = (Path(__file__).resolve().parents[1] / "docs/start/tutorial.md").read_text("utf-8")
BIN = Path(sys.executable).parent


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


# Each command of the page, in order, with the output that follows it.
SHOWN = dict(re.findall(r"^\$ (.*)\n((?:[^$\n].*\n)*)", "".join(blocks("console")), re.MULTILINE))

SCRIPTS = ["python first_trade.py", "python try_maker.py"]
TESTS = "pytest -q -p no:asyncio"
UP = "tidebook up"
BOT = "python run_maker.py"
ORDER = "tidebook order ETH/USDT buy 1 --market --account 1"
VIEWS = ["tidebook book ETH/USDT", "tidebook balance"]
DASHBOARD = "tidebook dashboard --account 1"


@pytest.fixture(autouse=True)
def _readers_folder(tmp_path, monkeypatch):
    """Work in a folder that holds the page's files, with no setting of the caller's."""
    for code in blocks("python"):
        heading = re.match(r"# (\w+\.py)( \(continued\))?\n", code)
        assert heading, f"This block does not name its file:\n{code}"
        path = tmp_path / heading[1]
        assert path.exists() == bool(heading[2]), heading[0]
        with path.open("a", encoding="utf-8") as file:
            file.write(code)
    monkeypatch.chdir(tmp_path)
    for name in ("TIDEBOOK_ENDPOINT", "TIDEBOOK_KEY", "PYTEST_ADDOPTS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PATH", str(BIN), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")


def run(command):
    done = subprocess.run(shlex.split(command), capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    return done.stdout


@contextmanager
def terminal(command):
    """Give the output of a command that keeps running, and end it with Ctrl-C."""
    with ExitStack() as stack:
        # A run in the background ignores SIGINT, and a child would inherit that.
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGINT, previous)
        pipe = subprocess.PIPE
        process = subprocess.Popen(shlex.split(command), stdout=pipe, stderr=pipe, text=True)
        stack.enter_context(process)
        stack.callback(process.kill)
        try:
            yield process.stdout
        finally:
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=30)
            sys.stderr.write(errors)
        assert (process.returncode, errors) == (0, "")


def expect(output, shown):
    for line in shown.splitlines(keepends=True):
        assert output.readline() == line


def test_every_command_of_the_page_is_run_here():
    assert list(SHOWN) == [*SCRIPTS, TESTS, UP, BOT, ORDER, *VIEWS, DASHBOARD]


@pytest.mark.parametrize("command", SCRIPTS)
def test_a_script_prints_what_the_page_shows(command):
    assert run(command) == SHOWN[command]


def test_the_bots_tests_pass():
    printed = run(f"{TESTS} -p no:hypothesispytest")
    summary = re.compile(r"^(.*) in [\d.]+s", re.MULTILINE)
    assert summary.findall(printed) == summary.findall(SHOWN[TESTS]) != []


def test_the_bot_trades_on_a_running_network(monkeypatch):
    with terminal(f"{UP} --port 0") as network:
        banner = "".join(takewhile(lambda line: line != SHOWN[UP], network))
        endpoint = re.search(r"export TIDEBOOK_ENDPOINT=(\S+)", banner)
        assert endpoint, banner
        monkeypatch.setenv("TIDEBOOK_ENDPOINT", endpoint[1])

        with terminal(BOT) as bot:
            expect(bot, SHOWN[BOT])
            assert run(ORDER) == SHOWN[ORDER]
            (new_quotes,) = blocks("text")
            expect(bot, new_quotes)
            for command in VIEWS:
                assert run(command) == SHOWN[command]

        with Client(endpoint[1], Key.dev(0)) as client:
            assert client.fetch_open_orders() == []

        with terminal(f"{DASHBOARD} --port 0") as dashboard:
            assert re.sub(r":\d+$", ":7480", dashboard.readline()) == SHOWN[DASHBOARD]
