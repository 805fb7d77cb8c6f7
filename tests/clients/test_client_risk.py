"""Risk models, settling, and what the client does for the rules that protect a trader."""

from decimal import Decimal as D

import pytest

from tests.clients.venue import entry, refusal
from tidebook.clients import Key, Rejected
from tidebook.messages import limits
from tidebook.messages.risk import RiskSettings


def settings_of(market):
    return [getattr(market, name) for name in RiskSettings.__struct_fields__]


def message(call, *args, **kwargs):
    with pytest.raises(Rejected) as caught:
        call(*args, **kwargs)
    return caught.value.message


def long_and_short(venue, symbol):
    """Of 10 contracts at 100. The long has a margin of 100."""
    long, short = venue.trader(), venue.trader()
    short.create_order(symbol, "limit", "sell", 10, 100)
    long.create_order(symbol, "market", "buy", 10, leverage=10)
    return long, short


def test_a_market_shows_the_settings_that_have_an_effect(venue):
    admin, spread = venue.admin, D("0.05")
    symbol = venue.perpetual()
    assert settings_of(admin.fetch_market("ETH/USDT")) == [None] * 7
    assert settings_of(admin.fetch_market(symbol)) == ["classic", *[None] * 5, spread]

    venue.net.admin().configure_perpetual(symbol, risk_model="protected", price_band="0.03")
    admin.configure_perpetual(symbol, impact_notional="0.5", liquidation_fee=0, max_index_jump=1)
    changed = ["protected", D("0.03"), D("0.5"), 0, D("0.02"), 1, spread]
    assert settings_of(admin.fetch_market(symbol)) == changed
    admin.configure_perpetual(symbol, risk_model="classic")
    admin.configure_perpetual(symbol, risk_model="protected")
    assert settings_of(admin.fetch_market(symbol)) == changed

    symbol = venue.perpetual(risk_model="protected", insurance_slippage=0, max_feeder_spread=1)
    created = ["protected", D("0.1"), 10_000, D("0.01"), 0, D("0.2"), 1]
    assert settings_of(admin.fetch_market(symbol)) == created


def test_a_setting_that_would_do_nothing_is_refused(venue):
    admin, symbol = venue.admin, venue.perpetual()
    assert "no effect" in message(venue.perpetual, price_band="0.1")
    assert "no effect" in message(admin.configure_perpetual, symbol, liquidation_fee=0)
    assert "is a pair" in message(venue.pair, risk_model="protected")
    assert refusal(admin.configure_perpetual, "ETH/USDT", risk_model="classic") == "UNSUPPORTED"
    assert "'protected'?" in message(admin.configure_perpetual, symbol, risk_model="protect")
    for name in ("risk_model", "price_band", "auto_liquidate"):
        assert "Use configure_perpetual" in message(admin.configure_market, symbol, **{name: 1})
    assert "configure_perpetual" not in message(admin.configure_market, symbol, max_feeder_spread=1)


def test_a_rejection_for_the_band_names_the_limit(venue):
    symbol = venue.perpetual(contract_size="0.1")
    alice, bob = venue.trader(), venue.trader()
    alice.fetch_market(symbol)
    venue.admin.configure_perpetual(symbol, risk_model="protected", price_band="0.05")
    venue.admin.set_index(symbol, "100.11")
    assert message(alice.create_order, symbol, "limit", "buy", 1, "105.12") == (
        "The price 105.12 is outside the price band. "
        "A buy may be at most 5% above the index, 100.11, so the highest price is 105.11."
    )
    stop = {"kind": "stop_limit_profit", "trigger_price": 80}
    low, waiting, met, highest = alice.create_orders(
        [
            entry(symbol, "sell", 1, "95.10"),
            entry(symbol, "sell", 1, 75, **stop),
            entry(symbol, "buy", 1, 106, **stop),
            entry(symbol, "buy", 1, "105.11"),
        ]
    )
    assert low.message.endswith("below the index, 100.11, so the lowest price is 95.11.")
    assert waiting.message.endswith("its trigger price, 80, so the lowest price is 76.")
    assert met.message.endswith("the index, 100.11, so the highest price is 105.11.")

    assert "highest price is 105.11" in message(alice.edit_order, highest.id, symbol, 1, 200)
    assert alice.fetch_order(highest.id, symbol) == highest
    bob.create_order(symbol, "limit", "sell", 1, 110)
    assert message(alice.create_order, symbol, "market", "buy", 1).startswith("The best ask is out")


def test_a_rejection_for_too_many_orders_names_the_limit(venue):
    symbol = venue.perpetual()
    long, _ = long_and_short(venue, symbol)
    exits = [entry(symbol, "sell", 1, 110, reduce_only=True)] * (limits.MAX_REDUCE_ONLY_ORDERS + 1)
    assert "A position may have 200 reduce-only orders." in long.create_orders(exits)[-1].message
    venue.admin.configure_market(symbol, max_open_orders=3)
    assert message(long.create_order, symbol, "limit", "buy", 1, 90) == (
        f"An account may have 3 open orders on {symbol}."
    )


def test_a_jump_shows_as_a_held_index_until_it_is_confirmed(venue):
    admin, symbol = venue.admin, venue.perpetual(risk_model="protected", contract_size="0.1")

    def after(price):
        admin.submit_prices({symbol: price})
        funding = admin.fetch_funding_rate(symbol)
        return funding.index_price, funding.index_fresh, funding.held_index

    assert after(150) == (100, False, 150)
    admin.advance_time(10)
    assert after(151) == (151, True, None)


def test_a_forced_close_says_what_the_owner_kept(venue):
    symbol = venue.perpetual(risk_model="protected", auto_liquidate=False)
    (long, _), keeper = long_and_short(venue, symbol), venue.trader()
    keeper.fund_insurance(symbol, 100)
    position = long.fetch_position(symbol)
    keeper.create_order(symbol, "limit", "buy", 5, 94)
    keeper.create_order(symbol, "limit", "buy", 5, 88)
    venue.admin.set_index(symbol, 94)
    done = keeper.liquidate(symbol, position.id, amount=5)
    assert (done.to_liquidator, done.to_insurance, done.to_owner) == (
        D("2.35"),
        D("2.35"),
        D("15.3"),
    )
    assert long.withdraw(symbol, "USDT") == done.to_owner
    venue.admin.set_index(symbol, 89)
    done = keeper.vaporize(symbol, position.id)
    assert (done.contracts, done.to_insurance, done.to_owner) == (5, -5, 0)


def test_a_signed_order_keeps_to_the_present_max_expiry(venue):
    symbol, alice = venue.perpetual(), venue.trader()
    alice.deposit(symbol, "USDT", 1_000)
    venue.admin.configure_market(symbol, max_expiry=600)
    assert refusal(alice.sign_order, symbol, "buy", 1, 100, expires_in="600.001") == "BAD_EXPIRY"
    assert "at most 600 s" in message(alice.sign_order, symbol, "buy", 1, 100)
    longest = alice.sign_order(symbol, "buy", 1, 100, expires_in=600)
    assert alice.fetch_order_states([longest])[0].status == "FILLABLE"


def test_cancelling_everywhere_ends_signed_orders_but_not_later_ones(venue):
    symbol, paused, alice = venue.perpetual(), venue.perpetual(paused=True), venue.trader()
    alice.deposit(symbol, "USDT", 1_000)
    earlier = alice.sign_order(symbol, "buy", 1, 100)
    in_a_pause = alice.sign_order(paused, "buy", 1, 100)
    assert alice.cancel_all_orders() == []
    later = alice.sign_order(symbol, "buy", 1, 100)
    states = alice.fetch_order_states([earlier, later])
    assert [state.status for state in states] == ["CANCELLED", "FILLABLE"]

    assert [state.status for state in alice.fetch_order_states([in_a_pause])] == ["CANCELLED"]
    assert venue.client(Key.generate()).cancel_all_orders() == []
    assert venue.client(Key.generate(), account=alice.account).cancel_all_orders() == []


def test_a_settled_perpetual_keeps_its_funds_in_sight_and_in_reach(venue):
    admin, symbol = venue.admin, venue.perpetual()
    long, short = long_and_short(venue, symbol)
    bid = short.create_order(symbol, "limit", "buy", 1, 50)
    assert refusal(admin.settle_perpetual, symbol) == "MARKET_NOT_PAUSED"
    assert refusal(admin.settle_perpetual, "ETH/USDT") == "UNKNOWN_SYMBOL"
    admin.configure_market(symbol, paused=True)
    admin.submit_prices({symbol: 105})
    assert refusal(long.settle_perpetual, symbol) == "NOT_AUTHORIZED"
    admin.settle_perpetual(symbol)

    market = {market.symbol: market for market in long.fetch_markets()}[symbol]
    assert (market.listed, market.active) == (False, False)
    assert short.fetch_order(bid.id, symbol).reason == "ADMIN_CANCEL"
    assert short.fetch_positions() == short.fetch_open_orders() == short.cancel_all_orders() == []
    assert long.fetch_balance()["USDT"].free == long.withdraw(symbol, "USDT") == 150
    short.withdraw(symbol, "USDT")
    assert short.fetch_balance()["USDT"].wallet == 1_000_000 - 50

    # A feeder that is still running must neither fail nor change the record.
    admin.submit_prices({symbol: 106})
    assert long.fetch_funding_rate(symbol).index_price == 105
