"""Trade a perpetual off the book: one account signs an order, and another submits it."""

from tidebook.clients import SignedOrder
from tidebook.node import LocalNetwork

SYMBOL = "ETH/USDT:USDT"

with LocalNetwork() as net:
    maker, taker = net.client(0), net.client(1)
    # The maker is not there when its order fills, so its margin must be at the market already.
    maker.deposit(SYMBOL, "USDT", 1_000)
    message = bytes(maker.sign_order(SYMBOL, "sell", 100, "2000", leverage=5))

    # The bytes can travel by any means. The exchange sees them only when they are used.
    order = SignedOrder.from_bytes(message)
    trade = taker.fill_order(order, 40, margin=200)
    [state] = taker.fetch_order_states([order])
    print(f"filled {trade.amount} contracts at {trade.price}, and {state.fillable} are left")

    maker.cancel_signed_order(order)
    [state] = taker.fetch_order_states([order])
    print(f"the rest is {state.status}")
