"""One side of a book: best price first, then oldest."""

from collections import deque
from collections.abc import Iterator
from typing import Final

from sortedcontainers import SortedList

from tidebook.actors.book.order import Level, Order
from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.undo import UndoLog

SPARE_LEVELS: Final = 1_024


class BookSide:
    """The levels are linked in order, and the sorted keys serve to find a new level's place.

    A level that empties stays for reuse, since sorting it back in costs more than a trade. Only
    the last `SPARE_LEVELS` to empty stay, which also bounds the search for the best order.
    """

    def __init__(self, bids: bool, undo: UndoLog) -> None:
        self._bids = bids
        self._undo = undo
        self._levels: dict[int, Level] = {}
        """By price."""
        self._keys: SortedList[int] = SortedList()
        self._spares: deque[Level] = deque()
        # No better level than this one has an order. It may have none itself.
        self._top: Level | None = None

    def best(self) -> Order | None:
        """The order that trades next."""
        top = self._top = _occupied_from(self._top)
        return None if top is None else top.first

    def reaches(self, price: int) -> bool:
        """Whether an opposite order with this limit would trade."""
        key = self._key(price)
        if self._top is None or self._top.key > key:
            return False
        top = self._top = _occupied_from(self._top)
        return top is not None and top.key <= key

    def within(self, price: int, limit: int) -> bool:
        """Whether an opposite order with this limit accepts a price of this side."""
        return price >= limit if self._bids else price <= limit

    def after(self, order: Order) -> Order | None:
        """The order that trades after this one."""
        if order.behind is not None:
            return order.behind
        level = _occupied_from(None if order.level is None else order.level.worse)
        return None if level is None else level.first

    def levels(self, beyond: int | None = None) -> Iterator[Level]:
        """The levels that hold orders, best first, optionally only those worse than a price."""
        minimum = None if beyond is None else self._key(beyond)
        for key in self._keys.irange(minimum, inclusive=(False, True)):
            level = self._levels[abs(key)]
            if level.first is not None:
                yield level

    def orders(self) -> Iterator[Order]:
        for level in self.levels():
            order = level.first
            while order is not None:
                yield order
                order = order.behind

    def orders_from_worst(self) -> Iterator[Order]:
        for key in reversed(self._keys):
            order = self._levels[abs(key)].last
            while order is not None:
                yield order
                order = order.ahead

    def add(self, order: Order, behind: Order | None = None) -> Level:
        """Join the back of the queue, or stand just ahead of `behind`."""
        key = self._key(order.price)
        level = self._levels.get(order.boxed_price)
        if level is None:
            level = self._new_level(key)
        if self._top is None or key < self._top.key:
            self._top = level
        ahead = level.last if behind is None else behind.ahead
        order.level, order.ahead, order.behind = level, ahead, behind
        if ahead is None:
            level.first = order
        else:
            ahead.behind = order
        if behind is None:
            level.last = order
        else:
            behind.ahead = order
        level.total += order.remaining
        if self._undo.active:
            self._undo.note(self.remove, (order,))
        return level

    def remove(self, order: Order) -> Level:
        level, ahead, behind = order.level, order.ahead, order.behind
        if level is None:
            raise BrokenInvariant("only a resting order leaves the book")
        if ahead is None:
            level.first = behind
        else:
            ahead.behind = behind
        if behind is None:
            level.last = ahead
        else:
            behind.ahead = ahead
        order.level = order.ahead = order.behind = None
        level.total -= order.remaining
        if level.first is None and not level.is_spare:
            self._keep_spare(level)
        if self._undo.active:
            self._undo.note(self.add, (order, behind))
        return level

    def _key(self, price: int) -> int:
        return -price if self._bids else price

    def _new_level(self, key: int) -> Level:
        level = Level(key)
        level.better = self._level_before(key)
        if level.better is not None:
            level.worse = level.better.worse
        elif self._levels:
            level.worse = self._levels[abs(self._keys[0])]
        if level.better is not None:
            level.better.worse = level
        if level.worse is not None:
            level.worse.better = level
        self._levels[abs(key)] = level
        self._keys.add(key)
        return level

    def _level_before(self, key: int) -> Level | None:
        for better in self._keys.irange(maximum=key, reverse=True):
            return self._levels[abs(better)]
        return None

    def _keep_spare(self, level: Level) -> None:
        level.is_spare = True
        self._spares.append(level)
        if len(self._spares) > SPARE_LEVELS:
            oldest = self._spares.popleft()
            oldest.is_spare = False
            if oldest.first is None:
                self._drop(oldest)

    def _drop(self, level: Level) -> None:
        if level.better is not None:
            level.better.worse = level.worse
        if level.worse is not None:
            level.worse.better = level.better
        if self._top is level:
            self._top = level.worse
        del self._levels[abs(level.key)]
        self._keys.remove(level.key)


def _occupied_from(level: Level | None) -> Level | None:
    while level is not None and level.first is None:
        level = level.worse
    return level


def resize(order: Order, remaining: int, undo: UndoLog) -> None:
    """Change what is left of an order, in its place if it rests."""
    if undo.active:
        undo.note(resize, (order, order.remaining, undo))
    if order.level is not None:
        order.level.total += remaining - order.remaining
    order.remaining = remaining


class Book:
    def __init__(self, undo: UndoLog) -> None:
        self.bids = BookSide(True, undo)
        self.asks = BookSide(False, undo)

    def side(self, buys: bool) -> BookSide:
        return self.bids if buys else self.asks

    def is_crossed(self) -> bool:
        bid = self.bids.best()
        return bid is not None and self.asks.reaches(bid.price)
