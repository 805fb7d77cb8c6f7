"""Numbers convert exactly, and whatever is not usable is refused with a code."""

import decimal
import inspect
import uuid
from decimal import Decimal as D

import pytest

from tests.clients.test_client_methods import public_methods
from tests.clients.venue import entry, refusal
from tidebook.clients import Client, Fill, Key, Prepared, Rejected, SignedOrder, TidebookError
from tidebook.clients.library.operations.terms import OrderOptions
from tidebook.messages.codes import Code
from tidebook.messages.nodes import GetNetwork
from tidebook.messages.tokens import Burn


def test_every_kind_of_number_goes_in_and_decimals_come_out(venue):
    alice = venue.trader()
    for amount, price in [("0.3", "2e3"), (0.3, 2000.0), (D("0.300"), 2000), (" .3", D("2E+3"))]:
        order = alice.create_order("ETH/USDT", "limit", "buy", amount, price)
        assert (repr(order.amount), repr(order.price)) == ("Decimal('0.3')", "Decimal('2000')")
    assert {type(n) for n in (order.filled, order.remaining, order.cost, order.fee)} == {D}


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"amount": 0.1 + 0.2}, "AMOUNT_PRECISION"),
        ({"amount": "1." + "0" * 40 + "1"}, "AMOUNT_PRECISION"),
        ({"amount": 0}, "AMOUNT_PRECISION"),
        ({"amount": -1}, "AMOUNT_PRECISION"),
        ({"amount": None}, "AMOUNT_PRECISION"),
        ({"price": "1.000000001"}, "PRICE_PRECISION"),
        ({"price": -1}, "PRICE_PRECISION"),
        ({"price": None}, "PRICE_PRECISION"),
        ({"type": "market", "price": 0}, "PRICE_PRECISION"),
        ({"amount": "1,5"}, "MALFORMED"),
        ({"amount": True}, "MALFORMED"),
        ({"amount": float("nan")}, "MALFORMED"),
        ({"amount": 2**128}, "MALFORMED"),
        ({"price": "1e999999999"}, "MALFORMED"),
        ({"side": "long"}, "MALFORMED"),
        ({"time_in_force": "DAY"}, "MALFORMED"),
        ({"client_id": "é" * 33}, "MALFORMED"),
        ({"client_id": b"id"}, "MALFORMED"),
        ({"leverage": 2}, "MALFORMED"),
        ({"postOnly": True}, "MALFORMED"),
        ({"quote_amount": 0}, "BAD_PARAMETER"),
        ({"symbol": "ETH-USDT"}, "UNKNOWN_SYMBOL"),
        ({"amount": 10**7}, "INSUFFICIENT_FUNDS"),
    ],
)
def test_a_bad_order_is_refused_with_its_code(venue, changes, code):
    alice = venue.trader()
    assert refusal(alice.create_order, **{**entry("ETH/USDT", "buy", 1, 1), **changes}) == code
    assert alice.fetch_open_orders("ETH/USDT") == []


@pytest.mark.parametrize(
    ("kind", "changes", "words"),
    [
        ("pair", {"price": None}, "A limit order needs a price."),
        ("pair", {"amount": None}, "An order needs an amount above zero."),
        ("pair", {"price": "1.3"}, "The price 1.3 is not a multiple of the tick, 0.25."),
        ("pair", {"amount": "1.2"}, "The amount 1.2 is not a multiple of the lot, 0.5."),
        ("pair", {"expires_in": 60}, "more than 60 s and at most 2,592,000 s ahead."),
        ("pair", {"expires_at": 1.5}, "PlaceOrder.expires_at_ms: Expected `int | null`"),
        ("pair", {"amount": 1_000, "expires_at": 1.5}, "PlaceOrder.expires_at_ms: Expected"),
        ("pair", {"post_only": True}, 'Use time_in_force="PO".'),
        ("pair", {"clientid": "a"}, "Did you mean 'client_id'?"),
        ("perpetual", {"reduce_only": "false"}, "MarginOptions.reduce_only: Expected `bool`"),
        ("perpetual", {"leverage": 50}, "The initial margin is 10%."),
        ("perpetual", {"trigger_price": 90}, "A trigger price needs a kind"),
    ],
)
def test_a_refusal_names_the_argument_and_the_rule(venue, kind, changes, words):
    symbol = venue.pair(tick="0.25", lot="0.5")[0] if kind == "pair" else venue.perpetual()
    with pytest.raises(Rejected) as caught:
        venue.trader().create_order(**{**entry(symbol, "buy", 1, 100), **changes})
    assert words in caught.value.message


def test_an_order_in_a_list_is_a_mapping_and_an_address_is_not_a_symbol(venue):
    alice = venue.trader()
    [result] = alice.create_orders([("ETH/USDT", "limit", "sell", 1, 2000)])
    assert result.code == "MALFORMED"
    assert "like market:ETH/USDT" in alice.send(Prepared("ETH/USDT", GetNetwork())).detail


def test_a_client_id_may_be_a_number_or_a_uuid(venue):
    alice = venue.trader()
    for name in (0, uuid.uuid4()):
        order = alice.create_order("ETH/USDT", "limit", "buy", 1, 1, client_id=name)
        assert order.client_id == str(name)
        assert alice.cancel_order(None, "ETH/USDT", client_id=name).id == order.id


def test_the_caller_s_decimal_context_rounds_nothing(venue):
    amount, price = D("123456789012.123456789012345678"), D("1234.56789")
    (symbol, base), perpetual = (
        venue.pair(lot="1e-18", tick="1e-8"),
        venue.perpetual(contract_size="0.25", index_price="1234.56"),
    )
    alice, bob = venue.trader(base, funds=10**15), venue.trader(funds=10**15)
    traps = [decimal.Inexact, decimal.Rounded, decimal.FloatOperation]
    with decimal.localcontext(prec=2, traps=traps):
        alice.create_order(symbol, "limit", "sell", amount, 1234.56789)
        assert bob.fetch_order_book(symbol).asks == [(price, amount)]
        order = bob.create_order(symbol, "limit", "buy", amount, price)
        assert order.cost == D("152415787516872.440467")
        assert alice.fetch_balance()[base].total == D("999876543210987.876543210987654322")
        assert bob.fetch_ticker(symbol).base_volume == bob.withdraw(symbol, base) == amount
        assert bob.fetch_market(symbol).round_price("1234.567890126") == D("1234.56789013")
        assert refusal(bob.deposit, symbol, base, "junk") == "MALFORMED"
        alice.create_order(perpetual, "limit", "sell", 12_345, "1234.56")
        bob.create_order(perpetual, "market", "buy", 12_345)
        position = bob.fetch_position(perpetual)
        assert (position.contracts, position.entry_price) == (12_345, D("1234.56"))


def test_rounding_helpers_give_what_the_market_takes(venue):
    alice = venue.trader()
    pair = alice.fetch_market(venue.pair(tick="0.25", lot="0.005")[0])
    modes = ("down", "nearest", "up")
    assert [pair.round_price("10.13", mode) for mode in modes] == [10, D("10.25"), D("10.25")]
    assert [pair.round_price(price) for price in ("10.125", "10.375")] == [10, D("10.5")]
    assert (pair.round_amount(0.1 + 0.2), pair.round_amount("0.004")) == (D("0.3"), 0)
    assert pair.round_amount("0.3001", "up") == D("0.305")
    assert refusal(pair.round_price, "junk") == refusal(pair.round_amount, 1, "half") == "MALFORMED"
    future = alice.fetch_market(venue.perpetual(contract_size="0.003", tick="0.1", lot=5))
    for market, expected in ((pair, (D("14.285"), D("33.25"))), (future, (10, D("33.3")))):
        amount, price = market.round_amount(100 / 7), market.round_price(100 / 3)
        order = alice.create_order(market.symbol, "limit", "buy", amount, price)
        assert (order.amount, order.price) == expected


JUNK = [None, "", "junk", "\ud800", "x" * 600_000, b"\xff", -1, 2**200, 1.5, [[]], {1: 2}, object()]


def test_no_argument_of_any_method_causes_a_stray_exception(venue):
    (pair, base), perpetual = venue.pair(), venue.perpetual()
    alice, other = venue.trader(base), Key.generate()
    order = alice.sign_order(perpetual, "buy", 1, 100)
    call = Prepared("node", GetNetwork())
    usable = {
        **entry(pair, "buy", 1, 1),
        **dict.fromkeys(("order", "left", "right"), order),
        **dict.fromkeys(("account", "to", "spender", "key", "router"), other),
        **dict.fromkeys(("id", "margin", "floor", "timeout", "seconds", "position_id"), 1),
        **{"orders": [order], "fills": [Fill(order, 1, 1)], "matches": [(order, order)]},
        **{"token": base, "decimals": 2, "ids": [1], "role": "feeder", "mode": "OFF"},
        **{"paused": False, "prices": {perpetual: 1}, "target": "factory", "command": Burn(1)},
        **{"call": call, "calls": [call], "error": None},
    }
    options = {"create_order": list(OrderOptions.__annotations__), "configure_market": ["tick"]}
    strays, codes = [], set()
    for name in sorted(public_methods(Client)):
        method = getattr(alice, name)
        named = [p for p in inspect.signature(method).parameters.values() if p.kind < p.VAR_KEYWORD]
        required = {p.name: usable[p.name] for p in named if p.default is p.empty}
        for symbol in (pair, perpetual) if "symbol" in required else (None,):
            given = {**required, "symbol": symbol} if symbol else required
            for parameter in [p.name for p in named] + options.get(name, []):
                for junk in JUNK:
                    try:
                        result = method(**{**given, parameter: junk})
                        if name == "send_all":
                            list(result)
                    except Rejected as error:
                        codes.add(error.code)
                    except Exception as error:
                        strays.append(f"{name}({parameter}={junk!r:.20}): {error!r:.80}")
    assert strays == []
    assert {"MALFORMED", "UNKNOWN_SYMBOL"} <= codes <= set(Code.__members__) - {"INTERNAL_ERROR"}


def test_an_empty_account_does_not_mean_one_s_own(venue):
    alice = venue.trader()
    assert refusal(alice.fetch_balance, account="") == "MALFORMED"
    assert refusal(venue.admin.create_token, "NEVER", 2, minter="") == "MALFORMED"
    assert refusal(Client, venue.net.endpoints, Key.dev(0), account="") == "MALFORMED"


def test_a_client_with_no_key_only_reads(venue):
    reader = venue.client(None)
    assert reader.fetch_balance(account=Key.dev(9))["ETH"].wallet == 1000
    assert refusal(reader.fetch_balance) == "NOT_AUTHORIZED"
    assert refusal(reader.create_order, "ETH/USDT", "limit", "buy", 1, 1) == "NOT_AUTHORIZED"
    assert refusal(reader.burn, "ETH", 1) == "NOT_AUTHORIZED"


@pytest.mark.parametrize(
    ("options", "code"),
    [
        *[({"endpoints": e}, "BAD_ENDPOINT") for e in (None, [], [7], "localhost", "http://a:1")],
        ({"endpoints": "tcp://exchange.invalid:1"}, "BAD_ENDPOINT"),
        *[({"timeout": t}, "BAD_PARAMETER") for t in (None, 0, float("nan"))],
        ({"key": "00" * 32}, "MALFORMED"),
        ({"router": b"0" * 32}, "MALFORMED"),
    ],
)
def test_a_client_is_not_made_from_bad_options(options, code):
    with pytest.raises(TidebookError) as caught:
        Client(**options)
    assert caught.value.code == code


def test_bytes_that_are_no_signed_order_are_refused():
    assert {refusal(SignedOrder.from_bytes, data) for data in (b"", b"\x92", "x")} == {"MALFORMED"}
