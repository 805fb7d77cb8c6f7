"""A network that drops, repeats, delays and reorders, and that can be cut."""

from collections import Counter


class Links:
    """`cut` holds (from, to), so a partition may work one way only."""

    def __init__(self, world):
        self.world = world
        self.cut = set()
        self._drop, self._repeat, self._delay = (
            world.random.choice([0, 0.03, 0.1, 0.25]) for _ in range(3)
        )
        self._sent = Counter()
        self._newest_arrived = Counter()

    def send(self, kind, source, target, receive, *message):
        world, copies = self.world, 1
        if world.strikes(self._drop):
            world.note(f"{kind} dropped", source, "to", target)
            return
        if world.strikes(self._repeat):
            world.note(f"{kind} repeated", source, "to", target)
            copies = 2
        link = kind, source, target
        self._sent[link] += 1
        for _ in range(copies):
            delay_ms = world.between(1, 5)
            if world.strikes(self._delay):
                delay_ms = world.between(20, 90_000 if world.chance(0.03) else 600)
                world.note(f"{kind} delayed", source, "to", target, "by", delay_ms)
            world.after(delay_ms, self._arrive, link, self._sent[link], receive, message)

    def _arrive(self, link, number, receive, message):
        kind, source, target = link
        if (source, target) in self.cut:
            self.world.note("lost in a partition", kind, source, "to", target)
            return
        if number < self._newest_arrived[link]:
            self.world.note(f"{kind} reordered", source, "to", target)
        else:
            self._newest_arrived[link] = number
        receive(*message)
