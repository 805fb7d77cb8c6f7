"""Local networks side by side, as under pytest-xdist, never pick the same port."""

import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.node.rig import SMALL
from tidebook.messages.endpoints import parse_endpoints
from tidebook.messages.errors import TidebookError
from tidebook.node import LocalNetwork
from tidebook.node.launching.ports import LOOPBACK, reserve_ports

RIVAL = """
import sys
from contextlib import ExitStack
from tidebook.node.launching.ports import reserve_ports
port = int(sys.argv[1])
reserve_ports(1, ExitStack(), range(port, port + 1))
"""


def test_another_process_does_not_take_the_port_of_a_node_that_is_down():
    with LocalNetwork(SMALL) as net:
        net.kill()
        port = parse_endpoints(net.endpoints[0])[0].port
        command = [sys.executable, "-P", "-c", RIVAL, str(port)]
        rival = subprocess.run(command, capture_output=True, text=True)
        assert "CANNOT_LISTEN" in rival.stderr
        net.restart()


def test_ports_are_free_again_after_the_cleanup():
    with ExitStack() as cleanup:
        ports = reserve_ports(3, cleanup)
        with pytest.raises(TidebookError, match="CANNOT_LISTEN"):
            reserve_ports(1, cleanup, ports)
    with ExitStack() as cleanup:
        assert reserve_ports(3, cleanup, ports) == ports


def test_a_port_that_another_program_listens_on_is_passed_over():
    with socket.create_server((LOOPBACK, 0)) as other, ExitStack() as cleanup:
        port = other.getsockname()[1]
        with pytest.raises(TidebookError, match="in use"):
            reserve_ports(1, cleanup, range(port, port + 1))
