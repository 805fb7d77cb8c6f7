"""Trading that goes on while a network is hurt, and the proof that none of it was lost."""

import asyncio
import threading
import time
from contextlib import aclosing, suppress
from itertools import count

from tidebook.clients import OutcomeUnknown, Rejected

SPOT, PERPETUAL = "ETH/USDT", "ETH/USDT:USDT"

CONFIG = """
dev = true

[[token]]
symbol = "ETH"
decimals = 18
dev_balance = "100000"

[[token]]
symbol = "USDT"
decimals = 6
dev_balance = "100000000"

[[pair]]
symbol = "ETH/USDT"
tick = "0.01"
lot = "0.001"
taker_fee = "0.002"

[[perpetual]]
symbol = "ETH/USDT:USDT"
tick = "0.01"
index_price = "100"
taker_fee = "0.001"
"""


def wait_for(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Still waiting for {what}"
        time.sleep(0.02)
    return result


def insist(client, method, *args, **options):
    """As a careful user would: the same bytes after doubt, and a new request after a refusal."""
    doubt, deadline = None, time.monotonic() + 120
    while time.monotonic() < deadline:
        try:
            return method(*args, **options) if doubt is None else client.retry(doubt)
        except OutcomeUnknown as error:
            doubt = error
        except Rejected as error:
            if error.code != "UNAVAILABLE":
                raise
            doubt = None
    raise AssertionError("The network did not come back")


def hosts(client):
    """The node on which each actor runs."""
    nodes = client.fetch_status().nodes
    return {a.address: n.node for n in nodes if n.up for a in n.actors if not a.problem}


def orders_of(client, symbol):
    orders = []
    while page := client.fetch_closed_orders(symbol, 1000, after=orders[-1].id if orders else 0):
        orders += page
    return orders + client.fetch_open_orders(symbol)


def trades_of(client, symbol):
    trades = []
    while page := client.fetch_trades(symbol, limit=1000, after=trades[-1].id if trades else 0):
        trades += page
    return trades


class Traffic:
    """A seller and a buyer on each market, whose every order draws on a wallet, and a watcher."""

    def __init__(self, net, first_account=0):
        self._net = net
        self._stop = threading.Event()
        self._stop_watching = threading.Event()
        self._errors = []
        self._clients = {
            symbol: {"sell": net.client(account), "buy": net.client(account + 1)}
            for symbol, account in ((SPOT, first_account), (PERPETUAL, first_account + 2))
        }
        self._acknowledged = {(s, side): [] for s in self._clients for side in ("sell", "buy")}
        self._watched = {symbol: [] for symbol in self._clients}
        self._traders = [self._thread(self._trade, symbol) for symbol in self._clients]
        self._watcher = self._thread(lambda: asyncio.run(self._watch()))

    def __enter__(self):
        for thread in (*self._traders, self._watcher):
            thread.start()
        return self

    def __exit__(self, kind, *_):
        self._stop.set()
        try:
            if kind is None:
                for thread in self._traders:
                    thread.join()
                self._verify()
        finally:
            self._stop_watching.set()
            self._watcher.join()

    def goes_on(self, rounds=3):
        """Waits for new trades on both markets."""
        goals = {symbol: self._rounds(symbol) + rounds for symbol in self._clients}
        wait_for(lambda: all(self._rounds(s) >= n for s, n in goals.items()), "trading to go on")

    def _rounds(self, symbol):
        if self._errors:
            raise self._errors[0]
        return len(self._acknowledged[symbol, "buy"])

    def _thread(self, work, *args):
        def run():
            try:
                work(*args)
            except Exception as error:
                self._errors.append(error)

        return threading.Thread(target=run, daemon=True)

    def _trade(self, symbol):
        options = {} if symbol == SPOT else {"leverage": 2}
        for number in count():
            for side, client in self._clients[symbol].items():
                terms = symbol, "limit", side, 1, 100
                order = insist(
                    client, client.create_order, *terms, client_id=str(number), **options
                )
                self._acknowledged[symbol, side].append((order.id, order.client_id))
            if symbol == SPOT:
                insist(client, client.withdraw, symbol, "ETH")
            if self._stop.is_set():
                return

    async def _watch(self):
        async def follow(symbol):
            async with aclosing(client.watch_trades(symbol, after=0)) as trades:
                async for trade in trades:
                    self._watched[symbol].append(trade)

        async with self._net.async_client() as client:
            watching = asyncio.gather(*map(follow, self._watched))
            while not self._stop_watching.is_set() and not watching.done():
                await asyncio.wait([watching], timeout=0.05)
            watching.cancel()
            with suppress(asyncio.CancelledError):
                await watching

    def _verify(self):
        for symbol, sides in self._clients.items():
            rounds = self._rounds(symbol)
            for side, client in sides.items():
                orders = insist(client, orders_of, client, symbol)
                assert [(o.id, o.client_id) for o in orders] == self._acknowledged[symbol, side]
                assert {order.status for order in orders} == {"filled"}
            trades, watched = trades_of(client, symbol), self._watched[symbol]
            assert len(trades) >= rounds > 0
            wait_for(lambda w=watched, t=trades: len(w) >= len(t), "the feed to catch up")
            assert watched == trades
        buyer = self._clients[PERPETUAL]["buy"]
        assert buyer.fetch_position(PERPETUAL).contracts == self._rounds(PERPETUAL)
        seller = self._clients[SPOT]["sell"]
        assert seller.fetch_balance()["ETH"].total == 100_000 - self._rounds(SPOT)
        assert self._net.audit().faults == []
