"""A tour that calls every public method on a real node, once with each kind of client."""

import asyncio
import inspect
from decimal import Decimal as D

import pytest

from tests.clients.venue import entry, outcomes, refusal
from tidebook.clients import (
    AsyncClient,
    Balance,
    Client,
    Fill,
    Key,
    OutcomeUnknown,
    Prepared,
    SignedOrder,
)
from tidebook.messages import addresses
from tidebook.messages.keys import DEV_ADMIN
from tidebook.messages.outcomes import Done
from tidebook.messages.tokens import Burn, GetWallet, Wallet


def public_methods(kind):
    return {name for name in dir(kind) if name[0] != "_" and callable(getattr(kind, name))}


class Recorded:
    """Notes which methods are called, and waits for those of an `AsyncClient`."""

    def __init__(self, client, called, runner):
        self._client, self._called, self._runner = client, called, runner
        self.account = client.account

    def __getattr__(self, name):
        def call(*args, **kwargs):
            self._called.add(name)
            result = getattr(self._client, name)(*args, **kwargs)
            if isinstance(self._client, Client):
                return result
            return self._runner.run(listed(result) if name == "send_all" else result)

        return call


async def listed(items):
    return [item async for item in items]


def trading(venue, admin, new):
    symbol, base = venue.pair(taker_fee="0.003")
    a, b = new(base), new(base)
    first = a.create_order(symbol, "limit", "sell", 10, 100, client_id="first", source="tour")
    assert (first.status, first.client_id, first.source) == ("new", "first", "tour")
    assert a.reduce_order(first.id, symbol, 4).remaining == 6
    edited = a.edit_order(first.id, symbol, 5, 101)
    assert (edited.amount, edited.price, edited.client_id) == (5, 101, "first")
    more = a.create_orders([entry(symbol, "sell", 1, price) for price in (102, 103, 104, 105)])
    assert outcomes(more) == [("new", None)] * 4
    assert a.cancel_order(more[0].id, symbol).status == "canceled"
    assert outcomes(a.cancel_orders([more[1].id], symbol)) == [("canceled", None)]
    assert b.create_order(symbol, "market", "buy", 2).cost == 202

    assert b.fetch_order_book(symbol).asks == [(101, 3), (104, 1), (105, 1)]
    assert [order.price for order in b.fetch_book_orders(symbol, "sell", 2)] == [101, 104]
    assert a.fetch_order(None, symbol, client_id="first").status == "partial"
    assert [order.id for order in a.fetch_open_orders()] == [edited.id, more[2].id, more[3].id]
    assert [order.reason for order in a.fetch_closed_orders(symbol)] == ["REPLACED", None, None]
    [trade] = a.fetch_trades(symbol)
    assert (trade.side, trade.price, trade.taker.fee) == ("buy", 101, D("0.006"))
    assert [trade.side for trade in a.fetch_my_trades(symbol)] == ["sell"]
    assert [candle[1:] for candle in a.fetch_ohlcv(symbol)] == [(101, 101, 101, 101, 2)]
    ticker = a.fetch_ticker(symbol)
    assert (ticker.bid, ticker.ask, ticker.last, ticker.quote_volume) == (None, 101, 101, 202)
    assert a.fetch_market(symbol).taker_fee == D("0.003")
    assert {"ETH/USDT", symbol} <= {market.symbol for market in a.fetch_markets()}
    assert [node.up for node in a.fetch_status().nodes] == [True]

    assert a.fetch_balance()[base] == Balance(999_990, 3, 5, 999_998)
    assert a.fetch_deposits(symbol) == {base: (3, 5), "USDT": (202, 0)}
    assert a.withdraw(symbol, "USDT") == 202
    assert a.deposit(symbol, "USDT", "1.5") == D("1.5")
    assert len(a.cancel_all_orders(symbol)) == 3

    doomed = a.create_order(symbol, "limit", "sell", 1, 100)
    before = a.fetch_time()
    assert a.cancel_all_orders_after(symbol, seconds=600) >= before + 600_000
    admin.advance_time(600)
    assert a.fetch_time() >= before + 600_000
    assert a.fetch_order(doomed.id, symbol).reason == "DEAD_MAN_SWITCH"


def tokens_and_keys(venue, admin, new):
    a, b, token = new(), new(), f"N{admin.fetch_time()}"
    admin.create_token(token, 2, minter=a.account)
    a.mint(token, "10.25", a.account)
    a.burn(token, "0.25")
    assert (a.fetch_token(token).supply, a.fetch_token(token).minter) == (10, a.account)
    a.transfer(token, 1, b.account)
    a.approve(token, b.account, 5)
    b.transfer(token, 2, b.account, owner=a.account)
    assert (a.fetch_allowance(token, b.account), b.fetch_balance()[token].wallet) == (3, 3)

    target = addresses.token(token)
    burn, wallet = a.prepare(target, Burn(100)), GetWallet(bytes.fromhex(a.account))
    assert a.send(burn) == Done()
    assert a.retry(OutcomeUnknown(burn, "")) == Done()
    calls = [burn, a.prepare(target, Burn(100)), Prepared(target, wallet)]
    assert list(a.send_all(calls, 1)) == [Done(), Done(), Wallet(500, 0)]

    a.bind_signer(b.account)
    a.raise_nonce(3)
    admin.grant_role(a.account, "feeder")
    admin.set_router(b.account, a.account)
    info = a.fetch_account()
    assert (info.signers, info.router_keys) == ([b.account], [b.account])
    assert (info.roles, info.nonce_floor) == (["feeder"], 3)
    a.revoke_signer(b.account)
    admin.revoke_role(a.account, "feeder")
    admin.set_router(b.account, None)
    a.close()
    info = a.fetch_account()
    assert (info.signers, info.router_keys, info.roles) == ([], [], [])


def administration(venue, admin, new):
    base = venue.token(8)
    symbol = admin.create_market(f"{base}/USDT", tick="0.01", lot=1, maker_fee="0.01").symbol
    a, b, collector = new(base), new(base), new()
    admin.set_fee_account(collector.account)
    assert admin.set_auction_mode(symbol, "OPEN").mode == "OPEN"
    a.create_order(symbol, "limit", "sell", 3, 90)
    b.create_order(symbol, "limit", "buy", 2, 110)
    assert (b.fetch_auction(symbol).price, b.fetch_auction(symbol).volume) == (100, 2)
    assert admin.set_auction_price(symbol, 95).price == 95
    admin.set_auction_mode(symbol, "MATCHING")
    assert admin.match_auction(symbol).volume == 0
    assert collector.fetch_balance()[base].free == D("0.02")
    admin.set_auction_mode(symbol, "OFF")

    admin.set_global_pause(True)
    assert refusal(b.create_order, symbol, "limit", "buy", 1, 1) == "MARKET_PAUSED"
    admin.set_global_pause(False)
    assert not admin.configure_market(symbol, paused=True).active
    assert outcomes(admin.mass_cancel(symbol, "sell")) == [("canceled", "ADMIN_CANCEL")]
    admin.configure_market(symbol, paused=False)
    admin.remove_pair(symbol)
    assert not a.fetch_market(symbol).active


def perpetuals(venue, admin, new):
    symbol = venue.perpetual(taker_fee="0.0025")
    admin.configure_perpetual(symbol, insurance_target=500, auto_liquidate=False)
    a, b, keeper = new(), new(), new()
    keeper.fund_insurance(symbol, 500)
    a.create_order(symbol, "limit", "buy", 10, 100, margin=100)
    b.create_order(symbol, "market", "sell", 10, leverage=2)
    assert a.add_margin(symbol, 50).margin == 150
    assert a.reduce_margin(symbol, 50).margin == 100
    assert [(p.side, p.margin) for p in b.fetch_positions()] == [("short", 500)]
    rate = a.fetch_funding_rate(symbol)
    assert (rate.insurance, rate.open_interest, rate.auction_pool) == (500, 10, D("2.5"))
    assert admin.collect_auction_pool(symbol) == D("2.5")

    admin.submit_prices({symbol: 94})
    position = a.fetch_position(symbol)
    assert (position.index_price, position.unrealized_pnl, position.nav) == (94, -60, -7)
    keeper.deposit(symbol, "USDT", 1_000)
    bid = keeper.sign_order(symbol, "buy", 3, 94, leverage=1)
    done = keeper.liquidate(symbol, position.id, [bid], 3)
    assert (done.contracts, done.to_liquidator, done.to_insurance) == (3, 6, 6)
    admin.set_index(symbol, 87)
    assert keeper.vaporize(symbol, position.id).contracts == 7
    assert a.fetch_position(symbol) is None
    admin.configure_market(symbol, paused=True)
    admin.settle_perpetual(symbol)
    assert not a.fetch_market(symbol).listed


def signed_orders(venue, admin, new):
    symbol = venue.perpetual()
    a, b, relayer = new(), new(), new()
    for trader in (a, b):
        trader.deposit(symbol, "USDT", 10_000)
    ask = SignedOrder.from_bytes(bytes(a.sign_order(symbol, "sell", 20, 100, margin=400)))
    assert b.fill_order(ask, 1, 20).amount == 1
    assert [t.amount for t in b.fill_orders([Fill(ask, 2, 40), Fill(ask, 3, 60)])] == [2, 3]
    assert [t.amount for t in b.sweep_orders([ask], 4, 80)] == [4]
    bids = [b.sign_order(symbol, "buy", 2, 101, leverage=5) for _ in range(3)]
    assert [(t.amount, t.price) for t in relayer.match_orders(ask, bids[0])] == [(2, 100)]
    assert len(relayer.batch_match_orders([(ask, bids[1]), ([ask], bids[2])])) == 2
    [state] = relayer.fetch_order_states([ask])
    assert (state.status, state.filled, state.fillable) == ("FILLABLE", 16, 4)
    a.cancel_signed_order(ask)
    assert relayer.fetch_order_states([ask])[0].status == "CANCELLED"


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_every_public_method_works(venue, kind):
    called, clients = set(), []
    with asyncio.Runner() as runner:

        def connect(key):
            clients.append(Recorded(kind(venue.net.endpoints, key), called, runner))
            return clients[-1]

        def new(*tokens):
            return connect(venue.keys[venue.trader(*tokens)])

        admin = connect(Key.dev(DEV_ADMIN))
        for part in (trading, tokens_and_keys, administration, perpetuals, signed_orders):
            part(venue, admin, new)
        assert called == public_methods(Client)
        for client in clients:
            client.close()


def test_the_async_client_has_the_same_methods_and_the_watches():
    watches = {f"watch_{x}" for x in ("events", "order_book", "orders", "positions", "trades")}
    assert public_methods(AsyncClient) == public_methods(Client) | watches
    for name in public_methods(Client):
        blocking, awaited = (getattr(kind(), name) for kind in (Client, AsyncClient))
        assert inspect.signature(blocking).parameters == inspect.signature(awaited).parameters
        assert blocking.__doc__
