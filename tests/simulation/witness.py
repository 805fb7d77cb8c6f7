"""All that has left a host, each thing with the length that its journal had at that moment."""

from collections import defaultdict
from typing import NamedTuple


class Answer(NamedTuple):
    """`highest_clock_ms` is the furthest that a clock has run on any host of the actor."""

    call: object
    reply: bytes
    head: int
    clock_ms: int
    highest_clock_ms: int


class Witness:
    def __init__(self):
        self.answers = []
        self.mail = []
        self.batches = defaultdict(list)
        self.clocks = {}
        self.stale_reads = []

    def clock_read(self, address, clock_ms):
        """Before a step, since one that fails may still leave its time in the journal."""
        self.clocks[address] = max(clock_ms, self.clocks.get(address, 0))

    def stepped(self, address, is_current):
        """A host answers queries straight after each step."""
        if not is_current:
            self.stale_reads.append(address)

    def published(self, host, batches, head):
        for batch in batches:
            self.batches[host.address].append((host, batch, head))
