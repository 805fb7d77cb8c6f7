"""Makes a failure on real processes explain itself, since their logs go with the network."""

from contextlib import contextmanager

from tidebook.clients import Client
from tidebook.node import LocalNetwork

LOG_LINES = 25
ROUTINE = ("Error trying to connect to route", "Route connection created", "Duplicate Route")


class ExplainedNetwork(LocalNetwork):
    """An error that ends its `with` block gets a note on the state of each process."""

    def __exit__(self, kind, error, trace):
        try:
            if error is not None:
                self.explain(error)
        finally:
            self.stop()

    @contextmanager
    def explaining(self):
        try:
            yield
        except BaseException as error:
            self.explain(error)
            raise

    def explain(self, error):
        processes, lines = self._processes, []
        for index, node in enumerate(processes.nodes):
            lines += [f"--- Node {index}: {_state(node.process)}"]
            lines += _or_why_not(_status, self.endpoints[index]) if node.is_running() else []
            lines += _or_why_not(_tail, node.log)
        if processes.nats is not None:
            for index, server in enumerate(processes.nats.servers):
                lines += [f"--- NATS server {index}: {_state(server.process)}"]
                lines += [server.problem() or "It has caught up."] if server.process else []
                lines += _or_why_not(_tail, server.log)
        error.add_note("\n".join(lines))


def _or_why_not(describe, part):
    """The error that is being explained must not be replaced by another."""
    try:
        return describe(part)
    except Exception as error:
        return [repr(error)]


def _state(process):
    if process is None:
        return "stopped by the test"
    return "running" if process.poll() is None else f"ended with status {process.returncode}"


def _status(endpoint):
    with Client(endpoint, timeout=2) as client:
        nodes = client.fetch_status().nodes
    return [
        f"It sees node {node.node} {'up' if node.up else 'down'}, with "
        + str({actor.address: actor.problem or actor.position for actor in node.actors})
        for node in nodes
    ]


def _tail(log):
    lines = log.read_text(errors="replace").splitlines()
    return [line for line in lines if not any(text in line for text in ROUTINE)][-LOG_LINES:]
