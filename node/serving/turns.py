"""Makes connections take turns at an actor, so that one's queries cannot bury another's."""

from collections import deque
from typing import Final

from tidebook.node.hosting.host import Question
from tidebook.node.serving.calls import Caller

_AT_ONCE: Final = 4


class Line:
    """One connection's queries to one actor."""

    def __init__(self, caller: Caller, target: str) -> None:
        self.caller = caller
        self.target = target
        self.at_host = 0
        self.waiting: deque[Question] = deque()


class Turns:
    def __init__(self) -> None:
        self._lines: dict[tuple[Caller, str], Line] = {}
        self._at_hosts: dict[int, Line] = {}

    def enter(self, caller: Caller, target: str, question: Question) -> bool:
        """True if the question may go to its host now. Otherwise `leave` returns it later."""
        line = self._lines.get((caller, target))
        if line is None:
            line = self._lines[caller, target] = Line(caller, target)
        if line.at_host == _AT_ONCE:
            line.waiting.append(question)
            return False
        line.at_host += 1
        self._at_hosts[question.ticket] = line
        return True

    def leave(self, ticket: int) -> tuple[str, Question] | None:
        """A call has ended. Returns the question whose turn that makes it, with its target."""
        line = self._at_hosts.pop(ticket, None)
        if line is None:
            return None
        if line.waiting:
            question = line.waiting.popleft()
            self._at_hosts[question.ticket] = line
            return line.target, question
        line.at_host -= 1
        if not line.at_host:
            del self._lines[line.caller, line.target]
        return None
