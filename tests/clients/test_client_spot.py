"""Spot trading as a user writes it."""

from decimal import Decimal as D

import pytest

from tests.clients.venue import CONFIG, entry, outcomes, refusal
from tidebook.clients import Balance, Key
from tidebook.node import LocalNetwork


def test_a_config_file_sets_fees_bounds_and_the_fill_cap(tmp_path):
    path = tmp_path / "network.toml"
    rules = 'min_cost = "1"\nmax_cost = "1500"\nmaker_fee = "0.002"\ntaker_fee = "0.003"\n'
    path.write_text(f"{CONFIG}{rules}max_fills = 15\n")
    with LocalNetwork(str(path), nodes=1, data=None) as net:
        alice, bob, symbol = net.client(0), net.client(1), "ETH/USDT"
        for amount, price, code in [
            (5, "0.1", "COST_TOO_SMALL"),
            (1000, 10, "COST_TOO_LARGE"),
            (10, "100.1234", "PRICE_PRECISION"),
            ("10.1234", 101, "AMOUNT_PRECISION"),
        ]:
            assert refusal(alice.create_order, symbol, "limit", "buy", amount, price) == code
        ask = alice.create_order(symbol, "limit", "sell", 15, 100)
        bought = bob.create_order(symbol, "market", "buy", 10)
        assert (bought.status, bought.cost, bought.fee) == ("filled", 1000, D("0.03"))
        ask = alice.cancel_order(ask.id, symbol)
        assert (ask.status, ask.filled, ask.remaining, ask.fee) == ("canceled", 10, 5, 2)
        assert alice.fetch_order(str(ask.id), symbol) == ask
        assert bob.fetch_balance()["ETH"] == Balance(1000, D("9.97"), 0, D("1009.97"))

        alice.create_orders([entry(symbol, "buy", 2, 10)] * 16)
        sold = bob.create_order(symbol, "limit", "sell", 32, 10)
        assert (sold.reason, sold.filled, sold.cost, sold.fee) == ("FILL_CAP", 30, 300, D("0.9"))
        assert net.audit().ok


@pytest.mark.parametrize(
    ("decimals", "quote_decimals", "lot", "tick", "amount", "price", "cost"),
    [
        (2, 8, "0.01", "1e-8", "2.13", "0.35016774", "0.74585728"),
        (8, 6, "0.1", "1e-6", "1.5", "1.234567", "1.85185"),
        (0, 18, 1, "1e-12", 3, "0.000000000007", "0.000000000021"),
        (18, 0, "1e-18", 1, "1.000000000000000001", 7, 7),
    ],
)
def test_tokens_of_any_decimals_trade_exactly(
    venue, decimals, quote_decimals, lot, tick, amount, price, cost
):
    quote = venue.token(quote_decimals)
    symbol, base = venue.pair(decimals, quote, lot=lot, tick=tick)
    seller, buyer = venue.trader(base), venue.trader(quote)
    seller.create_order(symbol, "limit", "sell", amount, price)
    assert buyer.fetch_order_book(symbol).asks == [(D(price), D(amount))]
    assert buyer.create_order(symbol, "limit", "buy", amount, price).cost == D(cost)
    assert seller.withdraw(symbol, quote) == D(cost)
    assert buyer.withdraw(symbol, base) == D(amount)


def test_each_time_in_force(venue):
    symbol, base = venue.pair()
    maker, taker = venue.trader(base), venue.trader()

    def buy(time_in_force):
        return taker.create_order(symbol, "limit", "buy", 5, 51, time_in_force=time_in_force)

    assert refusal(taker.create_order, symbol, "market", "buy", 1) == "NO_LIQUIDITY"
    maker.create_order(symbol, "limit", "sell", 2, 50)
    assert refusal(buy, "PO") == "POST_ONLY_WOULD_TAKE"
    assert refusal(buy, "FOK") == "FOK_NOT_FILLED"
    order = buy("IOC")
    assert (order.status, order.filled, order.remaining, order.cost) == ("canceled", 2, 3, 100)
    assert taker.fetch_order_book(symbol).bids == []
    assert taker.fetch_balance()["USDT"].used == 0
    assert buy("PO").status == "new"


def test_a_quote_amount_caps_an_order_or_stands_alone(venue):
    symbol, base = venue.pair(lot="1e-18")
    maker, taker = venue.trader(), venue.trader(base)
    maker.create_order(symbol, "limit", "buy", 5, 2000)
    capped = taker.create_order(symbol, "limit", "sell", 1, 2000, quote_amount="1999.999999")
    assert (capped.status, capped.cost) == ("filled", D("1999.999999"))
    alone = taker.create_order(symbol, "market", "sell", None, quote_amount=1000)
    assert (alone.status, alone.cost, alone.remaining) == ("filled", 1000, 0)
    assert alone.amount == alone.filled


def test_a_replace_that_is_refused_leaves_the_old_order(venue):
    symbol, _ = venue.pair()
    alice = venue.trader(funds=100)
    old = alice.create_order(symbol, "limit", "buy", 100, 1)
    assert refusal(alice.edit_order, old.id, symbol, 110, 1) == "INSUFFICIENT_FUNDS"
    assert alice.fetch_open_orders(symbol) == [old]
    new = alice.edit_order(old.id, symbol, 90, 1)
    assert alice.fetch_balance()["USDT"] == Balance(0, 10, 90, 100)
    assert refusal(alice.edit_order, old.id, symbol, 1, 1) == "ORDER_NOT_OPEN"
    assert refusal(alice.cancel_order, old.id, symbol) == "ORDER_NOT_OPEN"
    assert refusal(venue.trader().cancel_order, new.id, symbol) == "NOT_ORDER_OWNER"
    assert refusal(alice.fetch_order, 999, symbol) == "ORDER_NOT_FOUND"


def test_a_list_goes_on_after_a_reject(venue):
    symbol, base = venue.pair()
    results = venue.trader(base).create_orders(
        [
            entry(symbol, "buy", 1, 99, client_id="x"),
            entry(symbol, "buy", 1, "99.0001"),
            entry(symbol, "buy", "1e-19", 99),
            entry(symbol, "buy", 1, 98, client_id="x"),
            entry(symbol, "buy", 1, 98, max_fills=256),
            entry(symbol, "sell", 1, 99, params={"stp": "cancel_both"}),
        ]
    )
    assert results.atomic
    assert outcomes(results) == [
        ("new", None),
        ("rejected", "PRICE_PRECISION"),
        ("rejected", "AMOUNT_PRECISION"),
        ("rejected", "DUPLICATE_CLIENT_ID"),
        ("rejected", "MALFORMED"),
        ("canceled", "SELF_TRADE"),
    ]


def test_a_refusal_undoes_only_its_own_market_s_part_of_a_list(venue):
    (one, _), (two, _) = venue.pair(), venue.pair()
    alice = venue.trader(funds=100)
    old = alice.create_order(one, "limit", "buy", 1, 1)
    orders = [entry(one, "buy", 1, 2), entry(two, "buy", 1, 2), entry(one, "buy", 500, 2)]
    results = alice.create_orders([*orders, entry("NO/SUCH", "buy", 1, 1), None], cancel=[old])
    poor, unknown = ("rejected", "INSUFFICIENT_FUNDS"), ("rejected", "UNKNOWN_SYMBOL")
    malformed = ("rejected", "MALFORMED")
    assert outcomes(results) == [poor, poor, ("new", None), poor, unknown, malformed]
    assert not results.atomic
    assert alice.fetch_open_orders(one) == [old]


def test_a_list_of_cancels_has_a_result_for_each_entry(venue):
    symbol, _ = venue.pair()
    alice = venue.trader()
    alice.create_orders([entry(symbol, "buy", 1, 1, client_id=name) for name in "abc"])
    assert refusal(alice.cancel_orders, "12", symbol) == "MALFORMED"
    assert refusal(alice.cancel_orders, [], symbol, client_ids="ab") == "MALFORMED"
    assert refusal(alice.cancel_all_orders, "") == "UNKNOWN_SYMBOL"
    assert alice.cancel_orders([], symbol) == []
    assert outcomes(alice.cancel_orders([1, "junk", 1], symbol, client_ids=["b"])) == [
        ("canceled", None),
        ("rejected", "MALFORMED"),
        ("rejected", "ORDER_NOT_OPEN"),
        ("canceled", None),
    ]
    assert [order.client_id for order in alice.fetch_open_orders(symbol)] == ["c"]


def test_a_paused_market_does_not_keep_orders_open_on_the_others(venue):
    (paused, _), (running, _) = venue.pair(), venue.pair()
    alice = venue.trader()
    alice.create_orders([entry(paused, "buy", 1, 1), entry(running, "buy", 1, 1)])
    venue.admin.configure_market(paused, paused=True)
    assert refusal(alice.cancel_all_orders) == "MARKET_PAUSED"
    assert [order.symbol for order in alice.fetch_open_orders()] == [paused]


def test_an_auction_clears_at_one_price(venue):
    symbol, base = venue.pair(tick="0.01", lot="0.01", auction_mode="OPEN")
    seller, buyer, admin = venue.trader(base), venue.trader(), venue.admin
    asks = [(1000, "0.01"), (1000, "0.01"), (500, "0.02"), (501, "0.02")]
    bids = [("0.01", 500_000)] * 2 + [("0.01", 50_000), ("0.02", 50_000)] + [(5000, 1)] * 2
    seller.create_orders([entry(symbol, "sell", *ask) for ask in asks])
    buyer.create_orders([entry(symbol, "buy", *bid) for bid in bids])
    assert refusal(buyer.create_order, symbol, "market", "buy", 1) == "MARKET_ORDER_IN_AUCTION"
    assert refusal(admin.set_auction_mode, symbol, "LIVETRADING") == "BOOK_CROSSED"
    assert refusal(buyer.set_auction_mode, symbol, "MATCHING") == "NOT_AUTHORIZED"
    assert admin.set_auction_mode(symbol, "MATCHING").volume == 3001
    while admin.match_auction(symbol, 3).volume:
        pass
    assert {trade.price for trade in buyer.fetch_trades(symbol)} == {D("0.51")}
    book = buyer.fetch_order_book(symbol)
    assert (book.bids, book.asks) == ([(1, D("6999.05"))], [])


def test_a_router_earns_its_fee_on_external_funds(venue):
    symbol, base = venue.pair()
    key, router = Key.generate(), venue.trader()
    maker, taker = venue.trader(base, router=key), venue.trader(router=key)
    ask = (symbol, "limit", "sell", 2, 100)
    assert refusal(maker.create_order, *ask, book="router") == "UNKNOWN_ROUTER"
    venue.admin.set_router(key, router.account)
    assert maker.create_order(*ask, book="router").book == "router"
    assert taker.fetch_order_book(symbol).asks == []
    assert taker.fetch_order_book(symbol, book="router").asks == [(100, 2)]
    options = {"book": "router", "external_funds": True, "router_fee": "0.01"}
    assert taker.create_order(symbol, "market", "buy", 1, **options).status == "filled"
    balance = taker.fetch_balance()
    assert balance[base] == Balance(D("0.99"), 0, 0, D("0.99"))
    assert balance["USDT"] == Balance(999_900, 0, 0, 999_900)
    assert router.fetch_balance()[base].free == D("0.01")


def test_a_signer_key_trades_and_cannot_withdraw(venue):
    symbol, _ = venue.pair()
    owner, key = venue.trader(), Key.generate()
    bot, bid = venue.client(key, account=owner.account), (symbol, "limit", "buy", 1, 10)
    assert refusal(bot.create_order, *bid) == "NOT_AUTHORIZED"
    owner.bind_signer(key)
    assert refusal(bot.create_order, *bid) == "INSUFFICIENT_FUNDS"
    owner.approve("USDT", symbol, 100)
    order = bot.create_order(*bid)
    assert order.account == owner.account
    bot.cancel_order(order.id, symbol)
    assert refusal(bot.withdraw, symbol, "USDT") == "NOT_AUTHORIZED"
    assert refusal(bot.transfer, "USDT", 1, key) == "NOT_AUTHORIZED"
    owner.revoke_signer(key)
    assert refusal(bot.create_order, *bid) == "NOT_AUTHORIZED"


def test_raising_the_nonce_cancels_and_refuses_lower_orders(venue):
    symbol, _ = venue.pair()
    alice, bid = venue.trader(), (symbol, "limit", "buy", 1, 10)
    elsewhere = venue.client(venue.keys[alice])
    low, high = elsewhere.create_order(*bid), alice.create_order(*bid, nonce=5)
    alice.raise_nonce(5)
    assert alice.fetch_order(low.id, symbol).reason == "NONCE_TOO_LOW"
    assert alice.fetch_open_orders(symbol) == [high]
    assert refusal(alice.create_order, *bid, nonce=4) == "NONCE_TOO_LOW"
    assert refusal(elsewhere.create_order, *bid) == "NONCE_TOO_LOW"
    for client in (alice, elsewhere, venue.client(venue.keys[alice])):
        assert client.create_order(*bid).status == "new"


def test_an_order_expires_by_time_travel(venue):
    symbol, _ = venue.pair()
    alice, bid = venue.trader(), (symbol, "limit", "buy", 1, 10)
    for seconds in (0, -1, 60, "2592000.001", "60.0001"):
        assert refusal(alice.create_order, *bid, expires_in=seconds) == "BAD_EXPIRY"
    soon, late = (alice.create_order(*bid, expires_in=s) for s in ("60.001", 2_592_000))
    assert soon.expires_at == soon.timestamp + 60_001
    venue.net.advance_time(61)
    assert alice.fetch_order(soon.id, symbol).status == "expired"
    assert alice.fetch_open_orders(symbol) == [late]


def test_without_auto_approve_an_order_needs_an_allowance(venue):
    symbol, _ = venue.pair()
    alice, bid = venue.trader(auto_approve=False), (symbol, "limit", "buy", 1, 10)
    assert refusal(alice.create_order, *bid) == "INSUFFICIENT_FUNDS"
    assert refusal(alice.deposit, symbol, "USDT", 1) == "INSUFFICIENT_FUNDS"
    alice.approve("USDT", symbol, 15)
    assert alice.create_order(*bid).status == "new"
    assert alice.fetch_allowance("USDT", symbol) == 5
    assert refusal(alice.create_order, *bid) == "INSUFFICIENT_FUNDS"


def test_auto_approve_restores_an_allowance_that_was_lowered(venue):
    symbol, _ = venue.pair()
    alice, bid = venue.trader(), (symbol, "limit", "buy", 1, 10)
    alice.create_order(*bid)
    alice.approve("USDT", symbol, 0)
    assert alice.create_order(*bid).status == "new"
    venue.client(venue.keys[alice]).approve("USDT", symbol, 0)
    assert refusal(alice.create_order, *bid) == "INSUFFICIENT_FUNDS"
    assert alice.create_order(*bid).status == "new"


def test_history_is_paged_in_both_directions(venue):
    symbol, base = venue.pair()
    maker, taker = venue.trader(base), venue.trader()
    venue.net.advance_time(D(86_400_000 - maker.fetch_time() % 86_400_000) / 1000)
    for prices in ([10, 12, 9, 11], [20, 21, 22]):
        for price in prices:
            maker.create_order(symbol, "limit", "sell", 1, price)
            taker.create_order(symbol, "market", "buy", 1)
        venue.net.advance_time(7_200)

    def prices(rows):
        return [row.price for row in rows]

    trades = taker.fetch_trades(symbol)
    assert prices(trades) == [10, 12, 9, 11, 20, 21, 22]
    assert taker.fetch_trades(symbol, limit=2) == trades[-2:]
    assert taker.fetch_trades(symbol, limit=2, before=trades[-2].id) == trades[-4:-2]
    assert taker.fetch_my_trades(symbol, limit=3, after=trades[0].id) == trades[1:4]
    assert taker.fetch_trades(symbol, trades[4].timestamp, 2) == trades[4:6]
    first = maker.fetch_closed_orders(symbol, 4, after=0)
    assert prices(first + maker.fetch_closed_orders(symbol, after=first[-1].id)) == prices(trades)
    hours = taker.fetch_ohlcv(symbol, "1h")
    assert [candle[1:] for candle in hours] == [(10, 12, 9, 11, 4), (20, 22, 20, 22, 3)]
    assert taker.fetch_ohlcv(symbol, "1h", limit=1) == hours[1:]
    assert taker.fetch_ohlcv(symbol, "1h", 0, 1) == hours[:1]
    assert [candle[1:] for candle in taker.fetch_ohlcv(symbol, "1d")] == [(10, 22, 9, 22, 7)]


def test_a_book_and_open_orders_beyond_one_page_come_whole(venue):
    symbol, _ = venue.pair()
    alice, levels = venue.trader(), [(price, 1) for price in range(1_200, 0, -1)]
    for start in range(0, 1_200, 400):
        alice.create_orders(entry(symbol, "buy", 1, p) for p, _ in levels[start : start + 400])
    assert len(alice.fetch_open_orders(symbol)) == 1_200
    assert alice.fetch_order_book(symbol).bids == levels
    assert alice.fetch_order_book(symbol, 1_100).bids == levels[:1_100]
    assert alice.fetch_order_book(symbol, bids_below=1_199).bids == levels[2:]
    assert alice.fetch_order_book(symbol, 2, bids_below=1_199).bids == levels[2:4]
    assert len(alice.cancel_all_orders()) == 1_200
