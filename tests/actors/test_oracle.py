"""Feeders' prices, the median, the quorum and staleness."""

import pytest
from msgspec.structs import replace

from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE, ERIN, START_MS, Venue, perpetual
from tidebook.messages.addresses import FACTORY, ORACLE, market
from tidebook.messages.codec import Malformed
from tidebook.messages.codes import Code
from tidebook.messages.factory import AdvanceTime, CreateMarket, SetRole, SetSigner
from tidebook.messages.oracle import (
    FeedOpened,
    GetIndex,
    IndexSet,
    PriceSubmitted,
    Quote,
    SetIndex,
    SubmitPrices,
)
from tidebook.messages.orders import PlaceOrder
from tidebook.messages.outcomes import Done
from tidebook.messages.perpetuals import GetPerpetual, IndexChanged

ETH, BTC = "ETH/USD:USD", "BTC/USD:USD"
DOLLAR = 10**18
FEEDERS = ALICE, BOB, CAROL, DAVE


def oracle(dev=False, **options):
    eth = perpetual(**options)
    venue = Venue(eth, replace(eth, underlying="BTC"), dev=dev)
    for feeder in FEEDERS:
        venue.send(ADMIN, FACTORY, SetRole(feeder, "feeder", True))
    return venue


def quote(venue, feeder, dollars, age_ms=0):
    prices = SubmitPrices([Quote(ETH, dollars * DOLLAR, venue.wall_ms - age_ms)])
    return venue.send(feeder, ORACLE, prices)


def index(venue, symbol=ETH):
    """As the market has it: (dollars, fresh)."""
    info = venue.ask(market(symbol), GetPerpetual())
    return info.index / 10**6, info.index_fresh


def test_a_new_market_gets_a_feed():
    venue = oracle()
    venue.take_events(ORACLE)
    venue.send(ADMIN, FACTORY, CreateMarket(replace(perpetual("7"), underlying="DOT")))
    assert venue.take_events(ORACLE) == [FeedOpened("DOT/USD:USD", 7 * DOLLAR, 3600)]
    venue.send(ALICE, ORACLE, SubmitPrices([Quote("DOT/USD:USD", 8 * DOLLAR, START_MS)]))
    assert index(venue, "DOT/USD:USD") == (8, True)


def test_a_price_is_answered_once_the_market_has_acted():
    venue = oracle()
    venue.take_events(ORACLE)
    venue.hold(venue.market)
    price = Quote(ETH, 101 * DOLLAR, START_MS - 5)
    request = venue.submit(ALICE, ORACLE, SubmitPrices([price]))
    assert request not in venue.replies
    venue.restart(ORACLE)
    venue.release()

    assert venue.replies[request] == Done()
    expected = IndexSet(ETH, 101 * DOLLAR, START_MS, START_MS + 59_995)
    assert venue.take_events(ORACLE) == [PriceSubmitted(ALICE, price), expected]
    assert venue.ask(ORACLE, GetIndex(ETH)) == expected
    assert venue.take_events()[-1] == IndexChanged(101 * 10**6, START_MS + 59_995)


def test_the_index_is_the_median_of_each_feeders_latest_price():
    venue, medians = oracle(), []
    for feeder, dollars in [(ALICE, 100), (BOB, 103), (CAROL, 9000), (DAVE, 1), (CAROL, 2)]:
        venue.pass_time(1)
        quote(venue, feeder, dollars)
        venue.restart(ORACLE)
        medians.append(index(venue)[0])
    assert medians == [100, 101.5, 103, 101.5, 51]


def test_old_prices_and_revoked_feeders_leave_the_median():
    venue = oracle()
    quote(venue, ALICE, 1)
    venue.pass_time(60_000)
    quote(venue, BOB, 2)
    assert index(venue) == (2, True)
    venue.send(ADMIN, FACTORY, SetRole(BOB, "feeder", False))
    quote(venue, CAROL, 4)
    assert index(venue) == (4, True)
    assert quote(venue, BOB, 2, -1).code is Code.NOT_AUTHORIZED


def test_an_index_needs_a_quorum_and_is_fresh_while_a_quorum_of_its_prices_is():
    venue = oracle(quorum=2)
    venue.pass_time(100_000)
    assert quote(venue, ALICE, 110) == Done()
    assert index(venue) == (100, False)
    venue.pass_time(10_000)
    quote(venue, BOB, 112)
    venue.pass_time(49_999)
    assert index(venue) == (111, True)
    venue.pass_time(1)
    quote(venue, BOB, 114)
    assert index(venue) == (111, False)


@pytest.mark.parametrize("max_age_ms", [60_000, 900_000])
def test_a_market_stops_without_prices_and_resumes_with_one(max_age_ms):
    venue, bid = oracle(max_index_age_ms=max_age_ms), PlaceOrder("buy", "limit", 1, 10**6)
    venue.fund(ERIN, "USD", 10**9)
    venue.pass_time(max_age_ms - 1)
    assert venue.send(ERIN, venue.market, bid).status == "new"
    venue.pass_time(1)
    assert venue.send(ERIN, venue.market, bid).code is Code.STALE_INDEX
    quote(venue, ALICE, 100)
    assert venue.send(ERIN, venue.market, bid).status == "new"


@pytest.mark.parametrize(
    ("bad", "code"),
    [
        (Quote(ETH, 0, START_MS), Code.BAD_PRICE),
        (Quote(ETH, 10**12 - 1, START_MS), Code.BAD_PRICE),
        (Quote(ETH, DOLLAR, START_MS - 1_000), Code.BAD_PRICE),
        (Quote(ETH, DOLLAR, START_MS - 1_001), Code.BAD_PRICE),
        (Quote(ETH, DOLLAR, START_MS + 1_001), Code.BAD_PRICE),
        (Quote(BTC, DOLLAR, START_MS), Code.BAD_PRICE),
        (Quote("XRP/USD:USD", DOLLAR, START_MS), Code.UNKNOWN_SYMBOL),
    ],
    ids=["zero", "below an atom", "same time", "older", "early", "twice", "unknown"],
)
def test_one_bad_price_refuses_the_whole_request(bad, code):
    venue = oracle()
    quote(venue, ALICE, 101, age_ms=1_000)
    before = venue.actors[ORACLE].body()
    prices = SubmitPrices([Quote(BTC, DOLLAR, START_MS), bad])
    assert venue.send(ALICE, ORACLE, prices).code is code
    assert venue.actors[ORACLE].body() == before
    assert (index(venue), index(venue, BTC)) == ((101, True), (100, True))


def test_a_price_may_be_almost_a_minute_old_or_a_second_early():
    venue = oracle()
    assert quote(venue, ALICE, 1, age_ms=60_000).code is Code.BAD_PRICE
    assert quote(venue, ALICE, 1, age_ms=59_999) == quote(venue, ALICE, 1, age_ms=-1_000) == Done()


@pytest.mark.parametrize("dollars", [-1, -100])
def test_a_negative_price_does_not_decode(dollars):
    with pytest.raises(Malformed):
        quote(oracle(), ALICE, dollars)


def test_a_price_needs_a_feeders_own_key():
    venue = oracle()
    venue.send(ALICE, FACTORY, SetSigner(ERIN, True))
    prices = SubmitPrices([Quote(ETH, DOLLAR, START_MS)])
    assert venue.send(ERIN, ORACLE, prices).code is Code.NOT_AUTHORIZED
    assert venue.send(ALICE, ORACLE, prices, signer=ERIN).code is Code.NOT_AUTHORIZED


@pytest.mark.parametrize(
    ("dev", "account", "command", "code"),
    [
        (False, ADMIN, SetIndex(ETH, DOLLAR), Code.DEV_ONLY),
        (True, ALICE, SetIndex(ETH, DOLLAR), Code.NOT_AUTHORIZED),
        (True, ADMIN, SetIndex(ETH, 0), Code.BAD_PRICE),
        (True, ADMIN, SetIndex("XRP/USD:USD", DOLLAR), Code.UNKNOWN_SYMBOL),
        (True, ADMIN, PlaceOrder("buy", "limit", 1, 1), Code.UNSUPPORTED),
    ],
)
def test_setting_the_index_is_for_a_development_networks_admin(dev, account, command, code):
    venue = oracle(dev)
    assert venue.send(account, ORACLE, command).code is code
    assert index(venue) == (100, True)


def test_an_unknown_market_has_no_index():
    assert oracle().ask(ORACLE, GetIndex("XRP/USD:USD")).code is Code.UNKNOWN_SYMBOL


def test_a_development_index_stays_fresh_until_it_is_made_stale():
    venue = oracle(dev=True)
    venue.send(ADMIN, ORACLE, SetIndex(ETH, 90 * DOLLAR))
    venue.send(ADMIN, FACTORY, AdvanceTime(10**10))
    assert (index(venue), index(venue, BTC)) == ((90, True), (100, True))
    venue.send(ADMIN, ORACLE, SetIndex(ETH, None, stale=True))
    assert index(venue) == (90, False)


def test_feeders_keep_the_wall_clock_after_time_travel():
    venue = oracle(dev=True)
    venue.send(ADMIN, FACTORY, AdvanceTime(10**10))
    quote(venue, ALICE, 90)
    venue.pass_time(59_999)
    assert index(venue) == (90, True)
    venue.pass_time(1)
    assert index(venue) == (90, False)


@pytest.mark.parametrize("restarts", [False, True])
def test_prices_count_again_once_a_clock_that_was_a_year_ahead_is_set_right(restarts):
    venue, year_ms = oracle(), 365 * 86_400_000
    venue.pass_time(year_ms)
    venue.pass_time(61_000 - year_ms)
    for address in (ORACLE, market(ETH)) if restarts else ():
        venue.restart(address)
    assert index(venue) == (100, False)
    assert quote(venue, ALICE, 101) == Done()
    assert index(venue) == (101, True)
    venue.wall_ms += 60_000
    assert index(venue) == (101, False)


def test_a_price_from_a_clock_that_was_a_year_ahead_neither_counts_nor_bars_its_feeder():
    venue, year_ms = oracle(), 365 * 86_400_000
    venue.pass_time(year_ms)
    assert quote(venue, ALICE, 200) == Done()
    venue.pass_time(-year_ms)
    assert (quote(venue, BOB, 100), index(venue)) == (Done(), (100, True))
    assert (quote(venue, ALICE, 102), index(venue)) == (Done(), (101, True))
