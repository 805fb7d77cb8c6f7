"""Replay protection: a request acts once within its freshness window, and never after it."""

from bisect import bisect_right
from typing import Final

from tidebook.messages import limits
from tidebook.messages.record import Record

UNANSWERED: Final = 0
_HASH_BYTES: Final = 32
_MOST_SPANS: Final = 256


class ReplayState(Record, frozen=True):
    """`answered` holds (second, joined hashes, their positions).

    `forgotten` holds spans of time, each from its first millisecond to just past its last. If it
    is empty, all the time before `floor_ms` is one.
    """

    answered: list[tuple[int, bytes, list[int]]]
    unanswered: list[tuple[bytes, int]]
    floor_ms: int = 0
    forgotten: tuple[tuple[int, int], ...] = ()


def is_fresh(created_at_ms: int, wall_ms: int) -> bool:
    return -limits.MAX_REQUEST_LEAD_MS <= wall_ms - created_at_ms <= limits.MAX_REQUEST_AGE_MS


class ReplayGuard:
    """Remembers the journal position of each fresh request's answer, rather than the answer.

    A request of a time whose requests have been forgotten stays stale if the clock is set back.
    Those times are kept as spans, all below `floor_ms`. Were all time below it refused, requests
    under a clock that had once been a year ahead would keep everyone out for a year.
    """

    def __init__(self, state: ReplayState | None = None, *, joins_spans: bool = True) -> None:
        self._joins_spans = joins_spans
        self.floor_ms = state.floor_ms if state else 0
        self._forgotten = list(state.forgotten) if state else []
        if self.floor_ms and not self._forgotten:
            self._forgotten.append((0, self.floor_ms))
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
        return wall_ms - created_at_ms > limits.MAX_REQUEST_AGE_MS or (
            created_at_ms < self.floor_ms
            and any(start <= created_at_ms < end for start, end in reversed(self._forgotten))
        )

    def admit(self, request_id: bytes, created_at_ms: int) -> None:
        self._unanswered[request_id] = created_at_ms

    def answer(self, request_id: bytes, position: int) -> None:
        second = self._unanswered.pop(request_id) // 1000
        self._answered.setdefault(second, {})[request_id] = position

    def forget_stale(self, wall_ms: int) -> None:
        oldest = (wall_ms - limits.MAX_REQUEST_AGE_MS) // 1000
        while self._answered and (second := min(self._answered)) < oldest:
            del self._answered[second]
            self._forget(second * 1000, (second + 1) * 1000)

    def state(self) -> ReplayState:
        answered = [
            (second, b"".join(found), list(found.values()))
            for second, found in sorted(self._answered.items())
        ]
        return ReplayState(
            answered, list(self._unanswered.items()), self.floor_ms, tuple(self._forgotten)
        )

    def _forget(self, start_ms: int, end_ms: int) -> None:
        self.floor_ms, spans = max(self.floor_ms, end_ms), self._forgotten
        at = bisect_right(spans, start_ms, key=lambda span: span[0])
        if at and start_ms - spans[at - 1][1] <= limits.MAX_REQUEST_AGE_MS:
            spans[at - 1] = spans[at - 1][0], max(spans[at - 1][1], end_ms)
            return
        spans.insert(at, (start_ms, end_ms))
        if self._joins_spans and len(spans) > _MOST_SPANS:
            # A clock is set back into the recent past, so the gap that goes is an old one.
            at = min(range(_MOST_SPANS // 2), key=lambda i: spans[i + 1][0] - spans[i][1])
            spans[at : at + 2] = [(spans[at][0], spans[at + 1][1])]
