"""Counts the work of the running message, so that no message keeps a market busy for long."""

from typing import Final

from tidebook.messages import limits

_LOOKS_PER_STEP: Final = 16


class Budget:
    """A step is a fill, an attempt at one, or a cancel. Undoing a step does not give it back.

    The counts decide outcomes, so they are part of the rules that a journal replays.
    """

    def __init__(self) -> None:
        self.per_request = limits.MAX_STEPS_PER_REQUEST
        self.per_slice = limits.STEPS_PER_SLICE
        self.spent = 0
        self._looks = 0
        self._request_ends_at = 0

    def begin_message(self) -> None:
        self.spent = self._looks = 0
        self._request_ends_at = self.per_request

    def begin_request(self) -> None:
        """One that waited, or an order that fires, has as much as if it had come by itself."""
        self._request_ends_at = self.spent + self.per_request

    def left(self) -> int:
        """For the running request."""
        return max(self._request_ends_at - self.spent, 0)

    def spend(self, steps: int) -> None:
        self.spent += steps

    def look(self, count: int) -> None:
        """Reading an order or a position costs a fraction of a step."""
        self._looks += count
        self.spent += self._looks // _LOOKS_PER_STEP
        self._looks %= _LOOKS_PER_STEP
