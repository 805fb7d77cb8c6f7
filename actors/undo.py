"""Takes back a transaction at a cost proportional to what it touched."""

from collections.abc import Callable
from typing import Any, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class UndoLog:
    """While it is active, whoever changes state first notes the call that reverses the change."""

    def __init__(self) -> None:
        self.active = False
        self._steps: list[tuple[Callable[..., object], tuple[Any, ...]]] = []

    def mark(self) -> int:
        """Become active, and return a point to roll back to. Marks nest."""
        self.active = True
        return len(self._steps)

    def note(self, reverse: Callable[..., object], arguments: tuple[Any, ...]) -> None:
        if self.active:
            self._steps.append((reverse, arguments))

    def keep(self, owner: object, attribute: str) -> None:
        """Note an attribute's present value."""
        if self.active:
            self._steps.append((setattr, (owner, attribute, getattr(owner, attribute))))

    def put(self, mapping: dict[K, V], key: K, value: V) -> None:
        """Set a key, reversibly."""
        if key in mapping:
            self.note(mapping.__setitem__, (key, mapping[key]))
        else:
            self.note(mapping.pop, (key,))
        mapping[key] = value

    def roll_back(self, mark: int) -> None:
        # A reversing call is usually the opposite change, which must not be noted in its turn.
        self.active = False
        while len(self._steps) > mark:
            reverse, arguments = self._steps.pop()
            reverse(*arguments)
        self.active = True

    def finish(self) -> None:
        """Keep whatever was not rolled back."""
        self.active = False
        self._steps.clear()
