"""A real node over TCP: every signature is checked, and every commit is durable."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, sleep
from typing import Any, Final

import zmq

from tidebook.clients import Client, Key, Prepared, Rejected
from tidebook.messages import addresses, frames
from tidebook.messages.catalog import REPLY, Command, Reply
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code
from tidebook.messages.endpoints import parse_endpoints
from tidebook.messages.errors import TidebookError
from tidebook.messages.markets import PairSpec
from tidebook.messages.outcomes import Refusal
from tidebook.messages.units import from_atoms
from tidebook.node.bench.workload import Workload
from tidebook.node.config import Config, TokenConfig
from tidebook.node.local.network import LocalNetwork

_PATIENCE_S: Final = 30.0


class Served:
    """One client of one market, with its funds deposited. Only signing is done off the clock."""

    def __init__(self, client: Client, endpoint: str, spec: PairSpec) -> None:
        self._client = client
        self._endpoint = endpoint
        self._target = addresses.market(spec.symbol)

    def sign(self, commands: Sequence[Command]) -> list[Prepared]:
        return [self._client.prepare(self._target, command) for command in commands]

    def seconds_to_pipeline(self, calls: Sequence[Prepared], window: int) -> float:
        started = perf_counter()
        for reply in self._client.send_all(calls, window):
            _check(reply)
        return perf_counter() - started

    def idle_latencies_s(self, calls: Sequence[Prepared]) -> list[float]:
        """One call at a time."""
        latencies = []
        for call in calls:
            started = perf_counter()
            reply = self._client.send(call)
            latencies.append(perf_counter() - started)
            _check(reply)
        return latencies

    def paced_latencies_s(self, calls: Sequence[Prepared], per_s: float) -> list[float]:
        """From when each call was due, so that a stall counts for every call that it delays."""
        latencies: list[float] = []
        with zmq.Socket[bytes](zmq.Context.instance(), zmq.DEALER) as socket:
            socket.sndhwm = socket.rcvhwm = 0
            parse_endpoints(self._endpoint)[0].connect(socket)
            start, sent = perf_counter() + 0.1, 0
            while len(latencies) < len(calls):
                while sent < len(calls) and perf_counter() >= start + sent / per_s:
                    target, body, _ = calls[sent]
                    socket.send(encode(frames.Call(frames.PROTOCOL_VERSION, sent, target, body)))
                    sent += 1
                with suppress(zmq.Again):
                    while True:
                        answer = frames.ANSWER.decode(socket.recv(zmq.NOBLOCK))
                        latencies.append(perf_counter() - start - answer.id / per_s)
                        _check(REPLY.decode(answer.reply))
                if perf_counter() > start + len(calls) / per_s + _PATIENCE_S:
                    raise TidebookError("BENCH_FAILED", "The node stopped answering.")
                sleep(max(start + sent / per_s - perf_counter(), 0) if sent < len(calls) else 1e-4)
        return latencies


@contextmanager
def serving(
    workload: Workload, folder: Path, specs: Sequence[PairSpec] = (), **options: Any
) -> Iterator[list[Served]]:
    """A new network, with the workload's market or else each of `specs`."""
    specs = specs or [workload.spec]
    base, quote = workload.funds.values()
    tokens = [TokenConfig(spec.base, spec.base_decimals, base) for spec in specs]
    tokens.append(TokenConfig(specs[0].quote, specs[0].quote_decimals, quote))
    with (
        TemporaryDirectory(dir=folder) as data,
        LocalNetwork(Config(True, tokens, list(specs)), data=data, **options) as network,
        ExitStack() as stack,
    ):
        hosts = {
            actor.address: node.node
            for node in network.client().fetch_status().nodes
            for actor in node.actors
        }
        served = []
        for account, spec in enumerate(specs):
            endpoint = network.endpoints[hosts[addresses.market(spec.symbol)]]
            client = Client(endpoint, Key.dev(account))
            client.deposit(spec.symbol, spec.base, from_atoms(base, spec.base_decimals))
            client.deposit(spec.symbol, spec.quote, from_atoms(quote, spec.quote_decimals))
            served.append(Served(stack.enter_context(client), endpoint, spec))
        yield served


def _check(reply: Reply) -> None:
    """A request that never reached the rules must not count as served."""
    if isinstance(reply, Refusal) and reply.code is not Code.FOK_NOT_FILLED:
        raise Rejected.by(reply)
