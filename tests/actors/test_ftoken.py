import pytest

from tests.actors.spot.floor import USD, told
from tests.harness import ADMIN, ALICE, BOB, CAROL, Venue, pair
from tidebook.messages import addresses, limits
from tidebook.messages.letters import Pay
from tidebook.messages.markets import Deposit, GetMarket, Withdraw
from tidebook.messages.orders import CancelAll
from tidebook.messages.tokens import (
    Approve,
    Approved,
    Burn,
    Burned,
    GetToken,
    GetWallet,
    Mint,
    Minted,
    Transfer,
    TransferFrom,
    Transferred,
    Wallet,
)


@pytest.fixture
def venue():
    """Alice has 100, of which Bob may take 30."""
    venue = Venue(pair())
    venue.send(ADMIN, USD, Mint(ALICE, 100))
    venue.send(ALICE, USD, Approve(BOB, 30))
    venue.take_events(USD)
    yield venue
    assert venue.faults() == []


@pytest.mark.parametrize(
    ("account", "command", "event", "wallets", "allowance"),
    [
        (ADMIN, Mint(BOB, 5), Minted(BOB, 5), [100, 5, 0], 30),
        (ALICE, Burn(100), Burned(ALICE, 100), [0, 0, 0], 30),
        (ALICE, Transfer(BOB, 40), Transferred(ALICE, BOB, 40), [60, 40, 0], 30),
        (ALICE, Transfer(ALICE, 40), Transferred(ALICE, ALICE, 40), [100, 0, 0], 30),
        (ALICE, Approve(BOB, 7), Approved(ALICE, BOB, 7), [100, 0, 0], 7),
        (ALICE, Approve(BOB, 0), Approved(ALICE, BOB, 0), [100, 0, 0], 0),
        (BOB, TransferFrom(ALICE, CAROL, 20), Transferred(ALICE, CAROL, 20), [80, 0, 20], 10),
    ],
)
def test_a_command_and_its_effect(venue, account, command, event, wallets, allowance):
    assert told(venue.send(account, USD, command)) == "Done"
    venue.restart(USD)
    assert venue.take_events(USD) == [event]
    assert [venue.wallet(owner, "USD") for owner in (ALICE, BOB, CAROL)] == wallets
    assert venue.ask(USD, GetWallet(ALICE, BOB)) == Wallet(wallets[0], allowance)
    assert venue.ask(USD, GetToken()).supply == sum(wallets)


@pytest.mark.parametrize(
    ("account", "command", "code"),
    [
        (ALICE, Mint(ALICE, 1), "NOT_AUTHORIZED"),
        (ADMIN, Mint(ALICE, limits.MAX_AMOUNT - 99), "LIMIT_REACHED"),
        (ALICE, Burn(101), "INSUFFICIENT_FUNDS"),
        (ALICE, Transfer(BOB, 101), "INSUFFICIENT_FUNDS"),
        (ALICE, Transfer(BOB, 0), "BAD_PARAMETER"),
        (BOB, TransferFrom(ALICE, BOB, 31), "INSUFFICIENT_FUNDS"),
        (CAROL, TransferFrom(ALICE, BOB, 1), "INSUFFICIENT_FUNDS"),
        (ALICE, CancelAll(), "UNSUPPORTED"),
    ],
)
def test_a_refusal_changes_nothing(venue, account, command, code):
    before = venue.stored(USD)
    assert told(venue.send(account, USD, command)) == f"refused {code}"
    assert venue.stored(USD) == before


def test_a_token_answers_only_its_own_queries(venue):
    assert told(venue.ask(USD, GetMarket())) == "refused UNSUPPORTED"


def test_the_supply_can_reach_the_limit(venue):
    venue.send(ADMIN, USD, Mint(ALICE, limits.MAX_AMOUNT - 100))
    assert venue.wallet(ALICE, "USD") == 2**128 - 1


def test_an_allowance_is_not_used_up_by_a_transfer_that_fails(venue):
    venue.send(ALICE, USD, Burn(90))
    assert told(venue.send(BOB, USD, TransferFrom(ALICE, BOB, 20))) == "refused INSUFFICIENT_FUNDS"
    assert venue.ask(USD, GetWallet(ALICE, BOB)) == Wallet(10, 30)


def test_a_wallet_at_its_most_spenders_can_still_change_and_revoke(venue):
    # Alice already approves Bob.
    for n in range(1, limits.MAX_ALLOWANCES):
        assert told(venue.send(ALICE, USD, Approve(n.to_bytes(32), 1))) == "Done"
    approvals = [(CAROL, 1), (CAROL, 0), (BOB, 5), (BOB, 0), (CAROL, 1)]
    outcomes = [told(venue.send(ALICE, USD, Approve(*approval))) for approval in approvals]
    assert outcomes == ["refused LIMIT_REACHED"] + ["Done"] * 4


def test_a_market_draws_under_an_allowance_and_pays_no_more_than_it_holds(venue):
    spender = addresses.spender(venue.market)
    venue.send(ALICE, USD, Approve(spender, 50))
    venue.send(ALICE, venue.market, Deposit("USD", 40))
    assert venue.ask(USD, GetWallet(ALICE, spender)) == Wallet(60, 10)
    assert (
        told(venue.actors[USD].apply_instruction(venue.market, Pay(BOB, 41)))
        == "refused INSUFFICIENT_FUNDS"
    )
    venue.send(ALICE, venue.market, Withdraw("USD"))
    moves = [Transferred(ALICE, spender, 40), Transferred(spender, ALICE, 40)]
    assert venue.take_events(USD)[1:] == moves
