import pytest

from tests.actors.spot.floor import SIGNER_KEY, buy, told
from tests.harness import ADMIN, ALICE, BOB, CAROL, NETWORK_ID, START_MS, Venue, pair, perpetual
from tidebook.actors.spawn import spawn
from tidebook.messages import addresses, limits
from tidebook.messages.addresses import FACTORY
from tidebook.messages.factory import (
    AccountInfo,
    AdvanceTime,
    CreateMarket,
    CreateToken,
    GetAccount,
    GetListings,
    PairRemoved,
    RaiseNonce,
    RemovePair,
    SetGlobalPause,
    SetRole,
    SetRouter,
    SetSigner,
)
from tidebook.messages.letters import GENESIS_SOURCE, Genesis, Letter
from tidebook.messages.markets import GetMarket, PairSpec, Rules
from tidebook.messages.tokens import TokenSpec

BTC = CreateToken(TokenSpec("BTC", 0, ADMIN))


def listing(base, quote, base_decimals=0, price_decimals=0, mode="OFF", **rules):
    spec = PairSpec(base, quote, base_decimals, 0, price_decimals, Rules(1, **rules), mode)
    return CreateMarket(spec)


def run(venue, *commands, account=ADMIN):
    return [told(venue.send(account, FACTORY, command)) for command in commands]


@pytest.fixture
def venue():
    venue = Venue(pair())
    yield venue
    assert venue.faults() == []


def test_a_new_pair_starts_in_its_mode_and_knows_the_registry(venue):
    run(venue, SetSigner(SIGNER_KEY, True), RaiseNonce(3), account=ALICE)
    assert run(venue, BTC, listing("BTC", "USD", mode="OPEN")) == ["Done", "Done"]
    market = addresses.market("BTC/USD")
    venue.fund(ALICE, "USD", 1)
    assert venue.ask(market, GetMarket()).spec.auction_mode == "OPEN"
    assert told(venue.send(ALICE, market, buy(1, 1), nonce=2)) == "refused NONCE_TOO_LOW"
    assert told(venue.send(ALICE, market, buy(1, 1), nonce=3, signer=SIGNER_KEY)) == "new"


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (CreateToken(TokenSpec("USD", 6, ADMIN)), "ALREADY_EXISTS"),
        (listing("ETH", "USD"), "ALREADY_EXISTS"),
        (listing("USD", "ETH"), "ALREADY_EXISTS"),
        (listing("BTC", "USD"), "UNKNOWN_SYMBOL"),
        (listing("USD", "USD"), "BAD_PARAMETER"),
        (listing("ETH", "USD", base_decimals=18), "BAD_PARAMETER"),
        (listing("ETH", "USD", min_cost=2, max_cost=1), "BAD_PARAMETER"),
        (CreateMarket(perpetual(decimals=0, insurance=1)), "BAD_PARAMETER"),
        (RemovePair("BTC/USD"), "UNKNOWN_SYMBOL"),
        (SetRole(ADMIN, "admin", False), "BAD_PARAMETER"),
        (RaiseNonce(0), "NONCE_TOO_LOW"),
        (buy(1, 1), "UNSUPPORTED"),
    ],
)
def test_a_refusal_changes_nothing(venue, command, code):
    before = venue.stored(FACTORY)
    assert run(venue, command) == [f"refused {code}"]
    assert venue.stored(FACTORY) == before


def test_a_removed_pair_stays_in_the_list_and_makes_room_for_its_inverse(venue):
    assert run(venue, *[RemovePair("ETH/USD")] * 2) == ["Done", "refused UNKNOWN_SYMBOL"]
    assert venue.take_events(FACTORY)[-1] == PairRemoved("ETH/USD")
    assert run(venue, listing("ETH", "USD", price_decimals=2)) == ["refused BAD_PARAMETER"]
    both = run(venue, listing("USD", "ETH"), listing("ETH", "USD"))
    assert both == ["Done", "refused ALREADY_EXISTS"]
    listed = [(x.spec.symbol, x.listed) for x in venue.ask(FACTORY, GetListings()).listings]
    assert listed[2:] == [("ETH/USD", False), ("USD/ETH", True)]


@pytest.mark.parametrize("command", [SetGlobalPause(True), RemovePair("ETH/USD")])
def test_the_reply_waits_until_the_market_has_confirmed(venue, command):
    venue.hold(venue.market)
    request = venue.submit(ADMIN, FACTORY, command)
    assert request not in venue.replies
    venue.letters.clear()
    venue.restart(FACTORY)
    venue.release()
    venue.resend()
    assert told(venue.replies[request]) == "Done"
    assert told(venue.send(ALICE, venue.market, buy(1, 1))) == "refused MARKET_PAUSED"


def test_an_admin_can_hand_over(venue):
    assert run(venue, SetRole(BOB, "admin", True), SetRole(ADMIN, "admin", False)) == ["Done"] * 2
    assert run(venue, BTC) == ["refused NOT_AUTHORIZED"]
    assert run(venue, BTC, account=BOB) == ["Done"]


def test_what_the_registry_says_of_an_account(venue):
    run(venue, SetRole(ALICE, "auction_admin", True), SetRouter(CAROL, ALICE))
    run(venue, SetSigner(BOB, True), RaiseNonce(9), account=ALICE)
    venue.restart(FACTORY)
    assert venue.ask(FACTORY, GetAccount(ALICE)) == AccountInfo(
        ["auction_admin"], [BOB], [CAROL], 9
    )
    assert venue.ask(FACTORY, GetAccount(BOB)) == AccountInfo([], [], [], 0)


def test_an_account_at_its_most_signer_keys_can_repeat_and_swap_one(venue):
    others = (SetSigner(n.to_bytes(32), True) for n in range(1, limits.MAX_SIGNER_KEYS))
    assert set(run(venue, *others, account=ALICE)) == {"Done"}
    changes = [(BOB, True), (CAROL, True), (BOB, True), (BOB, False), (CAROL, True)]
    outcomes = run(venue, *(SetSigner(*change) for change in changes), account=ALICE)
    assert outcomes == ["Done", "refused LIMIT_REACHED", "Done", "Done", "Done"]


def test_the_number_of_actors_is_bounded(venue):
    room = limits.MAX_ACTORS - len(venue.ask(FACTORY, GetListings()).listings)
    others = (CreateToken(TokenSpec(f"T{n}", 0, ADMIN)) for n in range(1, room))
    assert set(run(venue, *others)) == {"Done"}
    assert run(venue, BTC, listing("BTC", "USD")) == ["Done", "refused LIMIT_REACHED"]


def test_time_travel_adds_up_to_a_limit(venue):
    outcomes = run(venue, AdvanceTime(5), AdvanceTime(7), AdvanceTime(limits.MAX_DURATION_MS))
    assert outcomes == ["Done", "Done", "refused LIMIT_REACHED"]
    assert venue.ask(venue.market, GetMarket()).time_ms == START_MS + 12


def test_markets_take_turns_on_the_nodes_after_the_first():
    tokens = [TokenSpec(symbol, 0, ADMIN) for symbol in "ABCD"]
    pairs = [listing(base, "D").spec for base in "ABC"]
    genesis = Genesis(NETWORK_ID, True, ADMIN, 3, tokens, pairs, [])
    letter = Letter(GENESIS_SOURCE, FACTORY, 1, genesis)
    factory = spawn(letter, START_MS)
    factory.deliver(letter, START_MS)
    listings = factory.answer(GetListings(), START_MS).listings
    assert [x.node for x in listings] == [0, 0, 0, 0, 1, 2, 1]
