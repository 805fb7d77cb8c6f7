"""No account takes more than its share of an actor's time, or makes it remember without end."""

from collections import Counter
from contextlib import ExitStack, closing
from itertools import count

import pytest
from msgspec.structs import replace

from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE, KEYS, perpetual
from tests.node.rig import code_of
from tests.node.runners import GENESIS, MARKET, USD, Bench
from tidebook.clients import Key
from tidebook.messages import addresses, limits
from tidebook.messages.codec import Decoder, encode
from tidebook.messages.codes import Code
from tidebook.messages.markets import Deposit
from tidebook.messages.orders import Batch, CancelAll, PlaceOrder
from tidebook.messages.outcomes import UnstoredRefusal
from tidebook.messages.signed_orders import CancelSignedOrder, OrderTerms, SignedOrder
from tidebook.messages.tokens import Approve, Mint, TokenSpec, Transfer, TransferFrom
from tidebook.node.hosting.rate_limiter import RateLimiter
from tidebook.node.hosting.runner import Runner

PERPETUAL = addresses.market("ETH/USD:USD")
BUY = PlaceOrder("buy", "limit", 1, 1)
RATE, BURST = 200, 400
SALTS = count()


@pytest.fixture
def open_bench(tmp_path):
    with ExitStack() as cleanup:
        yield lambda **changes: cleanup.enter_context(
            closing(Bench(tmp_path, genesis=replace(GENESIS, **changes)))
        )


def codes(bench, target, requests):
    bench.step(target, *requests)
    bench.deliver()
    return Counter(code_of(bench.answers[request.ticket]) for request in requests)


def send(bench, account, target, commands, **options):
    return codes(bench, target, [bench.request(account, target, c, **options) for c in commands])


# The rate.


@pytest.fixture
def real(open_bench):
    bench = open_bench(dev=False)
    for account in (ALICE, BOB):
        bench.send(account, MARKET, Deposit("USD", 1_000))
    bench.runners[MARKET] = Runner(MARKET, bench.runner(MARKET).journal, requests_per_second=RATE)
    return bench


def test_an_account_that_is_too_fast_gets_busy_while_its_cancels_and_others_go_on(real):
    assert send(real, ALICE, MARKET, [BUY] * (BURST + 50)) == {None: BURST, "BUSY": 50}
    assert send(real, BOB, MARKET, [BUY]) == {None: 1}
    real.clock_ms += 500
    assert send(real, ALICE, MARKET, [BUY] * RATE) == {None: RATE // 2, "BUSY": RATE // 2}
    assert send(real, ALICE, MARKET, [CancelAll()] * (BURST + 1)) == {None: BURST, "BUSY": 1}


def test_a_request_that_was_too_fast_is_not_stored_and_can_be_sent_again(real):
    send(real, ALICE, MARKET, [BUY] * BURST)
    head, late = real.head(MARKET), real.request(ALICE, MARKET, BUY)
    assert (code_of(real.submit(MARKET, late)), real.head(MARKET)) == ("BUSY", head)
    real.clock_ms += 10
    assert real.submit(MARKET, late).status == "new"


def test_a_large_request_counts_for_more(real):
    long = Batch([replace(BUY, client_id="x" * 64, price=0)] * 500)
    weight = 1 + len(real.request(ALICE, MARKET, long).signed.payload) // limits.REQUEST_BYTES
    assert send(real, ALICE, MARKET, [long] * 10)["BUSY"] == 10 - BURST // weight > 0


def test_no_stranger_can_use_up_an_accounts_rate(real):
    seen = real.request(ALICE, MARKET, BUY)
    assert codes(real, MARKET, [real.copy(seen) for _ in range(2 * BURST)]) == {None: 2 * BURST}
    assert send(real, ALICE, MARKET, [BUY] * BURST, signer=DAVE) == {"NOT_AUTHORIZED": BURST}
    assert send(real, ALICE, MARKET, [BUY] * (BURST - 1)) == {None: BURST - 1}


def test_a_development_network_has_no_rate(open_bench):
    bench = open_bench()
    bench.runners[USD] = Runner(USD, bench.runner(USD).journal, requests_per_second=1)
    assert send(bench, ALICE, USD, [Transfer(BOB, 1)] * 500) == {None: 500}


def test_a_limiter_forgets_idle_keys_and_locks_none_out_when_the_clock_is_set_back():
    limiter = RateLimiter(per_second=1, burst=2)
    assert [limiter.take("a", 1, now_s) for now_s in (9e9, 9e9, 9e9, 0)] == [1, 1, 0, 1]
    for second in range(10_000):
        limiter.take(second, 1, second)
    assert len(limiter._buckets) < 1_100


# What one atom can make an actor remember.


@pytest.fixture
def venue(open_bench):
    """USD has six decimals, and Carol has one atom of it."""
    tokens = [TokenSpec("ETH", 0, ADMIN), TokenSpec("USD", 6, ADMIN)]
    bench = open_bench(dev=False, tokens=tokens, markets=[perpetual()], wallets=[])
    bench.send(ADMIN, USD, Mint(CAROL, 1))
    return bench


def cancels(bench, account, number, lasting_ms=10**12):
    for _ in range(number):
        salt = next(SALTS).to_bytes(8)
        terms = OrderTerms(account, "buy", 1, 1, 1, bench.clock_ms + lasting_ms, salt)
        yield CancelSignedOrder(SignedOrder(encode(terms), bytes(64)))


def test_one_atom_makes_a_market_remember_only_so_many_cancels(venue):
    most = limits.SIGNED_CANCELS
    sent = list(cancels(venue, CAROL, most + 20))
    assert send(venue, CAROL, PERPETUAL, sent) == {None: most, "LIMIT_REACHED": 20}
    assert len(venue.runner(PERPETUAL).machine.actor.signed.progress) == most
    assert send(venue, CAROL, PERPETUAL, sent[:1]) == {"ORDER_NOT_OPEN": 1}
    assert send(venue, DAVE, PERPETUAL, cancels(venue, DAVE, 1)) == {None: 1}
    assert venue.faults() == []


def test_funds_at_the_market_and_expiry_make_room_for_cancels(venue):
    most = limits.SIGNED_CANCELS
    send(venue, CAROL, PERPETUAL, cancels(venue, CAROL, most, lasting_ms=5_000))
    venue.send(ADMIN, USD, Mint(CAROL, 10**5))
    venue.send(CAROL, USD, Approve(addresses.spender(PERPETUAL), 10**5))
    venue.send(CAROL, PERPETUAL, Deposit("USD", 10**5))
    paid_for = send(venue, CAROL, PERPETUAL, cancels(venue, CAROL, most // 10 + 1))
    assert paid_for == {None: most // 10, "LIMIT_REACHED": 1}
    venue.clock_ms += 5_000
    venue.step(PERPETUAL)
    assert send(venue, CAROL, PERPETUAL, cancels(venue, CAROL, 5)) == {None: 5}


def test_one_atom_cannot_move_from_key_to_key_for_ever(venue, monkeypatch):
    theft = [TransferFrom(CAROL, BOB, 1)] * limits.MAX_DUST_WALLETS
    assert send(venue, DAVE, USD, theft) == {"INSUFFICIENT_FUNDS": len(theft)}
    holder, answers = CAROL, []
    for _ in range(limits.MAX_DUST_WALLETS + 1):
        monkeypatch.setitem(KEYS, (key := Key.generate()).public, key)
        answers.append(code_of(venue.send(holder, USD, Transfer(key.public, 1))))
        holder = holder if answers[-1] else key.public
    assert answers == [None] * limits.MAX_DUST_WALLETS + ["LIMIT_REACHED"]
    venue.send(ADMIN, USD, Mint(ALICE, 2))
    assert send(venue, ALICE, USD, [Transfer(BOB, 1)]) == {None: 1}
    assert send(venue, holder, USD, [Transfer(BOB, 1)]) == {None: 1}


@pytest.mark.parametrize(("dev", "decimals"), [(True, 6), (False, 0)])
def test_neither_a_whole_token_nor_play_money_is_dust(open_bench, monkeypatch, dev, decimals):
    monkeypatch.setattr(limits, "MAX_DUST_WALLETS", 0)
    tokens = [TokenSpec("USD", decimals, ADMIN)]
    bench = open_bench(dev=dev, tokens=tokens, markets=[], wallets=[("USD", CAROL, 1)])
    assert send(bench, CAROL, USD, [Transfer(BOB, 1)]) == {None: 1}


# Refusals that no journal holds.


def test_only_a_refusal_that_is_not_stored_says_so(open_bench):
    bench, decoder = open_bench(), Decoder(UnstoredRefusal)
    requests = [
        bench.request(CAROL, USD, Transfer(BOB, 1), is_participant=False),
        bench.request(ALICE, USD, Transfer(BOB, 1), signer=DAVE),
        bench.request(ALICE, USD, Transfer(BOB, 10**9)),
    ]
    answers = [decoder.decode(reply) for _, reply in bench.step(USD, *requests).answers]
    assert [(answer.code, answer.unstored) for answer in answers] == [
        (Code.INSUFFICIENT_FUNDS, True),
        (Code.NOT_AUTHORIZED, True),
        (Code.INSUFFICIENT_FUNDS, False),
    ]
