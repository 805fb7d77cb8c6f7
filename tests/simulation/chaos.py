"""The faults that strike whole nodes and hosts, and their end."""

from tests.simulation.world import CLIENTS, NODES


class Chaos:
    """Each seed has its own mix, since one kind of fault can hide another."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.world = world = cluster.world
        self._faults = [self.crash, self.partition, self.step_clock, self.fail_over, self.poison]
        self._weights = [world.random.choice([0.01, 1, 3]) for _ in self._faults]
        for node in NODES:
            if world.chance(0.5):
                cluster.skews_ms[node] = world.between(-700, 700)
                world.note("clock skewed", node, cluster.skews_ms[node])

    def strike(self):
        [fault] = self.world.random.choices(self._faults, self._weights)
        fault()

    def heal(self):
        world, cluster = self.world, self.cluster
        world.note("healed")
        world.stormy = False
        cluster.links.cut.clear()
        cluster.skews_ms = [0 for _ in NODES]
        for node in NODES:
            cluster.restart(node)

    def crash(self):
        self.cluster.crash(self._node())

    def partition(self):
        world, node = self.world, self._node()
        others = [end for end in (*NODES, CLIENTS) if end != node and world.chance(0.8)]
        outward, inward = {(node, end) for end in others}, {(end, node) for end in others}
        links = world.random.choice([outward, inward, outward | inward])
        world.note("partition", *sorted(map(str, links)))
        self.cluster.links.cut |= links
        world.after(world.between(100, 900), self.cluster.links.cut.difference_update, links)

    def step_clock(self):
        world, node = self.world, self._node()
        reach_ms = world.random.choice([300, 3_000, 200_000])
        by_ms = world.between(-reach_ms, reach_ms)
        world.note("clock stepped ahead" if by_ms > 0 else "clock stepped back", node, by_ms)
        self.cluster.skews_ms[node] += by_ms
        world.after(world.between(50, 800), self._correct_clock, node)

    def fail_over(self):
        world, cluster = self.world, self.cluster
        address = world.random.choice(list(cluster.owners))
        node = world.random.choice([node for node in NODES if node != cluster.owners[address]])
        old = cluster.fail_over(address, node)
        if old is not None and world.chance(0.3):
            old.poison()

    def poison(self):
        if hosts := list(self.cluster.hosts.values()):
            self.world.random.choice(hosts).poison()

    def _correct_clock(self, node):
        self.cluster.skews_ms[node] = 0

    def _node(self):
        return self.world.random.choice(NODES)
