from decimal import Decimal

import pytest

from tidebook.messages.errors import TidebookError
from tidebook.messages.limits import MAX_AMOUNT
from tidebook.messages.market_config import pair_spec, perpetual_spec, rule_changes
from tidebook.messages.markets import ConfigureMarket, PairSpec, PerpetualSpec, Rules

DECIMALS = {"ETH": 18, "USDT": 6}


def pair(symbol="ETH/USDT", **settings):
    return pair_spec(symbol, DECIMALS, **{"tick": "0.01", "lot": "0.001"} | settings)


def perpetual(symbol="XAU/USDT:USDT", **settings):
    return perpetual_spec(symbol, DECIMALS, **{"tick": "0.01", "index_price": 2000} | settings)


def test_a_pair_needs_only_a_tick_and_a_lot():
    assert pair() == PairSpec("ETH", "USDT", 18, 6, 8, Rules(tick=10**6, lot=10**15))


def test_a_perpetual_needs_no_token_for_its_underlying():
    assert perpetual() == PerpetualSpec("XAU", "USDT", 6, 2000 * 10**18, Rules(tick=10_000))


def test_every_rule_has_a_plain_name_and_unit():
    settings = {
        "tick": 0.1,
        "lot": Decimal("0.5"),
        "min_cost": 10,
        "max_cost": "1e6",
        "maker_fee": "0.001",
        "taker_fee": 0.002,
        "gas_fee": "0.25",
        "storage_deposit": "2",
        "max_fills": 7,
        "max_slippage": "none",
        "max_open_orders": 9,
        "min_expiry": 1.5,
        "max_expiry": 3600,
        "market_orders": False,
        "post_only": True,
        "new_orders_paused": True,
        "paused": True,
    }
    fields = (10**7, 5 * 10**17, 10**7, 10**12, 1000, 2000, 250_000, 2_000_000, 7, 10**6, 9)
    fields += (1500, 3_600_000, False, True, True, True)
    assert len(settings) == len(Rules.__struct_fields__)
    assert pair(**settings).rules == Rules(*fields)
    assert rule_changes(pair(), **settings) == ConfigureMarket(*fields)


def test_every_term_of_a_perpetual_has_a_plain_name_and_unit():
    spec = perpetual(
        lot=5,
        contract_size="0.01",
        maintenance_margin="0.02",
        initial_margin="0.04",
        funding_interval=600,
        relayer_share="0.25",
        insurance="500",
        insurance_target="900",
        max_open_interest=1000,
        auto_liquidate=False,
        max_index_age=900,
        quorum=3,
    )
    terms = (
        10**16,
        20_000,
        40_000,
        600,
        250_000,
        500 * 10**6,
        900 * 10**6,
        1000,
        False,
        900_000,
        3,
    )
    assert spec == PerpetualSpec("XAU", "USDT", 6, 2000 * 10**18, Rules(100, 5), *terms)


def test_price_decimals_grow_to_hold_the_tick():
    spec = pair(tick="0.00000000025")
    assert (spec.price_decimals, spec.rules.tick) == (11, 25)


def test_none_lifts_a_bound():
    spec = perpetual(max_cost=None, insurance_target="None", max_open_interest="none")
    assert spec.rules.max_cost == 0
    assert spec.insurance_target == spec.max_open_interest == MAX_AMOUNT


def test_words_and_symbols_match_in_any_letter_case():
    spec = pair(" eth / usdt ", auction_mode="open")
    assert (spec.symbol, spec.auction_mode) == ("ETH/USDT", "OPEN")


def test_changes_hold_only_what_was_given_in_the_scale_of_the_market():
    assert rule_changes(perpetual(contract_size="0.01"), tick="0.5") == ConfigureMarket(tick=5000)


def change(**settings):
    return rule_changes(perpetual(), **settings)


@pytest.mark.parametrize(
    ("make", "settings", "message"),
    [
        (pair, {"makerfee": 0}, "Did you mean 'maker_fee'"),
        (pair, {"symbol": "ETHUSDT"}, "cannot name a market"),
        (pair, {"symbol": "ETH/USDT:USDT"}, "names a perpetual"),
        (pair, {"symbol": "ETH/USD"}, "no token USD.* Did you mean 'USDT'"),
        (pair, {"symbol": "ETH/ETH"}, "must differ"),
        (pair, {"tick": 0}, "must be above 0"),
        (pair, {"tick": "1e-37"}, "at most 36 decimals"),
        (pair, {"tick": "1e999999999"}, "not a usable number"),
        (pair, {"tick": 1 << 100_000}, "out of range"),
        (pair, {"tick": True}, "not a usable number"),
        (pair, {"lot": "1e21"}, "too large"),
        (pair, {"min_cost": "0.0000001"}, "at most 6 decimals"),
        (pair, {"min_cost": 5, "max_cost": 4}, "minimum cost is above"),
        (pair, {"taker_fee": "-0.001"}, "must be 0 or more"),
        (pair, {"taker_fee": "0.2%"}, "with no unit"),
        (pair, {"max_fills": 10_001}, "The most is 10000"),
        (pair, {"paused": 1}, "neither true nor false"),
        (pair, {"auction_mode": "opne"}, "Did you mean 'OPEN'"),
        (perpetual, {"symbol": "ETH/USDT"}, "Write it as ETH/USDT:USDT"),
        (perpetual, {"symbol": "X U/USDT:USDT"}, "cannot name a token"),
        (perpetual, {"contract_size": "0.00001"}, "Times contract_size"),
        (perpetual, {"lot": "0.5"}, "whole number"),
        (perpetual, {"maintenance_margin": "0.2"}, "at most the initial margin"),
        (perpetual, {"gas_fee": 1}, "no gas fee"),
        (change, {"initial_margin": "0.2"}, "not among the rules"),
        (change, {"tick": None}, "not a usable number"),
    ],
)
def test_a_setting_converts_exactly_or_is_refused(make, settings, message):
    with pytest.raises(TidebookError, match=message) as refusal:
        make(**settings)
    assert refusal.value.code == "BAD_PARAMETER"
