"""Real runners on real SQLite journals, stepped by hand with no socket or thread."""

import sqlite3
from contextlib import closing
from itertools import count

from tests.harness import ADMIN, ALICE, BOB, KEYS, NETWORK_ID, START_MS, pair, token
from tidebook.messages import addresses, limits
from tidebook.messages.catalog import REPLY
from tidebook.messages.envelope import Request, request_hash, seal
from tidebook.messages.letters import GENESIS_SOURCE, Genesis, Letter
from tidebook.messages.markets import GetFunds
from tidebook.messages.tokens import Approve, GetWallet, TokenSpec
from tidebook.node.audit import audit
from tidebook.node.hosting.runner import Runner, Submission
from tidebook.node.hosting.state_machine import Opened
from tidebook.node.journal import records
from tidebook.node.journal.sqlite import SqliteStore, file_name

MARKET = addresses.market("ETH/USD")
ETH, USD = token("ETH"), token("USD")
GENESIS = Genesis(
    NETWORK_ID,
    True,
    ADMIN,
    1,
    [TokenSpec(symbol, 0, ADMIN) for symbol in ("ETH", "USD")],
    [pair()],
    [(symbol, owner, 1_000) for symbol in ("ETH", "USD") for owner in (ALICE, BOB)],
)


class Bench:
    """Alice and Bob each have 1,000 ETH and 1,000 USD. Mail to a `held` address waits."""

    def __init__(self, folder, store=None, genesis=GENESIS):
        self.folder = folder
        self.store = store or SqliteStore(folder, 0)
        self.genesis = genesis
        self.clock_ms = START_MS
        self.runners = {}
        self.mail = []
        self.held = set()
        self.answers = {}
        self._numbers = count()
        self.mail.append(Letter(GENESIS_SOURCE, addresses.FACTORY, 1, genesis))
        self.deliver()
        for symbol, owner, _ in genesis.wallets:
            self.send(owner, token(symbol), Approve(addresses.spender(MARKET), limits.MAX_AMOUNT))

    def close(self):
        for address in list(self.runners):
            self.kill(address)
        self.store.close()

    # Hosts.

    def runner(self, address):
        if address not in self.runners:
            journal = self.store.open(address)
            try:
                self.runners[address] = Runner(address, journal)
            finally:
                if address not in self.runners:
                    journal.close()
        return self.runners[address]

    def kill(self, address):
        if address in self.runners:
            self.runners.pop(address).journal.close()

    def restart(self, address):
        self.kill(address)
        return self.runner(address)

    def step(self, address, *work):
        released = self.runner(address).step(list(work), self.clock_ms)
        self.answers |= {ticket: REPLY.decode(reply) for ticket, reply in released.answers}
        self.mail += released.mail
        return released

    def deliver(self):
        while item := next((x for x in self.mail if x.target not in self.held), None):
            self.mail.remove(item)
            self.step(item.target, item)

    def release(self):
        self.held.clear()
        self.deliver()

    # Requests.

    def request(self, account, target, command, *, age_ms=0, signer=None, is_participant=True):
        number = next(self._numbers)
        request = Request(account, self.clock_ms - age_ms, number, b"", command, signer)
        network_id = self.genesis.network_id
        signed = seal(network_id, target, request, KEYS[signer or account])
        opened = Opened(request_hash(network_id, target, signed.payload), request)
        return Submission(number, opened, signed, is_participant)

    def copy(self, submission):
        return submission._replace(ticket=next(self._numbers))

    def submit(self, target, submission):
        """The answer to a new copy of the request, or None while it waits."""
        copy = self.copy(submission)
        self.step(target, copy)
        self.deliver()
        return self.answers.get(copy.ticket)

    def send(self, account, target, command, **options):
        return self.submit(target, self.request(account, target, command, **options))

    def wallet(self, account, address=USD):
        return self.runner(address).answer(GetWallet(account), self.clock_ms).balance

    def free(self, account, symbol="USD"):
        funds = self.runner(MARKET).answer(GetFunds(account), self.clock_ms).funds
        return sum(entry.free for entry in funds if entry.token == symbol)

    # What is stored.

    def head(self, address):
        return self.runner(address).journal.head()

    def faults(self):
        return audit(self.store).faults

    def path(self, address):
        return self.folder / "journal" / file_name(address)

    def sql(self, address, statement, *values):
        with closing(sqlite3.connect(self.path(address))) as db, db:
            return db.execute(statement, values).fetchall()

    def record(self, address, position):
        [(data,)] = self.sql(address, "SELECT data FROM records WHERE position = ?", position)
        return data

    def overwrite(self, address, position, data):
        self.sql(address, "UPDATE records SET data = ? WHERE position = ?", data, position)

    def rehash(self, address, position, change):
        """Replace a record with `change(commit)`, under a hash that fits."""
        hashed, commit = records.open_record(address, position, self.record(address, position))
        self.overwrite(address, position, records.encode_hashed(hashed.previous, change(commit)))

    def change_snapshot(self, address, change):
        """Replace the newest snapshot's bytes with `change(bytes)`."""
        newest = "SELECT position, data FROM snapshots ORDER BY position DESC LIMIT 1"
        [(position, data)] = self.sql(address, newest)
        self.sql(
            address, "UPDATE snapshots SET data = ? WHERE position = ?", change(data), position
        )

    def rehash_snapshot(self, address, change):
        def rehashed(data):
            hashed, snapshot = records.open_snapshot(address, data)
            return records.encode_hashed(hashed.previous, change(snapshot))

        self.change_snapshot(address, rehashed)

    def roll_back(self, address, position):
        """As if the journal came from an older backup."""
        self.kill(address)
        self.sql(address, "DELETE FROM records WHERE position > ?", position)
        self.path(address).with_suffix(".head").unlink(missing_ok=True)
