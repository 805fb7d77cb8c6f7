"""The pykka actor that gives one Tidebook actor its thread."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Final, NamedTuple, TypeAlias

import pykka
import zmq

from tidebook.actors.factory import Factory
from tidebook.actors.participants import is_participant
from tidebook.messages import addresses
from tidebook.messages.catalog import Query, Reply
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code
from tidebook.messages.errors import TidebookError
from tidebook.messages.history import EventPage, GetEvents, GetTicker, HistoryQuery
from tidebook.messages.letters import GENESIS_SOURCE, Ack, Genesis, Letter, Mail
from tidebook.messages.markets import GetBook
from tidebook.messages.nodes import EMPTY_JOURNAL, RECOVERING, ActorStatus
from tidebook.messages.outcomes import Refusal
from tidebook.node.hosting.clock import Clock
from tidebook.node.hosting.garbage_collector import free_discarded_state
from tidebook.node.hosting.history_service import CatchUp, HistoryService, HistoryTask, Progress
from tidebook.node.hosting.reports import ParticipantAnswer, Report, Reporter
from tidebook.node.hosting.runner import Released, Runner, Submission, Work
from tidebook.node.journal.interface import Journal, JournalUnavailable, Store, damaged

log = logging.getLogger(__name__)

_BATCH_BYTES: Final = 256 * 1024
_BATCH_ITEMS: Final = 1_024
_IDLE_S: Final = 0.2
_READING_S: Final = 0.005
"""For queries between two batches, so that reads, which are free, cannot hold up orders."""
_CLOCK: Final = Clock()


class QueryTask(NamedTuple):
    ticket: int
    query: Query


class Probe(NamedTuple):
    """Asks for a `ParticipantAnswer`."""

    node: int
    number: int
    account: bytes


Task: TypeAlias = Work | QueryTask | Probe


class Mailbox:
    """What the gateway and a host share. Each field has one writer, and is safe to read."""

    def __init__(self, address: str) -> None:
        self.tasks: deque[Task] = deque()
        self.awake = True
        self.status = ActorStatus(address, 0, 0, 0, 0, 0, RECOVERING)
        self.failure: TidebookError | None = None
        self.closed = threading.Event()
        """Set once the host has let go of its journal. pykka calls it stopped before that."""


def wall_clock_ms() -> int:
    return _CLOCK.now_ms()


class ActorHost(pykka.ThreadingActor):
    """Any message wakes it. It then takes whatever has queued in `mailbox.tasks` as one batch.

    It stops on any exception, leaving the cause in `mailbox.failure`.
    """

    use_daemon_thread = True

    def __init__(
        self,
        address: str,
        mailbox: Mailbox,
        store: Store,
        index_folder: Path,
        context: zmq.Context[zmq.Socket[bytes]],
        requests_per_second: int,
    ) -> None:
        super().__init__()
        self._address = address
        self._mailbox = mailbox
        self._store = store
        self._index_folder = index_folder
        self._context = context
        self._requests_per_second = requests_per_second
        self._reporter: Reporter | None = None
        self._queries: deque[QueryTask] = deque()
        self._journal: Journal | None = None
        self._runner: Runner | None = None
        self._history: pykka.ActorRef[HistoryService] | None = None
        self._progress = Progress()
        self._listings_reported = -1
        self._worked_at = 0.0

    @staticmethod
    def _create_actor_inbox() -> SimpleQueue[Any]:
        # It wakes its thread in C, where pykka's own queue does so in Python.
        return SimpleQueue()

    def on_receive(self, message: object) -> None:
        if self._mailbox.failure is not None:
            return
        try:
            runner = self._runner or self._recover()
            self._mailbox.awake = False
            if not self._mailbox.tasks and (
                runner.retransmitter.is_waiting() or runner.has_timer_due(wall_clock_ms())
            ):
                self._serve(runner, [])
            while self._mailbox.tasks or self._queries:
                self._serve(runner, self._take_batch())
                self._worked_at = time.monotonic()
            self._index_a_little(runner)
        except TidebookError as error:
            self._fail(error)
        except Exception as error:
            log.exception("The host of %s failed", self._address)
            self._fail(JournalUnavailable("HOST_FAILED", f"{self._address} raised {error!r}."))

    def on_stop(self) -> None:
        try:
            if self._history is not None:
                self._history.stop()
            if self._runner is not None:
                self._runner.snapshot()
        except TidebookError as error:
            log.warning("No snapshot of %s: %s", self._address, error)
        finally:
            for part in (self._journal, self._reporter):
                if part is not None:
                    part.close()
            self._mailbox.closed.set()

    def _recover(self) -> Runner:
        self._journal = self._store.open(self._address)
        self._runner = Runner(
            self._address, self._journal, requests_per_second=self._requests_per_second
        )
        self._check_network(self._runner)
        self._send(self._report_of(self._runner, Released(mail=_reminders(self._runner))))
        self._serve(self._runner, [])
        log.info("%s runs from record %d", self._address, self._runner.machine.position)
        return self._runner

    def _check_network(self, runner: Runner) -> None:
        """The Factory's first task is the genesis that the node was started with."""
        actor, first = runner.machine.actor, self._mailbox.tasks[0] if self._mailbox.tasks else None
        genesis = first.body if isinstance(first, Letter) else None
        if actor is None or not isinstance(genesis, Genesis):
            return
        if genesis.network_id != actor.context.registry.network_id:
            raise damaged(self._address, "it is of another network than the genesis file")

    def _fail(self, error: TidebookError) -> None:
        self._runner = None
        self._mailbox.failure = error
        self.stop()
        free_discarded_state()

    def _take_batch(self) -> list[Task]:
        batch: list[Task] = []
        size, tasks = 0, self._mailbox.tasks
        while tasks and size < _BATCH_BYTES and len(batch) < _BATCH_ITEMS:
            batch.append(task := tasks.popleft())
            if isinstance(task, Submission):
                size += len(task.signed.payload)
        return batch

    def _index_a_little(self, runner: Runner) -> None:
        position = runner.machine.position
        if addresses.is_market(self._address) and self._progress.is_due(position):
            idle = time.monotonic() - self._worked_at > _IDLE_S
            self._progress.asked = True
            if not self._tell_history(CatchUp(position, idle)):
                self._progress.asked = False

    def _serve(self, runner: Runner, batch: list[Task]) -> None:
        work: list[Work] = []
        probes: list[Probe] = []
        for task in batch:
            if isinstance(task, QueryTask):
                self._queries.append(task)
            elif isinstance(task, Probe):
                probes.append(task)
            else:
                work.append(task)
        clock_ms, before = _time_for(work), (runner.recoveries, runner.machine.rules_version)
        report = self._report_of(runner, runner.step(work, clock_ms))
        if (runner.recoveries, runner.machine.rules_version) != before:
            free_discarded_state()
        actor = runner.machine.actor
        for probe in probes:
            found = actor is not None and is_participant(actor, probe.account)
            report.participants.append(ParticipantAnswer(*probe, self._address, found))
        if self._queries:
            self._answer_some(runner, clock_ms, report)
        self._mailbox.status = _status_of(runner)
        self._send(report)
        runner.snapshot_if_due()

    def _send(self, report: Report) -> None:
        # Opened here, so that a lack of descriptors fails this host and not the gateway.
        self._reporter = self._reporter or Reporter(self._context)
        self._reporter.send(report)

    def _answer_some(self, runner: Runner, clock_ms: int, report: Report) -> None:
        deadline = time.monotonic() + _READING_S
        while self._queries:
            task = self._queries.popleft()
            if (reply := self._answer(runner, task, clock_ms)) is not None:
                report.answers.append((task.ticket, encode(reply)))
            if time.monotonic() > deadline:
                return

    def _report_of(self, runner: Runner, released: Released) -> Report:
        by_target: dict[str, list[Mail]] = {}
        for item in released.mail:
            by_target.setdefault(item.target, []).append(item)
        mail = [(target, encode(items)) for target, items in by_target.items()]
        report = Report(self._address, released.answers, mail, list(map(encode, released.events)))
        actor = runner.machine.actor
        if isinstance(actor, Factory) and len(actor.listings) != self._listings_reported:
            self._listings_reported = len(actor.listings)
            report.placement = {address: entry.node for address, entry in actor.listings.items()}
        return report

    def _answer(self, runner: Runner, task: QueryTask, clock_ms: int) -> Reply | None:
        """None if the history service answers."""
        query, actor = task.query, runner.machine.actor
        if actor is None:
            return runner.answer(query, clock_ms)
        if not isinstance(query, HistoryQuery):
            present = runner.answer(query, clock_ms)
            if not (isinstance(present, Refusal) and present.code is Code.ORDER_NOT_FOUND):
                return present
        sequence = actor.context.sequence
        if isinstance(query, GetEvents) and (query.after is None or query.after >= sequence):
            return EventPage([], sequence)
        top = runner.answer(GetBook(1), clock_ms) if isinstance(query, GetTicker) else None
        now_ms, position = actor.time_at(clock_ms), runner.machine.position
        if self._tell_history(HistoryTask(task.ticket, query, position, sequence, now_ms, top)):
            return None
        return Refusal(Code.UNAVAILABLE, "The node has no descriptor or thread left for history.")

    def _tell_history(self, message: HistoryTask | CatchUp) -> bool:
        """False if it cannot be started, which is no reason to stop trading."""
        if self._history is None or not self._history.is_alive():
            try:
                self._history = HistoryService.start(
                    self._address, self._store, self._index_folder, self._progress, self._context
                )
            except (zmq.ZMQError, RuntimeError):
                return False
        self._history.tell(message)
        return True


def _time_for(work: list[Work]) -> int:
    clock_ms = wall_clock_ms()
    if not _CLOCK.is_in_doubt:
        return clock_ms
    for item in work:
        if isinstance(item, Submission) and item.is_participant:
            _CLOCK.witness(item.opened.request.created_at_ms)
    return wall_clock_ms()


def _reminders(runner: Runner) -> list[Mail]:
    """Acknowledgements that stop a peer whose journal has lost letters, as an old backup has.

    Otherwise it would use their numbers again, and its new letters would be taken for repeats.
    """
    actor = runner.machine.actor
    return [
        Ack(runner.address, peer, channel.received)
        for peer, channel in (actor.context.mail.channels.items() if actor else ())
        if channel.received and peer != GENESIS_SOURCE
    ]


def _status_of(runner: Runner) -> ActorStatus:
    actor, position = runner.machine.actor, runner.machine.position
    if actor is None:
        return ActorStatus(runner.address, 0, 0, 0, 0, 0, EMPTY_JOURNAL)
    mail = actor.context.mail
    sent = sum(channel.sent for channel in mail.channels.values())
    waiting = runner.retransmitter.in_flight(mail)
    return ActorStatus(runner.address, position, actor.context.sequence, 0, waiting, sent)
