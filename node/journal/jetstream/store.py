"""The journals of a whole network, and one node's share of them."""

import os
import socket
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from hashlib import sha256
from pathlib import Path

from tidebook.node.journal.interface import Fenced
from tidebook.node.journal.jetstream.connection import Connection, persist
from tidebook.node.journal.jetstream.journal import ADDRESS_KEY, JetStreamJournal, JetStreamReader
from tidebook.node.journal.jetstream.leases import Leases
from tidebook.node.journal.jetstream.streams import network_name
from tidebook.node.journal.nats_access import NatsAccess
from tidebook.node.journal.sqlite import lock_folder


class JetStreamArchive:
    def __init__(self, nats: NatsAccess, network_id: bytes) -> None:
        self._network = network_name(network_id)
        self._connection = Connection(nats)

    def addresses(self) -> list[str]:
        return self._connection.run(self._addresses())

    def reader(self, address: str) -> JetStreamReader:
        return JetStreamReader(self._connection, self._network, address)

    def close(self) -> None:
        self._connection.close()

    async def _addresses(self) -> list[str]:
        api, names = self._connection.api, list[str]()
        while True:
            request = {"subject": f"{self._network}.*", "offset": len(names)}
            page = await persist(partial(api, "STREAM.NAMES", request))
            names += page["streams"] or []
            if len(names) >= page["total"]:
                break
        infos = [await persist(partial(api, f"STREAM.INFO.{name}")) for name in names]
        return sorted(info["config"]["metadata"][ADDRESS_KEY] for info in infos)


class JetStreamStore(JetStreamArchive):
    """A node hosts the actors whose leases it holds."""

    def __init__(self, nats: NatsAccess, network_id: bytes, folder: Path, node: int) -> None:
        self._node = node
        with ExitStack() as cleanup:
            lock = lock_folder(folder)
            cleanup.callback(os.close, lock)
            super().__init__(nats, network_id)
            cleanup.callback(super().close)
            self._leases = Leases(self._connection, self._network, node, _seat(lock))
            self._connection.run(self._leases.start())
            cleanup.callback(lambda: self._connection.run(self._leases.stop()))
            self._cleanup = cleanup.pop_all()

    def claims(self, placement: Mapping[str, int]) -> set[str]:
        leases = self._leases
        if leases.failure is not None:
            raise leases.failure
        leases.placement = dict(placement)
        return {address for address, tenure in leases.tenures.items() if tenure.holds()}

    def withheld(self) -> dict[str, str]:
        leases = self._leases
        if (outage := leases.outage) is None:
            return {}
        placed = [address for address, node in leases.placement.items() if node == self._node]
        return dict.fromkeys([*placed, *leases.tenures], outage)

    def open(self, address: str) -> JetStreamJournal:
        tenure = self._leases.tenures.get(address)
        if tenure is None:
            raise Fenced(address)
        return JetStreamJournal(self._connection, self._network, address, tenure)

    def close(self) -> None:
        self._cleanup.close()


def _seat(lock: int) -> str:
    """Whoever has this lock knows that the last process with it is dead. A copy has another."""
    file = os.fstat(lock)
    identity = socket.gethostname(), file.st_dev, file.st_ino, file.st_ctime_ns
    return sha256(repr(identity).encode()).hexdigest()[:32]
