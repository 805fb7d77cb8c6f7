"""Decides when an actor's unacknowledged letters go out again."""

from itertools import islice
from typing import Final

from tidebook.actors.msg_manager import MsgManager
from tidebook.messages.letters import Ack, Letter

FIRST_WAIT_MS: Final = 100
LONGEST_WAIT_MS: Final = 1_000
WINDOW: Final = 1_024


class Retransmitter:
    """Nothing here is durable. After a restart, every letter is simply due at once.

    So an acknowledgement needs no commit of its own, and joins the next record.
    """

    def __init__(self) -> None:
        self._acknowledged: dict[str, int] = {}
        self._unrecorded: dict[str, Ack] = {}
        # Per target: when the wait began, and how long it is.
        self._waits: dict[str, tuple[int, int]] = {}

    def sent(self, letters: list[Letter], wall_ms: int) -> None:
        for letter in letters:
            self._waits.setdefault(letter.target, (wall_ms, FIRST_WAIT_MS))

    def acknowledged(self, ack: Ack, sent: int, wall_ms: int) -> None:
        if ack.number <= self._acknowledged.get(ack.source, 0):
            return
        self._acknowledged[ack.source], self._unrecorded[ack.source] = ack.number, ack
        if ack.number == sent:
            self._waits.pop(ack.source, None)
        else:
            self._waits[ack.source] = (wall_ms, FIRST_WAIT_MS)

    def take_unrecorded(self) -> list[Ack]:
        acks, self._unrecorded = list(self._unrecorded.values()), {}
        return acks

    def resume(self, mail: MsgManager) -> None:
        self._waits = {peer: (0, 0) for peer, c in mail.channels.items() if c.unacknowledged}

    def overdue(self, mail: MsgManager, wall_ms: int) -> list[Letter]:
        letters: list[Letter] = []
        for target, (since_ms, wait_ms) in list(self._waits.items()):
            # A clock that was set back must not prolong the wait.
            if since_ms <= wall_ms < since_ms + wait_ms:
                continue
            known = self._acknowledged.get(target, 0)
            waiting = mail.channels[target].unacknowledged
            due = list(islice((x for x in waiting if x.number > known), WINDOW))
            if not due:
                # The wait began with an acknowledgement older than one in the journal.
                del self._waits[target]
                continue
            letters += due
            self._waits[target] = (wall_ms, min(max(2 * wait_ms, FIRST_WAIT_MS), LONGEST_WAIT_MS))
        return letters

    def is_waiting(self) -> bool:
        return bool(self._waits)

    def in_flight(self, mail: MsgManager) -> int:
        channels = ((target, mail.channels[target]) for target in self._waits)
        return sum(
            min(len(channel.unacknowledged), channel.sent - self._acknowledged.get(target, 0))
            for target, channel in channels
        )
