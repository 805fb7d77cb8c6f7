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
from tidebook.node.hosting.actor_host import ActorHost, Mailbox, Task
from tidebook.node.journal.interface import JournalDamaged, Store
from tidebook.node.serving.parameters import NodeParameters

log = logging.getLogger(__name__)

_RESTART_S: Final = 1.0


class Hosted:
    def __init__(self, ref: pykka.ActorRef[ActorHost], mailbox: Mailbox) -> None:
        self.ref = ref
        self.mailbox = mailbox

    def wake(self) -> None:
        if not self.mailbox.awake:
            self.mailbox.awake = True
            try:
                self.ref.tell(None)
            except pykka.ActorDeadError:
                return


class Supervisor:
    def __init__(
        self, store: Store, parameters: NodeParameters, context: zmq.Context[zmq.Socket[bytes]]
    ) -> None:
        self._store = store
        self._genesis = parameters.genesis
        self._index_folder = Path(parameters.folder, "index")
        self._rate = parameters.limits.requests_per_second
        self._context = context
        self.running: dict[str, Hosted] = {}
        self.problems: dict[str, str] = {}
        """Why an actor that this node should host is not running."""
        self._stopping: dict[str, tuple[Mailbox, float]] = {}

    def give(self, address: str, task: Task) -> None:
        self.running[address].mailbox.tasks.append(task)

    def wake_busy(self) -> None:
        for hosted in self.running.values():
            if hosted.mailbox.tasks:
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
            failure = hosted.mailbox.failure
            if isinstance(failure, JournalDamaged):
                raise failure
            if failure is not None or address not in wanted:
                why = failure.message if failure else f"This node no longer hosts {address}."
                why = withheld.get(address, why)
                if not hosted.mailbox.status.problem or self.problems.get(address) != why:
                    log.warning("%s stopped: %s", address, why)
                hosted.ref.stop(block=False)
                self._stopping[address] = (self.running.pop(address).mailbox, now + _RESTART_S)
                self.problems[address] = why
                gone.append((address, why))
        for address in sorted(wanted - self.running.keys()):
            mailbox, not_before = self._stopping.get(address, (None, now))
            if now >= not_before and (mailbox is None or mailbox.closed.is_set()):
                self._start(address)
        # A cause is kept through restarts that fail, so that it is logged once.
        self.problems = withheld | {
            address: why
            for address, why in self.problems.items()
            if address in wanted and not self._is_well(address)
        }
        return gone

    def statuses(self, calls: dict[str, int]) -> list[ActorStatus]:
        running = [
            replace(h.mailbox.status, calls=calls.get(a, 0)) for a, h in self.running.items()
        ]
        stopped = [
            ActorStatus(address, 0, 0, 0, 0, 0, why)
            for address, why in self.problems.items()
            if address not in self.running
        ]
        return running + stopped

    def stop(self) -> None:
        """Each host takes a snapshot first."""
        for hosted in self.running.values():
            hosted.mailbox.tasks.clear()
            hosted.ref.stop(block=False)
        # They use the store and their sockets, which are closed next.
        for hosted in self.running.values():
            hosted.mailbox.closed.wait()
        for mailbox, _ in self._stopping.values():
            mailbox.closed.wait()
        log.info("Stopped %d actors", len(self.running))

    def _is_well(self, address: str) -> bool:
        return address in self.running and not self.running[address].mailbox.status.problem

    def _start(self, address: str) -> None:
        self._stopping.pop(address, None)
        if address not in self.problems:
            log.info("%s starts", address)
        mailbox = Mailbox(address)
        if address == addresses.FACTORY:
            # After the first start this is a repeat, and has no effect.
            mailbox.tasks.append(Letter(GENESIS_SOURCE, address, 1, self._genesis))
        ref = ActorHost.start(
            address, mailbox, self._store, self._index_folder, self._context, self._rate
        )
        self.running[address] = Hosted(ref, mailbox)
        ref.tell(None)
