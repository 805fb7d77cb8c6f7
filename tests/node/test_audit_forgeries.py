"""Journals that replay exactly and whose funds add up, but that no honest node would write."""

from contextlib import closing

import pytest
from msgspec.structs import replace

from tests.harness import ADMIN, ALICE, BOB, DAVE, KEYS, NETWORK_ID, perpetual
from tests.node.forging import OPERATOR, past_the_gateway, past_the_runner, sign
from tests.node.runners import ETH, GENESIS, MARKET, USD, Bench
from tidebook.actors.ftoken import FToken
from tidebook.actors.perpetual import signed_orders
from tidebook.actors.registry import Registry
from tidebook.messages import addresses, limits
from tidebook.messages.addresses import FACTORY, ORACLE
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request, order_hash, seal
from tidebook.messages.factory import CreateMarket, RoleSet, SetRouter, SetSigner
from tidebook.messages.letters import GENESIS_SOURCE, Ack, Letter, Outcome, Pay
from tidebook.messages.markets import Deposit, Withdraw
from tidebook.messages.orders import PlaceOrder
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.signed_orders import Fill, FillOrders, OrderTerms, SignedOrder
from tidebook.messages.tokens import Approve, TokenSpec, Transfer
from tidebook.node.audit import audit
from tidebook.node.journal import records
from tidebook.node.journal.records import Delivered, Submitted

ROUTER = DAVE
BUY = PlaceOrder("buy", "limit", 1, 10)


@pytest.fixture
def bench(tmp_path):
    """Bob has 100 USD at the market."""
    with closing(Bench(tmp_path)) as bench:
        bench.send(BOB, MARKET, Deposit("USD", 100))
        bench.send(ADMIN, FACTORY, SetRouter(ROUTER, ROUTER))
        yield bench


def request_fault(address, position, account, what):
    return f"{address}: record {position} has a request of account {account.hex()} {what}"


def faults_without_signatures(bench):
    return audit(bench.store, signatures=False).faults


# Signatures.


def test_a_forged_withdrawal_fails_unless_signatures_are_skipped(bench):
    position = bench.head(MARKET) + 1
    past_the_gateway(bench, MARKET, sign(bench, BOB, MARKET, Withdraw("USD"), key=OPERATOR))
    assert (bench.free(BOB), bench.wallet(BOB)) == (0, 1_000)
    report = audit(bench.store)
    assert report.faults == [request_fault(MARKET, position, BOB, "with a bad signature")]
    skipped = audit(bench.store, signatures=False)
    # Four approvals, the deposit, the router's registration and the forgery.
    assert (report.signatures_checked, skipped.signatures_checked) == (7, 0)
    assert skipped.ok


def test_a_forgery_under_later_records_fails_although_the_chain_is_mended(bench):
    position = bench.head(MARKET) + 1
    bench.send(BOB, MARKET, Withdraw("USD", 50))
    bench.send(BOB, MARKET, BUY)
    previous = bench.record(MARKET, position - 1)[:32]
    for at in range(position, bench.head(MARKET) + 1):
        _, commit = records.open_record(MARKET, at, bench.record(MARKET, at))
        if at == position:
            withdrawal, *others = commit.inputs
            forged = replace(withdrawal.signed, signature=KEYS[OPERATOR].sign(bytes(32)))
            commit = replace(commit, inputs=[Submitted(forged), *others])
        bench.overwrite(MARKET, at, record := records.encode_hashed(previous, commit))
        previous = record[:32]
    assert faults_without_signatures(bench) == []
    assert bench.faults() == [request_fault(MARKET, position, BOB, "with a bad signature")]


def test_a_forgery_is_still_listed_if_a_journal_is_damaged_too(bench):
    position = bench.head(MARKET) + 1
    past_the_gateway(bench, MARKET, sign(bench, BOB, MARKET, Withdraw("USD"), key=OPERATOR))
    bench.overwrite(USD, 2, b"?")
    damage, forgery = bench.faults()
    assert "record 2 does not match its hash" in damage
    assert forgery == request_fault(MARKET, position, BOB, "with a bad signature")


def test_a_signer_keys_signature_is_checked_too(bench):
    bench.send(BOB, FACTORY, SetSigner(ALICE, True))
    assert bench.send(BOB, MARKET, BUY, signer=ALICE).status == "new"
    request = Request(BOB, bench.clock_ms, 0, b"", BUY, ALICE)
    forged = seal(NETWORK_ID, MARKET, request, KEYS[OPERATOR])
    assert past_the_gateway(bench, MARKET, forged).status == "new"
    position = bench.head(MARKET)
    assert bench.faults() == [request_fault(MARKET, position, BOB, "with a bad signature")]


def test_a_routers_signature_is_checked(bench):
    past_the_gateway(bench, MARKET, sign(bench, BOB, MARKET, BUY, router=ROUTER))
    bench.clock_ms += 1
    forged = sign(bench, BOB, MARKET, BUY, router=ROUTER, router_key=OPERATOR)
    assert past_the_gateway(bench, MARKET, forged).status == "new"
    position = bench.head(MARKET)
    assert bench.faults() == [request_fault(MARKET, position, BOB, "with a bad router signature")]


@pytest.mark.parametrize(("router", "signature"), [(ROUTER, None), (None, bytes(64))])
def test_a_routers_key_and_signature_come_together(bench, router, signature):
    signed = replace(sign(bench, BOB, MARKET, BUY, router=router), router_signature=signature)
    assert past_the_gateway(bench, MARKET, signed).status == "new"
    what = "with only one of a router's key and its signature"
    expected = [request_fault(MARKET, bench.head(MARKET), BOB, what)]
    assert bench.faults() == expected
    assert faults_without_signatures(bench) == expected


@pytest.mark.parametrize(("network_id", "target"), [(NETWORK_ID, ETH), (bytes(32), USD)])
def test_a_request_that_was_signed_for_another_actor_or_network_fails(bench, network_id, target):
    request = Request(ALICE, bench.clock_ms, 0, b"", Transfer(OPERATOR, 5))
    assert past_the_gateway(bench, USD, seal(network_id, target, request, KEYS[ALICE])) == Done()
    assert bench.faults() == [request_fault(USD, bench.head(USD), ALICE, "with a bad signature")]


def test_only_the_first_forgeries_are_listed(bench):
    first = bench.head(USD) + 1
    for amount in range(1, 26):
        forged = sign(bench, ALICE, USD, Transfer(OPERATOR, amount), key=OPERATOR)
        past_the_gateway(bench, USD, forged)
    listed = [request_fault(USD, first + n, ALICE, "with a bad signature") for n in range(10)]
    assert bench.faults() == [*listed, "and 15 more of such faults"]


# What the actors check themselves, and so replay checks again.


@pytest.mark.parametrize(
    ("is_bound", "target", "command"),
    [(False, MARKET, BUY), (True, MARKET, Withdraw("USD")), (True, USD, Transfer(OPERATOR, 5))],
)
def test_a_signer_key_that_acts_beyond_its_rights_fails(
    bench, monkeypatch, is_bound, target, command
):
    bench.send(BOB, FACTORY, SetSigner(OPERATOR, is_bound))
    with monkeypatch.context() as patch:
        for check in ("check_signer", "check_owner"):
            patch.setattr(Registry, check, lambda *_: None)
        assert not isinstance(bench.send(BOB, target, command, signer=OPERATOR), Refusal)
    [fault] = bench.faults()
    assert f"of {target} gives other events" in fault


def test_an_unbound_key_fails_even_if_the_actors_let_it_act(bench, monkeypatch):
    monkeypatch.setattr(Registry, "check_signer", lambda *_: None)
    assert bench.send(BOB, MARKET, BUY, signer=OPERATOR).status == "new"
    what = "by a signer key that is not bound to it"
    assert bench.faults() == [request_fault(MARKET, bench.head(MARKET), BOB, what)]


def test_a_key_that_acts_in_the_record_that_unbinds_it_is_no_fault(bench):
    bench.send(BOB, FACTORY, SetSigner(ALICE, True))
    unbinding = intercept(bench, BOB, FACTORY, SetSigner(ALICE, False), MARKET)
    order = bench.request(BOB, MARKET, BUY, signer=ALICE)
    bench.step(MARKET, order, unbinding)
    assert (bench.answers[order.ticket].status, bench.faults()) == ("new", [])


def test_a_key_that_is_refused_just_after_it_was_unbound_is_no_fault(bench):
    """As when a batch with the letter and the request raises, and is split."""
    for is_bound in (True, False):
        bench.send(BOB, FACTORY, SetSigner(ALICE, is_bound))
    past_the_runner(bench, MARKET, Submitted(bench.request(BOB, MARKET, BUY, signer=ALICE).signed))
    assert (bench.free(BOB), bench.faults()) == (100, [])


def test_a_signer_key_that_was_refused_is_no_fault(bench):
    bench.send(BOB, FACTORY, SetSigner(ALICE, True))
    head = bench.head(MARKET)
    assert bench.send(BOB, MARKET, Withdraw("USD"), signer=ALICE).code is Code.NOT_AUTHORIZED
    assert (bench.head(MARKET), bench.faults()) == (head + 1, [])


def test_a_forged_signed_order_fails_even_if_signatures_are_skipped(bench, monkeypatch):
    spec = perpetual(decimals=0)
    swap = addresses.market(spec.symbol)
    bench.send(ADMIN, FACTORY, CreateMarket(spec))
    for account in (ALICE, BOB):
        bench.send(account, USD, Approve(addresses.spender(swap), 500))
        bench.send(account, swap, Deposit("USD", 500))
    terms = encode(OrderTerms(BOB, "sell", 1, 100, 100, bench.clock_ms + 60_000, b""))
    order = SignedOrder(terms, KEYS[ALICE].sign(order_hash(NETWORK_ID, swap, terms)))
    with monkeypatch.context() as patch:
        patch.setattr(signed_orders, "verify", lambda *_: True)
        assert not isinstance(bench.send(ALICE, swap, FillOrders([Fill(order, 1, 100)])), Refusal)
    [fault] = faults_without_signatures(bench)
    assert f"of {swap} gives other events" in fault


# Genuine requests, entered when they should not be.


def test_a_request_that_is_entered_twice_fails(bench):
    signed = sign(bench, ALICE, USD, Transfer(OPERATOR, 5))
    past_the_gateway(bench, USD, signed)
    position = past_the_runner(bench, USD, Submitted(signed))
    assert bench.wallet(OPERATOR) == 10
    expected = [request_fault(USD, position, ALICE, "that was entered before")]
    assert bench.faults() == expected
    assert faults_without_signatures(bench) == expected


def test_a_forgotten_request_that_is_entered_again_under_a_clock_set_back_fails(bench):
    signed = sign(bench, ALICE, USD, Transfer(OPERATOR, 5))
    past_the_gateway(bench, USD, signed)
    bench.clock_ms += 2 * limits.MAX_REQUEST_AGE_MS
    bench.send(BOB, USD, Transfer(ALICE, 1))
    bench.clock_ms -= 2 * limits.MAX_REQUEST_AGE_MS
    position = past_the_runner(bench, USD, Submitted(signed))
    assert bench.wallet(OPERATOR) == 10
    assert bench.faults() == [request_fault(USD, position, ALICE, "outside its freshness window")]


@pytest.mark.parametrize(
    ("limit_ms", "beyond_ms"), [(limits.MAX_REQUEST_AGE_MS, 1), (-limits.MAX_REQUEST_LEAD_MS, -1)]
)
def test_a_request_that_is_entered_too_late_or_too_early_fails(bench, limit_ms, beyond_ms):
    assert bench.send(ALICE, USD, Transfer(OPERATOR, 5), age_ms=limit_ms) == Done()
    stale = bench.request(ALICE, USD, Transfer(OPERATOR, 5), age_ms=limit_ms + beyond_ms)
    position = past_the_runner(bench, USD, Submitted(stale.signed))
    assert bench.wallet(OPERATOR) == 10
    assert bench.faults() == [request_fault(USD, position, ALICE, "outside its freshness window")]


def test_a_clock_that_is_set_back_while_a_request_waits_is_no_fault(bench):
    """The node has not forgotten a request that waits, so its floor is still below that."""
    bench.clock_ms += 10_000
    bench.held.add(USD)
    assert bench.send(ALICE, MARKET, Deposit("USD", 5)) is None
    bench.clock_ms += 2 * limits.MAX_REQUEST_AGE_MS
    assert bench.send(BOB, MARKET, BUY).status == "new"
    bench.clock_ms -= 2 * limits.MAX_REQUEST_AGE_MS
    assert bench.send(BOB, MARKET, BUY).status == "new"
    bench.release()
    assert (bench.free(ALICE), bench.faults()) == (5, [])


# Letters.


def intercept(bench, account, sender, command, target):
    """The letter that a command sends to `target`, taken out of the mail."""
    bench.held.add(target)
    bench.send(account, sender, command)
    [letter] = bench.mail
    bench.mail.clear()
    bench.held.clear()
    return letter


def letter_fault(address, position, letter):
    return (
        f"{address}: record {position} has a letter {letter.number} that is not what"
        f" {letter.source} sent"
    )


@pytest.mark.parametrize("later", [0, 3], ids=["the last letter", "an earlier letter"])
def test_a_payment_that_is_redirected_on_its_way_fails(bench, later):
    letter = intercept(bench, BOB, MARKET, Withdraw("USD", 50), USD)
    bench.step(USD, replace(letter, body=Pay(OPERATOR, 50)))
    position = bench.head(USD)
    bench.deliver()
    for _ in range(later):
        bench.send(BOB, MARKET, Withdraw("USD", 1))
    bench.held.add(USD)
    bench.send(BOB, MARKET, Withdraw("USD", 2))
    assert bench.wallet(OPERATOR) == 50
    expected = [letter_fault(USD, position, letter)]
    assert bench.faults() == expected
    assert faults_without_signatures(bench) == expected


def test_a_role_that_the_factory_never_granted_fails(bench):
    letter = intercept(bench, BOB, FACTORY, SetSigner(ALICE, True), ORACLE)
    bench.step(ORACLE, replace(letter, body=RoleSet(OPERATOR, "feeder", True)))
    bench.deliver()
    assert bench.faults() == [letter_fault(ORACLE, bench.head(ORACLE), letter)]


def test_a_refusal_with_another_code_fails(bench):
    letter = intercept(bench, ALICE, MARKET, Deposit("USD", 5_000), USD)
    outcome, _ = bench.step(USD, letter).mail
    bench.mail.remove(outcome)
    bench.step(MARKET, replace(outcome, body=Outcome(letter.number, Refusal(Code.BUSY))))
    assert bench.faults() == [letter_fault(MARKET, bench.head(MARKET), outcome)]


def test_a_refusal_that_another_release_worded_is_no_fault(bench, monkeypatch):
    worded = Refusal(Code.INSUFFICIENT_FUNDS, "As it was once put.")
    with monkeypatch.context() as patch:
        patch.setattr(FToken, "_too_little", lambda *_: worded)
        assert worded.detail in bench.send(ALICE, MARKET, Deposit("USD", 5_000)).detail
    assert bench.faults() == []


def test_a_letter_that_its_sender_acknowledges_away_at_once_fails(bench):
    """Otherwise the genuine letter would be gone before the audit could see it."""
    number = bench.runner(MARKET).machine.actor.context.mail.channels[USD].sent + 1
    withdrawal = Submitted(sign(bench, BOB, MARKET, Withdraw("USD", 50)))
    bench.held.add(USD)
    position = past_the_runner(bench, MARKET, withdrawal, Ack(USD, MARKET, number))
    bench.mail[:] = [Letter(MARKET, USD, number, Pay(OPERATOR, 50))]
    bench.release()
    assert bench.wallet(OPERATOR) == 50
    fault = (
        f"{MARKET}: record {position} has an acknowledgement from {USD} of a letter not yet sent"
    )
    assert fault in bench.faults()


def test_a_letter_that_is_entered_twice_fails(bench):
    letter = intercept(bench, BOB, MARKET, Withdraw("USD", 50), USD)
    bench.step(USD, letter)
    position = past_the_runner(bench, USD, Delivered(encode([letter])))
    assert bench.faults() == [
        f"{USD}: record {position} has letter {letter.number} from {MARKET} out of turn"
    ]


SECOND_GENESIS = replace(
    GENESIS, tokens=[TokenSpec("BTC", 0, OPERATOR)], markets=[], wallets=[("BTC", OPERATOR, 9)]
)


@pytest.mark.parametrize(
    "letter",
    [
        Letter(GENESIS_SOURCE, FACTORY, 2, SECOND_GENESIS),
        Letter(GENESIS_SOURCE, MARKET, 1, RoleSet(OPERATOR, "admin", True)),
        Letter(GENESIS_SOURCE, "rival", 1, replace(SECOND_GENESIS, tokens=[], wallets=[])),
    ],
    ids=["a second genesis", "a role", "a second factory"],
)
def test_only_the_factorys_first_letter_may_have_no_sender(bench, letter):
    bench.step(letter.target, letter)
    position = bench.head(letter.target)
    bench.deliver()
    assert bench.faults() == [
        f"{letter.target}: record {position} has a letter with no sender that is not the genesis"
    ]
