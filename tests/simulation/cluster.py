"""Three nodes: who hosts what, their clocks, and the routes between them."""

from itertools import count

from tests.simulation.host import Host
from tests.simulation.links import Links
from tests.simulation.storage import MemoryArchive, MemoryJournal
from tests.simulation.witness import Answer, Witness
from tests.simulation.world import CLIENTS, NODES
from tidebook.messages.addresses import FACTORY, ORACLE
from tidebook.messages.letters import GENESIS_SOURCE, CheckIndex, Continue, Letter
from tidebook.node.hosting.runner import Submission


class Cluster:
    """`hosts` is by (node, address), and also has deposed writers that do not know it yet."""

    def __init__(self, world, genesis):
        self.world = world
        self.links = Links(world)
        self.archive = MemoryArchive()
        self.witness = Witness()
        self.hosts = {}
        self.owners = {}
        self.down = set()
        self.skews_ms = [0 for _ in NODES]
        self._genesis = genesis
        self._failure_rate = world.random.choice([0, 0.01, 0.04])
        self._tickets = count()
        self._calls = {}
        self._place(FACTORY, 0)
        self._place(ORACLE, 0)

    def clock_ms(self, node):
        return self.world.wall_ms() + self.skews_ms[node]

    # Hosting.

    def crash(self, node):
        self.world.note("node crashed", node)
        self.down.add(node)
        for host in [host for host in self.hosts.values() if host.node == node]:
            self.stop(host)
        self.world.after(self.world.between(10, 400), self.restart, node)

    def restart(self, node):
        self.down.discard(node)
        for address in self.owners:
            self._supervise(address)

    def stop(self, host):
        self.world.note("host stopped", host.address, "on", host.node)
        host.alive = False
        del self.hosts[host.node, host.address]
        self.world.after(self.world.between(10, 200), self._supervise, host.address)

    def fail_over(self, address, node):
        """Returns the old writer, if it runs. Nobody tells it."""
        old = self.hosts.get((self.owners[address], address))
        self.world.note("failover from a live writer" if old else "failover", address, "to", node)
        self.owners[address] = node
        self._supervise(address)
        return old

    def _place(self, address, node):
        if address not in self.owners:
            self.owners[address] = node
            self._supervise(address)

    def _supervise(self, address):
        node = self.owners[address]
        if node in self.down or (node, address) in self.hosts:
            return
        disk = self.archive.disks[address]
        journal = MemoryJournal(self.world, address, disk, self._failure_rate)
        host = self.hosts[node, address] = Host(self, node, address, journal)
        if address == FACTORY:
            host.give(Letter(GENESIS_SOURCE, FACTORY, 1, self._genesis))

    # Routing.

    def submit(self, call):
        node = self._route(call.target)
        self.links.send("request", CLIENTS, node, self._take_call, node, call)

    def release(self, host, released, clock_ms):
        witness, address, head = self.witness, host.address, host.journal.head()
        witness.stepped(address, host.runner.machine.position == head)
        for ticket, reply in released.answers:
            call = self._calls.pop(ticket)
            self.world.note("answer", address, call.opened.id)
            witness.answers.append(Answer(call, reply, head, clock_ms, witness.clocks[address]))
            self.links.send("reply", host.node, CLIENTS, call.hear, reply)
        for mail in released.mail:
            kind = "letter" if isinstance(mail, Letter) else "ack"
            self.world.note(kind, address, "to", mail.target, mail.number)
            if isinstance(mail, Letter) and isinstance(mail.body, Continue | CheckIndex):
                self.world.seen[type(mail.body).__name__] += 1
            witness.mail.append((mail, head))
            node = self._route(mail.target)
            self.links.send(kind, host.node, node, self._take_mail, node, mail)
        witness.published(host, released.events, head)
        if address == FACTORY and (factory := host.runner.machine.actor) is not None:
            for listing in factory.listings.values():
                self._place(listing.address, listing.node)

    def _route(self, address):
        """News of a failover travels slowly, so a deposed writer still gets its share."""
        nodes = [node for node in NODES if (node, address) in self.hosts]
        return self.world.random.choice(nodes) if nodes else self.owners.get(address, 0)

    def _take_call(self, node, call):
        if host := self.hosts.get((node, call.target)):
            ticket = next(self._tickets)
            self._calls[ticket] = call
            host.give(Submission(ticket, call.opened, call.signed, call.is_participant))

    def _take_mail(self, node, mail):
        if host := self.hosts.get((node, mail.target)):
            host.give(mail)
