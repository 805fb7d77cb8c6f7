"""Finds out whether an account has a stake anywhere, before its requests may reach a journal."""

from typing import Final

from tidebook.node.hosting.reports import Vouch
from tidebook.node.hosting.runner import Submission

_REMEMBERED: Final = 100_000
_REMEMBER_S: Final = 240.0
_GRACE_S: Final = 60.0
_MOST_INQUIRIES: Final = 256
_PATIENCE_S: Final = 2.0

Waiting = list[tuple[str, Submission]]


class Inquiry:
    def __init__(self, unheard: set[str], deadline: float) -> None:
        self.unheard = unheard
        self.deadline = deadline
        self.waiting: Waiting = []


class Admission:
    """Every actor is asked. The first yes admits the account for a while.

    In a time of grace after that, its requests still pass while the actors are asked again. So a
    busy account never waits twice.
    """

    def __init__(self) -> None:
        self.known: dict[bytes, float] = {}
        self.in_grace: dict[bytes, float] = {}
        self._inquiries: dict[bytes, Inquiry] = {}

    def has_room(self, account: bytes) -> bool:
        return account in self._inquiries or len(self._inquiries) < _MOST_INQUIRIES

    def inquire(self, account: bytes, actors: set[str], now: float) -> bool:
        """True if the actors must now be asked."""
        is_new = account not in self._inquiries
        if is_new:
            self._inquiries[account] = Inquiry(actors, now + _PATIENCE_S)
        return is_new

    def hold(self, target: str, submission: Submission) -> None:
        """Keep the account's requests in order, until the inquiry about it ends."""
        self._inquiries[submission.opened.request.account].waiting.append((target, submission))

    def hear(self, vouch: Vouch, now: float) -> Waiting:
        """The requests that can now go on, marked with the verdict."""
        inquiry = self._inquiries.get(vouch.account)
        if inquiry is None:
            return []
        inquiry.unheard.discard(vouch.address)
        if inquiry.unheard and not vouch.has_stake:
            return []
        del self._inquiries[vouch.account]
        self.in_grace.pop(vouch.account, None)
        if vouch.has_stake:
            self.known[vouch.account] = now
        return [(to, held._replace(has_stake=vouch.has_stake)) for to, held in inquiry.waiting]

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
