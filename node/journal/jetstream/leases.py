"""Leases in the key-value store, which say what each node hosts.

A lease is taken and renewed by compare-and-set on its key's revision. No two machines compare
clocks: the holder counts from when it sent a renewal, and the others from when they first saw it,
which is later.
"""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Final, NamedTuple

import msgspec

from tidebook.node.journal.interface import Fenced, JournalDamaged, LeaseLapsed
from tidebook.node.journal.jetstream.connection import FAILURES, Connection, unavailable
from tidebook.node.journal.jetstream.streams import LAST_ON_SUBJECT, Stream, actor_name

log = logging.getLogger(__name__)

LEASE_S: Final = 5.0
RENEW_S: Final = 1.0
GRACE_S: Final = 1.0
"""How long each node in line leaves a vacant lease to the one before it."""

_TRUSTED_S: Final = 0.95 * LEASE_S
"""Clocks run at slightly different rates."""
_SETTLE_S: Final = 3.0
"""After an outage every lease looks old. Their holders get this long to renew them."""
_ROUND_S: Final = 0.25


def clock() -> float:
    """Monotonic. Where the system allows, it also counts the time that the machine slept."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Entry(msgspec.Struct, frozen=True):
    """A key's value, as JSON. With no `address`, it is a node's sign of life.

    `seat` names a locked folder, so only one live process has it. It is empty once given up.
    """

    node: int
    seat: str
    address: str = ""


class Sighting(NamedTuple):
    revision: int
    entry: Entry | None
    since: float


class Tenure:
    """One unbroken holding of a lease. If it lapses and nobody else takes it, it goes on."""

    def __init__(self, address: str, revision: int, sent_at: float) -> None:
        self.address = address
        self.revision = revision
        self.sent_at = sent_at
        self.ended = False

    def holds(self) -> bool:
        return clock() < self.sent_at + _TRUSTED_S and not self.ended

    def confirm(self) -> None:
        if not self.holds():
            raise Fenced(self.address) if self.ended else LeaseLapsed(self.address)


class Leases:
    """Other threads may set `placement`, and read `tenures`, `outage` and `failure`."""

    def __init__(self, connection: Connection, bucket: str, node: int, seat: str) -> None:
        self._connection = connection
        self._stream = Stream(connection, f"KV_{bucket}")
        self._prefix = f"$KV.{bucket}."
        self._node = node
        self._seat = seat
        self._seen: dict[str, Sighting] = {}
        self._alive_at = self._moved_at = clock()
        self._steady_since: float | None = None
        self._stopping = asyncio.Event()
        self.placement: Mapping[str, int] = {}
        self.tenures: Mapping[str, Tenure] = {}
        self.outage: str | None = None
        self.failure: JournalDamaged | None = None

    async def start(self) -> None:
        self._task = asyncio.create_task(self._keep())

    async def stop(self) -> None:
        """Give everything up, so that nobody has to wait for it to run out."""
        self._stopping.set()
        await self._task
        tenures = list(self.tenures.values())
        for tenure in tenures:
            self._end(tenure)
        writes = [self._write(_key(t.address), t.revision, t.address, "") for t in tenures]
        await asyncio.gather(self._write(self._own_key(), None, "", ""), *writes)

    async def _keep(self) -> None:
        while not self._stopping.is_set():
            try:
                await self._round()
            except JournalDamaged as error:
                self.failure = error
                return
            except Exception as error:
                if not isinstance(error, FAILURES):
                    log.exception("The leases cannot be kept")
                self._note_failure(error)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), _ROUND_S)

    async def _round(self) -> None:
        if clock() - self._alive_at > _SETTLE_S:
            self._steady_since = None
        # Renewals wait for nothing else, as a read can time out on one dead replica.
        due = [t for t in self.tenures.values() if clock() - t.sent_at >= RENEW_S]
        renewals = asyncio.gather(*(self._renew(tenure) for tenure in due))
        try:
            await self._show_life()
        finally:
            await renewals
        await self._look()
        await asyncio.gather(*map(self._take, self._to_take()))

    async def _show_life(self) -> None:
        """A write that succeeds also shows that the others could have renewed theirs."""
        if self._steady_since is None:
            await self._stream.ensure(
                [f"{self._prefix}>"],
                max_msgs_per_subject=1,
                allow_rollup_hdrs=True,
                deny_delete=True,
            )
        elif clock() - self._alive_at < RENEW_S:
            return
        value = msgspec.json.encode(Entry(self._node, self._seat))
        await self._connection.publish(self._prefix + self._own_key(), value)
        self._alive_at = self._moved_at = clock()
        self._steady_since = self._steady_since or self._alive_at
        if self.outage is not None:
            log.info("The replicated journal is back")
            self.outage = None

    def _note_failure(self, error: Exception) -> None:
        if clock() - self._alive_at > _SETTLE_S:
            message = unavailable(error).message
            if self.outage is None:
                log.warning("%s", message)
            self.outage = message
        if clock() - self._moved_at > LEASE_S:
            self._moved_at = clock()
            self._connection.move()

    async def _look(self) -> None:
        """A replica that lags does no harm: a write that builds on an old revision is refused."""
        first = max((sighting.revision for sighting in self._seen.values()), default=0) + 1
        news = await self._stream.from_any_replica(
            seq=first, next_by_subj=f"{self._prefix}>", batch=10_000
        )
        for revision, subject, value in news:
            self._seen[subject.removeprefix(self._prefix)] = Sighting(
                revision, _entry_in(value), clock()
            )
        for address, tenure in self.tenures.items():
            revision, entry, _ = self._seen.get(_key(address), (0, None, 0))
            if revision <= tenure.revision:
                continue
            if entry is not None and entry.seat == self._seat:
                # A renewal whose answer was lost.
                tenure.revision = revision
            else:
                log.warning("The lease on %s has gone to node %s", address, entry and entry.node)
                self._end(tenure)

    def _to_take(self) -> list[str]:
        now, placement = clock(), self.placement
        present = [
            entry
            for _, entry, since in self._seen.values()
            if entry is not None and entry.seat and (entry.address or now - since < LEASE_S)
        ]
        wanted = {entry.address for entry in present if entry.address and entry.seat == self._seat}
        live = sorted({self._node} | {entry.node for entry in present if not entry.address})
        for turn, (address, home) in enumerate(sorted(placement.items(), key=lambda x: x[::-1])):
            _, entry, since = self._seen.setdefault(_key(address), Sighting(0, None, now))
            if home == self._node and (entry is None or not entry.seat):
                wanted.add(address)
            elif self._steady_since is not None:
                # Where nobody has held it yet, its own node may still be starting.
                vacant_at = since if entry is not None and not entry.seat else since + LEASE_S
                vacant_at = max(vacant_at, self._steady_since + _SETTLE_S)
                if now >= vacant_at + GRACE_S * place_in_line(self._node, home, live, turn):
                    wanted.add(address)
        return sorted(wanted - self.tenures.keys())

    async def _take(self, address: str) -> None:
        sent_at, (revision, before, _) = clock(), self._seen[_key(address)]
        if taken := await self._write(_key(address), revision, address, self._seat):
            self.tenures = {**self.tenures, address: Tenure(address, taken, sent_at)}
            if before is not None and before.node != self._node:
                log.warning("Took over %s from node %d", address, before.node)

    async def _renew(self, tenure: Tenure) -> None:
        sent_at, address = clock(), tenure.address
        if renewed := await self._write(_key(address), tenure.revision, address, self._seat):
            tenure.revision, tenure.sent_at = renewed, sent_at

    async def _write(self, key: str, revision: int | None, address: str, seat: str) -> int | None:
        """The new revision, or None if it was refused or not answered."""
        value = msgspec.json.encode(Entry(self._node, seat, address))
        condition = None if revision is None else {LAST_ON_SUBJECT: str(revision)}
        try:
            return await self._connection.publish(self._prefix + key, value, condition)
        except FAILURES:
            return None

    def _end(self, tenure: Tenure) -> None:
        tenure.ended = True
        self.tenures = {a: other for a, other in self.tenures.items() if other is not tenure}

    def _own_key(self) -> str:
        return f"node.{self._node}"


def place_in_line(node: int, home: int, live: list[int], turn: int) -> int:
    """An actor's own node is first. The others go round, so that they share a dead node's load."""
    if node == home:
        return 0
    others = [other for other in live if other != home]
    return 1 + (others.index(node) - turn) % len(others)


def _key(address: str) -> str:
    return f"actor.{actor_name(address)}"


def _entry_in(value: bytes) -> Entry:
    """A key that someone has deleted or spoilt may still have a holder, so it has to run out."""
    try:
        return msgspec.json.decode(value, type=Entry)
    except msgspec.DecodeError:
        return Entry(-1, "unknown", "unknown")
