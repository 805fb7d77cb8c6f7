"""Fresh tokens, markets and accounts for each test, on a network that the tests share."""

from contextlib import ExitStack
from itertools import count

import pytest

from tidebook.clients import AsyncClient, Client, Key, Rejected

CONFIG = """
[[token]]
symbol = "ETH"
decimals = 18
dev_balance = "1000"

[[token]]
symbol = "USDT"
decimals = 6
dev_balance = "1000000"

[[pair]]
symbol = "ETH/USDT"
tick = "0.001"
lot = "0.001"
"""

_numbers = count()


class Venue:
    def __init__(self, net):
        self.net = net
        self.admin = net.admin()
        self.closing = ExitStack()
        self.closing.enter_context(self.admin)
        self.async_clients = []
        self.keys = {}

    def token(self, decimals):
        symbol = f"T{next(_numbers)}"
        self.admin.create_token(symbol, decimals)
        return symbol

    def pair(self, decimals=18, quote="USDT", **settings):
        """Returns the symbol and the base token."""
        base = self.token(decimals)
        settings = {"tick": "0.001", "lot": "0.001", **settings}
        return self.admin.create_market(f"{base}/{quote}", **settings).symbol, base

    def perpetual(self, **settings):
        settings = {"tick": "0.01", "index_price": "100", **settings}
        return self.admin.create_market(f"P{next(_numbers)}/USDT:USDT", **settings).symbol

    def client(self, key, **options):
        client = self.closing.enter_context(Client(self.net.endpoints, key, **options))
        self.keys[client] = key
        return client

    def trader(self, *tokens, funds=1_000_000, **options):
        """A new account, with `funds` of USDT and of each of the tokens."""
        key = Key.generate()
        for token in ("USDT", *tokens):
            self.admin.mint(token, funds, key)
        return self.client(key, **options)

    def twin(self, client, endpoints=None, **options):
        """An `AsyncClient` of the same account."""
        twin = AsyncClient(endpoints or self.net.endpoints, self.keys[client], **options)
        self.async_clients.append(twin)
        return twin


def refusal(call, *args, **kwargs):
    with pytest.raises(Rejected) as caught:
        call(*args, **kwargs)
    return caught.value.code


def entry(symbol, side, amount, price, **options):
    return {
        "symbol": symbol,
        "type": "limit",
        "side": side,
        "amount": amount,
        "price": price,
        **options,
    }


def outcomes(results):
    return [(result.status, result.reason) for result in results]
