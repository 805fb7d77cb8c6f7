from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tidebook.node.launching.nats_cluster import NatsCluster
from tidebook.node.launching.ports import reserve_ports

# Helpers that assert. Without this their failures show no values.
pytest.register_assert_rewrite(
    "tests.actors.perpetual.pit",
    "tests.actors.perpetual.random_run",
    "tests.actors.perpetual.shadow",
    "tests.actors.spot.floor",
    "tests.harness",
    "tests.node.command_line",
    "tests.node.rig",
    "tests.node.traffic",
)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# These start first, so that no worker is left alone with one at the end. The first mostly waits,
# and runs beside those that compute. The last four mostly wait too, and run beside the short files.
LONG_FILES = [
    "tests/node/test_cluster.py",
    "tests/node/test_port_limits.py",
    "tests/simulation/test_seeds.py",
    "tests/test_docs.py",
    "tests/node/test_operate.py",
    "tests/node/test_disk.py",
    "tests/node/test_crashes.py",
    "tests/test_examples.py",
    "tests/test_tutorial.py",
    "tests/stored/test_rules_1.py",
    "tests/reference/perpetual/test_against_model.py",
    "tests/reference/test_against_model.py",
    "tests/clients/test_client_delivery.py",
    "tests/faults/test_nats_faults.py",
    "tests/clients/test_dashboard_browser.py",
    "tests/node/test_journal_backends.py",
]


def pytest_collection_modifyitems(items):
    places = {path: place for place, path in enumerate(LONG_FILES)}
    items.sort(key=lambda item: places.get(item.nodeid.partition("::")[0], len(places)))


@pytest.fixture
def reserve():
    """Gives so many free ports in a row, for as long as the test runs."""
    with ExitStack() as cleanup:
        yield lambda count: reserve_ports(count, cleanup)


@pytest.fixture(scope="session")
def nats(tmp_path_factory):
    """Three servers, which take long to start. Each test keeps to a network id of its own."""
    with NatsCluster(tmp_path_factory.mktemp("nats")) as cluster:
        yield cluster.access


@pytest.fixture(scope="session")
def flows():
    """Real market data, whose owners state no terms for passing it on."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "flows"
    if not folder.is_dir():
        pytest.skip("the recorded order flows are not beside the checkout")
    return folder
