"""A host whose name resolves slowly delays only the calls that go to it."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest

# glibc reads the file in HOSTALIASES before it asks DNS for a name with no dot. Here that is a
# FIFO, which the program holds open and never writes to, so the look-up lasts until it is killed.
PROGRAM = """
import asyncio, os, signal, sys
from tidebook.clients import AsyncClient, Client, Key, OutcomeUnknown
good, slow = sys.argv[1], "tcp://slow-name:7400#" + "11" * 32

async def attempt(name, call):
    try:
        await call
        print(name, flush=True)
    except (OutcomeUnknown, TimeoutError):
        pass

async def watch(endpoint):
    client = AsyncClient(endpoint, Key.dev(0))
    orders = client.watch_orders("ETH/USDT")
    await client.create_order("ETH/USDT", "limit", "buy", 1, 1)
    await anext(orders)

async def main():
    await asyncio.gather(
        attempt("blocking", asyncio.to_thread(Client([slow, good], timeout=10).fetch_time)),
        attempt("async", AsyncClient([slow, good], timeout=10).fetch_time()),
        attempt("watch", after_the_hang(watch(good.replace("127.0.0.1", "localhost")))),
    )
    os.kill(os.getpid(), signal.SIGKILL)

async def after_the_hang(call):
    await asyncio.to_thread(os.open, os.environ["HOSTALIASES"], os.O_WRONLY)
    await asyncio.wait_for(call, 10)

asyncio.run(main())
"""


def glibc_alone_resolves():
    """Any other resolver would pass the FIFO by, and ask the network."""
    switch = Path("/etc/nsswitch.conf")
    return (
        platform.libc_ver()[0] == "glibc"
        and switch.exists()
        and re.search(r"^hosts:\s+files\s+dns\s*$", switch.read_text(), re.MULTILINE)
        and not Path("/var/run/nscd/socket").exists()
    )


@pytest.mark.skipif(not glibc_alone_resolves(), reason="a look-up cannot be made to hang")
def test_a_name_that_hangs_stalls_neither_the_failover_nor_other_clients(venue, tmp_path):
    os.mkfifo(aliases := tmp_path / "aliases")
    command = [sys.executable, "-P", "-c", PROGRAM, venue.net.endpoints[0]]
    environment = {**os.environ, "HOSTALIASES": str(aliases)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert (sorted(done.stdout.split()), done.stderr) == (["async", "blocking", "watch"], "")
