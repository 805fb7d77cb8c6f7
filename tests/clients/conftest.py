import pytest

from tests.clients.venue import CONFIG, Venue
from tidebook.node import LocalNetwork


@pytest.fixture(scope="session")
def small_config(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "network.toml"
    path.write_text(CONFIG)
    return path


@pytest.fixture(scope="module")
def shared_network(small_config):
    with LocalNetwork(small_config) as net:
        yield net
        assert net.audit().ok


@pytest.fixture
def venue(shared_network):
    venue = Venue(shared_network)
    with venue.closing:
        yield venue


@pytest.fixture
async def async_venue(venue):
    yield venue
    for client in venue.async_clients:
        await client.close()
