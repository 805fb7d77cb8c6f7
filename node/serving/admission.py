"""Finds out whether an account is a participant, before its requests may reach a journal."""

import secrets
from math import inf
from typing import Final

from tidebook.node.hosting.reports import ParticipantAnswer
from tidebook.node.hosting.runner import Submission

_REMEMBERED: Final = 100_000
_REMEMBER_S: Final = 240.0
_GRACE_S: Final = 60.0
_MOST_INQUIRIES: Final = 256
_PATIENCE_S: Final = 2.0

Waiting = list[tuple[str, Submission]]


class Inquiry:
    """`covered` counts the waiting requests that came before the actors were asked."""

    def __init__(self) -> None:
        self.waiting: Waiting = []
        self.covered = 0
        self.number = 0
        self.unheard: set[str] = set()
        self.deadline = inf


class Admission:
    """Every actor is asked. The first yes admits the account for a while.

    In a time of grace after that, its requests still pass while the actors are asked again. So a
    busy account never waits twice.
    """

    def __init__(self) -> None:
        self.known: dict[bytes, float] = {}
        self.in_grace: dict[bytes, float] = {}
        self.to_ask: dict[bytes, Inquiry] = {}
        self._inquiries: dict[bytes, Inquiry] = {}
        # A peer may still answer a question that this node asked before it restarted.
        self._last_number = secrets.randbits(62)

    def has_room(self, account: bytes) -> bool:
        return account in self._inquiries or len(self._inquiries) < _MOST_INQUIRIES

    def inquire(self, account: bytes) -> None:
        if account not in self._inquiries:
            self._inquiries[account] = self.to_ask[account] = Inquiry()

    def hold(self, target: str, submission: Submission) -> None:
        """Keep the account's requests in order, until the inquiry about it ends."""
        self._inquiries[submission.opened.request.account].waiting.append((target, submission))

    def questions(self, actors: set[str], now: float) -> list[tuple[bytes, int]]:
        """The (account, number) of each inquiry that must now go to all the actors."""
        asked, self.to_ask = self.to_ask, {}
        for inquiry in asked.values():
            inquiry.number = self._last_number = self._last_number + 1
            inquiry.covered, inquiry.unheard = len(inquiry.waiting), set(actors)
            inquiry.deadline = now + _PATIENCE_S
        return [(account, inquiry.number) for account, inquiry in asked.items()]

    def hear(self, answer: ParticipantAnswer, now: float) -> Waiting:
        """The requests that can now go on, marked with the verdict.

        A no says nothing about a request that came after the question, as funds may have come
        in between. The actors are asked again for those.
        """
        account, inquiry = answer.account, self._inquiries.get(answer.account)
        if inquiry is None or inquiry.number != answer.number:
            return []
        inquiry.unheard.discard(answer.address)
        if inquiry.unheard and not answer.is_participant:
            return []
        del self._inquiries[account]
        self.in_grace.pop(account, None)
        if answer.is_participant:
            self.known[account] = now
            return inquiry.waiting
        judged, later = inquiry.waiting[: inquiry.covered], inquiry.waiting[inquiry.covered :]
        if later:
            self.inquire(account)
            self._inquiries[account].waiting = later
        return [(target, held._replace(is_participant=False)) for target, held in judged]

    def expire(self, now: float) -> Waiting:
        """Forget old verdicts. Returns the requests for which some actor did not answer."""
        for account in _take_old(self.known, now - _REMEMBER_S):
            self.in_grace[account] = now
        _take_old(self.in_grace, now - _GRACE_S)
        late = [account for account, inquiry in self._inquiries.items() if now > inquiry.deadline]
        return [held for account in late for held in self._inquiries.pop(account).waiting]


def _take_old(accounts: dict[bytes, float], since: float) -> list[bytes]:
    """Remove those that were added before a time, or that are too many."""
    old: list[bytes] = []
    for account, added_at in accounts.items():
        if added_at > since and len(accounts) - len(old) <= _REMEMBERED:
            break
        old.append(account)
    for account in old:
        del accounts[account]
    return old
