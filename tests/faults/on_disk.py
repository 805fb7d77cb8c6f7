"""One seed on the embedded journal: genesis, trading, a backup and a restore, on a failing disk."""

import errno
from contextlib import ExitStack, closing
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from unittest.mock import patch

from tests.faults.disk import Disk
from tests.faults.exchange import TRIES, Exchange
from tests.faults.vfs import hooked
from tests.node.runners import GENESIS, MARKET
from tests.simulation.world import expect
from tidebook.messages.errors import TidebookError
from tidebook.node.journal import genesis_file
from tidebook.node.journal.interface import JournalUnavailable
from tidebook.node.journal.sqlite import SqliteStore
from tidebook.node.operating.backup import Backup, write_backup
from tidebook.node.operating.restore import restore
from tidebook.node.operating.stored import open_stored

COMMANDS = 30
PASSING = ("DISK_ERROR", "DISK_FULL")


class Plan:
    """Chooses which writes and syncs fail. Each seed has its own mix, and faults come in runs."""

    def __init__(self, random):
        self._random = random
        self._rate = random.choice([0.01, 0.03, 0.1])
        self._weights = [random.choice([0.1, 1, 3]) for _ in range(4)]
        self._left = 0
        self._run = None, None, 0

    def allow(self, faults):
        self._left, self._run = faults, (None, None, 0)

    def __call__(self, kind, path):
        random, (failing, fault, length) = self._random, self._run
        if length and kind == failing:
            self._run = failing, fault, length - 1
            return fault
        # There are many writes to each sync.
        if not self._left or random.random() > self._rate / (1 if kind == "sync" else 8):
            return None
        self._left -= 1
        [fault] = random.choices([errno.EIO, errno.ENOSPC, "kill", "power cut"], self._weights)
        if isinstance(fault, int):
            self._run = kind, fault, random.choice([0, 0, 1, 3, 8])
        return fault


class Site:
    """One machine, which is started again whenever it has died."""

    def __init__(self, disk, random):
        self.disk = disk
        self.data = disk.root / "data"
        self._random = random
        self._store = None
        self._reader = ExitStack()

    def store_for(self, address):
        if self._store is None:
            self.insist(self._found)
            self._store = self.insist(
                lambda: SqliteStore(genesis_file.node_folder(self.data, 0), 0)
            )
            if not (self.data / genesis_file.FILE_NAME).exists():
                self.stop()
                raise JournalUnavailable("DISK_ERROR", "A power cut took the genesis.")
        return self._store

    def failed(self, exchange):
        if self.disk.dead:
            self.reboot(exchange)

    def between_commands(self, exchange):
        """A query of history, which holds up checkpoints, or a power cut."""
        self._reader.close()
        if self._random.random() < 0.08:
            self.disk.cut_power()
        elif self._random.random() < 0.2 and MARKET in exchange.runners:
            self._hold_a_read(exchange)
        self.failed(exchange)

    def reboot(self, exchange):
        exchange.close()
        self.stop()
        self.disk.boot()

    def stop(self):
        self._reader.close()
        if self._store is not None:
            self._store.close()
        self._store = None

    def insist(self, work):
        """As an operator would, who runs a command again until it succeeds."""
        for _ in range(TRIES):
            try:
                return work()
            except TidebookError as error:
                if error.code not in PASSING:
                    raise
            self.disk.boot()
        return expect(False, "stuck", "a command never succeeds")

    def _found(self):
        if not (self.data / genesis_file.FILE_NAME).exists():
            self.data.mkdir(exist_ok=True)
            genesis_file.write_genesis_file(self.data, genesis_file.GenesisFile(GENESIS, False))
        genesis_file.read_genesis_file(self.data)

    def _hold_a_read(self, exchange):
        """Until the next command has ended, or the market's journal is closed."""
        reader = self._reader.enter_context(closing(self._store.reader(MARKET)))
        reader._db.execute("BEGIN")
        reader.head()
        journal = exchange.runners[MARKET].journal
        journal.close = lambda: (self._reader.close(), type(journal).close(journal))


def run(seed):
    """Returns a count of what happened."""
    random = Random(seed)
    with ExitStack() as cleanup:
        root = Path(cleanup.enter_context(TemporaryDirectory())).resolve()
        disk = cleanup.enter_context(hooked(cleanup.enter_context(closing(Disk(root, random)))))
        cleanup.enter_context(patch("tidebook.node.journal.sqlite._LOG_BYTES", 50_000))
        plan = disk.fails = Plan(random)
        site = Site(disk, random)
        cleanup.callback(site.stop)
        plan.allow(random.randint(0, 4))
        exchange = cleanup.enter_context(closing(Exchange(site, GENESIS, random)))

        def trade_and_check(commands):
            plan.allow(10)
            exchange.trade(commands)
            disk.cut_power()
            site.reboot(exchange)
            plan.allow(0)
            with open_stored(site.data) as archive:
                exchange.check(archive)

        trade_and_check(COMMANDS)
        plan.allow(2)
        backup = _back_up(site)
        plan.allow(0)
        with closing(Backup(backup)) as archive:
            exchange.check(archive)
        plan.allow(3)
        _restore(site, backup)
        trade_and_check(COMMANDS // 5)
        return disk.seen + exchange.seen


def _back_up(site):
    """A power cut follows at once, and the file must outlast it."""
    path = site.disk.root / "copy.backup"

    def attempt():
        # A command that was killed may have got as far as this.
        path.unlink(missing_ok=True)
        try:
            with open_stored(site.data) as archive:
                return write_backup(archive, path)
        except TidebookError:
            expect(not path.exists(), "a failed backup left a file", path)
            raise

    expect(site.insist(attempt).ok, "audit failed", "of the backup")
    site.disk.cut_power()
    site.disk.boot()
    return path


def _restore(site, backup):
    site.data = site.disk.root / "restored"

    def attempt():
        try:
            restore(backup, site.data)
        except TidebookError as error:
            # The power went just as it ended. The checks that follow show whether it is whole.
            if not (error.code == "ALREADY_EXISTS" and site.disk.seen["power cut"] > cuts):
                raise

    cuts = site.disk.seen["power cut"]
    site.insist(attempt)
    site.disk.cut_power()
    site.disk.boot()
    genesis_file.check_whole(site.data)
