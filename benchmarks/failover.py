"""How long a replicated network takes to trade again after losing a node or a NATS server.

Run it as `python benchmarks/failover.py`. Each figure runs from the SIGKILL until an order on each
of the four markets has drawn on a wallet and been acknowledged.
"""

import time
from collections.abc import Callable

from tidebook.clients import Client
from tidebook.node import LocalNetwork


def trade(client: Client) -> None:
    for base, price in (("ETH", 1_990), ("BTC", 59_900)):
        client.create_order(f"{base}/USDT", "limit", "buy", "0.01", price)
        client.create_order(f"{base}/USDT:USDT", "limit", "buy", 1, price, leverage=2)


def outage_s(net: LocalNetwork, kill: Callable[[int], None], index: int) -> float:
    with net.client(timeout=50) as client:
        trade(client)
        killed_at = time.monotonic()
        kill(index)
        trade(client)
        return time.monotonic() - killed_at


def main() -> None:
    for node in range(3):
        with LocalNetwork(nodes=3, replicated=True) as net:
            print(f"node {node}: {outage_s(net, net.kill, node):.1f} s", flush=True)
    with LocalNetwork(nodes=3, replicated=True) as net:
        for server in range(3):
            took_s = outage_s(net, net.kill_nats, server)
            print(f"NATS server {server}: {took_s:.1f} s", flush=True)
            net.restart_nats(server)
            # For the server to catch up, and the leaders to settle.
            time.sleep(10)
            net.wait_until_ready()


if __name__ == "__main__":
    main()
