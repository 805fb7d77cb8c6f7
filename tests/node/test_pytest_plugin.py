"""The pytest plugin, in a bot developer's own project."""

import pytest

from tests.clients.venue import CONFIG

pytest_plugins = ["pytester"]


@pytest.fixture
def project(pytester, monkeypatch):
    # The other plugins take longer to load than a network takes to start.
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p no:hypothesispytest -p no:asyncio -p no:xdist")
    pytester.makefile(".toml", network=CONFIG)
    return pytester


def test_each_test_starts_from_the_same_state_of_one_network(project, monkeypatch):
    project.makeini("[pytest]\ntidebook_config = network.toml\n")
    folder = project.mkdir("bot")
    (folder / "test_bot.py").write_text("""
import gc, time
import pytest, zmq

folders = []

@pytest.mark.parametrize("mischief", ["kill", "stop", None])
def test_bot(tidebook, mischief):
    assert not any(isinstance(x, zmq.Socket) and not x.closed for x in gc.get_objects())
    alice = tidebook.client(0)
    assert [market.symbol for market in alice.fetch_markets()] == ["ETH/USDT"]
    assert alice.fetch_time() < time.time() * 1000 + 3_600_000
    assert alice.create_order("ETH/USDT", "limit", "buy", 1, 10).id == 1
    assert alice.fetch_balance()["USDT"].wallet == 999_990
    tidebook.revert()
    assert len(tidebook.client().fetch_markets()) == 1
    tidebook.client().create_order("ETH/USDT", "limit", "buy", 1, 10)
    tidebook.advance_time(86_400)
    tidebook.admin().create_market("ETH/USDT:USDT", tick=1, index_price=1)
    tidebook.snapshot()
    folders.append(tidebook.data)
    if mischief:
        getattr(tidebook, mischief)()

def test_only_a_stopped_network_was_replaced():
    assert folders[0] == folders[1] != folders[2]
""")
    monkeypatch.chdir(folder)
    project.runpytest_subprocess("-W", "error::ResourceWarning").assert_outcomes(passed=4)


def test_fixtures_override_the_config_and_the_node_count(project):
    project.makepyfile("""
        import pytest

        def test_ready_set(tidebook):
            assert len(tidebook.endpoints) == 1
            assert "BTC" in tidebook.client().fetch_balance()

        class TestOwn:
            @pytest.fixture
            def tidebook_config(self):
                return "network.toml"

            @pytest.fixture
            def tidebook_nodes(self):
                return 2

            def test_own(self, tidebook):
                assert len(tidebook.endpoints) == 2
                assert set(tidebook.client().fetch_balance()) == {"ETH", "USDT"}
    """)
    project.runpytest_subprocess().assert_outcomes(passed=2)


def test_a_bad_option_is_named_and_other_tests_import_no_exchange(project):
    project.makeini("[pytest]\ntidebook_nodes = many\n")
    project.makepyfile("""
        import sys

        def test_light():
            loaded = {name for name in sys.modules if name.startswith(("tidebook", "zmq", "nacl"))}
            assert loaded == {"tidebook", "tidebook.node", "tidebook.node.pytest_plugin"}

        def test_bot(tidebook):
            pass
    """)
    result = project.runpytest_subprocess()
    result.assert_outcomes(passed=1, errors=1)
    result.stdout.fnmatch_lines(["*tidebook_nodes = many is not a number of nodes*"])
