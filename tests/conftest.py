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
