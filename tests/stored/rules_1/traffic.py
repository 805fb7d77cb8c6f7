"""Traffic that reaches each behaviour of rules 1 that rules 2 changed, and asserts that it did.

It runs only under the release of rules 1. `make.py` says how.
"""

import random
from contextlib import contextmanager, suppress
from decimal import Decimal as D

from tidebook.clients import Client, Key, OutcomeUnknown, Rejected

from .stage import (
    ADMIN,
    AUCTION,
    BIDDER,
    CLOSER,
    CROWD,
    ENTRANT,
    LONG,
    MAKER,
    OTHER,
    OVERSIZED,
    PAIR,
    PAUSED,
    PERPETUAL,
    SHORT,
    SIGNER,
    SLOW,
    STOPPER,
    TRADER,
    YEAR_S,
)

SEED = 1
RANDOM_STEPS = 300
DECADES_S = 50 * YEAR_S


@contextmanager
def refused(*codes):
    try:
        yield
    except Rejected as refusal:
        code = refusal.code
    else:
        code = None
    assert code in codes, code


class Floor:
    """The accounts, and the steps that many cases share."""

    def __init__(self, net):
        self.net = net
        self.clients = [net.client(number) for number in range(ADMIN)]
        self.admin = net.admin()
        self.trader, self.other, self.maker = (self.clients[n] for n in (TRADER, OTHER, MAKER))
        self._subaccounts = iter(range(100, 1_000))

    def fresh_subaccount(self):
        return next(self._subaccounts)

    def index(self, price, symbol=PERPETUAL):
        self.admin.set_index(symbol, price)

    def rules(self, **settings):
        self.admin.configure_market(PERPETUAL, **settings)

    def next_epoch(self):
        self.admin.advance_time(3_601 - self.admin.fetch_time() // 1_000 % 3_600)

    def open(self, d, amount=100, leverage=10, client=None, symbol=PERPETUAL, **options):
        """A position from 2000, against `other` at no leverage."""
        self.other.create_order(symbol, "limit", d.closes, amount, 2000, **options)
        order = (client or self.trader).create_order(
            symbol, "limit", d.opens, amount, 2000, leverage=leverage, **options
        )
        assert order.status == "filled"

    def bid(self, d, price, amount=100, symbol=PERPETUAL, **options):
        """An order that a position of this direction can close against."""
        return self.maker.create_order(symbol, "limit", d.opens, amount, price, **options)

    def stop(self, d, amount=100, client=None, **options):
        options |= {"kind": "stop_loss", "trigger_price": d(1950)}
        return (client or self.trader).create_order(
            PERPETUAL, "market", d.closes, amount, **options
        )

    def close(self, d, amount=100):
        return self.trader.create_order(PERPETUAL, "market", d.closes, amount, reduce_only=True)

    def position(self):
        return self.trader.fetch_position(PERPETUAL)

    def fate(self, order):
        order = self.trader.fetch_order(order.id, order.symbol)
        return order.reason or order.status

    def last_trade(self):
        return self.trader.fetch_trades(PERPETUAL, limit=1)[0]

    def clear(self):
        """Leaves the perpetual with no order and no position, at an index of 2000."""
        for client in self.trader, self.other, self.maker:
            if client.fetch_open_orders(PERPETUAL):
                client.cancel_all_orders(PERPETUAL)
        if self.admin.fetch_funding_rate(PERPETUAL).index_price != 2000:
            self.index(2000)
        owners = {Key.dev(n).public.hex(): client for n, client in enumerate(self.clients)}
        for held in self.admin.fetch_positions(PERPETUAL, everyone=True):
            side = "sell" if held.side == "long" else "buy"
            options = {"reduce_only": True, "subaccount": held.subaccount, "stp": "none"}
            owners[held.account].create_order(
                PERPETUAL, "limit", side, held.contracts, 2000, **options
            )
        assert self.admin.fetch_positions(PERPETUAL, everyone=True) == []


def many(client, count, symbol, type, side, amount, price=None, **options):
    order = {"symbol": symbol, "type": type, "side": side, "amount": amount, "price": price}
    results = client.create_orders([order | options] * count)
    assert not any(isinstance(result, Rejected) for result in results), results
    return results


# Cases on a perpetual, each for a long and for a short.


def liquidation_comes_before_the_stop(f, d):
    f.open(d)
    stop = f.stop(d)
    f.bid(d, d(1890))
    f.index(d(1890))
    assert (f.fate(stop), f.last_trade().kind, f.position()) == ("LIQUIDATED", "liquidation", None)


def a_stop_dies_on_its_owners_order(f, d):
    f.open(d)
    stop = f.stop(d)
    f.bid(d, d(1940))
    f.trader.create_order(PERPETUAL, "limit", d.opens, 1, d(1945), subaccount=1)
    f.index(d(1949))
    assert (f.fate(stop), f.position().contracts) == ("SELF_TRADE", 100)


def a_stop_dies_on_an_empty_book(f, d):
    f.open(d)
    stop = f.stop(d)
    f.index(d(1949))
    f.bid(d, d(1948))
    f.index(d(1948))
    assert (f.fate(stop), f.position().contracts) == ("NO_LIQUIDITY", 100)


def a_liquidation_that_fills_nothing_cancels_exits(f, d):
    f.open(d)
    options = {"kind": "take_profit", "trigger_price": d(2100)}
    profit = f.trader.create_order(PERPETUAL, "market", d.closes, 100, **options)
    f.index(d(1890))
    assert (f.fate(profit), f.position().contracts) == ("LIQUIDATED", 100)


def no_close_while_new_orders_are_paused(f, d):
    f.open(d)
    f.bid(d, d(1890))
    f.rules(new_orders_paused=True)
    with refused("NEW_ORDERS_PAUSED"):
        f.close(d)
    f.index(d(1890))
    assert f.last_trade().kind == "liquidation"
    f.rules(new_orders_paused=False)


def no_close_or_stop_in_post_only_mode(f, d):
    f.open(d)
    stop = f.stop(d)
    f.bid(d, d(1890))
    f.rules(post_only=True)
    with refused("POST_ONLY_MARKET"):
        f.close(d)
    f.index(d(1940))
    assert f.fate(stop) == "untriggered"
    f.index(d(1890))
    assert f.fate(stop) == "LIQUIDATED"
    f.rules(post_only=False)


def size_rules_block_a_close(f, d):
    f.open(d, 5)
    f.bid(d, d(1990))
    f.rules(lot=10)
    with refused("AMOUNT_PRECISION"):
        f.close(d, 5)
    f.rules(lot=1, min_cost=200)
    with refused("COST_TOO_SMALL"):
        f.close(d, 5)
    f.rules(min_cost="none", max_cost=50)
    with refused("COST_TOO_LARGE"):
        f.close(d, 5)
    f.rules(max_cost="none")


def a_plain_close_needs_margin(f, d):
    poor = f.clients[CLOSER]
    subaccount = f.fresh_subaccount()
    f.open(d, client=poor, subaccount=subaccount)
    wallet = poor.fetch_balance()["USDT"].wallet
    poor.transfer("USDT", wallet, Key.dev(ADMIN))
    close = PERPETUAL, "limit", d.closes, 100, d(2010)
    with refused("INSUFFICIENT_FUNDS"):
        poor.create_order(*close, subaccount=subaccount)
    f.admin.transfer("USDT", wallet, Key.dev(CLOSER))
    order = poor.create_order(*close, subaccount=subaccount)
    assert poor.fetch_deposits(PERPETUAL, subaccount=subaccount)["USDT"][1] > 1_900
    poor.cancel_order(order.id, PERPETUAL)


def a_rejected_edit_loses_the_order(f, d):
    f.open(d)
    options = {"kind": "stop_loss", "trigger_price": d(1950)}
    stop = f.trader.create_order(PERPETUAL, "limit", d.closes, 100, d(1940), **options)
    with refused("PRICE_PRECISION"):
        f.trader.edit_order(stop.id, PERPETUAL, 100, d("1940.005"))
    assert f.trader.fetch_open_orders(PERPETUAL) == []


def a_market_order_fills_far_from_the_index(f, d):
    f.maker.create_order(PERPETUAL, "limit", d.closes, 10, d(3500))
    order = f.trader.create_order(PERPETUAL, "market", d.opens, 10, leverage=10)
    assert (order.status, f.last_trade().price) == ("filled", d(3500))


def a_stop_fills_far_from_the_index(f, d):
    f.open(d, leverage=1)
    stop = f.stop(d)
    f.bid(d, d(20))
    f.index(d(1950))
    assert (f.fate(stop), f.last_trade().price) == ("filled", d(20))


def a_fired_entry_is_refused(f, d):
    options = {"kind": "stop_limit_profit", "trigger_price": d(2100), "leverage": 10}
    entry = f.trader.create_order(
        PERPETUAL, "market", d.opens, 100, subaccount=f.fresh_subaccount(), **options
    )
    f.maker.create_order(PERPETUAL, "limit", d.closes, 100, d("2100.01"))
    f.index(d(2100))
    assert f.fate(entry).startswith("INSUFFICIENT_")


def an_entry_is_refused_for_the_margin_that_the_market_chose(f, d):
    f.maker.create_order(PERPETUAL, "limit", d.closes, 100, d(2001), leverage=10)
    f.maker.create_order(PERPETUAL, "limit", d.closes, 100, d(2003))
    f.index(d("2001.01" if d is LONG else "2002"))
    with refused("INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE", "INSUFFICIENT_MARGIN_FOR_INDEX_PRICE"):
        f.trader.create_order(PERPETUAL, "market", d.opens, 100, leverage=10)


def the_book_shows_an_oversized_exit(f, d):
    f.open(d, 1)
    f.trader.create_order(PERPETUAL, "limit", d.closes, 1_000_000, d(2001), reduce_only=True)
    book = f.trader.fetch_order_book(PERPETUAL)
    assert book.bids + book.asks == [(d(2001), 1_000_000)]
    assert f.bid(d, d(2001), 5).filled == 1


def a_reduction_goes_below_min_cost(f, d):
    f.rules(min_cost=100)
    assert f.maker.reduce_order(f.bid(d, d(1990)).id, PERPETUAL, 99).remaining == 1
    f.rules(min_cost="none")


def a_signed_order_outlives_all_but_its_own_cancel(f, d):
    key = Key(bytes([7] * 32))
    f.trader.bind_signer(key)
    with Client(f.net.endpoints, key, account=Key.dev(TRADER)) as signer:
        order = signer.sign_order(PERPETUAL, d.opens, 10, 2000, expires_in=10 * YEAR_S)
    f.trader.cancel_all_orders(PERPETUAL)
    f.trader.cancel_all_orders_after(PERPETUAL, seconds=1)
    f.admin.advance_time(2)
    f.trader.revoke_signer(key)
    f.trader.bind_signer(key)
    assert f.other.fill_order(order, 10, 200).amount == 10


def a_paused_market_marks_a_position_bankrupt(f, d):
    f.open(d, leverage=2)
    f.rules(paused=True)
    f.index(d(20))
    f.index(2000)
    assert f.position().bankrupt
    f.rules(paused=False)
    assert (f.position(), f.last_trade().kind) == (None, "deleverage")


def a_market_that_was_down_acts_on_each_old_index(f, d):
    f.open(d)
    f.bid(d, d(1850))
    feeder = f.net.admin(timeout=0.5)
    feeder.set_index(PERPETUAL, 2000)
    f.net.kill(1)
    for price in d(1880), 2000:
        with suppress(OutcomeUnknown):
            feeder.submit_prices({PERPETUAL: price})
    f.net.restart(1)
    f.index(2000)
    assert (f.position(), f.last_trade().kind) == (None, "liquidation")


def trades_set_the_funding(f, d):
    f.next_epoch()
    f.open(d, 10)
    f.maker.create_order(PERPETUAL, "limit", d.closes, 1, d(3900))
    f.maker.create_order(PERPETUAL, "market", d.opens, 1, subaccount=1, stp="none")
    f.next_epoch()
    assert round(f.admin.fetch_funding_rate(PERPETUAL).last, 5) == d.sign * D("0.0125")


def a_caller_liquidates_and_vaporizes(f, d):
    f.admin.configure_perpetual(PERPETUAL, auto_liquidate=False)
    f.open(d)
    profit = {"kind": "take_profit", "trigger_price": d(2100)}
    leaving = f.trader.create_order(PERPETUAL, "market", d.closes, 100, **profit)
    f.index(d(1890))
    f.bid(d, d(1890), 30)
    caller, position = f.clients[BIDDER], f.position().id
    assert caller.liquidate(PERPETUAL, position).to_liquidator > 0
    assert f.fate(leaving) == "LIQUIDATED"
    offer = f.maker.sign_order(PERPETUAL, d.opens, 20, d(1890))
    assert caller.liquidate(PERPETUAL, position, [offer]).contracts == 20
    f.index(d(1700))
    assert caller.vaporize(PERPETUAL, position).contracts == 50
    f.admin.configure_perpetual(PERPETUAL, auto_liquidate=True)


def a_bankrupt_position_is_deleveraged_past_a_near_bid(f, d):
    f.open(d)
    f.bid(d, d("1798.99"))
    f.index(d(1799))
    assert (f.last_trade().kind, f.other.fetch_position(PERPETUAL)) == ("deleverage", None)


def one_update_does_unbounded_work(f, d):
    """For the long by stops, some of which are undone, and for the short by a liquidation."""
    f.open(d, 320)
    many(f.maker, 320, PERPETUAL, "limit", d.opens, 1, d(1890))
    first = f.last_trade().id
    if d is LONG:
        stop = {"kind": "stop_loss", "trigger_price": 1950}
        undone = many(f.trader, 3, PERPETUAL, "market", "sell", 101, time_in_force="FOK", **stop)
        many(f.trader, 201, PERPETUAL, "market", "sell", 2, **stop)
        f.index(1949)
        assert {f.fate(order) for order in undone} == {"FOK_NOT_FILLED"}
    else:
        f.index(d(1890))
    assert (f.last_trade().id - first, f.position()) == (320, None)


FOR_BOTH_DIRECTIONS = [
    liquidation_comes_before_the_stop,
    a_stop_dies_on_its_owners_order,
    a_stop_dies_on_an_empty_book,
    a_liquidation_that_fills_nothing_cancels_exits,
    no_close_while_new_orders_are_paused,
    no_close_or_stop_in_post_only_mode,
    size_rules_block_a_close,
    a_plain_close_needs_margin,
    a_rejected_edit_loses_the_order,
    a_market_order_fills_far_from_the_index,
    a_stop_fills_far_from_the_index,
    a_fired_entry_is_refused,
    an_entry_is_refused_for_the_margin_that_the_market_chose,
    the_book_shows_an_oversized_exit,
    a_reduction_goes_below_min_cost,
    a_signed_order_outlives_all_but_its_own_cancel,
    a_paused_market_marks_a_position_bankrupt,
    a_market_that_was_down_acts_on_each_old_index,
    trades_set_the_funding,
    a_caller_liquidates_and_vaporizes,
    a_bankrupt_position_is_deleveraged_past_a_near_bid,
    one_update_does_unbounded_work,
]


# Cases that have no direction.


def a_stale_index_holds_free_funds(f):
    f.admin.set_index(PERPETUAL, stale=True)
    with refused("STALE_INDEX"):
        f.trader.withdraw(PERPETUAL, "USDT", 1)
    f.index(2000)


def a_perpetual_cannot_be_delisted(f):
    with refused("UNKNOWN_SYMBOL"):
        f.admin.remove_pair(PERPETUAL)


def two_prices_far_apart_make_an_index(f):
    f.admin.grant_role(Key.dev(MAKER), "feeder")
    f.admin.submit_prices({SLOW: 2_000})
    f.maker.submit_prices({SLOW: 2_000_000})
    assert f.admin.fetch_funding_rate(SLOW).index_price == 1_001_000
    f.index(2000, SLOW)


def a_pair_takes_dust_loses_edits_and_charges_any_fee(f):
    for d in LONG, SHORT:
        order = f.trader.create_order(PAIR, "limit", d.opens, 1, 2000)
        assert f.trader.reduce_order(order.id, PAIR, "0.999").remaining == D("0.001")
        with refused("PRICE_PRECISION"):
            f.trader.edit_order(order.id, PAIR, 1, "2000.005")
        assert f.trader.fetch_order(order.id, PAIR).status == "canceled"

        order = f.trader.create_order(PAIR, "limit", d.opens, 1, 2000)
        f.admin.configure_market(PAIR, maker_fee="0.999999")
        f.other.create_order(PAIR, "market", d.closes, 1)
        received = 1 if d is LONG else 2000
        assert f.trader.fetch_order(order.id, PAIR).fee == received * D("0.999999")
        f.admin.configure_market(PAIR, maker_fee="0.001")


def one_list_does_unbounded_work(f):
    """The first 130 orders each work out 100 fills, and are then rejected."""
    many(f.maker, 101, PAIR, "limit", "sell", "0.01", 2000)
    buy = {"symbol": PAIR, "type": "limit", "side": "buy", "amount": 1, "price": 2000}
    *rejected, last = f.trader.create_orders([*[buy | {"min_receive": 2}] * 130, buy])
    assert ({order.reason for order in rejected}, last.filled) == ({"MIN_RECEIVE_NOT_MET"}, 1)
    f.maker.cancel_all_orders(PAIR)


def an_account_has_any_number_of_triggers(f):
    waits = {"kind": "stop_limit_profit", "trigger_price": 3000}
    for count in 500, 500, 1:
        many(f.trader, count, PERPETUAL, "limit", "buy", 1, 3000, **waits)
    assert len(f.trader.cancel_all_orders(PERPETUAL)) == 1_001


def orders_leave_an_auction_while_it_matches(f):
    f.admin.set_auction_mode(AUCTION, "OPEN")
    bidder = f.clients[BIDDER]
    many(f.maker, 2, AUCTION, "limit", "sell", 1, 10)
    f.maker.create_order(AUCTION, "limit", "buy", 1, 12)
    leavers = [
        f.trader.create_order(AUCTION, "limit", "buy", 1, 11),
        bidder.create_order(AUCTION, "limit", "buy", 1, 11),
        f.other.create_order(AUCTION, "limit", "buy", 1, 11, expires_in=120),
    ]
    f.admin.set_auction_mode(AUCTION, "MATCHING")
    assert f.admin.match_auction(AUCTION, 1).matching_began
    f.trader.cancel_all_orders_after(AUCTION, seconds="0.001")
    bidder.raise_nonce(1)
    f.admin.advance_time(120)
    assert [f.fate(order) for order in leavers] == ["DEAD_MAN_SWITCH", "NONCE_TOO_LOW", "expired"]
    f.admin.set_auction_mode(AUCTION, "OFF")
    f.maker.cancel_all_orders(AUCTION)


WITHOUT_DIRECTION = [
    a_stale_index_holds_free_funds,
    a_perpetual_cannot_be_delisted,
    two_prices_far_apart_make_an_index,
    a_pair_takes_dust_loses_edits_and_charges_any_fee,
    one_list_does_unbounded_work,
    an_account_has_any_number_of_triggers,
    orders_leave_an_auction_while_it_matches,
]


def trade_at_random(f):
    """On the pair, and on the perpetual that is paused in the end."""
    rng, index = random.Random(SEED), 2000
    for _ in range(RANDOM_STEPS):
        client, symbol = rng.choice(f.clients[:4]), rng.choice([PAIR, PAUSED, PAUSED])
        d, action = rng.choice([LONG, SHORT]), rng.random()
        middle = 2000 if symbol == PAIR else index
        price = middle - d.sign * rng.randint(-25, 40)
        amount = rng.randint(1, 40) * (D("0.01") if symbol == PAIR else 1)
        held = client.fetch_position(symbol) if symbol == PAUSED else None
        orders = client.fetch_open_orders(symbol)
        with suppress(Rejected):
            if action < 0.1:
                index += rng.randint(-90, 90)
                f.index(index, PAUSED)
            elif action < 0.12:
                f.next_epoch()
            elif action < 0.16 and orders:
                client.cancel_order(rng.choice(orders).id, symbol)
            elif action < 0.2 and orders:
                client.reduce_order(rng.choice(orders).id, symbol, amount)
            elif action < 0.25 and orders:
                client.edit_order(rng.choice(orders).id, symbol, amount, price)
            elif action < 0.42 and held:
                d = LONG if held.side == "long" else SHORT
                kind, away = rng.choice([("stop_loss", -1), ("take_profit", 1)])
                trigger = int(held.entry_price) + d.sign * away * rng.randint(2, 80)
                type, limit = rng.choice([("market", None), ("limit", trigger)])
                options = {"kind": kind, "trigger_price": trigger}
                client.create_order(symbol, type, d.closes, amount, limit, **options)
            else:
                type, limit = rng.choice([("market", None), *[("limit", price)] * 4])
                options = {
                    "time_in_force": rng.choice([*["GTC"] * 6, "IOC", "FOK", "PO"]),
                    "stp": rng.choice(["cancel_taker", "cancel_maker", "cancel_both", "none"]),
                    "expires_in": rng.choice([None, None, None, 600]),
                }
                if symbol == PAUSED:
                    options["leverage"] = rng.choice([2, 5, 10, 10])
                    options["reduce_only"] = rng.random() < 0.1
                    if rng.random() < 0.15:
                        options["kind"] = rng.choice(["stop_limit_profit", "stop_limit_loss"])
                        options["trigger_price"] = index + rng.randint(-60, 60)
                client.create_order(symbol, type, d.opens, amount, limit, **options)
    for client in f.clients[:4]:
        client.cancel_all_orders(PAIR)
    assert len(f.admin.fetch_trades(PAIR)) > 10
    kinds = {trade.kind for trade in f.admin.fetch_trades(PAUSED, limit=1_000)}
    assert kinds >= {"book", "liquidation"}, kinds


# The state that the next release finds.


def leave_a_paused_market_after_a_clawback(f):
    def positions():
        return f.admin.fetch_positions(PAUSED, everyone=True)

    index = f.admin.fetch_funding_rate(PAUSED).index_price
    loser, winner = f.clients[STOPPER], f.clients[CLOSER]
    loser.deposit(PAUSED, "USDT", 1_000)
    winner.fill_order(loser.sign_order(PAUSED, "buy", 100, index, leverage=10), 100, 10_000)
    f.admin.configure_market(PAUSED, paused=True)
    costs = [position.cost for position in positions()]
    f.index(index / 2, PAUSED)
    assert [position.cost for position in positions()] != costs
    f.admin.set_index(PAUSED, index, stale=True)
    assert {position.bankrupt for position in positions()} == {True, False}


def leave_orders_on_the_perpetual(f):
    """Every trade is at the index, so the open epoch pays nothing whenever it ends."""
    oversized, closer, entrant, stopper, crowd = (
        f.clients[n] for n in (OVERSIZED, CLOSER, ENTRANT, STOPPER, CROWD)
    )
    for d in LONG, SHORT:
        own = {"subaccount": d.subaccount}
        f.open(d, 5, 2, oversized, **own)
        f.open(d, 100, 2, closer, **own)
        f.open(d, 100, 10, stopper, **own)
        for amount, price in (1_000_000, 2300), (2, 2290), (7, 2310):
            oversized.create_order(
                PERPETUAL, "limit", d.closes, amount, d(price), reduce_only=True, **own
            )
        closer.create_order(PERPETUAL, "limit", d.closes, 100, d(2350), **own)
        f.stop(d, client=stopper, **own)
        waits = {"kind": "stop_limit_profit", "trigger_price": d(2100), "leverage": 10}
        entrant.create_order(PERPETUAL, "market", d.opens, 100, **waits, **own)
    f.open(SHORT, 201, 2, crowd)
    many(crowd, 201, PERPETUAL, "limit", "buy", 1, 1000, reduce_only=True)
    crowd.cancel_all_orders_after(PERPETUAL, seconds=DECADES_S)

    f.open(LONG, symbol=SLOW)
    f.bid(LONG, 1850, symbol=SLOW)


def leave_signed_orders(f):
    signer = f.clients[SIGNER]
    signer.deposit(PERPETUAL, "USDT", 1_000)
    signed = {
        name: signer.sign_order(PERPETUAL, "buy", 10, 2000, expires_in=DECADES_S)
        for name in ("partly filled", "cancelled", "unseen")
    }
    f.maker.fill_order(signed["partly filled"], 4, 80)
    signer.cancel_signed_order(signed["cancelled"])
    return signed


def leave_orders_on_the_pairs(f):
    f.admin.configure_market(PAIR, max_expiry=2 * DECADES_S)
    f.trader.create_order(PAIR, "limit", "sell", 1, 2000, client_id="cheap", expires_in=DECADES_S)
    dust = f.trader.create_order(PAIR, "limit", "buy", 1, 1900, client_id="dust")
    f.trader.reduce_order(dust.id, PAIR, "0.999")
    f.admin.configure_market(PAIR, maker_fee="0.1")
    f.trader.create_order(PAIR, "limit", "sell", 1, 2000, client_id="dear")

    f.admin.set_auction_mode(AUCTION, "OPEN")
    many(f.maker, 3, AUCTION, "limit", "sell", 2, 10)
    f.clients[BIDDER].create_order(AUCTION, "limit", "buy", 6, 12, client_id="bid")
    f.admin.set_auction_mode(AUCTION, "MATCHING")
    assert f.admin.match_auction(AUCTION, 1).volume == 4


def run(net):
    """Returns the signed orders that are left, by name."""
    f = Floor(net)
    f.next_epoch()
    for client in f.clients[:4]:
        for symbol in PAIR, PERPETUAL, PAUSED:
            client.deposit(symbol, "USDT", 100_000)
        client.deposit(PAIR, "ETH", 100)
    trade_at_random(f)

    # A clean stop writes snapshots. A node that is killed later replays all that follows.
    for node in 0, 1:
        net.restart(node)

    for case in FOR_BOTH_DIRECTIONS:
        for d in LONG, SHORT:
            case(f, d)
            f.clear()
    for case in WITHOUT_DIRECTION:
        case(f)

    # After two epochs with no trade, no payment is due and none shows as the last.
    f.next_epoch()
    f.next_epoch()
    leave_a_paused_market_after_a_clawback(f)
    leave_orders_on_the_perpetual(f)
    leave_orders_on_the_pairs(f)
    return leave_signed_orders(f)
