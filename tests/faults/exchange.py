"""Seeded trading on real runners and a real backend, which remembers all that was acknowledged."""

from collections import Counter
from contextlib import closing, suppress

from tests.harness import ADMIN, ALICE, BOB
from tests.node.runners import ETH, MARKET, USD, Bench
from tests.simulation.world import expect
from tidebook.messages.markets import Deposit, Withdraw
from tidebook.messages.orders import Batch, CancelAll, PlaceOrder
from tidebook.messages.tokens import Mint, Transfer
from tidebook.node.audit import audit
from tidebook.node.hosting.runner import Submission
from tidebook.node.journal.interface import JournalUnavailable
from tidebook.node.journal.records import record_at

TRIES = 200


class Exchange(Bench):
    """After a failure it does as a node and its clients do: recover, and send the same again.

    `site` gives the store with `site.store_for(address)`, and is told of each failure.
    """

    def __init__(self, site, genesis, random):
        self.site = site
        self.random = random
        self.seen = Counter()
        self.acknowledged = []
        """(address, request id, reply)."""
        self._requests = {}
        super().__init__(None, self, genesis)

    def open(self, address):
        return self.site.store_for(address).open(address)

    def close(self):
        for address in list(self.runners):
            self.kill(address)

    def step(self, address, *work):
        self._requests |= {w.ticket: w.opened.id for w in work if isinstance(w, Submission)}
        for _ in range(TRIES):
            try:
                released = super().step(address, *work)
            except JournalUnavailable as error:
                self.seen[f"recovery after {error.code}"] += 1
                self.kill(address)
                self.site.failed(self)
            else:
                for ticket, reply in released.answers:
                    self.acknowledged.append((address, self._requests[ticket], reply))
                return released
        return expect(False, "stuck", f"{address} does not come back")

    def trade(self, commands):
        random = self.random
        for _ in range(commands):
            self.clock_ms += random.randint(0, 150)
            account, target, command = self._command()
            request = self.request(account, target, command)
            for _ in range(TRIES):
                if self.submit(target, request) is not None:
                    break
                self._resend_letters()
            else:
                expect(False, "stuck", f"{command} has no answer")
            if random.random() < 0.2 and target in self.runners:
                with suppress(JournalUnavailable):
                    self.runners[target].snapshot()
            self.site.between_commands(self)

    def check(self, archive, acknowledged=None):
        """Every acknowledged command is in the journals, once, and the audit passes."""
        report = audit(archive)
        expect(report.ok, "audit failed", report.faults)
        stored = Counter()
        for address in archive.addresses():
            with closing(archive.reader(address)) as journal:
                for position in range(1, journal.head() + 1):
                    _, commit = record_at(address, journal, position)
                    stored.update((address, *answer) for answer in commit.answers)
        for answer in self.acknowledged[:acknowledged]:
            expect(stored[answer] == 1, "acknowledged and lost", f"{answer[1].hex()}, {answer[0]}")

    def _resend_letters(self):
        self.clock_ms += 100
        for address in (MARKET, USD, ETH):
            self.step(address)
        self.deliver()

    def _command(self):
        random = self.random
        trader, other = random.sample([ALICE, BOB], 2)
        symbol, token = random.choice([("ETH", ETH), ("USD", USD)])

        def order():
            side = random.choice(["buy", "sell"])
            return PlaceOrder(side, "limit", random.randint(1, 2), random.randint(1, 4))

        return random.choice(
            [
                (trader, MARKET, order()),
                (trader, MARKET, Batch([order() for _ in range(random.randint(10, 60))])),
                (trader, MARKET, Batch([order() for _ in range(random.randint(10, 60))])),
                (trader, MARKET, CancelAll()),
                (trader, MARKET, Deposit(symbol, random.randint(1, 50))),
                (trader, MARKET, Withdraw(symbol)),
                (trader, token, Transfer(other, random.randint(1, 50))),
                (ADMIN, token, Mint(trader, 100)),
            ]
        )
