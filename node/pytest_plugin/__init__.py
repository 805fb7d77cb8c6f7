"""The `tidebook` fixture: a running network that is the same at the start of each test.

pytest loads this module in every run, so the exchange is imported only when a fixture needs it.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from tidebook.node import LocalNetwork
    from tidebook.node.pytest_plugin.reused_network import NetworkCache


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("tidebook_config", "config file of the tidebook fixture's network", default="")
    parser.addini("tidebook_nodes", "number of nodes in that network", default="1")


@pytest.fixture(scope="session")
def tidebook_config(pytestconfig: pytest.Config) -> str | os.PathLike[str] | None:
    """The config file, or None for the default config. Override it, or set the ini option."""
    name = pytestconfig.getini("tidebook_config")
    folder = pytestconfig.inipath.parent if pytestconfig.inipath else pytestconfig.rootpath
    return Path(folder, name) if name else None


@pytest.fixture(scope="session")
def tidebook_nodes(pytestconfig: pytest.Config) -> int:
    """The number of nodes. Override it, or set the ini option."""
    nodes = str(pytestconfig.getini("tidebook_nodes")).strip()
    if not nodes.isdecimal():
        pytest.fail(f"tidebook_nodes = {nodes} is not a number of nodes.", pytrace=False)
    return int(nodes)


@pytest.fixture(scope="session")
def _tidebook_networks() -> Iterator[NetworkCache]:
    from tidebook.node.pytest_plugin.reused_network import NetworkCache

    networks = NetworkCache()
    yield networks
    networks.stop()


@pytest.fixture
def tidebook(
    _tidebook_networks: NetworkCache,
    tidebook_config: str | os.PathLike[str] | None,
    tidebook_nodes: int,
) -> Iterator[LocalNetwork]:
    """A running `LocalNetwork` in its genesis state. Its `client`s are closed after the test."""
    network = _tidebook_networks.at_genesis(tidebook_config, tidebook_nodes)
    yield network
    network.close_clients()
