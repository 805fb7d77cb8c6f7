"""One step of an actor's life: take a batch, apply it, commit once, and only then speak.

There is no thread, socket or clock here, so the simulation runs this same code.
"""

import logging
from dataclasses import dataclass, field
from typing import Final, NamedTuple, TypeAlias

from msgspec.structs import replace

from tidebook.actors.actor import Actor
from tidebook.actors.participants import refuse_non_participant
from tidebook.messages import limits
from tidebook.messages.catalog import Query, Reply
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Signed
from tidebook.messages.freshness import UNANSWERED, is_fresh
from tidebook.messages.history import EventBatch
from tidebook.messages.letters import GENESIS_SOURCE, Ack, Letter, Mail, Start
from tidebook.messages.outcomes import Refusal, UnstoredRefusal
from tidebook.node.hosting.clock import Lead
from tidebook.node.hosting.quotas import Quotas
from tidebook.node.hosting.retransmitter import Retransmitter
from tidebook.node.hosting.state_machine import Applied, Inputs, Opened, StateMachine
from tidebook.node.journal.interface import (
    Fenced,
    Journal,
    JournalDamaged,
    JournalUnavailable,
    damaged,
)
from tidebook.node.journal.records import RULES_VERSION, Delivered, Submitted, record_at

log = logging.getLogger(__name__)

SNAPSHOT_AFTER_BYTES: Final = 32 << 20
_CALM_AFTER_BACKLOG_MS: Final = 5_000
"""A snapshot pauses a large market, and traders who have waited out a backlog come first."""
_REMEMBERED_REFUSALS: Final = 10_000
_RECORD_TIME_MS: Final = 60_000
"""While an actor leads the clock, only its records tell the next host how far its time came."""
_NOT_STARTED: Final = Refusal(Code.UNAVAILABLE, "The actor has not started yet.")
_STALE: Final = encode(Refusal(Code.STALE_REQUEST))
_TOO_FAST: Final = encode(Refusal(Code.BUSY, "The account sends requests too fast. Slow down."))


class Submission(NamedTuple):
    """A request whose signatures fit. `ticket` comes back with the answer."""

    ticket: int
    opened: Opened
    signed: Signed
    is_participant: bool = True


Work: TypeAlias = Submission | Letter | Ack


@dataclass
class Released:
    """What may now leave the host. `answers` holds (ticket, encoded reply)."""

    answers: list[tuple[int, bytes]] = field(default_factory=list)
    mail: list[Mail] = field(default_factory=list)
    events: list[EventBatch] = field(default_factory=list)


class Runner:
    """If a step raises, the runner is spent: its state may be ahead of the journal.

    It then takes no step, answers no query and saves no snapshot.
    """

    def __init__(
        self,
        address: str,
        journal: Journal,
        snapshot_after_bytes: int = SNAPSHOT_AFTER_BYTES,
        requests_per_second: int = limits.MAX_REQUESTS_PER_SECOND,
    ) -> None:
        self.address = address
        self.journal = journal
        self.machine = StateMachine.recover(address, journal)
        self.retransmitter = Retransmitter()
        self.recoveries = 0
        """How often a fault has made it replace `machine`."""
        self._snapshot_after_bytes = snapshot_after_bytes
        self._clock_ms = 0
        self._snapshot_put_off = False
        self._calm_since_ms: int | None = None
        self._quotas = Quotas(requests_per_second)
        self._lead = Lead()
        self._spent = False
        # Until this writer has a record of its own, even an empty one, it cannot know the head.
        self._must_fence = journal.may_land_late and self.machine.actor is not None
        self._restarted = self.machine.actor is not None
        self._tickets: dict[bytes, list[int]] = {}
        self._turned_away: dict[bytes, bytes] = {}
        self._read_back: tuple[int, dict[bytes, bytes]] = (0, {})
        if self.machine.actor is not None:
            self.retransmitter.resume(self.machine.actor.context.mail)

    def step(self, work: list[Work], clock_ms: int) -> Released:
        if self._spent:
            raise JournalUnavailable("HOST_FAILED", f"{self.address} must recover first.")
        self._spent, self._clock_ms = True, clock_ms
        released = self._step(work, clock_ms)
        self._spent = False
        return released

    def _step(self, work: list[Work], clock_ms: int) -> Released:
        released = Released()
        inputs: Inputs = []
        received: dict[str, int] = {}
        for item in work:
            if isinstance(item, Submission):
                answer = self._admit(item, clock_ms, inputs)
                if answer is not None:
                    released.answers.append((item.ticket, answer))
            elif isinstance(item, Letter):
                self._accept(item, received, inputs)
            else:
                self._acknowledged(item, clock_ms)
        must_migrate = self.machine.rules_version < RULES_VERSION
        if inputs or self._must_fence or must_migrate or self.has_timer_due(clock_ms):
            inputs += [(ack, None) for ack in self.retransmitter.take_unrecorded()]
            self._commit(clock_ms, inputs, released)
        else:
            self.journal.confirm()
            # An actor that has not started cannot write an empty record.
            if self.machine.actor is None and self.journal.head():
                raise Fenced(self.address)
        for source, number in received.items():
            if number and source != GENESIS_SOURCE:
                released.mail.append(Ack(self.address, source, number))
        if self.machine.actor is not None:
            released.mail += self.retransmitter.overdue(self.machine.actor.context.mail, clock_ms)
        return released

    def answer(self, query: Query, clock_ms: int) -> Reply:
        """Only straight after a step, which makes sure that the state is durable and current."""
        actor = self.machine.actor
        if actor is None or self._spent:
            return _NOT_STARTED
        try:
            self._set_lead(clock_ms)
            return actor.ask(query, clock_ms)
        except Exception:
            log.exception("%s cannot answer %r", self.address, query)
            return Refusal(Code.INTERNAL_ERROR)

    def has_timer_due(self, wall_ms: int) -> bool:
        lead_ms, actor = self._set_lead(wall_ms), self.machine.actor
        due_ms = None if actor is None else actor.context.timers.next_due_ms()
        if actor is None or due_ms is None:
            return False
        if lead_ms:
            due_ms = min(due_ms, actor.context.now_ms + _RECORD_TIME_MS)
        return due_ms <= actor.time_at(wall_ms)

    def snapshot_if_due(self) -> None:
        """Rarely enough that snapshots take a bounded share of the time, however large they get."""
        machine = self.machine
        due_at_bytes = max(self._snapshot_after_bytes, 2 * machine.snapshot_bytes)
        if machine.bytes_since_snapshot > due_at_bytes and self._is_calm():
            self._snapshot_put_off, self._calm_since_ms = False, None
            try:
                self.snapshot()
            except JournalUnavailable as error:
                # The records alone are enough, and may still fit where a snapshot does not.
                log.warning("No snapshot of %s: %s", self.address, error)

    def snapshot(self) -> None:
        if self.machine.bytes_since_snapshot and not (self._spent or self.machine.has_backlog()):
            self.journal.save_snapshot(self.machine.position, self.machine.snapshot())

    def _is_calm(self) -> bool:
        """Only the first backlog starts the wait, or a string of them would put it off for ever."""
        if self.machine.has_backlog():
            self._snapshot_put_off = True
            return False
        if not self._snapshot_put_off:
            return True
        if self._calm_since_ms is None:
            self._calm_since_ms = self._clock_ms
        return abs(self._clock_ms - self._calm_since_ms) >= _CALM_AFTER_BACKLOG_MS

    def _set_lead(self, clock_ms: int) -> int:
        if self.machine.actor is None:
            return 0
        context = self.machine.actor.context
        reached_ms = context.now_ms - context.registry.offset_ms
        has_timers = context.timers.next_due_ms() is not None
        context.lead_ms = self._lead.at(clock_ms, reached_ms, has_timers)
        return context.lead_ms

    # Choosing what to apply.

    def _admit(self, submission: Submission, wall_ms: int, inputs: Inputs) -> bytes | None:
        """The answer, for a request that needs no record. Otherwise its ticket waits."""
        (request_id, request), actor = submission.opened, self.machine.actor
        if actor is None:
            return encode(_NOT_STARTED)
        position = self.machine.requests.find(request_id, request.created_at_ms)
        if position == UNANSWERED or request_id in self._tickets:
            self._tickets.setdefault(request_id, []).append(submission.ticket)
            return None
        if self.machine.requests.is_too_old(request.created_at_ms, wall_ms):
            return _STALE
        # Before the check for an early date, as the clock may have been set back since.
        if position is not None:
            return self._first_answer(request_id, position)
        if not is_fresh(request.created_at_ms, wall_ms):
            return _STALE
        if request_id in self._turned_away:
            return self._turned_away[request_id]
        if (answer := self._screen(actor, submission, wall_ms)) is not None:
            return answer
        self._tickets[request_id] = [submission.ticket]
        inputs.append((Submitted(submission.signed), submission.opened))
        return None

    def _screen(self, actor: Actor, submission: Submission, wall_ms: int) -> bytes | None:
        """Only its own new requests count for an account's rate, so no stranger uses that up."""
        (request_id, request), registry = submission.opened, actor.context.registry
        refusal = None if request.signer is None else registry.check_signer(request)
        if refusal is None and not submission.is_participant:
            refusal = refuse_non_participant(actor, request.account, request.command)
        is_metered, size = refusal is None and not registry.dev, len(submission.signed.payload)
        if is_metered and self._quotas.is_too_fast(request, size, wall_ms):
            return _TOO_FAST
        if (refusal := refusal or self._quotas.take_memory(actor, request)) is None:
            return None
        # Any key can cause these, so they stay out of the journal and in bounded memory.
        if len(self._turned_away) >= _REMEMBERED_REFUSALS:
            del self._turned_away[next(iter(self._turned_away))]
        answer = encode(UnstoredRefusal(refusal.code, refusal.detail, unstored=True))
        return self._turned_away.setdefault(request_id, answer)

    def _first_answer(self, request_id: bytes, position: int) -> bytes:
        if self._read_back[0] != position:
            _, commit = record_at(self.address, self.journal, position)
            self._read_back = position, dict(commit.answers)
        return self._read_back[1][request_id]

    def _accept(self, letter: Letter, received: dict[str, int], inputs: Inputs) -> None:
        """A repeat is acknowledged again, and an early letter is left for its sender to resend."""
        actor, source = self.machine.actor, letter.source
        if actor is None and not inputs and not isinstance(letter.body, Start):
            return
        if source not in received:
            received[source] = 0 if actor is None else actor.context.mail.received_from(source)
        if letter.number == received[source] + 1:
            received[source] += 1
            inputs.append((Delivered(encode([letter])), None))

    def _acknowledged(self, ack: Ack, clock_ms: int) -> None:
        actor = self.machine.actor
        channel = None if actor is None else actor.context.mail.channels.get(ack.source)
        if channel is None or ack.number > channel.sent:
            self.journal.confirm()
            if self.journal.head() > self.machine.position:
                raise Fenced(self.address)
            raise damaged(self.address, f"{ack.source} has had letters that it does not record")
        self.retransmitter.acknowledged(ack, channel.sent, clock_ms)

    # Applying it.

    def _commit(self, wall_ms: int, inputs: Inputs, released: Released) -> None:
        applied = self._try(wall_ms, inputs)
        if applied is None and len(inputs) > 1:
            for single in inputs:
                self._commit(wall_ms, [single], released)
            return
        if applied is None and inputs and not isinstance(inputs[0][0], Ack):
            applied = self._try(wall_ms, [(replace(inputs[0][0], faulty=True), inputs[0][1])])
        if applied is None:
            message = f"{self.address} hit a fault that no message can be blamed for. See the log."
            raise JournalDamaged("ACTOR_FAULT", message)
        commit = applied.commit
        self.journal.append(commit.position, applied.record)
        self._must_fence = self._restarted = False
        for request_id, reply in commit.answers:
            for ticket in self._tickets.pop(request_id, ()):
                released.answers.append((ticket, reply))
        if commit.event_count:
            first = commit.sequence - commit.event_count + 1
            released.events.append(EventBatch(first, commit.time_ms, commit.events))
        released.mail += applied.letters
        self.retransmitter.sent(applied.letters, wall_ms)

    def _try(self, wall_ms: int, inputs: Inputs) -> Applied | None:
        """After an exception the state cannot be trusted, so it comes from the journal again."""
        position = self.machine.position
        try:
            return self.machine.apply(wall_ms, inputs, self._set_lead(wall_ms), self._restarted)
        except Exception:
            log.exception("%s raised, and recovers from its journal", self.address)
        self.machine = StateMachine.recover(self.address, self.journal)
        self.recoveries += 1
        if self.machine.position != position:
            # The inputs were chosen before another writer's records, which may hold them too.
            raise Fenced(self.address)
        return None
