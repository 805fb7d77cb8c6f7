"""Installs the committed project as users do, and runs it outside the checkout.

`make test-install` runs this. It takes minutes, so `make test` does not.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tidebook.clients.files import write_csv
from tidebook.node.bench.flow import generate_flow

ROOT = Path(__file__).resolve().parents[1]
IS_COMPILED = "import tidebook.actors.book.side as m; print(not m.__file__.endswith('.py'))"

pytestmark = pytest.mark.timeout(1_200)


def run(*command, cwd, **variables):
    environment = {**os.environ, "PYTHONPATH": "", **variables}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4_000:] + done.stderr[-4_000:]
    return done.stdout.strip()


def install(folder, *what, **variables):
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    programs = folder / "venv" / "bin"
    pins = ROOT / "constraints.txt"
    run(programs / "pip", "install", "-q", "-c", pins, *what, cwd=folder, **variables)
    return programs


def check_replay(programs, folder):
    """Each IOC order of the generated flow is made to trade once, in full."""
    flow = generate_flow(5_000)
    rows = [(c.action, c.id, c.side, c.type, c.price, c.amount) for c in flow]
    rows = [["" if cell is None else cell for cell in row] for row in rows]
    write_csv(folder / "flow.csv", ["action", "id", "side", "type", "price", "amount"], rows)
    run(programs / "tidebook", "replay", "flow.csv", "--trades", "trades.csv", cwd=folder)
    trades = [line.split(",") for line in (folder / "trades.csv").read_text().splitlines()[1:]]
    takers = [(c.id, str(c.amount)) for c in flow if c.type == "ioc"]
    assert [(taker, amount) for taker, _, _, amount in trades] == takers


def test_a_wheel_is_compiled_and_follows_the_same_rules(tmp_path):
    run("git", "clone", "-q", ROOT, "source", cwd=tmp_path)
    run(sys.executable, "-m", "build", "--outdir", "dist", "source", cwd=tmp_path)
    [wheel] = (tmp_path / "dist").glob("*.whl")
    tools = ["hypothesis", "pytest", "pytest-asyncio", "pytest-timeout"]
    programs = install(tmp_path, wheel, *tools)
    assert run(programs / "python", "-c", IS_COMPILED, cwd=tmp_path) == "True"
    check_replay(programs, tmp_path)
    suites = ["tests/actors", "tests/reference", "tests/stored", "tests/node/test_wire.py"]
    run(programs / "pytest", "-q", *suites, cwd=tmp_path / "source")


def test_a_git_install_works_where_there_is_no_compiler(tmp_path):
    programs = install(tmp_path, f"git+{ROOT.as_uri()}", CC="false")
    assert run(programs / "python", "-c", IS_COMPILED, cwd=tmp_path) == "False"
    check_replay(programs, tmp_path)
