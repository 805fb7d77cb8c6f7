"""Messages that an actor sends to its own future."""

from typing import Final, TypeAlias

from sortedcontainers import SortedList

# Timers that are due at the same instant fire in this order.
ORDER_EXPIRY: Final = 0
DEAD_MAN_SWITCH: Final = 1
SIGNED_ORDER_EXPIRY: Final = 2
FUNDING: Final = 3

Timer: TypeAlias = tuple[int, int, int | bytes]
"""(due time in ms, kind, the order id, account or hash that it concerns)."""


class Timers:
    """Neither stored nor undone: a timer is set and cleared with the state that it concerns."""

    def __init__(self) -> None:
        self._timers: SortedList[Timer] = SortedList()
        self.held = False
        """While true, no timer is due."""

    def set(self, timer: Timer) -> None:
        self._timers.add(timer)

    def clear(self, timer: Timer) -> None:
        self._timers.discard(timer)

    def next_due_ms(self) -> int | None:
        return self._timers[0][0] if self._timers and not self.held else None

    def pop_due(self, now_ms: int) -> Timer | None:
        if self._timers and not self.held and self._timers[0][0] <= now_ms:
            return self._timers.pop(0)
        return None
