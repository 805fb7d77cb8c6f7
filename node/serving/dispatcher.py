"""Routes one node's traffic between clients, hosts and peers."""

from __future__ import annotations

import time
from collections import Counter
from typing import Final

from tidebook.messages import addresses, frames, limits
from tidebook.messages.catalog import Reply
from tidebook.messages.codec import Malformed, encode
from tidebook.messages.codes import Code
from tidebook.messages.envelope import REQUEST, Signed, open_envelope
from tidebook.messages.frames import Answer, Call
from tidebook.messages.letters import MAIL
from tidebook.messages.nodes import GetNetwork, GetStatus, NetworkInfo, NetworkStatus
from tidebook.messages.outcomes import Refusal
from tidebook.node.hosting.actor_host import Probe, QueryTask
from tidebook.node.hosting.quotas import is_cancel
from tidebook.node.hosting.reports import ParticipantAnswer, Report
from tidebook.node.hosting.runner import Submission
from tidebook.node.hosting.state_machine import Opened
from tidebook.node.journal.interface import Store
from tidebook.node.serving import bus
from tidebook.node.serving.admission import Admission
from tidebook.node.serving.calls import Caller, Calls
from tidebook.node.serving.directory import HEARTBEAT_S, Directory
from tidebook.node.serving.fair_queue import FairQueue
from tidebook.node.serving.outbox import Outbox
from tidebook.node.serving.parameters import NodeParameters
from tidebook.node.serving.signature_queue import SignatureQueue
from tidebook.node.serving.sockets import Sockets
from tidebook.node.serving.supervisor import Supervisor

_BUSY: Final = Refusal(Code.BUSY)
_BAD_SIGNATURE: Final = Refusal(Code.BAD_SIGNATURE)


class Dispatcher:
    def __init__(self, parameters: NodeParameters, sockets: Sockets, store: Store) -> None:
        genesis = parameters.genesis
        self._node = parameters.index
        self._network_id = genesis.network_id
        self._replicated = parameters.nats is not None
        feed_port = sockets.feed_port.number
        self._info = NetworkInfo(genesis.network_id, genesis.dev, self._node, feed_port)
        self._publisher = sockets.publisher
        self._bus = bus.Bus(genesis.network_id, self._node, sockets.to_peers)
        self._directory = Directory(self._node, len(parameters.peers))
        self._admission = Admission()
        self._fair_queue = FairQueue()
        self._outbox = Outbox(sockets.clients)
        self._heartbeat_at = 0.0
        self._announced: list[tuple[str, str]] = []
        self.supervisor = Supervisor(store, parameters, sockets.context)
        self.ports = sockets.ports
        self.calls = Calls()
        self.signature_queue: SignatureQueue[tuple[Caller, str, Submission | QueryTask]] = (
            SignatureQueue()
        )
        self.refusals: Counter[Code] = Counter()
        """Of the calls that this node refused before any actor saw them."""

    def flush(self) -> None:
        """After each burst, so that hosts and peers get whole batches."""
        for (caller, target, task), passed in self.signature_queue.release():
            if not passed:
                self._turn_back(task.ticket, _BAD_SIGNATURE)
            elif target in self.supervisor.running:
                # If the host has gone meanwhile, the call has been answered.
                self._let_in(caller, target, task)
        if self._admission.to_ask:
            self._ask_everyone()
        self.supervisor.wake_busy()
        self._bus.flush()

    def status(self) -> NetworkStatus:
        nodes = self._directory.nodes(
            self.supervisor.statuses(self.calls.per_actor), time.monotonic()
        )
        return NetworkStatus(self._node, self._replicated, nodes)

    # From clients.

    def on_call(self, caller: Caller, frame: bytes) -> None:
        call = _read_call(frame)
        if not isinstance(call, Call):
            self._refuse(caller, *call)
        elif call.target in self.supervisor.running:
            if refusal := self._take(caller, call, len(frame)):
                self._refuse(caller, call.id, refusal)
        elif call.target == addresses.NODE:
            self._send(caller, call.id, encode(self._answer_for_node(call)))
        elif caller.node == self._node and (
            (peer := self._directory.peer_hosting(call.target)) is not None
        ):
            self._bus.forward(peer, caller.connection, frame)
        elif problem := self.supervisor.problems.get(call.target):
            self._refuse(caller, call.id, Refusal(Code.UNAVAILABLE, problem))
        else:
            why = self._directory.why_unreachable(
                call.target, hosts_factory=addresses.FACTORY in self.supervisor.running
            )
            self._refuse(caller, call.id, why)

    def _take(self, caller: Caller, call: Call, frame_bytes: int) -> Refusal | None:
        target, body, calls = call.target, call.body, self.calls
        has_room = calls.has_room(caller, target, 1)
        if not isinstance(body, Signed):
            if not has_room:
                return _BUSY
            task = QueryTask(calls.take(caller, call.id, target, frame_bytes), body)
            self.signature_queue.join((caller, target, task), [])
            return None
        # Under load this decides before the costly signature check, and only a cancel goes on.
        if not has_room and not (calls.has_room(caller, target, 2) and _is_cancel(body)):
            return _BUSY
        opened = open_envelope(self._network_id, target, body)
        if isinstance(opened, Refusal):
            return opened
        request_id, request, checks = opened
        ticket = calls.take(caller, call.id, target, frame_bytes)
        submission = Submission(ticket, Opened(request_id, request), body)
        self.signature_queue.join((caller, target, submission), checks)
        return None

    def _let_in(self, caller: Caller, target: str, task: Submission | QueryTask) -> None:
        if isinstance(task, QueryTask):
            if self._fair_queue.enter(caller, target, task):
                self.supervisor.give(target, task)
            return
        account, admission = task.opened.request.account, self._admission
        if account in admission.known:
            self.supervisor.give(target, task)
            return
        in_grace = account in admission.in_grace
        if not (in_grace or admission.has_room(account) or self.calls.is_in_reserve(caller)):
            self._turn_back(task.ticket, _BUSY)
            return
        admission.inquire(account)
        if in_grace:
            self.supervisor.give(target, task)
        else:
            admission.hold(target, task)

    def _answer_for_node(self, call: Call) -> Reply:
        if isinstance(call.body, GetNetwork):
            return self._info
        if isinstance(call.body, GetStatus):
            return self.status()
        return Refusal(Code.UNSUPPORTED, "A node answers only GetNetwork and GetStatus.")

    # From hosts.

    def on_report(self, report: Report) -> None:
        if report.placement is not None:
            self._place(report.placement)
        for ticket, reply in report.answers:
            self._end(ticket, reply)
        for target, mail in report.mail:
            self._post(target, mail, may_forward=True)
        for batch in report.events:
            self._publish(report.address, batch)
            self._bus.broadcast(bus.Published(report.address, batch))
        for answer in report.participants:
            if answer.node == self._node:
                self._hear(answer)
            else:
                self._bus.send(answer.node, answer)

    # From peers.

    def on_peer_frame(self, frame: bytes) -> None:
        peer_frame = self._bus.open(frame)
        if peer_frame is None:
            return
        sender, now = peer_frame.sender, time.monotonic()
        self._directory.heard(sender, now, None)
        for message in peer_frame.messages:
            if isinstance(message, bus.Forwarded):
                self.on_call(Caller(sender, message.connection), message.frame)
            elif isinstance(message, bus.Returned):
                if (connection := self._bus.connection_for(message)) is not None:
                    self._outbox.send(connection, message.frame)
            elif isinstance(message, bus.Published):
                self._publish(message.address, message.batch)
            elif isinstance(message, bus.Post):
                self._post(message.target, message.mail, may_forward=False)
            elif isinstance(message, bus.ParticipantQuery):
                self._probe(Probe(sender, message.number, message.account))
            elif isinstance(message, ParticipantAnswer):
                self._hear(message)
            else:
                self._directory.heard(sender, now, message.actors)
                if message.placement is not None:
                    self._place(message.placement)

    # From the clock.

    def on_tick(self) -> None:
        now = time.monotonic()
        self._supervise(now)
        self._directory.refresh(now)
        self._outbox.tidy()
        self.signature_queue.tick()
        for _, late in self._admission.expire(now):
            detail = "An actor that may hold the account's funds is not answering."
            self._end(late.ticket, encode(Refusal(Code.UNAVAILABLE, detail)))
        self.supervisor.wake_all()

    def _place(self, placement: dict[str, int]) -> None:
        if self._directory.place(placement):
            self._heartbeat_at = 0.0
            self._supervise(time.monotonic())

    def _supervise(self, now: float) -> None:
        directory = self._directory
        for address, why in self.supervisor.supervise(directory.placement, now):
            for ticket in self.calls.tickets_for(address):
                self._end(ticket, encode(Refusal(Code.OUTCOME_UNKNOWN, why)))
        statuses = self.supervisor.statuses(self.calls.per_actor)
        hosted = [(status.address, status.problem) for status in statuses]
        if hosted != self._announced or now - self._heartbeat_at >= HEARTBEAT_S:
            self._announced, self._heartbeat_at = hosted, now
            placement = directory.placement if directory.complete else None
            self._bus.broadcast(bus.Heartbeat(statuses, placement))

    # Admission.

    def _ask_everyone(self) -> None:
        """Until the Factory's list is known, an unnamed actor stands for those that it may have."""
        actors = set(self._directory.placement) | (set() if self._directory.complete else {""})
        for account, number in self._admission.questions(actors, time.monotonic()):
            self._probe(Probe(self._node, number, account))
            self._bus.broadcast(bus.ParticipantQuery(number, account))

    def _probe(self, probe: Probe) -> None:
        for address in self.supervisor.running:
            self.supervisor.give(address, probe)

    def _hear(self, answer: ParticipantAnswer) -> None:
        for target, submission in self._admission.hear(answer, time.monotonic()):
            # If the host has gone meanwhile, the call has been answered.
            if target in self.supervisor.running:
                self.supervisor.give(target, submission)

    # Sending.

    def _post(self, target: str, mail: bytes, may_forward: bool) -> None:
        """Mail that has nowhere to go is dropped, and its sender's MsgManager sends it again."""
        if target in self.supervisor.running:
            for item in MAIL.decode(mail):
                self.supervisor.give(target, item)
        elif may_forward and (peer := self._directory.peer_for_mail(target)) is not None:
            self._bus.send(peer, bus.Post(target, mail))

    def _publish(self, address: str, batch: bytes) -> None:
        self._publisher.publish(frames.topic(address), batch)

    def _refuse(self, caller: Caller, call_id: int, refusal: Refusal) -> None:
        self.refusals[refusal.code] += 1
        self._send(caller, call_id, encode(refusal))

    def _turn_back(self, ticket: int, refusal: Refusal) -> None:
        self.refusals[refusal.code] += 1
        self._end(ticket, encode(refusal))

    def _end(self, ticket: int, reply: bytes) -> None:
        if (call := self.calls.end(ticket)) is not None:
            self._send(call[0], call[1], reply)
        # If the host has gone, the next query is being answered too.
        turn = self._fair_queue.leave(ticket)
        if turn is not None and turn[0] in self.supervisor.running:
            self.supervisor.give(*turn)

    def _send(self, caller: Caller, call_id: int, reply: bytes) -> None:
        frame = encode(Answer(call_id, reply))
        if caller.node == self._node:
            self._outbox.send(caller.connection, frame)
        else:
            self._bus.send(caller.node, bus.Returned(caller.connection, frame))


def _is_cancel(signed: Signed) -> bool:
    try:
        command = REQUEST.decode(signed.payload).command
    except Malformed:
        return False
    return is_cancel(command)


def _read_call(frame: bytes) -> Call | tuple[int, Refusal]:
    """A call, or the id to answer (0 if there is none) and why it is refused."""
    if not frame:
        return 0, Refusal(Code.MALFORMED, "A call is one frame.")
    problem = f"A frame has at most {limits.MAX_FRAME_BYTES} bytes."
    try:
        if len(frame) <= limits.MAX_FRAME_BYTES:
            call = frames.CALL.decode(frame)
            if call.version == frames.PROTOCOL_VERSION:
                return call
    except Malformed as error:
        problem = str(error)
    try:
        head = frames.CALL_HEAD.decode(frame)
    except Malformed:
        return 0, Refusal(Code.MALFORMED, problem)
    if head.version != frames.PROTOCOL_VERSION:
        detail = f"This node speaks protocol version {frames.PROTOCOL_VERSION}."
        return head.id, Refusal(Code.UNSUPPORTED, detail)
    return head.id, Refusal(Code.MALFORMED, problem)
