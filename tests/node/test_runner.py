from contextlib import closing
from hashlib import sha256

import pytest
from msgspec.structs import astuple, replace

from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE
from tests.node.runners import ETH, MARKET, USD, Bench
from tests.simulation.storage import Disk, MemoryJournal
from tests.simulation.world import World
from tidebook.actors.ftoken import FToken
from tidebook.actors.market.market import Market
from tidebook.actors.market.processor import RequestProcessor
from tidebook.actors.participants import is_participant
from tidebook.messages.addresses import FACTORY
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code
from tidebook.messages.factory import RaiseNonce, SetGlobalPause, SetSigner
from tidebook.messages.letters import Ack, Pay, Pull
from tidebook.messages.markets import Deposit, Deposited, Withdraw
from tidebook.messages.orders import PlaceOrder
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.tokens import Approve, GetWallet, Mint, Transfer, TransferFrom
from tidebook.node.hosting import runner as runner_module
from tidebook.node.hosting.runner import Runner
from tidebook.node.journal import records
from tidebook.node.journal.interface import Fenced, JournalDamaged, JournalUnavailable

STALE = Refusal(Code.STALE_REQUEST)
FAULT = Refusal(Code.INTERNAL_ERROR)
YEAR_MS = 365 * 86_400_000


@pytest.fixture
def bench(tmp_path):
    with closing(Bench(tmp_path)) as bench:
        yield bench


def payment(bench, amount=1, **options):
    return bench.request(ALICE, USD, Transfer(BOB, amount), **options)


def refusal_to_start(bench, address):
    with pytest.raises(JournalDamaged) as raised:
        bench.restart(address)
    return raised.value


# Repeats.


def test_the_same_bytes_act_once_in_one_batch_in_the_next_and_after_a_restart(bench):
    request = payment(bench, 600)
    copies = bench.copy(request), bench.copy(request)
    bench.step(USD, *copies)
    head = bench.head(USD)
    answers = [bench.answers[copy.ticket] for copy in copies] + [bench.submit(USD, request)]
    bench.restart(USD).snapshot()
    answers.append(bench.submit(USD, request))
    bench.restart(USD)
    answers.append(bench.submit(USD, request))
    assert answers == [Done()] * 5
    assert (bench.wallet(ALICE), bench.head(USD)) == (400, head)


def test_a_refused_request_stays_refused_once_it_could_succeed(bench):
    request = payment(bench, 1_500)
    first = bench.submit(USD, request)
    bench.send(BOB, USD, Transfer(ALICE, 1_000))
    bench.restart(USD)
    assert first.code is Code.INSUFFICIENT_FUNDS
    assert bench.submit(USD, request) == first


@pytest.mark.parametrize("restart", [False, True])
def test_a_repeat_of_a_pending_request_waits_for_its_one_answer_however_long(bench, restart):
    request = bench.request(ALICE, MARKET, PlaceOrder("buy", "limit", 2, 100))
    bench.held.add(USD)
    assert bench.submit(MARKET, request) is None
    if restart:
        bench.runner(MARKET).snapshot()
        bench.restart(MARKET)
    bench.clock_ms += 120_000
    copies = bench.copy(request), bench.copy(request)
    assert bench.step(MARKET, *copies).answers == []
    bench.release()
    first, second = (bench.answers[copy.ticket] for copy in copies)
    assert first == second
    assert (first.id, first.status, bench.wallet(ALICE)) == (1, "new", 800)


# Time.


@pytest.mark.parametrize(
    ("age_ms", "answer"), [(60_000, Done()), (60_001, STALE), (-1_000, Done()), (-1_001, STALE)]
)
def test_only_a_fresh_request_reaches_the_journal(bench, age_ms, answer):
    head = bench.head(USD)
    assert bench.submit(USD, payment(bench, age_ms=age_ms)) == answer
    assert bench.head(USD) - head == 1_000 - bench.wallet(ALICE) == (answer == Done())


def test_a_repeat_gets_the_first_answer_to_the_end_of_the_window(bench):
    request = payment(bench)
    bench.submit(USD, request)
    bench.clock_ms += 60_000
    bench.submit(USD, payment(bench))
    assert bench.submit(USD, request) == Done()
    bench.clock_ms += 1
    assert bench.submit(USD, request) == STALE


def test_a_repeat_gets_the_first_answer_when_the_clock_is_set_back(bench):
    request = payment(bench)
    bench.submit(USD, request)
    bench.clock_ms -= 10_000
    assert (bench.submit(USD, request), bench.wallet(ALICE)) == (Done(), 999)


@pytest.mark.parametrize("snapshot", [False, True])
def test_a_clock_that_was_a_year_ahead_lets_new_requests_in_and_no_old_one(bench, snapshot):
    old = payment(bench)
    bench.submit(USD, old)
    bench.clock_ms += YEAR_MS
    bench.submit(USD, payment(bench))
    if snapshot:
        bench.runner(USD).snapshot()
    bench.restart(USD)
    bench.clock_ms -= YEAR_MS - 1_000
    new = payment(bench)
    assert [bench.submit(USD, request) for request in (old, new, new)] == [STALE, Done(), Done()]
    assert (bench.wallet(ALICE), bench.faults()) == (997, [])


def test_replay_memory_holds_one_window_of_requests(bench):
    remembered = []
    for _ in range(100):
        bench.clock_ms += 3_000
        bench.step(USD, payment(bench), payment(bench))
        state = bench.runner(USD).machine.requests.state()
        remembered.append(sum(len(positions) for *_, positions in state.answered))
    assert set(remembered[21:]) == {2 * 21}
    assert (state.unanswered, bench.runner(USD)._tickets) == ([], {})


# Letters.


def test_a_repeated_letter_is_acknowledged_again_and_an_early_one_is_not_applied(bench):
    bench.held.add(USD)
    bench.send(ALICE, MARKET, Deposit("USD", 10))
    bench.send(BOB, MARKET, Deposit("USD", 20))
    first, second = bench.mail
    assert bench.step(USD, second).mail == []
    assert Ack(USD, MARKET, 1) in bench.step(USD, first).mail
    assert bench.step(USD, first).mail == [Ack(USD, MARKET, 1)]
    assert (bench.wallet(ALICE), bench.wallet(BOB)) == (990, 1_000)


def test_a_lost_letter_goes_out_again_after_a_wait_and_at_once_after_a_restart(bench):
    [letter] = bench.step(MARKET, bench.request(ALICE, MARKET, Deposit("USD", 10))).mail
    assert bench.step(MARKET).mail == []
    bench.clock_ms += 100
    assert bench.step(MARKET).mail == [letter]
    bench.restart(MARKET)
    assert bench.step(MARKET).mail == [letter]


def test_an_old_acknowledgement_after_a_restart_does_not_keep_the_host_awake(bench):
    for _ in range(2):
        bench.send(ALICE, MARKET, Deposit("USD", 10))
    bench.submit(USD, payment(bench))
    runner = bench.restart(USD)
    bench.step(USD, Ack(MARKET, USD, 1))
    bench.clock_ms += 100
    assert bench.step(USD).mail == []
    assert not runner.retransmitter.is_waiting()


def test_an_acknowledgement_of_an_unknown_letter_shows_that_the_journal_was_rolled_back(bench):
    with pytest.raises(JournalDamaged, match="letters that it does not record"):
        bench.step(MARKET, Ack(USD, MARKET, 1))


# Poison.


def poison(monkeypatch, kind, method, is_poison=lambda *_: True):
    """The method does its work, and then raises."""
    real = getattr(kind, method)

    def poisoned(self, *arguments):
        result = real(self, *arguments)
        if is_poison(*arguments):
            raise ZeroDivisionError
        return result

    monkeypatch.setattr(kind, method, poisoned)


def test_a_poison_request_is_refused_and_its_batch_goes_on(bench, monkeypatch):
    poison(monkeypatch, FToken, "execute", lambda _, request: request.command == Transfer(BOB, 13))
    batch = [payment(bench, amount) for amount in (1, 13, 100)]
    bench.step(USD, *batch)
    assert [bench.answers[request.ticket] for request in batch] == [Done(), FAULT, Done()]
    assert (bench.wallet(ALICE), bench.faults()) == (899, [])
    monkeypatch.undo()
    bench.restart(USD)
    assert (bench.submit(USD, batch[1]), bench.wallet(ALICE)) == (FAULT, 899)


def test_a_poison_pull_refuses_the_deposit(bench, monkeypatch):
    poison(monkeypatch, FToken, "apply_instruction", lambda _, letter: isinstance(letter, Pull))
    assert isinstance(bench.send(ALICE, MARKET, Deposit("USD", 10)), Refusal)
    bench.restart(USD)
    assert (bench.wallet(ALICE), bench.free(ALICE), bench.faults()) == (1_000, 0, [])


def test_a_poison_payment_refuses_the_withdrawal_and_credits_it_back(bench, monkeypatch):
    bench.send(ALICE, MARKET, Deposit("USD", 10))
    poison(monkeypatch, FToken, "apply_instruction", lambda _, letter: isinstance(letter, Pay))
    assert bench.send(ALICE, MARKET, Withdraw("USD")) == FAULT
    bench.restart(USD)
    assert (bench.wallet(ALICE), bench.free(ALICE), bench.faults()) == (990, 10, [])


def test_an_order_that_raises_once_its_deposit_has_come_leaves_the_funds_free(bench, monkeypatch):
    request = bench.request(ALICE, MARKET, PlaceOrder("buy", "limit", 2, 100))
    bench.held.add(USD)
    bench.step(MARKET, request)
    poison(monkeypatch, RequestProcessor, "_attempt_again")
    bench.release()
    assert bench.answers[request.ticket] == FAULT
    monkeypatch.undo()
    bench.restart(MARKET)
    assert (bench.wallet(ALICE), bench.free(ALICE), bench.faults()) == (800, 200, [])


def test_a_withdrawal_that_raises_behind_a_deposit_is_refused(bench, monkeypatch):
    deposit = bench.request(ALICE, MARKET, Deposit("USD", 10))
    withdrawal = bench.request(ALICE, MARKET, Withdraw("USD"))
    bench.held.add(USD)
    bench.step(MARKET, deposit, withdrawal)
    poison(monkeypatch, RequestProcessor, "_withdraw")
    bench.release()
    assert bench.answers[withdrawal.ticket] == FAULT
    assert (bench.wallet(ALICE), bench.free(ALICE), bench.faults()) == (990, 10, [])


def test_a_registry_change_that_a_market_could_not_act_on_is_not_confirmed(bench, monkeypatch):
    poison(monkeypatch, Market, "registry_changed", lambda change: hasattr(change, "floor"))
    assert bench.send(ALICE, FACTORY, RaiseNonce(1_000)) == FAULT
    bench.restart(MARKET)
    assert bench.send(ALICE, MARKET, PlaceOrder("buy", "limit", 1, 1)).code is Code.NONCE_TOO_LOW
    assert bench.faults() == []


def test_a_timer_that_raises_stops_the_host_and_writes_nothing(bench, monkeypatch):
    bench.send(ALICE, MARKET, PlaceOrder("buy", "limit", 1, 1, expires_in_ms=70_000))
    head = bench.head(MARKET)
    poison(monkeypatch, Market, "fire")
    bench.clock_ms += 70_000
    with pytest.raises(JournalDamaged, match="ACTOR_FAULT"):
        bench.step(MARKET)
    assert bench.head(MARKET) == head


# A second writer, and a failing disk.


def two_writers(bench, address):
    """On a journal that only its position fences, and whose leases are slow to end."""
    disk, world = Disk(), World(0)
    disk.records = bench.runner(address).journal.read(0, 1_000)
    journals = [MemoryJournal(world, address, disk, 0) for _ in range(2)]
    for journal in journals:
        journal.confirm = lambda: None
    return [Runner(address, journal) for journal in journals]


def test_a_deposed_writer_that_recovers_from_a_fault_does_not_apply_a_request_again(bench):
    old, new = two_writers(bench, USD)
    request = payment(bench)
    old.machine.actor.submit = lambda *_: 1 / 0
    new.step([request], bench.clock_ms)
    with pytest.raises(Fenced):
        old.step([request], bench.clock_ms)
    assert old.journal.head() == new.machine.position


def test_a_deposed_writer_does_not_take_its_successors_acknowledgement_for_damage(bench):
    old, new = two_writers(bench, MARKET)
    new.step([bench.request(ALICE, MARKET, Deposit("USD", 10))], bench.clock_ms)
    with pytest.raises(Fenced):
        old.step([Ack(USD, MARKET, 1)], bench.clock_ms)


def test_nothing_leaves_a_runner_whose_append_failed(bench, monkeypatch):
    def full(position, record):
        raise JournalUnavailable("DISK_FULL", "The disk is full.")

    runner, request = bench.runner(USD), payment(bench)
    monkeypatch.setattr(runner.journal, "append", full)
    with pytest.raises(JournalUnavailable, match="DISK_FULL"):
        bench.step(USD, request)
    monkeypatch.undo()
    runner.snapshot()
    assert runner.answer(GetWallet(ALICE), bench.clock_ms).code is Code.UNAVAILABLE
    with pytest.raises(JournalUnavailable, match="must recover"):
        bench.step(USD, request)
    bench.restart(USD)
    assert (bench.wallet(ALICE), bench.submit(USD, request)) == (1_000, Done())


# Recovery.


@pytest.mark.parametrize(
    "change",
    [
        {"events": encode([])},
        {"events": b"\xc1"},
        {"sequence": 99},
        {"event_count": 2},
        {"time_ms": 1},
        {"answers": []},
    ],
)
def test_a_record_that_replays_differently_stops_recovery(bench, change):
    bench.submit(USD, payment(bench))
    head = bench.head(USD)
    bench.rehash(USD, head, lambda commit: replace(commit, **change))
    error = refusal_to_start(bench, USD)
    assert error.code == "REPLAY_MISMATCH"
    assert f"Record {head} of {USD}" in error.message


def test_a_refusal_may_be_reworded_but_not_changed(bench, monkeypatch):
    request = payment(bench, 5_000)
    first = bench.submit(USD, request)
    monkeypatch.setattr(FToken, "_too_little", lambda *_: replace(first, detail="Too little."))
    bench.restart(USD)
    assert bench.submit(USD, request) == first
    monkeypatch.setattr(FToken, "_too_little", lambda *_: Refusal(Code.BAD_PARAMETER))
    assert refusal_to_start(bench, USD).code == "REPLAY_MISMATCH"


@pytest.mark.parametrize("version", ["FORMAT_VERSION", "RULES_VERSION"])
@pytest.mark.parametrize("snapshot", [False, True])
def test_what_a_newer_release_wrote_is_refused(bench, monkeypatch, version, snapshot):
    with monkeypatch.context() as newer:
        newer.setattr(records, version, getattr(records, version) + 1)
        bench.submit(USD, payment(bench))
        if snapshot:
            bench.runner(USD).snapshot()
    error = refusal_to_start(bench, USD)
    assert error.code == "NEWER_FORMAT"
    assert "Upgrade" in error.message


@pytest.mark.parametrize(("newer_by", "code"), [(1, "NEWER_FORMAT"), (0, "JOURNAL_DAMAGED")])
def test_an_unknown_kind_of_input_is_damage_unless_the_rules_are_newer(bench, newer_by, code):
    change = {"rules_version": records.RULES_VERSION + newer_by, "inputs": [["Invented"]]}
    bench.rehash(USD, bench.head(USD), lambda commit: replace(commit, **change))
    assert refusal_to_start(bench, USD).code == code


def test_a_record_may_have_trailing_fields_that_are_unknown(bench):
    bench.submit(USD, payment(bench))
    bench.rehash(USD, bench.head(USD), lambda commit: ["Commit", *astuple(commit), "later"])
    bench.restart(USD)
    assert bench.wallet(ALICE) == 999


def with_fitting_hash(data):
    return sha256(data[32:]).digest() + data[32:]


@pytest.mark.parametrize(
    "tear",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:-1] + bytes([data[-1] ^ 1]),
        lambda data: with_fitting_hash(data[:-9]),
    ],
)
def test_a_bad_newest_snapshot_gives_way_to_the_one_before(bench, tear):
    sizes = []
    for amount in (100, 20):
        bench.send(ALICE, MARKET, Deposit("USD", amount))
        bench.runner(MARKET).snapshot()
        sizes.append(bench.runner(MARKET).machine.snapshot_bytes)
    bench.change_snapshot(MARKET, tear)
    assert bench.restart(MARKET).machine.snapshot_bytes == sizes[0] != sizes[1]
    assert bench.free(ALICE) == 120


def test_a_snapshot_with_an_unreadable_state_gives_way_to_the_records(bench):
    bench.send(ALICE, MARKET, Deposit("USD", 100))
    bench.runner(MARKET).snapshot()
    bench.rehash_snapshot(MARKET, lambda snapshot: replace(snapshot, actor=b"?"))
    bench.restart(MARKET)
    assert bench.free(ALICE) == 100


def test_records_that_a_snapshot_covers_are_not_applied_again(bench):
    request = bench.request(ALICE, MARKET, Deposit("USD", 100))
    bench.submit(MARKET, request)
    for address in (MARKET, USD):
        bench.runner(address).snapshot()
        bench.restart(address)
        bench.step(address)
    assert bench.submit(MARKET, request) == Deposited(ALICE, "USD", 100, 0)
    assert (bench.free(ALICE), bench.wallet(ALICE), bench.faults()) == (100, 900, [])


def test_a_snapshot_beyond_the_end_of_the_journal_stops_recovery(bench):
    bench.submit(USD, payment(bench))
    bench.runner(USD).snapshot()
    bench.roll_back(USD, bench.head(USD) - 1)
    assert "is missing" in refusal_to_start(bench, USD).message


def test_each_of_three_lives_has_all_the_trades_before_it(bench):
    for life in (1, 2, 3):
        bench.send(BOB, MARKET, PlaceOrder("sell", "limit", 1, 100))
        bench.send(ALICE, MARKET, PlaceOrder("buy", "limit", 1, 100))
        for address in list(bench.runners):
            bench.runner(address).snapshot()
            bench.restart(address)
        assert (bench.free(ALICE, "ETH"), bench.free(BOB), bench.faults()) == (life, 100 * life, [])


# Keys of no participant.


@pytest.mark.parametrize(
    ("target", "command", "code"),
    [
        (MARKET, PlaceOrder("buy", "limit", 1, 1), Code.INSUFFICIENT_FUNDS),
        (MARKET, Deposit("USD", 1), Code.INSUFFICIENT_FUNDS),
        (USD, Approve(BOB, 1), Code.INSUFFICIENT_FUNDS),
        (USD, Approve(BOB, 0), Code.INSUFFICIENT_FUNDS),
        (USD, TransferFrom(ALICE, CAROL, 1), Code.INSUFFICIENT_FUNDS),
        (USD, Mint(CAROL, 1), Code.NOT_AUTHORIZED),
        (FACTORY, SetSigner(BOB, True), Code.INSUFFICIENT_FUNDS),
        (FACTORY, SetSigner(BOB, False), Code.INSUFFICIENT_FUNDS),
        (FACTORY, SetGlobalPause(True), Code.NOT_AUTHORIZED),
    ],
)
def test_a_key_with_no_stake_changes_neither_journal_nor_state(bench, target, command, code):
    machine = bench.runner(target).machine
    before = bench.head(target), machine.snapshot()
    assert not is_participant(machine.actor, CAROL)
    assert bench.send(CAROL, target, command, is_participant=False).code is code
    assert (bench.head(target), machine.snapshot()) == before


def test_an_unbound_signer_stays_out_of_the_journal_and_in_bounded_memory(bench, monkeypatch):
    monkeypatch.setattr(runner_module, "_REMEMBERED_REFUSALS", 5)
    head, order = bench.head(MARKET), PlaceOrder("buy", "limit", 1, 1)
    codes = {bench.send(ALICE, MARKET, order, signer=CAROL).code for _ in range(20)}
    assert (codes, bench.head(MARKET)) == ({Code.NOT_AUTHORIZED}, head)
    assert len(bench.runner(MARKET)._turned_away) == 5


def test_a_request_that_was_turned_away_stays_refused_when_its_key_gets_funds(bench):
    request = bench.request(CAROL, USD, Transfer(BOB, 1), is_participant=False)
    first = bench.submit(USD, request)
    bench.send(ADMIN, USD, Mint(CAROL, 5))
    assert bench.submit(USD, request._replace(is_participant=True)) == first
    assert bench.wallet(CAROL) == 5


def test_a_key_with_no_stake_may_spend_an_allowance(bench):
    bench.send(ALICE, USD, Approve(CAROL, 5))
    assert bench.send(CAROL, USD, TransferFrom(ALICE, BOB, 5), is_participant=False) == Done()


def test_an_emptied_account_can_revoke_its_allowances_and_signers(bench):
    bench.send(ALICE, USD, Approve(CAROL, 5))
    bench.send(ALICE, FACTORY, SetSigner(DAVE, True))
    for address in (USD, ETH):
        bench.send(ALICE, address, Transfer(BOB, 1_000))
    assert not any(is_participant(runner.machine.actor, ALICE) for runner in bench.runners.values())
    assert bench.send(ALICE, USD, Approve(CAROL, 0), is_participant=False) == Done()
    assert bench.send(ALICE, FACTORY, SetSigner(DAVE, False), is_participant=False) == Done()


def test_a_withdrawal_on_its_way_is_a_stake(bench):
    bench.send(ALICE, MARKET, Deposit("USD", 1_000))
    market = bench.runner(MARKET).machine.actor
    bench.held.add(USD)
    bench.send(ALICE, MARKET, Withdraw("USD"))
    assert is_participant(market, ALICE)
    bench.release()
    assert not is_participant(market, ALICE)
