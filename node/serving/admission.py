"""Finds out whether an account has a stake anywhere, before its requests may reach a journal."""

from typing import Final

from tidebook.node.hosting.reports import Vouch
from tidebook.node.hosting.runner import Submission

_REMEMBERED: Final = 100_000
_REMEMBER_S: Final = 300.0
_MOST_INQUIRIES: Final = 256
_PATIENCE_S: Final = 2.0

Waiting = list[tuple[str, Submission]]


class Inquiry:
    def __init__(self, unheard: set[str], deadline: float) -> None:
        self.unheard = unheard
        self.deadline = deadline
        self.waiting: Waiting = []


class Admission:
    """Every actor is asked. The first yes admits the account for a while."""

    def __init__(self) -> None:
        self.known: dict[bytes, float] = {}
        self._inquiries: dict[bytes, Inquiry] = {}

    def has_room(self, account: bytes) -> bool:
        return account in self._inquiries or len(self._inquiries) < _MOST_INQUIRIES

    def hold(self, target: str, submission: Submission, actors: set[str], now: float) -> bool:
        """Keep the account's requests in order. True if the actors must now be asked."""
        account = submission.opened.request.account
        is_new = account not in self._inquiries
        if is_new:
            self._inquiries[account] = Inquiry(actors, now + _PATIENCE_S)
        self._inquiries[account].waiting.append((target, submission))
        return is_new

    def hear(self, vouch: Vouch, now: float) -> Waiting:
        """The requests that can now go on, marked with the verdict."""
        inquiry = self._inquiries.get(vouch.account)
        if inquiry is None:
            return []
        inquiry.unheard.discard(vouch.address)
        if inquiry.unheard and not vouch.has_stake:
            return []
        del self._inquiries[vouch.account]
        if vouch.has_stake:
            self.known[vouch.account] = now
        return [(to, held._replace(has_stake=vouch.has_stake)) for to, held in inquiry.waiting]

    def expire(self, now: float) -> Waiting:
        """Forget old verdicts. Returns the requests for which some actor did not answer."""
        while self.known:
            oldest = next(iter(self.known))
            if now - self.known[oldest] < _REMEMBER_S and len(self.known) <= _REMEMBERED:
                break
            del self.known[oldest]
        late = [account for account, inquiry in self._inquiries.items() if now > inquiry.deadline]
        return [held for account in late for held in self._inquiries.pop(account).waiting]
