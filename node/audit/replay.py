"""One actor's journal, replayed from its first record."""

from collections.abc import Iterator

from msgspec.structs import replace

from tidebook.actors.kinds import ACTOR_STATE
from tidebook.messages.codec import Malformed
from tidebook.messages.freshness import ReplayState
from tidebook.node.audit.forgeries import Forgeries
from tidebook.node.audit.letters import Letters
from tidebook.node.audit.requests import Requests
from tidebook.node.audit.signatures import Signatures
from tidebook.node.hosting.state_machine import StateMachine
from tidebook.node.journal import records
from tidebook.node.journal.interface import JournalReader, damaged
from tidebook.node.journal.records import Commit


class JournalReplay:
    """One actor, replayed from its first record, and compared with each of its snapshots."""

    def __init__(
        self,
        address: str,
        journal: JournalReader,
        forgeries: Forgeries,
        signatures: Signatures | None,
    ) -> None:
        self.machine = StateMachine(address)
        self.faults: list[str] = []
        self.head = journal.head()
        self.letters = Letters(self.machine, journal, forgeries)
        self._requests = Requests(address, forgeries, signatures)
        self._journal = journal
        self._snapshots: dict[int, tuple[bytes, records.Snapshot]] = {}
        self._steps: Iterator[Commit] = iter(())

    def load_snapshots(self) -> None:
        """Just before the replay, so that only one actor's are in memory at a time."""
        address = self.machine.address
        for stored in self._journal.snapshots():
            if (opened := records.open_snapshot(address, stored)) is None:
                self.faults.append(f"{address}: a snapshot is torn or unreadable")
            else:
                hashed, snapshot = opened
                self._snapshots[snapshot.position] = hashed.previous, snapshot
        self.head = max([self.head, *self._snapshots])

    def advance(self, otherwise: str) -> None:
        machine = self.machine
        if (commit := next(self._steps, None)) is None:
            self._steps = machine.replay(self._journal)
            commit = next(self._steps, None)
        if commit is None or machine.actor is None:
            raise damaged(machine.address, otherwise)
        self._requests.check(commit, machine.actor.context.registry)
        self.letters.check(commit, machine.actor.context.mail)
        stored = self._snapshots.pop(machine.position, None)
        if stored is not None and not self._agrees_with(*stored):
            self.faults.append(
                f"{machine.address}: the snapshot at {machine.position} is not what the"
                " journal gives"
            )

    def counts(self, peer: str) -> tuple[int, int]:
        """The letters that it has sent to a peer, and received from it."""
        actor = self.machine.actor
        channel = None if actor is None else actor.context.mail.channels.get(peer)
        return (0, 0) if channel is None else (channel.sent, channel.received)

    def _agrees_with(self, chained_to: bytes, snapshot: records.Snapshot) -> bool:
        machine = self.machine
        try:
            state = ACTOR_STATE.decode(snapshot.actor)
        except Malformed:
            return False
        return (
            (chained_to, snapshot.wall_ms) == (machine.hash, machine.wall_ms)
            and _remembered(snapshot.requests) == _remembered(machine.requests.state())
            and machine.actor is not None
            and not machine.has_backlog()
            and state == machine.actor.state()
        )


def _remembered(requests: ReplayState) -> ReplayState:
    """A node that began from a snapshot with no spans has coarser ones than a full replay."""
    return replace(requests, forgotten=())
