"""The calls that a node has taken and not yet answered, and the limits on their number."""

from typing import NamedTuple

from tidebook.messages import limits


class Caller(NamedTuple):
    """`node` is the one that the client is connected to."""

    node: int
    connection: bytes


class Calls:
    def __init__(self) -> None:
        self._open: dict[int, tuple[Caller, int, str, int]] = {}
        self._per_caller: dict[Caller, int] = {}
        self.per_actor: dict[str, int] = {}
        self.taken = 0

    def has_room(self, caller: Caller, target: str, share: int) -> bool:
        """`share` multiplies both limits."""
        own = self._per_caller.get(caller, 0)
        return own < limits.RESERVED_CALLS or (
            own < share * limits.MAX_CALLS_PER_CONNECTION
            and self.per_actor.get(target, 0) < share * limits.MAX_CALLS_PER_ACTOR
        )

    def is_in_reserve(self, caller: Caller) -> bool:
        """Then no flood from other connections turns its calls away."""
        return self._per_caller.get(caller, 0) <= limits.RESERVED_CALLS

    def take(self, caller: Caller, call_id: int, target: str, frame_bytes: int = 0) -> int:
        """Returns the call's ticket."""
        self.taken += 1
        weight = 1 + frame_bytes // limits.CALL_BYTES
        self._open[self.taken] = caller, call_id, target, weight
        self._per_caller[caller] = self._per_caller.get(caller, 0) + weight
        self.per_actor[target] = self.per_actor.get(target, 0) + weight
        return self.taken

    def end(self, ticket: int) -> tuple[Caller, int] | None:
        """Who to answer, and the call's id. None if it has been answered."""
        call = self._open.pop(ticket, None)
        if call is None:
            return None
        caller, call_id, target, weight = call
        self.per_actor[target] -= weight
        if left := self._per_caller.pop(caller) - weight:
            self._per_caller[caller] = left
        return caller, call_id

    def tickets_for(self, target: str) -> list[int]:
        """Oldest first."""
        return [ticket for ticket, call in self._open.items() if call[2] == target]
