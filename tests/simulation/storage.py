"""Journals in memory, which keep no more of the interface's promises than they must."""

from collections import defaultdict

from tidebook.node.journal.interface import Fenced, JournalUnavailable


class Crash(BaseException):
    """The process dies here. No handler of the exchange may see it."""


class Disk:
    """What is durable of one actor. `lease` counts the writers that have opened it."""

    def __init__(self):
        self.records = []
        self.snapshots = []
        self.torn = set()
        self.lease = 0


class MemoryReader:
    def __init__(self, disk):
        self.disk = disk

    def head(self):
        return len(self.disk.records)

    def read(self, after, limit):
        return self.disk.records[after : after + min(limit, 7)]

    def snapshots(self):
        return (data for _, data in reversed(self.disk.snapshots))

    def close(self):
        pass


class MemoryJournal(MemoryReader):
    """Only the position fences an append, so a deposed writer can still win a race.

    One that has failed may also land later, behind the back of the next writer.
    """

    may_land_late = True

    def __init__(self, world, address, disk, failure_rate):
        super().__init__(disk)
        disk.lease += 1
        self._world = world
        self._address = address
        self._failure_rate = failure_rate
        self._lease = disk.lease

    def append(self, position, record):
        world = self._world
        if position != self.head() + 1:
            world.note("append fenced", self._address, position)
            raise Fenced(self._address)
        fails = world.strikes(self._failure_rate)
        lands = not fails or world.chance(0.5)
        if lands:
            self.disk.records.append(record)
            deposed = self._lease != self.disk.lease
            world.note(
                "commit by a deposed writer" if deposed else "commit", self._address, position
            )
        elif world.chance(0.5):
            world.after(world.between(1, 400), self._land_late, position, record)
        if fails:
            fate = "landed" if lands else "was lost"
            if world.chance(0.5):
                world.note(f"crash in an append that {fate}", self._address, position)
                raise Crash
            world.note(f"error in an append that {fate}", self._address, position)
            raise JournalUnavailable("DISK_ERROR", "The write timed out.")

    def _land_late(self, position, record):
        if position == self.head() + 1:
            self.disk.records.append(record)
            self._world.note("append landed late", self._address, position)

    def save_snapshot(self, position, snapshot):
        world, disk = self._world, self.disk
        is_torn = world.strikes(0.3)
        if is_torn:
            snapshot = snapshot[: world.between(0, len(snapshot) - 1) * world.between(0, 1)]
            disk.torn.add(snapshot)
        before = [entry for entry in disk.snapshots if entry[0] < position][-1:]
        disk.snapshots = [*before, (position, snapshot)]
        world.note("torn snapshot" if is_torn else "snapshot", self._address, position)
        if is_torn and world.chance(0.5):
            raise Crash

    def confirm(self):
        if self._lease != self.disk.lease:
            self._world.note("read fenced", self._address)
            raise Fenced(self._address)


class MemoryArchive:
    def __init__(self):
        self.disks = defaultdict(Disk)

    def addresses(self):
        return sorted(self.disks)

    def reader(self, address):
        return MemoryReader(self.disks[address])

    def close(self):
        pass
