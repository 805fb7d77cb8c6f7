"""All of a market's positions, sorted so that an index update finds only those it affects."""

from collections.abc import Iterator

from sortedcontainers import SortedDict, SortedList

from tidebook.actors.perpetual.position import Position
from tidebook.actors.undo import UndoLog
from tidebook.messages.units import MILLION


class Positions:
    """Stores positions as they were last changed. The reader settles their funding."""

    def __init__(self, undo: UndoLog, next_id: int) -> None:
        self._undo = undo
        self.next_id = next_id
        self.open_interest = 0
        self.by_id: SortedDict[int, Position] = SortedDict()
        self.bankrupt: set[int] = set()
        self._by_account: dict[bytes, dict[int, Position]] = {}
        self._by_safety: dict[int, SortedList[tuple[int, int]]] = {
            1: SortedList(),
            -1: SortedList(),
        }

    def find(self, account: bytes, subaccount: int) -> Position | None:
        own = self._by_account.get(account)
        return None if own is None else own.get(subaccount)

    def of(self, account: bytes) -> list[Position]:
        return sorted(self._by_account.get(account, {}).values(), key=lambda p: p.id)

    def take_id(self) -> int:
        self._undo.keep(self, "next_id")
        self.next_id += 1
        return self.next_id - 1

    def store(self, position: Position) -> None:
        """Add or replace by id. A position of no contracts is removed."""
        old = self.by_id.get(position.id)
        if old is not None:
            self._remove(old)
        if position.contracts:
            self._add(position)

    def below(self, ratio: int, index: int, cumulative_funding: int) -> list[int]:
        """The ids, rising, of positions whose equity is below `ratio` millionths of notional."""
        found: list[int] = []
        for sign, ranked in self._by_safety.items():
            threshold = index * ratio - sign * (index - cumulative_funding) * MILLION
            found.extend(entry[1] for entry in ranked.irange(maximum=(threshold, 0)))
        return sorted(found)

    def on_side(self, sign: int) -> Iterator[Position]:
        # Not a generator expression, which compiled code would work out all at once.
        for _, position_id in self._by_safety[sign]:
            yield self.by_id[position_id]

    def _add(self, position: Position) -> None:
        self.by_id[position.id] = position
        self._by_account.setdefault(position.account, {})[position.subaccount] = position
        self._by_safety[position.sign].add((position.safety(), position.id))
        if position.bankrupt:
            self.bankrupt.add(position.id)
        if position.sign > 0:
            self.open_interest += position.contracts
        self._undo.note(self._remove, (position,))

    def _remove(self, position: Position) -> None:
        del self.by_id[position.id]
        own = self._by_account[position.account]
        del own[position.subaccount]
        if not own:
            del self._by_account[position.account]
        self._by_safety[position.sign].remove((position.safety(), position.id))
        self.bankrupt.discard(position.id)
        if position.sign > 0:
            self.open_interest -= position.contracts
        self._undo.note(self._add, (position,))
