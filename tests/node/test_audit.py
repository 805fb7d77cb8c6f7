from contextlib import closing
from itertools import product

import pytest
from msgspec.structs import replace

from tests.harness import ADMIN, ALICE, BOB, Venue, pair, perpetual
from tests.node.runners import ETH, MARKET, USD, Bench
from tests.simulation.storage import MemoryArchive
from tidebook.actors.conservation import deliver_all, find_faults
from tidebook.actors.ftoken import FToken
from tidebook.actors.kinds import ACTOR_STATE
from tidebook.messages import addresses
from tidebook.messages.addresses import FACTORY, ORACLE
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code
from tidebook.messages.factory import CreateMarket, CreateToken
from tidebook.messages.markets import Deposit, Withdraw
from tidebook.messages.oracle import SetIndex
from tidebook.messages.orders import PlaceOrder
from tidebook.messages.outcomes import Refusal
from tidebook.messages.tokens import Mint, TokenSpec, Transfer
from tidebook.node.audit import audit

EVERYONE = [FACTORY, ORACLE, ETH, USD, MARKET]


@pytest.fixture
def bench(tmp_path):
    with closing(Bench(tmp_path)) as bench:
        bench.send(BOB, MARKET, PlaceOrder("sell", "limit", 5, 100))
        bench.send(ALICE, MARKET, PlaceOrder("buy", "limit", 2, 100))
        bench.send(BOB, MARKET, Withdraw("USD", 50))
        assert bench.faults() == []
        yield bench


def only_fault(bench):
    report = audit(bench.store)
    assert not report.ok
    [fault] = report.faults
    return fault


def test_a_sound_network_passes_and_shows_its_supply(bench):
    bench.send(ADMIN, USD, Mint(ALICE, 7))
    for address in EVERYONE:
        bench.runner(address).snapshot()
    report = audit(bench.store)
    assert (report.ok, report.actors, report.supply) == (True, 5, {"ETH": "2000", "USD": "2007"})
    assert report.records == sum(map(bench.head, EVERYONE))


@pytest.mark.parametrize("held", [USD, MARKET])
@pytest.mark.parametrize("command", [Deposit("USD", 10), Withdraw("USD", 10)])
def test_funds_on_their_way_are_counted(bench, command, held):
    bench.held.add(held)
    assert bench.send(BOB, MARKET, command) is None
    assert bench.faults() == []


def test_an_actor_that_has_not_yet_started_is_no_fault(bench):
    bench.held.add(addresses.token("BTC"))
    assert bench.send(ADMIN, FACTORY, CreateToken(TokenSpec("BTC", 8, ADMIN))) is None
    report = audit(bench.store)
    assert (report.faults, report.supply["BTC"]) == ([], "0")


def test_letters_that_are_ahead_of_their_targets_start_keep_their_order():
    venue, spec = Venue(pair(quote_decimals=6)), perpetual()
    market = addresses.market(spec.symbol)
    venue.hold(market)
    venue.send(ADMIN, FACTORY, CreateMarket(spec))
    for price in (101, 102):
        venue.send(ADMIN, ORACLE, SetIndex(spec.symbol, price * 10**18))
    actors = {ORACLE: venue.actors[ORACLE]} | venue.actors
    deliver_all(actors, venue.wall_ms)
    assert (find_faults(actors), actors[market].state().body.index) == ([], 102_000_000)


class Growing(MemoryArchive):
    """Each journal ends at `heads` when the audit first looks, and has grown when it reads on."""

    def __init__(self, records, heads):
        super().__init__()
        self._heads = heads
        for address, stored in records.items():
            self.disks[address].records = stored

    def addresses(self):
        return [address for address in super().addresses() if self._heads.get(address, 1)]

    def reader(self, address):
        reader = super().reader(address)
        reader.head = lambda: self._heads.get(address, 1)
        return reader


def test_journals_that_are_read_at_different_moments_pass(bench):
    records = {address: bench.runner(address).journal.read(0, 1_000) for address in EVERYONE}
    counts = set()
    for market, usd in product(range(bench.head(MARKET) + 1), range(bench.head(USD) + 1)):
        report = audit(Growing(records, {MARKET: market, USD: usd}))
        assert (report.faults, report.supply) == ([], {"ETH": "2000", "USD": "2000"})
        counts.add(report.records)
    assert len(counts) > 5


# Snapshots.


def with_body(change):
    def changed(snapshot):
        state = ACTOR_STATE.decode(snapshot.actor)
        return replace(snapshot, actor=encode(replace(state, body=change(state.body))))

    return changed


def swap_wallets(body):
    (first, a), (second, b) = body.wallets
    return replace(body, wallets=[(first, b), (second, a)])


def raise_a_balance(body):
    first, *others = body.market.balances
    balances = [replace(first, free=first.free + 1), *others]
    return replace(body, market=replace(body.market, balances=balances))


@pytest.mark.parametrize(
    ("address", "change"),
    [
        (USD, with_body(swap_wallets)),
        (MARKET, with_body(raise_a_balance)),
        (USD, lambda s: replace(s, requests=replace(s.requests, answered=[]))),
        (USD, lambda s: replace(s, wall_ms=1)),
        (USD, lambda s: replace(s, actor=b"?")),
    ],
)
def test_a_changed_and_rehashed_snapshot_fails(bench, address, change):
    bench.runner(address).snapshot()
    bench.rehash_snapshot(address, change)
    assert only_fault(bench) == (
        f"{address}: the snapshot at {bench.head(address)} is not what the journal gives"
    )


def test_a_snapshot_that_is_torn_or_is_no_snapshot_fails(bench):
    for address in (MARKET, USD):
        bench.runner(address).snapshot()
    bench.change_snapshot(MARKET, lambda data: data[:-1])
    bench.rehash_snapshot(USD, lambda _: "something else")
    assert bench.faults() == [f"{x}: a snapshot is torn or unreadable" for x in (MARKET, USD)]


# Records.


def test_a_changed_record_fails_even_under_a_snapshot(bench):
    bench.runner(USD).snapshot()
    bench.overwrite(USD, 2, bench.record(USD, 2)[:-1] + b"?")
    assert "record 2 does not match its hash" in only_fault(bench)


def test_a_missing_record_fails(bench):
    bench.sql(USD, "DELETE FROM records WHERE position = 2")
    assert USD in only_fault(bench)


def test_a_missing_last_record_fails(bench):
    bench.send(ALICE, USD, Transfer(BOB, 1))
    head = bench.head(USD)
    bench.sql(USD, "DELETE FROM records WHERE position = ?", head)
    assert f"record {head} was committed" in only_fault(bench)


def test_a_rehashed_record_breaks_the_chain_even_if_it_replays(bench):
    bench.rehash(USD, 2, lambda commit: replace(commit, wall_ms=commit.wall_ms - 1))
    assert "record 3 does not follow the one before it" in only_fault(bench)


def with_answer(commit):
    [(request_id, _)] = commit.answers
    return replace(commit, answers=[(request_id, encode(Refusal(Code.BUSY)))])


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda commit: replace(commit, events=encode([])), "gives other events"),
        (lambda commit: replace(commit, inputs=[]), "gives other events"),
        (with_answer, "gives other answers"),
        (lambda commit: "something else", "cannot be read"),
    ],
)
def test_a_rehashed_last_record_fails(bench, change, fault):
    bench.send(ALICE, USD, Transfer(BOB, 1))
    bench.rehash(USD, bench.head(USD), change)
    assert fault in only_fault(bench)


# Whole journals.


@pytest.mark.parametrize("address", EVERYONE)
def test_a_missing_journal_fails(bench, address):
    bench.kill(address)
    for path in bench.path(address).parent.glob(f"{bench.path(address).stem}.*"):
        path.unlink()
    assert f"The journal of {address} is damaged" in only_fault(bench)


@pytest.mark.parametrize("address", [USD, MARKET])
def test_a_journal_that_is_rolled_back_behind_its_peers_fails(bench, address):
    # The token's next record takes the market's last acknowledgement into its journal.
    if address == MARKET:
        bench.send(ALICE, USD, Transfer(BOB, 1))
    for position in reversed(range(bench.head(address))):
        bench.roll_back(address, position)
        assert f"The journal of {address} is damaged: it lacks letters" in only_fault(bench)


def test_a_network_with_no_record_fails():
    assert audit(MemoryArchive()).faults == ["factory: its journal is empty"]


# Rules that are wrong, and so replay as they ran.


def test_a_token_that_pays_twice_fails(bench, monkeypatch):
    pay = FToken._pay

    def pay_twice(token, market, letter):
        if letter.amount == 13:
            pay(token, market, letter)
        return pay(token, market, letter)

    monkeypatch.setattr(FToken, "_pay", pay_twice)
    bench.send(BOB, MARKET, Withdraw("USD", 13))
    assert only_fault(bench) == f"{MARKET}: its books show 137 atoms of USD, but it holds 124"


def test_a_letter_on_its_way_that_raises_is_a_fault_and_not_a_crash(bench, monkeypatch):
    pay = FToken._pay
    monkeypatch.setattr(FToken, "_pay", lambda t, m, x: 1 / 0 if x.amount == 13 else pay(t, m, x))
    bench.held.add(USD)
    bench.send(BOB, MARKET, Withdraw("USD", 13))
    assert "a letter on its way raises ZeroDivisionError" in only_fault(bench)
