"""Writes what the release of rules 1 stores, in one archive for each backend.

It needs that release. The archives exist, and are never written again. They were made like this,
from the top of the repository:

    git worktree add ../released a254c64
    python -m venv ../released/.venv
    TIDEBOOK_PLAIN=1 ../released/.venv/bin/pip install -c ../released/constraints.txt \\
        '../released[cluster]'
    ../released/.venv/bin/python -m tests.stored.rules_1.make

An archive holds one network, three times over, so that its copies compress to little:

    clean/       a data folder after a clean stop
    killed/      one after a kill, with two transfers and two indexes in flight
    backup       a backup
    seen.json    what the release's client showed of each, before anything was in flight
    signed.json  signed orders, by name
"""

import json
import lzma
import os
import shutil
import signal
import subprocess
import sys
import tarfile
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from tidebook.clients import Client, Key, OutcomeUnknown
from tidebook.node import LocalNetwork
from tidebook.node.journal.records import RULES_VERSION

from . import traffic
from .stage import ADMIN, PAIR, PERPETUAL, SLOW, TRAVELLER, seen

HERE = Path(__file__).parent


def kill_all(net, replicated):
    for node in 0, 1:
        net.kill(node)
    for server in range(3 if replicated else 0):
        net.kill_nats(server)


def fund_the_traveller(net):
    net.faucet(TRAVELLER, "ETH", 5)
    net.faucet(TRAVELLER, "USDT", 1_000)
    traveller = net.client(TRAVELLER)
    traveller.deposit(PAIR, "ETH", 5)
    traveller.approve("USDT", PERPETUAL, 1_000)


def put_letters_in_flight(net):
    """The tokens have acted on two transfers, and the Oracle has set two indexes.

    No market has heard of any of it. Node 0 has the tokens and the Oracle, and node 1 the markets.
    """
    with (
        Client(net.endpoints[1], TRAVELLER, timeout=0.5, auto_approve=False) as traveller,
        Client(net.endpoints[0], Key.dev(ADMIN), timeout=0.5) as admin,
    ):
        for symbol in PAIR, PERPETUAL:
            traveller.cancel_all_orders_after(symbol, seconds=0)
        admin.set_index(SLOW, 2000)
        os.kill(net.pid(0), signal.SIGSTOP)
        with suppress(OutcomeUnknown):
            traveller.withdraw(PAIR, "ETH", 2)
        with suppress(OutcomeUnknown):
            waits = {"kind": "stop_limit_profit", "trigger_price": 3000, "leverage": 10}
            traveller.create_order(PERPETUAL, "market", "buy", 10, client_id="parked", **waits)
        net.kill(1)
        os.kill(net.pid(0), signal.SIGCONT)
        for price in 1880, 2000:
            with suppress(OutcomeUnknown):
                admin.set_index(SLOW, price)
        assert admin.fetch_allowance("USDT", PERPETUAL, account=TRAVELLER) < 1_000


def write(folder, replicated):
    clean, killed = folder / "clean", folder / "killed"
    with LocalNetwork(HERE / "network.toml", 2, killed, replicated=replicated) as net:
        signed = traffic.run(net)
        fund_the_traveller(net)
        view = seen(net.admin(), signed)
        program = Path(sys.executable).with_name("tidebook")
        backup = [program, "backup", folder / "backup", "--endpoint", net.endpoints[0]]
        subprocess.run(backup, check=True)
        kill_all(net, replicated)
    shutil.copytree(killed, clean)
    with LocalNetwork(data=clean) as net:
        assert seen(net.admin(), signed) == view
        assert net.audit().ok
    with LocalNetwork(data=killed) as net:
        assert seen(net.admin(), signed) == view
        put_letters_in_flight(net)
        kill_all(net, replicated)
    if replicated:
        # History indexes are the same on both backends. Without them, a node builds its own.
        for index in list(folder.glob("*/node-*/index")):
            shutil.rmtree(index)
    (folder / "seen.json").write_text(json.dumps(view))
    (folder / "signed.json").write_text(json.dumps({n: bytes(o).hex() for n, o in signed.items()}))


def without_traces(entry):
    """A local network writes its NATS servers' settings, with a new password, at each start."""
    if entry.name.endswith((".log", "lock", "-shm", "nats.conf")):
        return None
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main():
    if RULES_VERSION != 1:
        sys.exit("This needs the release of rules 1. The top of this file says how to run it.")
    for backend in "embedded", "replicated":
        archive = HERE / f"{backend}.tar.xz"
        if archive.exists():
            sys.exit(f"{archive.name} exists. What a release has stored is never written again.")
        with TemporaryDirectory() as folder:
            write(Path(folder), backend == "replicated")
            with tarfile.open(archive, "w:xz", preset=9 | lzma.PRESET_EXTREME) as tar:
                for path in sorted(Path(folder).iterdir()):
                    tar.add(path, path.name, filter=without_traces)


if __name__ == "__main__":
    main()
