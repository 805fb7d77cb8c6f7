"""The node's time, and how an actor's time goes on when that has been wrong."""

import logging
import time
from collections.abc import Callable
from typing import Final

from tidebook.messages.freshness import is_fresh

log = logging.getLogger(__name__)

_DRIFT_MS: Final = 1_000
_DOUBT_MS: Final = 600_000
_SKEW_MS: Final = 2_000
"""Clocks of two nodes may differ by this much. An actor that is no further ahead just waits."""
_STEP_MS: Final = 5_000
_DAY_MS: Final = 86_400_000
_SLOWER_BY: Final = 0.01


def _system_ms() -> int:
    return time.time_ns() // 1_000_000


def _steady_ms() -> int:
    """Nobody can set it. On Linux it goes on while the machine sleeps."""
    return time.clock_gettime_ns(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)) // 1_000_000


class Clock:
    """The system's clock, except that it doubts a jump ahead, since timers cannot be unfired.

    It follows the jump when a request shows that clients have made it too, or after ten minutes
    in which no request has shown that they have not.
    """

    def __init__(
        self, system_ms: Callable[[], int] = _system_ms, steady_ms: Callable[[], int] = _steady_ms
    ) -> None:
        self._system_ms, self._steady_ms = system_ms, steady_ms
        self._origin_ms = system_ms() - steady_ms()
        self._doubted_since_ms = 0
        self.is_in_doubt = False

    def now_ms(self) -> int:
        steady_ms, system_ms = self._steady_ms(), self._system_ms()
        jump_ms = system_ms - steady_ms - self._origin_ms
        if jump_ms > _DRIFT_MS:
            if not self.is_in_doubt:
                self._doubted_since_ms, self.is_in_doubt = steady_ms, True
                log.warning("The clock jumped %d s ahead. The node keeps its time", jump_ms // 1000)
            if steady_ms - self._doubted_since_ms < _DOUBT_MS:
                return self._origin_ms + steady_ms
            log.warning("No request speaks against the system's clock, so the node follows it")
        self._origin_ms, self.is_in_doubt = system_ms - steady_ms, False
        return system_ms

    def witness(self, created_at_ms: int) -> None:
        """While in doubt: the date of a request from a participant."""
        steady_ms, system_ms = self._steady_ms(), self._system_ms()
        by_node = is_fresh(created_at_ms, self._origin_ms + steady_ms)
        if by_node == is_fresh(created_at_ms, system_ms):
            return
        if by_node:
            self._doubted_since_ms = steady_ms
        else:
            log.warning("A request agrees with the system's clock, so the node follows it")
            self._origin_ms, self.is_in_doubt = system_ms - steady_ms, False


class Lead:
    """How far an actor's time runs ahead of a clock that has been set back.

    An actor's time never falls. Rather than stand still until the clock is level, with all its
    timers, it goes on from where it was. It runs a little slow, so that the lead wears off.
    """

    def __init__(self) -> None:
        self._lead_ms = 0.0
        self._clock_ms: int | None = None

    def at(self, clock_ms: int, reached_ms: int, has_timers: bool = False) -> int:
        """`reached_ms` is the time of the actor's last record, without time travel.

        The time since then counts only if a timer is running. An idle actor need not keep a lead.
        """
        if has_timers and self._clock_ms is not None:
            reached_ms = max(reached_ms, self._clock_ms + int(self._lead_ms))
        passed_ms = 0 if self._clock_ms is None else clock_ms - self._clock_ms
        self._clock_ms = clock_ms
        if lead_ms := self._lead_ms:
            # A step on the scale of the lead undoes the one that caused it, and is no time passed.
            is_step = passed_ms < 0 or passed_ms > max(_STEP_MS, min(lead_ms / 2, _DAY_MS))
            lead_ms = max(0.0, lead_ms - passed_ms * (1 if is_step else _SLOWER_BY))
        if reached_ms - clock_ms > lead_ms + _SKEW_MS:
            lead_ms = reached_ms - clock_ms
        self._lead_ms = lead_ms
        return int(lead_ms)
