"""Cuts each of three hosts off without a word, under load, and times the outage.

Each host is a network namespace with a node and a NATS server, set up as docs/operating/ says.
Run it as root on Linux, with `ip` and `openssl`: `python benchmarks/cable_pull.py`.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, chdir
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

from tidebook.clients import Client, Key, read_key

PROGRAMS = Path(sys.executable).parent
HOSTS = ["192.0.2.1", "192.0.2.2", "192.0.2.3"]
SYMBOLS = ["ETH/USDT", "BTC/USDT"]
CUT_S = 25


def run(line: str, *more: object) -> str:
    command = [*line.split(), *map(str, more)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def wire_up(name: str, cleanup: ExitStack) -> None:
    """The clients' namespace has the bridge, so nothing changes on the machine's own network."""
    for namespace in (name, *(f"{name}-{i}" for i in range(len(HOSTS)))):
        run(f"ip netns add {namespace}")
        cleanup.callback(run, f"ip netns delete {namespace}")
        run(f"ip -n {namespace} link set lo up")
    run(f"ip -n {name} link add switch up type bridge")
    run(f"ip -n {name} address add 192.0.2.9/24 dev switch")
    for i, host in enumerate(HOSTS):
        run(f"ip -n {name} link add cable{i} type veth peer name eth0 netns {name}-{i}")
        run(f"ip -n {name} link set cable{i} master switch up")
        run(f"ip -n {name}-{i} address add {host}/24 dev eth0")
        run(f"ip -n {name}-{i} link set eth0 up")


def nats_config(host: str) -> str:
    login = {"user": "tidebook", "password": Path("password").read_text()}
    routes = [f"nats://tidebook:{login['password']}@{other}:6222" for other in HOSTS]
    cluster = {"name": "tidebook", "listen": f"{host}:6222", "authorization": login}
    config = {
        "server_name": host.replace(".", "-"),
        "jetstream": {"store_dir": f"nats-{host}", "sync_interval": "always"},
        "authorization": login,
        "tls": {"cert_file": "cert.pem", "key_file": "key.pem"},
        "cluster": cluster | {"routes": routes, "ping_interval": "1s", "ping_max": 2},
    }
    Path(f"{host}.conf").write_text(json.dumps(config, indent=2))
    return f"{host}.conf"


def start_hosts(name: str, cleanup: ExitStack) -> list[str]:
    """Returns the endpoints."""
    names = ",".join(f"IP:{host}" for host in HOSTS)
    certificate = "openssl req -x509 -newkey ed25519 -nodes -keyout key.pem -out cert.pem"
    run(f"{certificate} -subj /CN=nats -addext subjectAltName={names}")
    Path("password").touch(0o600)
    Path("password").write_text(os.urandom(16).hex())
    options = ["--nats-user", "tidebook", "--nats-password-file", Path("password").absolute()]
    options += ["--nats-ca-file", Path("cert.pem").absolute()]
    for host in HOSTS:
        options += ["--node", host, "--nats", f"tls://{host}:4222"]
    facts = json.loads(run("", PROGRAMS / "tidebook", "init", "--json", *options))
    for i, host in enumerate(HOSTS):
        nats = [PROGRAMS / "nats-server", "-c", nats_config(host)]
        node = [PROGRAMS / "tidebook", "node", "--data", shutil.copytree("network", host)]
        for command in (nats, [*node, "--index", str(i)]):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = subprocess.Popen(["ip", "netns", "exec", f"{name}-{i}", *command], **quiet)
            cleanup.enter_context(process)
            cleanup.callback(process.kill)
    return facts["endpoints"]


def trade(seller: Client, buyer: Client, stop: Event) -> list[float]:
    """When each round ended. A round is one trade on each market, paid from wallets."""
    times = []
    while not stop.is_set():
        for symbol in SYMBOLS:
            seller.create_order(symbol, "limit", "sell", 1, 100)
            buyer.create_order(symbol, "limit", "buy", 1, 100)
        times.append(time.monotonic())
    return times


def measure(endpoints: list[str]) -> None:
    keys = read_key("network/admin.key"), Key.generate(), Key.generate()
    admin, seller, buyer = (Client(endpoints, key, timeout=55) for key in keys)
    for token, account in (("ETH", seller), ("BTC", seller), ("USDT", buyer)):
        admin.mint(token, 10**8, account.account)
    stop, changes = Event(), []
    with ThreadPoolExecutor() as threads:
        trading = threads.submit(trade, seller, buyer, stop)
        time.sleep(5)
        for i in range(len(HOSTS)):
            for change, port in (("cut off", "nomaster"), ("back", "master switch")):
                changes.append((f"host {i} {change}", time.monotonic()))
                run(f"ip link set cable{i} {port}")
                time.sleep(CUT_S)
        stop.set()
        times = trading.result()
    for what, at in changes:
        gaps = [end - start for start, end in pairwise(times) if at < end and start < at + CUT_S]
        print(f"{what}: the longest round took {max(gaps):.1f} s")
    trades = [admin.fetch_trades(symbol, limit=1)[0].id for symbol in SYMBOLS]
    if trades != [len(times)] * len(SYMBOLS):
        sys.exit(f"{len(times)} rounds gave {trades} trades.")
    print(f"{len(times):,} rounds, and as many trades on each market")
    print(run("", PROGRAMS / "tidebook", "audit", "--endpoint", endpoints[0]))


def main() -> None:
    with ExitStack() as cleanup:
        if sys.argv[1:]:
            cleanup.enter_context(chdir(cleanup.enter_context(TemporaryDirectory(dir=Path.cwd()))))
            measure(start_hosts(sys.argv[1], cleanup))
        else:
            name = f"tidebook-{os.getpid()}"
            wire_up(name, cleanup)
            sys.exit(subprocess.call(["ip", "netns", "exec", name, sys.executable, __file__, name]))


if __name__ == "__main__":
    main()
