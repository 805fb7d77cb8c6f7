"""Installs the committed project as users do, and runs it outside the checkout.

`make test-install` runs this. It takes minutes, so `make test` does not.
"""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.node.command_line import environment
from tidebook.clients.files import write_csv
from tidebook.node.bench.flow import generate_flow

ROOT = Path(__file__).resolve().parents[1]
IS_COMPILED = "import tidebook.actors.book.side as m; print(not m.__file__.endswith('.py'))"
TEST_TOOLS = ["hypothesis", "pytest", "pytest-asyncio", "pytest-timeout"]

# The lowest aiohttp refuses today's multidict, so pip chooses that one.
UNPINNED = {"multidict"}
# Arguments of pytest, for the tests that lean hardest on a library's behaviour.
SUITES_ON_LOWEST = [
    "tests/node/test_wire.py",
    "tests/node/test_port_limits.py -k 'message or subscriptions'",
    "tests/node/test_connections.py -k names",
    "tests/faults/test_nats_faults.py -k tls",
]
EVERY_HELP = """
import typer
from tidebook.node.cli import app

def show(command, *words):
    assert app([*words, "--help"], prog_name="tidebook", standalone_mode=False) == 0
    for name, inner in getattr(command, "commands", {}).items():
        show(inner, *words, name)

show(typer.main.get_command(app))
"""
REPLICATED_TRADE = """
from tidebook.node import LocalNetwork

with LocalNetwork(replicated=True) as net:
    net.client(0).create_order("ETH/USDT", "limit", "sell", "1", "2000")
    print(net.client(1).create_order("ETH/USDT", "market", "buy", "1").status)
"""

pytestmark = pytest.mark.timeout(1_200)


def run(*command, cwd, status=0, **variables):
    variables = environment(PYTHONPATH="", **variables)
    done = subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True)
    assert done.returncode == status, done.stdout[-4_000:] + done.stderr[-4_000:]
    return done.stdout.strip()


def install(folder, *what, pins=ROOT / "constraints.txt", **variables):
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    programs = folder / "venv" / "bin"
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
    programs = install(tmp_path, f"{wheel}[cluster]", *TEST_TOOLS)
    assert run(programs / "python", "-c", IS_COMPILED, cwd=tmp_path) == "True"
    check_replay(programs, tmp_path)
    suites = ["actors", "protection", "reference", "stored", "node/test_wire.py"]
    run(programs / "pytest", "-q", *(f"tests/{suite}" for suite in suites), cwd=tmp_path / "source")


def test_a_git_install_works_where_there_is_no_compiler(tmp_path):
    programs = install(tmp_path, f"git+{ROOT.as_uri()}", CC="false")
    assert run(programs / "python", "-c", IS_COMPILED, cwd=tmp_path) == "False"
    check_replay(programs, tmp_path)


def lowest_pins(source):
    """What the project names is at its lower bound, and what that brings is at today's version."""
    project = tomllib.loads((source / "pyproject.toml").read_text())["project"]
    today = map(Requirement, (source / "constraints.txt").read_text().splitlines())
    pins = {canonicalize_name(pin.name): str(pin) for pin in today}
    for line in project["dependencies"] + project["optional-dependencies"]["cluster"]:
        needed = Requirement(line)
        bounds = [bound.version for bound in needed.specifier if bound.operator == ">="]
        assert len(bounds) == 1, f"Give {needed.name} one lower bound, with >=."
        pins[canonicalize_name(needed.name)] = f"{needed.name}=={bounds[0]}"
    return [pin for name, pin in pins.items() if name not in UNPINNED]


def readme_blocks(source, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (source / "README.md").read_text(), re.S | re.M
    )


def check_readme_commands(programs, source, folder):
    [block] = [block for block in readme_blocks(source, "sh") if block.startswith("tidebook up")]
    up, *others = [shlex.split(line, comments=True)[1:] for line in block.splitlines()]
    command = [programs / "tidebook", *up, "--port", "0", "--json"]
    variables = environment(PYTHONPATH="")
    with subprocess.Popen(command, cwd=folder, env=variables, stdout=subprocess.PIPE) as network:
        try:
            endpoint = json.loads(network.stdout.readline())["endpoints"][0]
            for words in others:
                assert run(programs / "tidebook", *words, cwd=folder, TIDEBOOK_ENDPOINT=endpoint)
        finally:
            network.terminate()
    assert network.returncode == 0


def test_the_lowest_versions_that_are_allowed_work(tmp_path):
    run("git", "clone", "-q", ROOT, "source", cwd=tmp_path)
    source, pins = tmp_path / "source", tmp_path / "lowest.txt"
    pins.write_text("\n".join(lowest_pins(source)))
    programs = install(tmp_path, f"{source}[cluster]", *TEST_TOOLS, pins=pins, TIDEBOOK_PLAIN="1")
    python = programs / "python"

    [example] = readme_blocks(source, "python")
    assert run(python, "-c", example, cwd=tmp_path) == "filled 1 2000"
    assert "Usage: tidebook admin grant" in run(python, "-c", EVERY_HELP, cwd=tmp_path)
    # A typer that is too old for its click passes None for a missing argument.
    run(programs / "tidebook", "replay", cwd=tmp_path, status=2)
    check_readme_commands(programs, source, tmp_path)
    assert run(python, "-c", REPLICATED_TRADE, cwd=tmp_path) == "filled"
    for suite in SUITES_ON_LOWEST:
        run(programs / "pytest", "-q", *shlex.split(suite), cwd=source)
