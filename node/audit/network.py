"""Replays all the journals of a network up to one consistent state, and judges that."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import TypeAlias

from tidebook.actors.conservation import deliver_all, find_faults
from tidebook.actors.factory import Factory
from tidebook.actors.ftoken import FToken
from tidebook.messages import addresses
from tidebook.messages.letters import GENESIS_SOURCE
from tidebook.messages.units import from_atoms
from tidebook.node.audit.forgeries import Forgeries
from tidebook.node.audit.replay import JournalReplay
from tidebook.node.audit.signatures import Signatures
from tidebook.node.journal.interface import Archive, JournalDamaged

Progress: TypeAlias = Callable[[int, int], None]
"""Hears how many records are done, and of how many. The total may grow if the network runs."""


@dataclass(frozen=True)
class AuditReport:
    """`supply` is per token, and `faults` has a sentence for each thing that is wrong.

    `signatures_checked` counts those of requests, a router's as one more. It is 0 if skipped.
    """

    faults: list[str]
    actors: int
    records: int
    supply: dict[str, str]
    signatures_checked: int = 0

    @property
    def ok(self) -> bool:
        return not self.faults


def audit(
    archive: Archive, *, signatures: bool = True, progress: Progress | None = None
) -> AuditReport:
    """The network may be running. Letters on their way are first delivered, in memory.

    Without `signatures`, every other check is still made.
    """
    replays: dict[str, JournalReplay] = {}
    forgeries = Forgeries()
    damage = None
    with closing(Signatures(forgeries)) as verdicts, ExitStack() as readers:

        def open_replay(address: str) -> JournalReplay:
            journal = readers.enter_context(closing(archive.reader(address)))
            return JournalReplay(address, journal, forgeries, verdicts if signatures else None)

        try:
            for address in sorted({addresses.FACTORY, *archive.addresses()}):
                replays[address] = open_replay(address)
            total = sum(replay.head for replay in replays.values())
            for done, (replay, otherwise) in enumerate(_steps(replays, open_replay), 1):
                replay.advance(otherwise)
                if progress is not None:
                    progress(done, max(done, total))
            for replay in replays.values():
                for source in replay.letters.sources:
                    replay.letters.compare_with(replays[source].letters)
        except JournalDamaged as error:
            damage = error.message
        verdicts.finish()
    if damage is not None:
        return AuditReport([damage, *forgeries.faults()], len(replays), 0, {}, verdicts.checked)
    machines = [replay.machine for replay in replays.values()]
    actors = {m.address: m.actor for m in machines if m.actor is not None}
    faults = [fault for replay in replays.values() for fault in replay.faults] + forgeries.faults()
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
    records = sum(machine.position for machine in machines)
    return AuditReport(faults, len(actors), records, supply, verdicts.checked)


def _steps(
    replays: dict[str, JournalReplay], open_replay: Callable[[str], JournalReplay]
) -> Iterator[tuple[JournalReplay, str]]:
    """For each record to replay, its journal, and what it means if there is no such record."""
    for replay in replays.values():
        yield from _steps_to_head(replay)
    while behind := _first_behind(replays):
        address, peer = behind
        if address in replays:
            yield replays[address], f"it lacks letters that {peer} records"
        else:
            replays[address] = open_replay(address)
            yield from _steps_to_head(replays[address])


def _steps_to_head(replay: JournalReplay) -> Iterator[tuple[JournalReplay, str]]:
    replay.load_snapshots()
    while replay.machine.position < replay.head:
        yield replay, f"record {replay.head} is missing"


def _first_behind(replays: dict[str, JournalReplay]) -> tuple[str, str] | None:
    """An actor that must replay further, and the peer that shows it.

    The journals of a running network are read at different moments. They make one consistent
    state once nobody has a letter, or an acknowledgement, that its peer has not yet sent.
    """
    for address, replay in replays.items():
        actor = replay.machine.actor
        for peer, channel in actor.context.mail.channels.items() if actor else ():
            sent, received = replays[peer].counts(address) if peer in replays else (0, 0)
            acknowledged = channel.sent - len(channel.unacknowledged)
            if peer != GENESIS_SOURCE and (sent < channel.received or received < acknowledged):
                return peer, address
    return None
