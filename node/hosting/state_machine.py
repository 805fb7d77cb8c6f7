"""An actor with its replay protection: all the state that a journal determines."""

import logging
from collections.abc import Iterator
from typing import Final, NamedTuple, TypeAlias

from tidebook.actors.actor import FAULT, Actor, Output
from tidebook.actors.invariants import require
from tidebook.actors.kinds import ACTOR_STATE, KINDS, Kind
from tidebook.actors.rules_1 import kinds as rules_1
from tidebook.actors.rules_1.migration import migrate
from tidebook.actors.spawn import restore, spawn
from tidebook.messages.catalog import EVENTS, REPLY, Reply
from tidebook.messages.codec import Malformed, encode
from tidebook.messages.envelope import REQUEST, Request, request_hash
from tidebook.messages.freshness import ReplayGuard
from tidebook.messages.letters import MAIL, Ack, Letter
from tidebook.messages.outcomes import Refusal
from tidebook.node.journal import records
from tidebook.node.journal.interface import JournalDamaged, JournalReader, damaged
from tidebook.node.journal.records import Commit, Delivered, Input, Snapshot, Submitted

log = logging.getLogger(__name__)

_PAGE: Final = 256


class Opened(NamedTuple):
    """A request that the gateway has already decoded and hashed."""

    id: bytes
    request: Request


Inputs: TypeAlias = list[tuple[Input, Opened | None]]


class Applied(NamedTuple):
    commit: Commit
    record: bytes
    letters: list[Letter]


class StateMachine:
    def __init__(self, address: str) -> None:
        self.address = address
        self.actor: Actor | None = None
        self.rules_version = records.RULES_VERSION
        """Those of the last record, which `actor` follows."""
        self.requests = ReplayGuard()
        self.position = 0
        self.hash = records.NO_HASH
        self.wall_ms = 0
        self.bytes_since_snapshot = 0
        self.snapshot_bytes = 0

    @classmethod
    def recover(cls, address: str, journal: JournalReader) -> "StateMachine":
        """From the newest good snapshot, then the records after it."""
        machine = cls(address)
        for stored in journal.snapshots():
            if machine._load(stored, journal):
                break
            log.warning("%s passes over a snapshot that it cannot read", address)
        for _ in machine.replay(journal):
            pass
        return machine

    def apply(
        self, wall_ms: int, inputs: Inputs, lead_ms: int = 0, restarted: bool = False
    ) -> Applied:
        """Make the next record. The state is ahead of the journal until that is appended."""
        self._follow(records.RULES_VERSION)
        output, actor = self._run(wall_ms, lead_ms, restarted, inputs)
        commit = Commit(
            records.RULES_VERSION,
            self.position,
            wall_ms,
            actor.context.now_ms,
            [stored for stored, _ in inputs],
            actor.context.sequence,
            len(output.events),
            encode(output.events),
            [(request_id, encode(reply)) for request_id, reply in output.replies],
            lead_ms,
            restarted,
        )
        record = records.encode_hashed(self.hash, commit)
        self._chain(record)
        return Applied(commit, record, output.letters)

    def replay(self, journal: JournalReader) -> Iterator[Commit]:
        """Apply the records after the present position, one for each step of the iterator."""
        head = journal.head()
        while page := journal.read(self.position, _PAGE):
            for record in page:
                yield self._replay(record)
        if self.position < head:
            raise damaged(self.address, f"the records after {self.position} cannot be read")

    def has_backlog(self) -> bool:
        """While it has, no snapshot can be taken."""
        return self.actor is not None and self.actor.has_backlog()

    def snapshot(self) -> bytes:
        actor = b"" if self.actor is None else encode(self.actor.state())
        state = Snapshot(self.position, self.wall_ms, actor, self.requests.state())
        hashed = records.encode_hashed(self.hash, state)
        self.bytes_since_snapshot, self.snapshot_bytes = 0, len(hashed)
        return hashed

    def _follow(self, rules_version: int) -> None:
        """The first record of newer rules migrates the state. Its events begin with any of that."""
        if self.actor is not None and rules_version != self.rules_version:
            require(rules_version > self.rules_version, "the rules never go back")
            self.actor = migrate(self.actor)
        self.rules_version = rules_version

    def _run(
        self, wall_ms: int, lead_ms: int, restarted: bool, inputs: Inputs
    ) -> tuple[Output, Actor]:
        actor = self.actor or self._start(inputs[0][0], wall_ms)
        self.wall_ms, actor.context.lead_ms = wall_ms, lead_ms
        if restarted:
            actor.restarted()
        actor.advance(wall_ms)
        for stored, opened in inputs:
            if isinstance(stored, Submitted):
                request_id, request = opened or self._open(actor, stored)
                self.requests.admit(request_id, request.created_at_ms)
                if stored.faulty:
                    actor.context.replies.append((request_id, FAULT))
                else:
                    actor.submit(request_id, request)
            elif isinstance(stored, Ack):
                actor.context.mail.acknowledge(stored)
            else:
                actor.deliver(letter_in(stored), wall_ms, stored.faulty)
        output = actor.drain()
        self.position += 1
        for request_id, _ in output.replies:
            self.requests.answer(request_id, self.position)
        self.requests.forget_stale(wall_ms)
        return output, actor

    def _start(self, first: Input, wall_ms: int) -> Actor:
        if isinstance(first, Delivered):
            self.actor = spawn(letter_in(first), wall_ms, _kinds_under(self.rules_version))
        if self.actor is None:
            raise damaged(self.address, "its first record does not start an actor")
        return self.actor

    def _open(self, actor: Actor, stored: Submitted) -> Opened:
        network_id, payload = actor.context.registry.network_id, stored.signed.payload
        return Opened(request_hash(network_id, self.address, payload), REQUEST.decode(payload))

    def _replay(self, record: bytes) -> Commit:
        position = self.position + 1
        hashed, commit = records.open_record(self.address, position, record)
        if hashed.previous != self.hash:
            raise damaged(self.address, f"record {position} does not follow the one before it")
        try:
            inputs: Inputs = [(stored, None) for stored in commit.inputs]
            self._follow(commit.rules_version)
            output, actor = self._run(commit.wall_ms, commit.lead_ms, commit.restarted, inputs)
            difference = _difference(commit, output, actor)
        except Exception as error:
            raise self._mismatch(position, f"raises {error!r}") from error
        if difference:
            raise self._mismatch(position, f"gives {difference} than it did")
        self._chain(record)
        return commit

    def _mismatch(self, position: int, what: str) -> JournalDamaged:
        return JournalDamaged(
            "REPLAY_MISMATCH",
            f"Record {position} of {self.address} {what}. Run the release that wrote the journal,"
            " or restore it from a backup.",
        )

    def _chain(self, record: bytes) -> None:
        self.hash = record[:32]
        self.bytes_since_snapshot += len(record)

    def _load(self, stored: bytes, journal: JournalReader) -> bool:
        opened = records.open_snapshot(self.address, stored)
        if opened is None:
            return False
        hashed, snapshot = opened
        last, commit = records.record_at(self.address, journal, snapshot.position)
        if last.hash != hashed.previous:
            raise damaged(self.address, f"its snapshot at {snapshot.position} is of other records")
        try:
            state = ACTOR_STATE.decode(snapshot.actor)
        except Malformed:
            return False
        self.rules_version = commit.rules_version
        self.actor = restore(state, _kinds_under(commit.rules_version))
        self.requests = ReplayGuard(snapshot.requests)
        self.position, self.hash, self.wall_ms = (
            snapshot.position,
            hashed.previous,
            snapshot.wall_ms,
        )
        self.snapshot_bytes = len(stored)
        return True


def _kinds_under(rules_version: int) -> tuple[Kind, ...]:
    return rules_1.KINDS if rules_version == 1 else KINDS


def _difference(commit: Commit, output: Output, actor: Actor) -> str | None:
    """Equal bytes are the quick proof. A later release may add trailing fields to a message."""
    if encode(output.events) != commit.events and output.events != EVENTS.decode(commit.events):
        return "other events"
    if (commit.sequence, commit.event_count) != (actor.context.sequence, len(output.events)):
        return "other event numbers"
    if commit.time_ms != actor.context.now_ms:
        return "another time"
    if len(commit.answers) != len(output.replies):
        return "other answers"
    for (stored_id, stored), (request_id, reply) in zip(
        commit.answers, output.replies, strict=True
    ):
        if stored_id != request_id or not _is_same_answer(stored, reply):
            return "other answers"
    return None


def _is_same_answer(stored: bytes, reply: Reply) -> bool:
    if encode(reply) == stored:
        return True
    first = REPLY.decode(stored)
    if isinstance(first, Refusal) and isinstance(reply, Refusal):
        # The wording of a refusal may change from one release to the next.
        return first.code == reply.code
    return first == reply


def letter_in(stored: Delivered) -> Letter:
    [letter] = MAIL.decode(stored.letter)
    if not isinstance(letter, Letter):
        raise ValueError("a delivery holds a letter")
    return letter
