"""Each module of the release, with each public name that it defined, can still be imported."""

import pickle
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

from tidebook.clients import Client, Key, Order, Rejected

RELEASED = Path(__file__).with_name("format-1-imports.txt").read_text().splitlines()
if find_spec("nats") is None:
    # The wheel is tested without the `cluster` extra, which these modules need.
    RELEASED = [line for line in RELEASED if ".jetstream" not in line]


def python(program):
    done = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_every_released_name_can_be_imported():
    missing = [
        f"{module}.{name}"
        for module, *names in map(str.split, RELEASED)
        for name in [*names, "__name__"]
        if not hasattr(import_module(module), name)
    ]
    assert missing == []


@pytest.mark.parametrize(
    "statement",
    [
        "from tidebook.clients.web.server import serve_dashboard",
        "from tidebook.clients.operations import trading; trading.create_order",
        "from tidebook.clients.models import *; Order",
        "from tidebook.node import founding; founding.read_founding",
        "from tidebook.node.settings import NodeSettings",
        "import tidebook.clients; tidebook.clients.errors.Rejected",
    ],
)
def test_an_old_path_works_as_a_programs_first_import(statement):
    assert python(f"{statement}; print('done')") == "done"


def test_an_old_path_gives_the_same_classes():
    assert import_module("tidebook.clients.models").Order is Order
    assert import_module("tidebook.clients.keys").Key is Key


def test_a_pickle_of_the_release_is_read():
    stored = b"ctidebook.clients.errors\nRejected\n(VBUSY\nVSlow down.\ntR."
    error = pickle.loads(stored)
    assert (type(error), error.code, error.message) == (Rejected, "BUSY", "Slow down.")


def test_a_subclass_can_still_add_an_operation():
    def own_account(session):
        yield from ()
        return session.account

    class Extended(Client):
        fetch_own = import_module("tidebook.clients.methods").Method(own_account)

    assert Extended(key=Key.dev(0)).fetch_own() == Key.dev(0).public


@pytest.mark.parametrize("module", ["tidebook.clients.absent", "tidebook.node.hosting.absent"])
def test_a_module_that_never_was_is_not_found(module):
    with pytest.raises(ModuleNotFoundError):
        import_module(module)


def test_a_node_reads_its_config_without_the_client_library():
    program = """
import sys
import tidebook.node.operating.deployment, tidebook.node.serving.process
from tidebook.node.config import load_config
print(len(load_config(None).markets) > 0, "tidebook.clients" in sys.modules)
"""
    assert python(program) == "True False"
