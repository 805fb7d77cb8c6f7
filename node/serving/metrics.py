"""One node's Prometheus metrics, over HTTP."""

import threading
import time
from collections.abc import Iterable
from typing import Final

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tidebook.messages.errors import TidebookError
from tidebook.node.serving.dispatcher import Dispatcher
from tidebook.node.serving.ports.http import HttpServer
from tidebook.node.serving.ports.port import Port

_SAMPLE_S: Final = 0.5

# The name after `tidebook_actor_`, the field of `ActorStatus`, and the help.
_PER_ACTOR: Final = (
    (CounterMetricFamily, "records", "position", "Records in the actor's journal."),
    (CounterMetricFamily, "events", "sequence", "Events that the actor has published."),
    (CounterMetricFamily, "letters", "letters_sent", "Messages that it has sent to other actors."),
    (GaugeMetricFamily, "letters_waiting", "letters", "Those that are not yet acknowledged."),
    (GaugeMetricFamily, "calls_waiting", "calls", "Calls that it has not yet answered."),
)


class Metrics(Collector):
    """The gateway's thread takes samples, and the server's threads read only the last one."""

    def __init__(self, bind: str) -> None:
        self._sample: list[Metric] = []
        self._due_at = 0.0
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        host, _, port = bind.rpartition(":")
        try:
            self._server = HttpServer(host.strip("[]"), int(port), make_wsgi_app(registry))
        except OSError as error:
            message = f"Cannot serve metrics on {bind}: {error.strerror}. Choose another port."
            raise TidebookError("CANNOT_LISTEN", message) from None
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def sample(self, dispatcher: Dispatcher) -> None:
        if (now := time.monotonic()) >= self._due_at:
            self._sample, self._due_at = _measure(dispatcher), now + _SAMPLE_S

    def collect(self) -> Iterable[Metric]:
        return self._sample

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()


def _measure(dispatcher: Dispatcher) -> list[Metric]:
    status = dispatcher.status()
    nodes = GaugeMetricFamily("tidebook_node_up", "1 if this node hears it.", labels=["node"])
    for node in status.nodes:
        nodes.add_metric([str(node.node)], node.up)
    refusals = CounterMetricFamily(
        "tidebook_refusals", "Calls refused before they reached an actor.", labels=["code"]
    )
    for code, count in dispatcher.refusals.items():
        refusals.add_metric([code.name], count)
    own = status.nodes[status.seen_by].actors
    actors = GaugeMetricFamily("tidebook_actor_up", "1 if it runs on this node.", labels=["actor"])
    for actor in own:
        actors.add_metric([actor.address], not actor.problem)
    taken = dispatcher.calls.taken
    metrics = [
        nodes,
        refusals,
        actors,
        *_measure_ports(dispatcher.ports),
        CounterMetricFamily("tidebook_calls", "Calls taken for this node's actors.", taken),
        GaugeMetricFamily("tidebook_sampled_at_seconds", "When this was measured.", time.time()),
    ]
    for kind, name, field, meaning in _PER_ACTOR:
        metrics.append(family := kind(f"tidebook_actor_{name}", meaning, labels=["actor"]))
        for actor in own:
            if not actor.problem:
                family.add_metric([actor.address], getattr(actor, field))
    return metrics


def _measure_ports(ports: list[Port]) -> list[Metric]:
    connections = GaugeMetricFamily("tidebook_connections", "Open to the port.", labels=["port"])
    cuts = CounterMetricFamily(
        "tidebook_connections_cut", "Cut for passing a limit.", labels=["port", "reason"]
    )
    for port in ports:
        connections.add_metric([port.name], len(port.connections))
        for reason, count in dict(port.cuts).items():
            cuts.add_metric([port.name, reason], count)
    return [connections, cuts]
