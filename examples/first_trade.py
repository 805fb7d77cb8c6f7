"""Start an exchange, and make one trade on it."""

from tidebook.node import LocalNetwork

with LocalNetwork() as net:
    alice, bob = net.client(0), net.client(1)
    alice.create_order("ETH/USDT", "limit", "sell", "1.5", "2000")
    order = bob.create_order("ETH/USDT", "market", "buy", "1")
    print(f"{order.status}: {order.filled} ETH for {order.cost} USDT")
