"""Replays all the journals of a network up to one consistent state, and judges that."""

from contextlib import ExitStack, closing
from dataclasses import dataclass

from tidebook.actors.conservation import deliver_all, find_faults
from tidebook.actors.factory import Factory
from tidebook.actors.ftoken import FToken
from tidebook.messages import addresses
from tidebook.messages.letters import GENESIS_SOURCE
from tidebook.messages.units import from_atoms
from tidebook.node.audit.trail import Trail
from tidebook.node.journal.interface import Archive, JournalDamaged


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
