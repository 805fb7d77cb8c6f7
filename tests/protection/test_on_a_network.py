"""The protections that need real nodes, signatures or the client."""

import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal as D
from functools import partial

import pytest

from tests.clients.venue import refusal
from tests.node.traffic import hosts, wait_for
from tidebook.clients import Client, Key, Prepared
from tidebook.messages import addresses
from tidebook.messages.oracle import GetIndex, Quote, SubmitPrices
from tidebook.messages.outcomes import Done
from tidebook.messages.signed_orders import MatchOrders
from tidebook.node import LocalNetwork

PERPETUAL = "ETH/USDT:USDT"


@pytest.fixture(scope="module")
def net():
    with LocalNetwork(nodes=2) as net:
        yield net
        assert net.audit().ok


def trader(net):
    key = Key.generate()
    net.faucet(key, "USDT", 10_000)
    return net.client(key)


def sides(direction):
    """(the side that opens, the side that closes, a long's price as this direction has it)."""
    if direction == "long":
        return "buy", "sell", D
    return "sell", "buy", lambda price: 4000 - D(price)


def open_position(net, direction):
    opens, closes, _ = sides(direction)
    owner = trader(net)
    trader(net).create_order(PERPETUAL, "limit", closes, 100, 2000)
    owner.create_order(PERPETUAL, "market", opens, 100, leverage=10)
    return owner


def test_an_edit_that_raises_leaves_the_stop(net, direction):
    _, closes, at = sides(direction)
    owner = open_position(net, direction)
    stop = owner.create_order(
        PERPETUAL, "limit", closes, 100, at(1940), kind="stop_loss", trigger_price=at(1950)
    )
    assert refusal(owner.edit_order, stop.id, PERPETUAL, 100, at("1940.005")) == "PRICE_PRECISION"
    assert owner.fetch_open_orders(PERPETUAL) == [stop]
    owner.cancel_all_orders(PERPETUAL)


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_what_a_signer_signed_ends_at_cancel_all_and_when_it_is_revoked(net, side, request):
    owner, key = trader(net), Key.generate()
    owner.deposit(PERPETUAL, "USDT", 5_000)
    owner.bind_signer(key)
    signer = Client(net.endpoints, key, account=owner.account)
    request.addfinalizer(signer.close)

    def sign(**more):
        return signer.sign_order(PERPETUAL, side, 1, 2000, **more)

    def statuses(*orders):
        return [state.status for state in owner.fetch_order_states(list(orders))]

    assert refusal(sign, expires_in=10 * 365 * 86_400) == "BAD_EXPIRY"
    first = sign()
    owner.cancel_all_orders(PERPETUAL)
    second = sign()
    assert statuses(first, second) == ["CANCELLED", "FILLABLE"]
    owner.revoke_signer(key)
    owner.bind_signer(key)
    assert statuses(first, second, sign()) == ["CANCELLED", "CANCELLED", "FILLABLE"]
    assert refusal(trader(net).fill_order, second, 1, 20) == "ORDER_NOT_FILLABLE"


def test_matching_signed_orders_takes_funds_on_the_network_and_costs_none(net):
    assert "must hold funds on the network" in " ".join(MatchOrders.__doc__.split())
    orders = []
    for side in ("buy", "sell"):
        maker = trader(net)
        maker.deposit(PERPETUAL, "USDT", 100)
        orders.append(maker.sign_order(PERPETUAL, side, 1, 2000))
    key = Key.generate()
    relayer = net.client(key)
    assert refusal(relayer.match_orders, *orders) == "INSUFFICIENT_FUNDS"
    net.faucet(key, "USDT", 100)
    assert [trade.amount for trade in relayer.match_orders(*orders)] == [1]
    assert relayer.fetch_balance()["USDT"].wallet == 100


def test_a_killed_market_acts_only_on_the_last_price_that_it_missed(net):
    """One restart serves both directions: each would be liquidated by one of the missed prices."""
    owners = [open_position(net, direction) for direction in ("long", "short")]
    maker = trader(net)
    maker.create_order(PERPETUAL, "limit", "buy", 100, 1850)
    maker.create_order(PERPETUAL, "limit", "sell", 100, 2150)
    before = [owner.fetch_position(PERPETUAL) for owner in owners]
    feeder = net.admin()
    assert hosts(feeder)[addresses.market(PERPETUAL)] == 1

    def oracle_has(price):
        return feeder.send(Prepared(addresses.ORACLE, GetIndex(PERPETUAL))).price == price * 10**18

    net.kill(1)
    with ThreadPoolExecutor() as pool:
        submissions = []
        for price in (1880, 2120, 2000):
            quote = Quote(PERPETUAL, price * 10**18, time.time_ns() // 10**6 + len(submissions))
            call = feeder.prepare(addresses.ORACLE, SubmitPrices([quote]))
            # Each waits for the market, and a client makes one call at a time.
            submissions.append(pool.submit(net.admin().send, call))
            wait_for(partial(oracle_has, price), "the Oracle to take the price")
        net.restart(1)
        assert [submission.result() for submission in submissions] == [Done()] * 3
    assert [owner.fetch_position(PERPETUAL) for owner in owners] == before
