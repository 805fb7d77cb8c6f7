"""Roles, signer keys and nonce floors."""

from typing import get_args

import pytest

from tests.actors.spot.floor import SIGNER_KEY, USD, buy, sell, told
from tests.harness import ADMIN, ALICE, BOB, CAROL, Venue, pair
from tidebook.messages import addresses, auctions, factory, markets, orders, tokens
from tidebook.messages.markets import PairSpec, Rules

MARKET = addresses.market("ETH/USD")
REFUSED = "refused NOT_AUTHORIZED"
EXAMPLES = {
    type(command): command
    for command in (
        factory.CreateToken(tokens.TokenSpec("BTC", 8, BOB)),
        factory.CreateMarket(pair()),
        factory.RemovePair("ETH/USD"),
        factory.SettlePerpetual("ETH/USD:USD"),
        factory.SetRole(BOB, "admin", True),
        factory.SetRouter(BOB, BOB),
        factory.SetFeeAccount(BOB),
        factory.SetGlobalPause(True),
        factory.AdvanceTime(1),
        factory.SetSigner(BOB, True),
        factory.RaiseNonce(1),
        markets.ConfigureMarket(paused=True),
        markets.MassCancel("buy", 1),
        markets.Deposit("USD", 1),
        markets.Withdraw("USD", 1),
        auctions.SetAuctionMode("OPEN"),
        auctions.SetAuctionPrice(1),
        auctions.MatchAuction(1),
        tokens.Mint(BOB, 1),
        tokens.Burn(1),
        tokens.Transfer(BOB, 1),
        tokens.Approve(BOB, 1),
        tokens.TransferFrom(ALICE, BOB, 1),
        buy(1, 1),
        orders.CancelOrder(1),
        orders.ReduceOrder(1, 1),
        orders.ReplaceOrder(1, 1, 1),
        orders.Batch([buy(1, 1)]),
        orders.CancelAll(),
        orders.SetDeadManSwitch(1),
    )
}
"""The tests run over the unions, so a new command fails here until it has an example."""

TARGETS = {
    **dict.fromkeys(get_args(factory.FactoryCommand), addresses.FACTORY),
    **dict.fromkeys(get_args(markets.MarketCommand | auctions.AuctionCommand), MARKET),
    **dict.fromkeys(get_args(orders.OrderCommand), MARKET),
    **dict.fromkeys(get_args(tokens.TokenCommand), USD),
}
TRADING = [*get_args(orders.OrderCommand), markets.Deposit]
OWN_KEY = [markets.Withdraw, factory.SetSigner, factory.RaiseNonce, *get_args(tokens.TokenCommand)]
ADMIN_ONLY = [kind for kind in TARGETS if kind not in TRADING + OWN_KEY]


def attempt(floor, account, kind, **signing):
    """The outcome. A refusal for want of authority must have changed nothing."""
    before = [floor.stored(address) for address in floor.actors]
    outcome = told(floor.send(account, TARGETS[kind], EXAMPLES[kind], **signing))
    assert outcome != REFUSED or [floor.stored(address) for address in floor.actors] == before
    return outcome


@pytest.mark.parametrize("kind", ADMIN_ONLY)
def test_an_admin_message_needs_an_admins_own_key(floor, kind):
    floor.bind_signer(ADMIN)
    floor.register(ADMIN, factory.SetRole(CAROL, "feeder", True))
    assert attempt(floor, BOB, kind) == REFUSED
    assert attempt(floor, CAROL, kind) == REFUSED
    assert attempt(floor, ADMIN, kind, signer=SIGNER_KEY) == REFUSED
    assert attempt(floor, BOB, kind, signer=ADMIN) == REFUSED
    assert attempt(floor, ADMIN, kind) != REFUSED


@pytest.mark.parametrize("kind", ADMIN_ONLY)
def test_an_auction_admin_runs_auctions_and_nothing_else(floor, kind):
    floor.register(ADMIN, factory.SetRole(BOB, "auction_admin", True))
    assert (attempt(floor, BOB, kind) != REFUSED) == (kind in get_args(auctions.AuctionCommand))
    floor.register(ADMIN, factory.SetRole(BOB, "auction_admin", False))
    assert attempt(floor, BOB, kind) == REFUSED


@pytest.mark.parametrize("kind", OWN_KEY)
def test_a_signer_key_moves_no_funds_away_and_grants_nothing(floor, kind):
    floor.fund(ADMIN, "USD", 10)
    floor.deposit(ADMIN, USD=5)
    floor.send(ALICE, USD, tokens.Approve(ADMIN, 1))
    floor.bind_signer(ADMIN)
    assert attempt(floor, ADMIN, kind, signer=SIGNER_KEY) == REFUSED
    assert attempt(floor, ADMIN, kind) in ("Done", "Withdrawn")


def test_a_signer_key_cannot_withdraw_from_behind_a_deposit(floor):
    floor.bind_signer(ALICE)
    floor.hold(USD)
    floor.start(ALICE, markets.Deposit("USD", 5))
    reply = floor.start(ALICE, markets.Withdraw("USD"), signer=SIGNER_KEY)
    floor.release()
    assert (told(reply()), floor.funds(ALICE)) == (REFUSED, {"USD": (5, 0)})


@pytest.mark.parametrize("kind", TRADING)
def test_a_signer_key_trades_for_its_account_while_it_is_bound(floor, kind):
    assert attempt(floor, ALICE, kind, signer=SIGNER_KEY) == REFUSED
    floor.bind_signer(ALICE)
    assert attempt(floor, ALICE, kind, signer=SIGNER_KEY) != REFUSED
    assert attempt(floor, BOB, kind, signer=SIGNER_KEY) == REFUSED
    floor.bind_signer(ALICE, bound=False)
    assert attempt(floor, ALICE, kind, signer=SIGNER_KEY) == REFUSED


def test_a_nonce_is_a_floor_and_not_a_counter(floor):
    for nonce in (7, 4, 5, 5):
        floor.do(ALICE, buy(1, 1), nonce=nonce)
    floor.do(BOB, buy(1, 1))
    floor.restart()
    floor.register(ALICE, factory.RaiseNonce(5))
    assert floor.reports()[-1] == (2, "canceled NONCE_TOO_LOW")
    assert floor.queue("buy") == [1, 3, 4, 5]
    assert told(floor.do(ALICE, buy(1, 1), nonce=4)) == "refused NONCE_TOO_LOW"
    assert told(floor.do(ALICE, orders.ReplaceOrder(1, 1, 2), nonce=4)) == "refused NONCE_TOO_LOW"
    assert told(floor.do(ALICE, orders.CancelOrder(1), nonce=0)) == "canceled"
    assert told(floor.register(ALICE, factory.RaiseNonce(5))) == "refused NONCE_TOO_LOW"


def test_a_nonce_floor_reaches_a_pending_order(floor):
    floor.hold(USD)
    low, high = (floor.start(ALICE, buy(1, 1), nonce=nonce) for nonce in (1, 2))
    floor.register(ALICE, factory.RaiseNonce(2))
    assert floor.open_orders(ALICE) == [(2, "pending")]
    floor.release()
    assert (told(low()), told(high())) == ("refused NONCE_TOO_LOW", "new")


def test_a_nonce_floor_cancels_on_every_market():
    venue = Venue(pair(), PairSpec("ETH", "EUR", 0, 0, 0, Rules(1)))
    venue.fund(ALICE, "ETH", 2)
    both = [MARKET, addresses.market("ETH/EUR")]
    assert [told(venue.send(ALICE, market, sell(1, 1))) for market in both] == ["new", "new"]
    venue.send(ALICE, addresses.FACTORY, factory.RaiseNonce(1))
    assert [told(venue.take_events(m)[-1]) for m in both] == ["canceled NONCE_TOO_LOW"] * 2
