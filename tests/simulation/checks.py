"""The promises that must hold once a run has healed. Each raises a Violation that names it."""

from collections import Counter

from tests.simulation.clients import code_of
from tests.simulation.traffic import ACCOUNTS, GENESIS, PERPETUAL, STRANGER, SWAP
from tests.simulation.transcript import Transcript
from tests.simulation.world import expect
from tidebook.messages import addresses, limits
from tidebook.messages.catalog import EVENTS, REPLY
from tidebook.messages.codes import Code
from tidebook.messages.letters import GENESIS_SOURCE, Letter
from tidebook.messages.markets import GetFunds
from tidebook.messages.outcomes import Done
from tidebook.messages.perpetuals import GetPerpetual, GetPositions
from tidebook.messages.tokens import Burn, GetWallet, Mint
from tidebook.node.audit import audit
from tidebook.node.hosting.state_machine import StateMachine


class Checks:
    def __init__(self, cluster, calls):
        self.cluster = cluster
        self.world = cluster.world
        self.witness = cluster.witness
        self.calls = calls
        disks = cluster.archive.disks
        self.journals = {address: Transcript(address, d.records) for address, d in disks.items()}

    def run(self):
        self.requests_act_once()
        self.letters_act_once()
        self.replies_are_the_journals()
        self.reads_are_current()
        self.nothing_is_stuck()
        self.events_are_the_journals()
        self.holdings_equal_mints()
        self.hosts_equal_their_journals()
        self.audit_is_exact()

    def requests_act_once(self):
        for call in self.calls:
            journal, request_id = self.journals[call.target], call.opened.id
            positions = journal.applied.get(request_id, [])
            expect(
                len(positions) <= 1 and len(journal.answers.get(request_id, [])) <= 1,
                "request applied twice",
                f"{_name(call)} is in records {positions}",
            )
            is_intruder = call.opened.request.account == STRANGER
            expect(not (positions and is_intruder), "key without a stake stored", _name(call))

    def letters_act_once(self):
        for target, journal in self.journals.items():
            for source, letters in journal.letters.items():
                for due, (position, letter) in enumerate(letters, 1):
                    expect(
                        letter.number == due,
                        "letter applied twice or out of turn",
                        f"record {position} of {target} has letter {letter.number} from"
                        f" {source!r}, where {due} was due",
                    )
        for mail, head in self.witness.mail:
            if isinstance(mail, Letter):
                stored = self.journals[mail.target].letters[mail.source][mail.number - 1 :][:1]
                expect(all(x == mail for _, x in stored), "two letters share a number", mail)
            elif mail.target != GENESIS_SOURCE:
                stored = self.journals[mail.source].letters[mail.target][mail.number - 1 :][:1]
                expect(stored and stored[0][0] <= head, "ack before its commit", mail)

    def replies_are_the_journals(self):
        """So all copies of a request get one answer, but for refusals that store nothing."""
        copies = Counter()
        for answer in self.witness.answers:
            call = answer.call
            stored = self.journals[call.target].answers.get(call.opened.id)
            if stored and stored[0][0] <= answer.head and stored[0][1] == answer.reply:
                copies[call] += 1
                continue
            reply = REPLY.decode(answer.reply)
            expect(
                self._needs_no_record(answer, code_of(reply)),
                "reply not in the journal",
                f"{_name(call)} got {type(reply).__name__}, which the {answer.head} records stored"
                " by then do not hold",
            )
            self.world.seen[f"unstored {reply.code.name}"] += 1
        self.world.seen["answer given again"] += copies.total() - len(copies)

    def _needs_no_record(self, answer, code):
        call = answer.call
        request = call.opened.request
        positions = self.journals[call.target].applied.get(call.opened.id)
        is_new = not positions or positions[0] > answer.head
        if code is Code.UNAVAILABLE:
            return is_new
        if code is Code.STALE_REQUEST:
            is_old = answer.highest_clock_ms - request.created_at_ms > limits.MAX_REQUEST_AGE_MS
            is_early = request.created_at_ms - answer.clock_ms > limits.MAX_REQUEST_LEAD_MS
            return is_old or (is_early and is_new)
        if code is Code.NOT_AUTHORIZED:
            return is_new and request.signer is not None
        return code is Code.INSUFFICIENT_FUNDS and request.account == STRANGER

    def reads_are_current(self):
        stale = self.witness.stale_reads
        expect(not stale, "read from a state that is not the journal's newest", stale)

    def nothing_is_stuck(self):
        for address in self.journals:
            runner = self._runner(address)
            actor = runner.machine.actor
            expect(actor is not None, "stuck", f"{address} never started")
            mail = actor.context.mail
            for peer, channel in mail.channels.items():
                arrived = len(self.journals[peer].letters[address]) if channel.sent else 0
                expect(
                    arrived == channel.sent,
                    "stuck",
                    f"{address} sent {channel.sent} letters to {peer}, which applied {arrived}",
                )
            expect(not mail.is_waiting(), "stuck", f"{address} still waits for an outcome")
            expect(not runner.retransmitter.is_waiting(), "stuck", f"{address} never comes to rest")
        for call in self.calls:
            journal = self.journals[call.target]
            is_open = call.opened.id in journal.applied and call.opened.id not in journal.answers
            expect(call.reply is not None and not is_open, "stuck", f"{_name(call)} has no answer")

    def events_are_the_journals(self):
        """A host leaves no gap. One that dies may, and a reader fills that from the journal."""
        for address, journal in self.journals.items():
            stored, sequence = {}, 0
            for commit in journal.commits:
                events = EVENTS.decode(commit.events)
                if events:
                    stored[sequence + 1] = commit
                sequence += len(events)
                expect(commit.sequence == sequence, "gap in the events", f"{address} {sequence}")
                self.world.seen.update(type(event).__name__ for event in events)
            last_host, due = None, 1
            for host, batch, head in self.witness.batches[address]:
                first, commit = batch.first_sequence, stored.get(batch.first_sequence)
                expect(
                    commit is not None
                    and commit.position <= head
                    and (commit.time_ms, commit.events) == (batch.time_ms, batch.events),
                    "events not in the journal",
                    f"{address} from {first}",
                )
                expect(
                    first == due or (first > due and host is not last_host),
                    "gap in the events",
                    f"{address} published {first}, where {due} was due",
                )
                last_host, due = host, first + commit.event_count

    def holdings_equal_mints(self):
        """Mints are counted from requests and holdings from public queries, unlike the audit's."""
        minted = Counter({PERPETUAL.collateral: PERPETUAL.insurance})
        for symbol, _, amount in GENESIS.wallets:
            minted[symbol] += amount
        for call in self.calls:
            command = call.opened.request.command
            stored = self.journals[call.target].answers.get(call.opened.id)
            if isinstance(command, Mint | Burn) and stored and REPLY.decode(stored[0][1]) == Done():
                sign = 1 if isinstance(command, Mint) else -1
                minted[addresses.symbol_of(call.target)] += sign * command.amount
        held = Counter()
        for address in self.journals:
            for account in ACCOUNTS:
                if addresses.is_market(address):
                    for funds in self._ask(address, GetFunds(account)).funds:
                        held[funds.token] += funds.free + funds.locked
                elif symbol := addresses.symbol_of(address):
                    held[symbol] += self._ask(address, GetWallet(account)).balance
        pools, positions = self._ask(SWAP, GetPerpetual()), self._ask(SWAP, GetPositions())
        held[PERPETUAL.collateral] += pools.insurance + pools.auction_pool
        held[PERPETUAL.collateral] += sum(p.margin + p.npv for p in positions.positions)
        expect(held == minted, "funds not exact", f"{dict(held)} held, {dict(minted)} minted")

    def hosts_equal_their_journals(self):
        """Each host then takes a last snapshot, which the audit compares with a whole replay."""
        for address in self.journals:
            runner = self._runner(address)
            live, recovered = runner.machine, StateMachine.recover(address, runner.journal)
            expect(
                (live.actor.state(), live.requests.state())
                == (recovered.actor.state(), recovered.requests.state()),
                "recovery gives another state",
                address,
            )
            runner.snapshot()

    def audit_is_exact(self):
        """It reports each snapshot that was torn, and nothing else."""
        torn = [
            f"{address}: a snapshot is torn or unreadable"
            for address, disk in sorted(self.cluster.archive.disks.items())
            for _, data in disk.snapshots
            if data in disk.torn
        ]
        # Simulated clients do not sign.
        faults = audit(self.cluster.archive, signatures=False).faults
        expect(faults == torn, "audit failed", faults)

    def _runner(self, address):
        host = self.cluster.hosts.get((self.cluster.owners[address], address))
        expect(host is not None, "stuck", f"nobody hosts {address}")
        return host.runner

    def _ask(self, address, query):
        return self._runner(address).answer(query, self.world.wall_ms())


def _name(call):
    command = type(call.opened.request.command).__name__
    return f"{command} {call.opened.id[:4].hex()} at {call.target}"
