"""Token buckets, one for each key that has been busy of late."""

from typing import Final, Generic, TypeVar

K = TypeVar("K")

_FEW_KEYS: Final = 1_024


class RateLimiter(Generic[K]):
    """A key may take `burst` at once, and `per_second` in the long run."""

    def __init__(self, per_second: int, burst: int) -> None:
        self._per_second = per_second
        self._burst = burst
        self._buckets: dict[K, tuple[float, float]] = {}
        self._tidy_above = _FEW_KEYS

    def take(self, key: K, cost: int, now_s: float, room: int = 1) -> bool:
        """`room` multiplies the burst. What is refused costs nothing."""
        spent = self._spent(key, now_s) + cost
        if spent > room * self._burst:
            return False
        self._buckets[key] = spent, now_s
        if len(self._buckets) > self._tidy_above:
            self._buckets = {k: b for k, b in self._buckets.items() if self._spent(k, now_s)}
            self._tidy_above = _FEW_KEYS + 2 * len(self._buckets)
        return True

    def _spent(self, key: K, now_s: float) -> float:
        spent, at_s = self._buckets.get(key, (0.0, now_s))
        # A clock that has been set back refills the bucket too, or it would lock the key out.
        return max(0.0, spent - abs(now_s - at_s) * self._per_second)
