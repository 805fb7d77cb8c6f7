"""Replay protection: a request acts once within its freshness window, and never after it."""

from typing import Final

from tidebook.messages import limits
from tidebook.messages.record import Record

UNANSWERED: Final = 0
_HASH_BYTES: Final = 32


class ReplayState(Record, frozen=True):
    """`answered` holds (second, joined hashes, their positions)."""

    answered: list[tuple[int, bytes, list[int]]]
    unanswered: list[tuple[bytes, int]]
    floor_ms: int = 0


def is_fresh(created_at_ms: int, wall_ms: int) -> bool:
    return -limits.MAX_REQUEST_LEAD_MS <= wall_ms - created_at_ms <= limits.MAX_REQUEST_AGE_MS


class ReplayGuard:
    """Remembers the journal position of each fresh request's answer, rather than the answer.

    A request dated before `floor_ms` may have been forgotten, so it stays stale if the clock is
    set back. The floor follows the requests and not the clock, or a clock that had once been a
    year ahead would keep everyone out for a year.
    """

    def __init__(self, state: ReplayState | None = None) -> None:
        self.floor_ms = state.floor_ms if state else 0
        # Grouped by the second of creation, so that forgetting is one deletion per second.
        self._answered: dict[int, dict[bytes, int]] = {}
        self._unanswered: dict[bytes, int] = dict(state.unanswered) if state else {}
        for second, hashes, positions in state.answered if state else []:
            self._answered[second] = {
                hashes[i * _HASH_BYTES : (i + 1) * _HASH_BYTES]: position
                for i, position in enumerate(positions)
            }

    def find(self, request_id: bytes, created_at_ms: int) -> int | None:
        """The position of the answer, `UNANSWERED`, or None for a request not seen."""
        if request_id in self._unanswered:
            return UNANSWERED
        answered = self._answered.get(created_at_ms // 1000)
        return answered.get(request_id) if answered else None

    def is_too_old(self, created_at_ms: int, wall_ms: int) -> bool:
        return created_at_ms < self.floor_ms or wall_ms - created_at_ms > limits.MAX_REQUEST_AGE_MS

    def admit(self, request_id: bytes, created_at_ms: int) -> None:
        self._unanswered[request_id] = created_at_ms

    def answer(self, request_id: bytes, position: int) -> None:
        second = self._unanswered.pop(request_id) // 1000
        self._answered.setdefault(second, {})[request_id] = position

    def forget_stale(self, wall_ms: int) -> None:
        oldest = (wall_ms - limits.MAX_REQUEST_AGE_MS) // 1000
        while self._answered and (second := min(self._answered)) < oldest:
            del self._answered[second]
            self.floor_ms = max(self.floor_ms, (second + 1) * 1000)

    def state(self) -> ReplayState:
        answered = [
            (second, b"".join(found), list(found.values()))
            for second, found in sorted(self._answered.items())
        ]
        return ReplayState(answered, list(self._unanswered.items()), self.floor_ms)
