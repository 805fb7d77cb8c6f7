"""What every part of one actor shares: its time, its outputs and its copy of the registry."""

from tidebook.actors.msg_manager import MsgManager
from tidebook.actors.native import BoxedInt
from tidebook.actors.registry import Registry
from tidebook.actors.timers import Timers
from tidebook.actors.undo import UndoLog
from tidebook.messages.catalog import Event, Reply
from tidebook.messages.letters import RegistryState
from tidebook.messages.outcomes import Refusal


class Context:
    def __init__(self, address: str, registry: RegistryState) -> None:
        self.address = address
        self.now_ms = 0
        self.stamp_ms: BoxedInt = 0
        """The same time, for what only records it."""
        self.clock_ms = 0
        """The same time, except that it follows a clock that is set back. It judges the age of
        prices, or a clock that was once a year ahead would leave them all stale for a year."""
        self.lead_ms = 0
        """What `now_ms` runs ahead of such a clock by, so that timers go on. The host sets it."""
        self.registry = Registry(registry)
        self.mail = MsgManager(address)
        self.undo = UndoLog()
        self.timers = Timers()
        self.events: list[Event] = []
        self.replies: list[tuple[bytes, Reply]] = []
        self.sequence = 0

    def set_time(self, clock_ms: int) -> None:
        self.clock_ms = clock_ms
        self.now_ms = self.stamp_ms = max(self.now_ms, clock_ms + self.lead_ms)

    def begin(self) -> int:
        """Start or nest a transaction. Rolling back to the mark also takes back its events."""
        mark = self.undo.mark()
        self.undo.note(self._drop_events_from, (len(self.events),))
        return mark

    def confirm(self, request_id: bytes, instead: Refusal | None = None) -> None:
        """Count one outcome towards a held reply, and send the reply after the last."""
        reply = self.mail.release(request_id, instead)
        if reply is not None:
            self.replies.append((request_id, reply))

    def _drop_events_from(self, index: int) -> None:
        del self.events[index:]
