"""Perpetuals as a user trades them."""

from decimal import Decimal as D

import pytest

from tests.clients.venue import CONFIG, refusal
from tidebook.node import LocalNetwork

FEES = {"maker_fee": "0.0015", "taker_fee": "0.0025"}


def open_pair_of_positions(venue, symbol, contracts=10, price=100, margin=100):
    long, short = venue.trader(), venue.trader()
    long.create_order(symbol, "limit", "buy", contracts, price, margin=margin)
    short.create_order(symbol, "limit", "sell", contracts, price, margin=margin)
    return long, short


def test_a_gap_past_bankruptcy_draws_on_the_config_s_insurance(tmp_path):
    path, symbol = tmp_path / "network.toml", "ETH/USDT:USDT"
    table = f'[[perpetual]]\nsymbol = "{symbol}"\ntick = "0.01"\nindex_price = "100"\n'
    path.write_text(f'{CONFIG}{table}insurance = "500"\n')
    with LocalNetwork(path) as net:
        long, short, bidder = map(net.client, range(3))
        long.create_order(symbol, "limit", "buy", 10, 100, margin=100)
        short.create_order(symbol, "market", "sell", 10, margin=100)
        bidder.create_order(symbol, "limit", "buy", 6, "87.5")
        net.set_index(symbol, 87)
        assert long.fetch_position(symbol) is None
        assert long.fetch_funding_rate(symbol).insurance == 473
        left = short.fetch_position(symbol)
        assert (left.side, left.contracts, left.entry_price, left.margin) == ("short", 6, 100, 60)
        assert short.fetch_balance()["USDT"].free == 92
        assert net.audit().ok


def test_margin_is_checked_against_the_price_and_the_index(venue):
    symbol, alice = venue.perpetual(), venue.trader()
    bid = (symbol, "limit", "buy", 10, 102)
    assert refusal(alice.create_order, *bid, margin=101) == "INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE"
    assert refusal(alice.create_order, *bid, margin=110) == "INSUFFICIENT_MARGIN_FOR_INDEX_PRICE"
    assert alice.create_order(*bid, margin=120).margin == 120
    assert alice.create_order(symbol, "limit", "buy", 10, 100, leverage=3).margin == D("333.333334")
    assert refusal(alice.create_order, symbol, "limit", "buy", "1.5", 100) == "AMOUNT_PRECISION"
    assert refusal(alice.create_order, *bid, margin=120, leverage=2) == "BAD_PARAMETER"
    assert refusal(alice.sign_order, symbol, "buy", 1, 9, margin=9, leverage=2) == "BAD_PARAMETER"


def test_fees_are_on_notional_and_shared_with_a_relayer(venue):
    symbol = venue.perpetual(**FEES)
    maker, taker, relayer = venue.trader(), venue.trader(), venue.trader()
    maker.create_order(symbol, "limit", "buy", 10, 100, margin=200, fee_recipient=relayer.account)
    sold = taker.create_order(symbol, "market", "sell", 10, margin=100)
    assert (sold.cost, sold.fee) == (1000, D("2.5"))
    balance = maker.fetch_balance()["USDT"]
    assert (balance.used, balance.total) == (200, D("999998.5"))
    assert relayer.fetch_balance()["USDT"].free == D("0.6")
    assert maker.fetch_position(symbol).liquidation_price == D("84.210527")
    assert taker.fetch_position(symbol).liquidation_price == D("104.761904")


@pytest.mark.parametrize(("size", "cost"), [("0.001", "180.0015"), ("100", "18000150")])
def test_prices_are_per_unit_whatever_the_contract_size(venue, size, cost):
    symbol = venue.perpetual(contract_size=size, tick="0.5", index_price="60000.5")
    long, short = (venue.trader(funds=10**7) for _ in range(2))
    long.create_order(symbol, "limit", "buy", 3, "60000.5", leverage=10)
    assert long.fetch_order_book(symbol).bids == [(D("60000.5"), 3)]
    assert short.create_order(symbol, "market", "sell", 3, leverage=10).cost == D(cost)
    position = long.fetch_position(symbol)
    assert (position.entry_price, position.margin) == (D("60000.5"), D(cost) / 10)
    assert (position.leverage, position.bankruptcy_price) == (10, D("54000.45"))
    assert long.fetch_market(symbol).contract_size == D(size)


def test_a_position_is_liquidated_one_atom_past_its_liquidation_price(venue):
    symbol = venue.perpetual()
    long, _ = open_pair_of_positions(venue, symbol)
    venue.trader().create_order(symbol, "limit", "buy", 10, 93)
    assert long.fetch_position(symbol).liquidation_price == D("94.736843")
    venue.net.set_index(symbol, "94.736843")
    assert long.fetch_position(symbol).contracts == 10
    venue.net.set_index(symbol, "94.736842")
    assert long.fetch_position(symbol) is None
    assert long.fetch_funding_rate(symbol).insurance == 30


def test_funding_moves_margin_from_longs_to_shorts(venue):
    symbol = venue.perpetual()
    venue.net.advance_time(D(3_600_000 - venue.admin.fetch_time() % 3_600_000) / 1000)
    long, short = open_pair_of_positions(venue, symbol, price=110, margin=500)
    rate = long.fetch_funding_rate(symbol)
    assert (rate.predicted, rate.rate) == (D("0.0625"), D("0.000625"))
    venue.net.advance_time(3_600)
    assert long.fetch_position(symbol).margin == D("499.375")
    assert short.fetch_position(symbol).margin == D("500.625")
    assert long.fetch_balance()["USDT"].used == D("499.375")
    rate = long.fetch_funding_rate(symbol)
    assert (rate.last, rate.index_fresh) == (D("0.0625"), True)


def test_a_stop_loss_sells_no_more_than_the_position(venue):
    symbol = venue.perpetual(index_price="1.7", **FEES)
    long, _ = open_pair_of_positions(venue, symbol, price="1.7", margin=5)
    bidder, stop = venue.trader(), {"kind": "stop_loss", "trigger_price": "1.4"}
    sell = (symbol, "market", "sell", 10)
    wrong_side = {**stop, "trigger_price": "1.8"}
    assert refusal(long.create_order, *sell, **wrong_side) == "INVALID_TRIGGER_PRICE"
    order = long.create_order(*sell, **stop)
    assert (order.status, order.trigger_price, order.reduce_only) == ("untriggered", D("1.4"), True)
    bidder.create_order(symbol, "limit", "buy", 4, "1.7")
    long.create_order(symbol, "market", "sell", 4, reduce_only=True)
    bidder.create_order(symbol, "limit", "buy", 20, "1.39")
    venue.net.set_index(symbol, "1.4")
    order = long.fetch_order(order.id, symbol)
    assert (order.status, order.filled, order.fee) == ("canceled", 6, D("0.02085"))
    assert long.fetch_position(symbol) is None


def test_a_stale_index_stops_new_positions(venue):
    symbol, alice = venue.perpetual(), venue.trader()
    venue.net.set_index(symbol, stale=True)
    assert refusal(alice.create_order, symbol, "limit", "buy", 1, 100) == "STALE_INDEX"


def test_subaccounts_hold_separate_positions(venue):
    symbol, alice = venue.perpetual(), venue.trader()
    alice.create_order(symbol, "limit", "buy", 2, 100, subaccount=7)
    alice.create_order(symbol, "market", "sell", 2, stp="none")
    assert alice.fetch_position(symbol).side == "short"
    assert alice.fetch_position(symbol, subaccount=7).side == "long"


def test_a_signed_order_fills_as_far_as_its_maker_s_funds(venue):
    symbol, maker, taker = venue.perpetual(**FEES), venue.trader(), venue.trader()
    order = maker.sign_order(symbol, "BUY", 10, 100, margin=200, expires_in=600)
    assert taker.fetch_order_states([order])[0].status == "UNFUNDED"
    maker.deposit(symbol, "USDT", 100)
    assert refusal(taker.fill_order, order, 10, 200, or_kill=True) == "FOK_NOT_FILLED"
    assert taker.fill_order(order, 10, 200).amount == 4
    assert maker.fetch_deposits(symbol) == {"USDT": (D("19.4"), 0)}
    venue.net.advance_time(600)
    assert taker.fetch_order_states([order])[0].status == "EXPIRED"


def test_a_signed_stop_does_not_outlive_its_position(venue):
    symbol = venue.perpetual()
    long, short = open_pair_of_positions(venue, symbol)
    stop = long.sign_order(symbol, "sell", 10, None, kind="stop_loss", trigger_price=96)
    assert long.fetch_order_states([stop])[0].status == "UNTRIGGERED"
    assert long.fetch_order_states([stop], index_price=96)[0].status == "FILLABLE"
    for seller, buyer in ((long, short), (short, long)):
        buyer.create_order(symbol, "limit", "buy", 10, 100)
        seller.create_order(symbol, "market", "sell", 10)
    assert long.fetch_position(symbol).contracts == 10
    assert long.fetch_order_states([stop], index_price=96)[0].status == "CANCELLED"
