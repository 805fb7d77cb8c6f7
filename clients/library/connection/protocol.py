"""The client's side of the protocol, with no I/O: call ids, retries, timeouts and failover."""

from collections import Counter
from typing import Final, TypeAlias

from tidebook.clients.library.arguments import encoded
from tidebook.clients.library.calls import Prepared
from tidebook.clients.library.errors import OutcomeUnknown, Rejected
from tidebook.messages import addresses, frames, limits
from tidebook.messages.catalog import REPLY, Reply
from tidebook.messages.codec import Decoder, Malformed
from tidebook.messages.codes import Code
from tidebook.messages.endpoints import Endpoint
from tidebook.messages.envelope import Signed
from tidebook.messages.outcomes import Refusal, UnstoredRefusal

TICK_S: Final = 0.05
DEFAULT_TIMEOUT_S: Final = 20.0
WINDOW: Final = 1_024
"""Calls in flight, well within a node's limit for one connection."""

_SILENCE_S: Final = 1.0
_LONGEST_SILENCE_S: Final = 4.0
_OVERDUE_S: Final = 2.0
_OVERDUE_CALLS: Final = 64
"""Only an actor's oldest calls count as overdue. Copies of a whole window would make it BUSY."""
_BACK_OFF_S: Final = 0.1
_LAST_SEND_S: Final = 0.25
"""No retry goes out this close to the deadline, where it could only add doubt."""
_UNSTORED: Final = Decoder[UnstoredRefusal](UnstoredRefusal)

CallResult: TypeAlias = Reply | OutcomeUnknown


class Pending:
    __slots__ = ("call", "deadline", "frame", "held", "lost", "refusal", "resend_at", "unanswered")

    def __init__(self, call: Prepared, frame: bytes, deadline: float, lost: bool) -> None:
        self.call = call
        self.frame = frame
        self.deadline = deadline
        self.lost = lost
        self.held = True
        self.unanswered = 0
        self.resend_at = 0.0
        self.refusal: Refusal | None = None

    def may_have_acted(self) -> bool:
        """Then a refusal of another copy says nothing about the request."""
        return isinstance(self.call.body, Signed) and (self.lost or self.unanswered > 0)


class Protocol:
    """The driver sends `outbox`, and connects anew whenever `connection` has changed."""

    def __init__(self, endpoints: list[Endpoint], timeout_s: float) -> None:
        self._endpoints = endpoints
        self._timeout_s = timeout_s
        self._last_id = 0
        self._heard_at = 0.0
        self._silence_s = _SILENCE_S
        self._tick_at = 0.0
        self._blocked: dict[str, float] = {}
        self.connection = 0
        self.pending: dict[int, Pending] = {}
        self.outbox: list[bytes] = []

    @property
    def endpoint(self) -> Endpoint:
        return self._endpoints[self.connection % len(self._endpoints)]

    @property
    def endpoints(self) -> list[Endpoint]:
        """From the one in use."""
        first = self.connection % len(self._endpoints)
        return self._endpoints[first:] + self._endpoints[:first]

    def start(self, call: Prepared, now: float, sent_before: bool = False) -> int:
        if not self.pending:
            self._heard_at = now
        self._last_id += 1
        frame = encoded(frames.Call(frames.PROTOCOL_VERSION, self._last_id, call.target, call.body))
        if len(frame) > limits.MAX_FRAME_BYTES:
            raise Rejected.of(Code.MALFORMED, "The request is too large for one frame. Split it.")
        pending = Pending(call, frame, now + self._timeout_s, sent_before)
        self.pending[self._last_id] = pending
        # Behind a call that waits for its retry, so that the two keep their order.
        if call.patient and call.target in self._blocked:
            pending.resend_at = self._blocked[call.target]
        else:
            self._send(pending, now)
        return self._last_id

    def receive(self, frame: bytes, now: float) -> tuple[int, CallResult] | None:
        """The call that this answer ends, if any."""
        self._heard_at, self._silence_s = now, _SILENCE_S
        try:
            answer = frames.ANSWER.decode(frame)
            pending = self.pending.get(answer.id)
            if pending is None:
                return None
            reply = REPLY.decode(answer.reply)
            unstored = isinstance(reply, Refusal) and _UNSTORED.decode(answer.reply).unstored
        except Malformed:
            return None
        pending.unanswered -= 1
        outcome: CallResult | None = reply
        if isinstance(reply, Refusal):
            outcome = self._judge(pending, reply, unstored, now)
        if outcome is None:
            return None
        del self.pending[answer.id]
        return answer.id, outcome

    def tick(self, now: float) -> list[tuple[int, CallResult]]:
        """Retry what is due, and return the calls that have run out of time."""
        if now < self._tick_at:
            return []
        self._tick_at = now + TICK_S
        awaited = any(pending.unanswered for pending in self.pending.values())
        # A timeout shorter than the silence must also lead on to the next endpoint.
        silent = awaited and now >= self._heard_at + min(self._silence_s, self._timeout_s)
        late = [i for i, pending in self.pending.items() if now >= pending.deadline]
        abandoned = any(self.pending[i].may_have_acted() for i in late)
        ended = [(i, self._give_up(self.pending.pop(i))) for i in late]
        if silent:
            for pending in self.pending.values():
                pending.lost |= pending.unanswered > 0
            self.connection += 1
            self.outbox.clear()
            self._heard_at = now
            self._silence_s = min(2 * self._silence_s, _LONGEST_SILENCE_S)
        elif abandoned and not self.pending:
            # To the same node. The old socket would deliver the command whenever that came back.
            self.connection += len(self._endpoints)
            self.outbox.clear()
        self._blocked = {target: until for target, until in self._blocked.items() if now < until}
        ahead: Counter[str] = Counter()
        for pending in self.pending.values():
            ahead[pending.call.target] += 1
            may_be_due = pending.held or ahead[pending.call.target] <= _OVERDUE_CALLS
            if silent or (may_be_due and now >= pending.resend_at):
                first = pending.refusal is None and not pending.unanswered
                if first or silent or now < pending.deadline - _LAST_SEND_S:
                    self._send(pending, now)
        return ended

    def _send(self, pending: Pending, now: float) -> None:
        pending.held = False
        pending.unanswered += 1
        pending.resend_at = now + _OVERDUE_S * min(pending.unanswered, 2)
        self.outbox.append(pending.frame)

    def _judge(
        self, pending: Pending, refusal: Refusal, unstored: bool, now: float
    ) -> CallResult | None:
        """None to try again."""
        code, call = refusal.code, pending.call
        pending.lost |= code is Code.OUTCOME_UNKNOWN
        in_doubt = pending.may_have_acted()
        if code is Code.STALE_REQUEST and in_doubt:
            message = "The request is now too old to send again. Check the account's state."
            return OutcomeUnknown(call, message)
        if unstored and in_doubt:
            # The node may forget this refusal, and then let a delayed copy act.
            if pending.lost:
                message = f"{refusal.detail} But an earlier copy may yet act, for up to a minute."
                return OutcomeUnknown(call, message)
            pending.refusal, pending.resend_at = refusal, pending.deadline
            return None
        down = code in (Code.UNAVAILABLE, Code.OUTCOME_UNKNOWN)
        if down and not call.patient:
            return OutcomeUnknown(call, refusal.detail) if in_doubt else refusal
        # A node that has been cut off may not have heard of a new token or market.
        unheard_of = code is Code.UNKNOWN_SYMBOL and call.target not in addresses.FIXED_ACTORS
        if not (down or (in_doubt and (code is Code.BUSY or unheard_of))):
            return refusal
        pending.refusal, pending.held = refusal, True
        pending.resend_at = self._blocked.setdefault(pending.call.target, now + _BACK_OFF_S)
        return None

    def _give_up(self, pending: Pending) -> CallResult:
        refusal = pending.refusal
        if refusal is not None and not pending.may_have_acted():
            return Refusal(Code.UNAVAILABLE, refusal.detail)
        where = ", ".join(endpoint.address for endpoint in self._endpoints)
        cause = f"No answer from {where}. Is a node running there?"
        return OutcomeUnknown(pending.call, refusal.detail if refusal else cause)
