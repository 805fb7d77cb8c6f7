"""Starts, feeds and stops the hosts of one node."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Final

import pykka
import zmq
from msgspec.structs import replace

from tidebook.messages import addresses
from tidebook.messages.letters import GENESIS_SOURCE, Letter
from tidebook.messages.nodes import ActorStatus
from tidebook.node.hosting.host import Host, Task, Tray
from tidebook.node.journal.interface import JournalDamaged, Store
from tidebook.node.settings import NodeSettings

log = logging.getLogger(__name__)

_RESTART_S: Final = 1.0


class Hosted:
    def __init__(self, ref: pykka.ActorRef[Host], tray: Tray) -> None:
        self.ref = ref
        self.tray = tray

    def wake(self) -> None:
        if not self.tray.awake:
            self.tray.awake = True
            try:
                self.ref.tell(None)
            except pykka.ActorDeadError:
                return


class Hosts:
    def __init__(
        self, store: Store, settings: NodeSettings, context: zmq.Context[zmq.Socket[bytes]]
    ) -> None:
        self._store = store
        self._genesis = settings.genesis
        self._index_folder = Path(settings.folder, "index")
        self._rate = settings.limits.requests_per_second
        self._context = context
        self.running: dict[str, Hosted] = {}
        self.problems: dict[str, str] = {}
        """Why an actor that this node should host is not running."""
        self._stopping: dict[str, tuple[Tray, float]] = {}

    def give(self, address: str, task: Task) -> None:
        self.running[address].tray.tasks.append(task)

    def wake_busy(self) -> None:
        for hosted in self.running.values():
            if hosted.tray.tasks:
                hosted.wake()

    def wake_all(self) -> None:
        """For timers and resends."""
        for hosted in self.running.values():
            hosted.wake()

    def supervise(self, placement: dict[str, int], now: float) -> list[tuple[str, str]]:
        """Host what the store says. Returns (address, why) for each host that has gone.

        Raises `JournalDamaged`, since a node must not run beside a journal that it cannot trust.
        """
        wanted, withheld = self._store.claims(placement), self._store.withheld()
        gone = []
        for address, hosted in list(self.running.items()):
            failure = hosted.tray.failure
            if isinstance(failure, JournalDamaged):
                raise failure
            if failure is not None or address not in wanted:
                why = failure.message if failure else f"This node no longer hosts {address}."
                why = withheld.get(address, why)
                if not hosted.tray.status.problem or self.problems.get(address) != why:
                    log.warning("%s stopped: %s", address, why)
                hosted.ref.stop(block=False)
                self._stopping[address] = (self.running.pop(address).tray, now + _RESTART_S)
                self.problems[address] = why
                gone.append((address, why))
        for address in sorted(wanted - self.running.keys()):
            tray, not_before = self._stopping.get(address, (None, now))
            if now >= not_before and (tray is None or tray.closed.is_set()):
                self._start(address)
        # A cause is kept through restarts that fail, so that it is logged once.
        self.problems = withheld | {
            address: why
            for address, why in self.problems.items()
            if address in wanted and not self._is_well(address)
        }
        return gone

    def statuses(self, calls: dict[str, int]) -> list[ActorStatus]:
        running = [replace(h.tray.status, calls=calls.get(a, 0)) for a, h in self.running.items()]
        stopped = [
            ActorStatus(address, 0, 0, 0, 0, 0, why)
            for address, why in self.problems.items()
            if address not in self.running
        ]
        return running + stopped

    def stop(self) -> None:
        """Each host takes a snapshot first."""
        for hosted in self.running.values():
            hosted.tray.tasks.clear()
            hosted.ref.stop(block=False)
        # They use the store and their sockets, which are closed next.
        for hosted in self.running.values():
            hosted.tray.closed.wait()
        for tray, _ in self._stopping.values():
            tray.closed.wait()
        log.info("Stopped %d actors", len(self.running))

    def _is_well(self, address: str) -> bool:
        return address in self.running and not self.running[address].tray.status.problem

    def _start(self, address: str) -> None:
        self._stopping.pop(address, None)
        if address not in self.problems:
            log.info("%s starts", address)
        tray = Tray(address)
        if address == addresses.FACTORY:
            # After the first start this is a repeat, and has no effect.
            tray.tasks.append(Letter(GENESIS_SOURCE, address, 1, self._genesis))
        ref = Host.start(address, tray, self._store, self._index_folder, self._context, self._rate)
        self.running[address] = Hosted(ref, tray)
        ref.tell(None)
