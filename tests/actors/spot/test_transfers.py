"""Deposits and withdrawals, over links that fail and actors that restart."""

import pytest

from tests.actors.spot.floor import ETH, SIGNER_KEY, USD, WALLET, buy, sell, told
from tests.harness import ALICE, BOB
from tidebook.messages import addresses
from tidebook.messages.factory import SetSigner
from tidebook.messages.markets import Deposit, Deposited, Withdraw, Withdrawn
from tidebook.messages.tokens import Approve

TRANSFERS = pytest.mark.parametrize(
    ("command", "outcome", "funds"),
    [
        (Deposit("USD", 100), "Deposited", (600, 0)),
        (Withdraw("USD", 100), "Withdrawn", (400, 0)),
        (buy(6, 100), "new", (0, 600)),
    ],
    ids=["deposit", "withdrawal", "order"],
)
STEPS = pytest.mark.parametrize(
    "step", range(3), ids=["request on its way", "outcome on its way", "done"]
)


def begin(floor, command, steps):
    """Alice has 500 at the pair. Her command's letters go that many steps, and no further."""
    floor.deposit(ALICE, USD=500)
    floor.hold(USD, floor.market)
    reply = floor.start(ALICE, command)
    for _ in range(steps):
        floor.deliver(floor.letters.pop())
    assert (reply() is None) == (steps < 2)
    return reply


def holdings(floor):
    return floor.funds(ALICE)["USD"], WALLET - floor.wallet(ALICE, "USD")


@TRANSFERS
@STEPS
@pytest.mark.parametrize("crash", ["pair", "token", "both", "neither"])
def test_a_transfer_acts_once_though_its_letter_is_lost(
    floor, command, outcome, funds, step, crash
):
    reply = begin(floor, command, step)
    floor.letters.clear()
    for name, address in (("pair", floor.market), ("token", USD)):
        if crash in (name, "both"):
            floor.restart(address)
    floor.release()
    floor.pass_time(3_600_000)
    assert (reply() is None) == (step < 2), "a silence is not a failure"
    floor.resend()
    assert (told(reply()), holdings(floor)) == (outcome, (funds, sum(funds)))


@TRANSFERS
def test_letters_that_come_again_after_a_restart_do_nothing(floor, command, outcome, funds):
    reply = begin(floor, command, 0)
    letters = []
    while floor.letters:
        letters.append(floor.letters.pop())
        floor.deliver(letters[-1])
        floor.deliver(letters[-1])
    floor.restart()
    floor.restart(USD)
    for letter in letters:
        floor.deliver(letter)
    assert (told(reply()), holdings(floor)) == (outcome, (funds, sum(funds)))


def test_letters_take_effect_in_the_order_sent_however_they_arrive(floor):
    floor.deposit(ALICE, USD=WALLET)
    floor.hold(USD)
    out = floor.start(ALICE, Withdraw("USD", 100))
    back = floor.start(ALICE, Deposit("USD", 100))
    floor.letters.reverse()
    floor.release()
    assert (told(out()), told(back())) == ("Withdrawn", "waiting")
    floor.resend()
    assert (told(back()), floor.wallet(ALICE, "USD")) == ("Deposited", 0)


def test_a_withdrawal_is_debited_before_it_is_sent(floor):
    begin(floor, Withdraw("USD", 400), 0)
    assert told(floor.do(ALICE, Withdraw("USD", 400))) == "refused INSUFFICIENT_FUNDS"


def test_a_refused_payout_is_credited_back(floor):
    reply = begin(floor, Withdraw("USD", 100), 0)
    floor.take_events()
    floor.actors[USD].deliver(floor.letters.pop(), floor.wall_ms, faulty=True)
    floor.restart()
    floor.release()
    floor.pass_time(0)
    assert (told(reply()), holdings(floor)) == ("refused INTERNAL_ERROR", ((500, 0), 500))
    assert floor.take_events() == [Deposited(ALICE, "USD", 100, 0)]


def test_a_deposit_is_kept_when_its_order_hits_a_fault(floor):
    reply = begin(floor, buy(6, 100), 1)
    floor.actors[floor.market].deliver(floor.letters.pop(), floor.wall_ms, faulty=True)
    floor.pass_time(0)
    assert (told(reply()), holdings(floor)) == ("refused INTERNAL_ERROR", ((600, 0), 600))


def test_a_deposit_that_has_arrived_is_not_reported_as_refused(floor):
    floor.bind_signer(ALICE)
    floor.hold(USD)
    reply = floor.start(ALICE, Deposit("USD", 100), signer=SIGNER_KEY)
    floor.register(ALICE, SetSigner(SIGNER_KEY, False))
    floor.release()
    assert (told(reply()), holdings(floor)) == ("Deposited", ((100, 0), 100))


def test_a_deposit_needs_an_allowance(floor):
    floor.send(ALICE, ETH, Approve(addresses.spender(floor.market), 5))
    assert told(floor.do(ALICE, sell(6, 1))) == "refused INSUFFICIENT_FUNDS"
    assert told(floor.do(ALICE, sell(5, 1))) == "new"


def test_only_free_funds_come_out(floor):
    floor.deposit(ALICE, USD=100)
    floor.do(ALICE, buy(1, 70))
    assert told(floor.do(ALICE, Withdraw("USD", 31))) == "refused INSUFFICIENT_FUNDS"
    assert floor.do(ALICE, Withdraw("USD")) == Withdrawn(ALICE, "USD", 30, 0)
    assert floor.do(BOB, Withdraw("USD")) == Withdrawn(BOB, "USD", 0, 0)


@pytest.mark.parametrize("kind", [Deposit, Withdraw])
@pytest.mark.parametrize(
    ("terms", "code"),
    [
        (("BTC", 1), "UNKNOWN_SYMBOL"),
        (("USD", 1, 1), "UNKNOWN_SYMBOL"),
        (("USD", 0), "BAD_PARAMETER"),
    ],
)
def test_a_transfer_names_one_of_the_pairs_tokens_and_an_amount(floor, kind, terms, code):
    assert told(floor.do(ALICE, kind(*terms))) == f"refused {code}"
