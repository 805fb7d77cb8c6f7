"""Proves from the journals alone that their chains hold and that the funds add up."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass

from tidebook.actors.conservation import deliver_all, find_faults
from tidebook.actors.factory import Factory
from tidebook.actors.ftoken import FToken
from tidebook.actors.states import ACTOR_STATE
from tidebook.messages import addresses
from tidebook.messages.codec import Malformed
from tidebook.messages.letters import GENESIS_SOURCE
from tidebook.messages.units import from_atoms
from tidebook.node.hosting.machine import Machine
from tidebook.node.journal import records
from tidebook.node.journal.interface import Archive, JournalDamaged, JournalReader, damaged
from tidebook.node.journal.records import Commit


@dataclass(frozen=True)
class AuditReport:
    """`supply` is per token, and `faults` has a sentence for each thing that is wrong."""

    faults: list[str]
    actors: int
    records: int
    supply: dict[str, str]

    @property
    def ok(self) -> bool:
        return not self.faults


class Trail:
    """One actor, replayed from its first record, and compared with each of its snapshots."""

    def __init__(self, address: str, journal: JournalReader) -> None:
        self.machine = Machine(address)
        self.faults: list[str] = []
        self._journal = journal
        self._snapshots: dict[int, tuple[bytes, records.Snapshot]] = {}
        for stored in journal.snapshots():
            if (opened := records.open_snapshot(address, stored)) is None:
                self.faults.append(f"{address}: a snapshot is torn or unreadable")
            else:
                sealed, snapshot = opened
                self._snapshots[snapshot.position] = sealed.previous, snapshot
        head = max([journal.head(), *self._snapshots])
        self._steps: Iterator[Commit] = iter(())
        while self.machine.position < head:
            self.advance(f"record {head} is missing")

    def advance(self, otherwise: str) -> None:
        machine = self.machine
        if next(self._steps, None) is None:
            self._steps = machine.replay(self._journal)
            if next(self._steps, None) is None:
                raise damaged(machine.address, otherwise)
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
            and snapshot.requests == machine.requests.state()
            and machine.actor is not None
            and state == machine.actor.state()
        )


def audit(archive: Archive) -> AuditReport:
    """The network may be running. Letters on their way are first delivered, in memory."""
    trails: dict[str, Trail] = {}
    with ExitStack() as readers:

        def trail_of(address: str) -> Trail:
            if address not in trails:
                journal = readers.enter_context(closing(archive.reader(address)))
                trails[address] = Trail(address, journal)
            return trails[address]

        try:
            for address in sorted({addresses.FACTORY, *archive.addresses()}):
                trail_of(address)
            while behind := _first_behind(trails):
                if behind[0] in trails:
                    trails[behind[0]].advance(f"it lacks letters that {behind[1]} records")
                else:
                    trail_of(behind[0])
        except JournalDamaged as error:
            return AuditReport([error.message], len(trails), 0, {})
    machines = [trail.machine for trail in trails.values()]
    actors = {m.address: m.actor for m in machines if m.actor is not None}
    faults = [fault for trail in trails.values() for fault in trail.faults]
    try:
        deliver_all(actors, max(machine.wall_ms for machine in machines))
    except Exception as error:
        faults.append(f"a letter on its way raises {error!r}, so the funds cannot be added up")
    else:
        faults += find_faults(actors)
    factory = actors.get(addresses.FACTORY)
    listed = factory.listings if isinstance(factory, Factory) else [addresses.FACTORY]
    faults += [f"{address}: its journal is empty" for address in listed if address not in actors]
    supply = {
        actor.spec.symbol: f"{from_atoms(actor.supply, actor.spec.decimals):f}"
        for actor in actors.values()
        if isinstance(actor, FToken)
    }
    return AuditReport(faults, len(actors), sum(m.position for m in machines), supply)


def _first_behind(trails: dict[str, Trail]) -> tuple[str, str] | None:
    """An actor that must replay further, and the peer that shows it.

    The journals of a running network are read at different moments. They make one consistent
    state once nobody has a letter, or an acknowledgement, that its peer has not yet sent.
    """
    for address, trail in trails.items():
        actor = trail.machine.actor
        for peer, channel in actor.context.mail.channels.items() if actor else ():
            sent, received = trails[peer].counts(address) if peer in trails else (0, 0)
            acknowledged = channel.sent - len(channel.unacknowledged)
            if peer != GENESIS_SOURCE and (sent < channel.received or received < acknowledged):
                return peer, address
    return None
