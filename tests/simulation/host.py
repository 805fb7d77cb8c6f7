"""Drives one real Runner as a node's host does, in simulated time."""

from tests.simulation.storage import Crash
from tidebook.node.hosting.runner import Runner
from tidebook.node.journal.interface import JournalUnavailable

TICK_MS = 100


class Host:
    """One life of an actor on a node, from recovery to its end."""

    def __init__(self, cluster, node, address, journal):
        self.cluster = cluster
        self.world = cluster.world
        self.node = node
        self.address = address
        self.journal = journal
        self.runner = Runner(address, journal, self.world.random.choice([4_000, 1 << 30]))
        self.alive = True
        self._mailbox = []
        self._step_due = False
        self._tick_due = False
        machine = self.runner.machine
        if machine.position:
            source = "a snapshot" if machine.snapshot_bytes else "the first record"
            self.world.note(f"recovery from {source}", address, "on", node, "to", machine.position)
        self.wake()

    def give(self, work):
        self._mailbox.append(work)
        self.wake()

    def wake(self):
        if not self._step_due:
            self._step_due = True
            self.world.after(self.world.between(0, 12), self._step)

    def poison(self):
        """The actor raises once, after it has applied its next message."""
        actor = self.runner.machine.actor

        def then_raise(apply):
            def poisoned(*arguments):
                apply(*arguments)
                self.world.note("actor raised", self.address)
                raise RuntimeError("poisoned")

            return poisoned

        if actor is not None:
            actor.submit, actor.deliver = then_raise(actor.submit), then_raise(actor.deliver)

    def _step(self):
        self._step_due = False
        if not self.alive:
            return
        world, cluster, runner = self.world, self.cluster, self.runner
        work, self._mailbox = self._mailbox, []
        clock_ms = cluster.clock_ms(self.node)
        cluster.witness.clock_read(self.address, clock_ms)
        try:
            released = runner.step(work, clock_ms)
            cluster.release(self, released, clock_ms)
            runner.snapshot_if_due()
            if world.strikes(0.02):
                runner.snapshot()
        except Crash:
            cluster.crash(self.node)
        except JournalUnavailable:
            cluster.stop(self)
        else:
            self._keep_ticking()

    def _keep_ticking(self):
        if not self._tick_due:
            self._tick_due = True
            self.world.after(TICK_MS, self._tick)

    def _tick(self):
        self._tick_due = False
        if not self.alive:
            return
        runner = self.runner
        if runner.retransmitter.is_waiting() or runner.has_timer_due(
            self.cluster.clock_ms(self.node)
        ):
            self.wake()
        elif runner.machine.actor and runner.machine.actor.context.timers.next_due_ms():
            self._tick_due = True
            self.world.after(10 * TICK_MS, self._tick)
