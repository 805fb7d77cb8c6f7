"""What all parts of one run share: its chance, its time, its trace and its count of faults."""

from collections import Counter
from heapq import heappop, heappush
from itertools import count
from random import Random

from tests.harness import START_MS

NODES = range(3)
CLIENTS = "clients"
"""The end of a link that is not a node."""


class Violation(Exception):
    """The exchange broke a promise."""


def expect(condition, promise, detail):
    if not condition:
        raise Violation(f"{promise}: {detail}")


class World:
    """`now_ms` is the true time since the start. Faults happen only while it is `stormy`."""

    def __init__(self, seed, trace=None):
        self.random = Random(seed)
        self.now_ms = 0
        self.stormy = True
        self.seen = Counter()
        self._trace = trace
        self._agenda = []
        self._order = count()

    def wall_ms(self):
        return START_MS + self.now_ms

    def between(self, low, high):
        return low + int(self.random.random() * (high - low + 1))

    def chance(self, probability):
        return self.random.random() < probability

    def strikes(self, probability):
        return self.stormy and self.random.random() < probability

    def note(self, what, *details):
        self.seen[what] += 1
        if self._trace is not None:
            shown = (d[:4].hex() if isinstance(d, bytes) else str(d) for d in details)
            self._trace(f"{self.now_ms:>7} {what}: {' '.join(shown)}")

    def after(self, delay_ms, action, *arguments):
        heappush(self._agenda, (self.now_ms + delay_ms, next(self._order), action, arguments))

    def run_for(self, span_ms):
        end_ms = self.now_ms + span_ms
        while self._agenda and self._agenda[0][0] <= end_ms:
            self.now_ms, _, action, arguments = heappop(self._agenda)
            action(*arguments)
        self.now_ms = end_ms
