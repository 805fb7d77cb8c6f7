"""A bot that watches the book, and buys as soon as an offer is cheap enough."""

import asyncio
from contextlib import aclosing
from decimal import Decimal

from tidebook.clients import AsyncClient, Order
from tidebook.node import LocalNetwork

SYMBOL = "ETH/USDT"


async def buy_below(client: AsyncClient, limit: Decimal) -> Order:
    async with aclosing(client.watch_order_book(SYMBOL, limit=1)) as books:
        while True:
            book = await anext(books)
            if not book.asks:
                continue
            price, amount = book.asks[0]
            print(f"best offer: {amount} at {price}")
            if price < limit:
                return await client.create_order(
                    SYMBOL, "limit", "buy", amount, price, time_in_force="IOC"
                )


async def main(net: LocalNetwork) -> None:
    async with net.async_client(0) as buyer, net.async_client(1) as seller:
        bot = asyncio.create_task(buy_below(buyer, Decimal(2000)))
        for price in (2020, 2010, 1990):
            await seller.create_order(SYMBOL, "limit", "sell", "0.5", price)
        order = await bot
        print(f"bought {order.filled} at {order.price}")


with LocalNetwork() as net:
    asyncio.run(main(net))
