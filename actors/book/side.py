"""One side of a book: best price first, then oldest."""

from collections.abc import Iterator
from typing import Final

from sortedcontainers import SortedList

from tidebook.actors.book.order import Level, Order
from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.undo import UndoLog

_SPARE_LEVELS: Final = 256


class BookSide:
    """A level that empties stays for reuse, since sorting it back in costs more than a trade.

    Empty levels go when they are found on top, or once they outnumber the others.
    """

    def __init__(self, bids: bool, undo: UndoLog) -> None:
        self._sign = -1 if bids else 1
        self._undo = undo
        self._levels: dict[int, Level] = {}
        self._keys: SortedList[int] = SortedList()
        self._empty_levels = 0
        # The level with the best key, which may be empty.
        self._top: Level | None = None

    def best(self) -> Order | None:
        """The order that trades next."""
        top = self._top
        while top is not None and top.first is None:
            del self._levels[self._keys.pop(0)]
            self._empty_levels -= 1
            top = self._top = self._levels[self._keys[0]] if self._levels else None
        return None if top is None else top.first

    def reaches(self, price: int) -> bool:
        """Whether an opposite order with this limit would trade."""
        top = self._top
        if top is None or top.key > price * self._sign:
            return False
        best = self.best()
        return best is not None and self.within(best.price, price)

    def within(self, price: int, limit: int) -> bool:
        """Whether an opposite order with this limit accepts a price of this side."""
        return price >= limit if self._sign < 0 else price <= limit

    def after(self, order: Order) -> Order | None:
        """The order that trades after this one."""
        if order.behind is not None:
            return order.behind
        for level in self.levels(order.price):
            return level.first
        return None

    def levels(self, beyond: int | None = None) -> Iterator[Level]:
        """The levels that hold orders, best first, optionally only those worse than a price."""
        minimum = None if beyond is None else beyond * self._sign
        for key in self._keys.irange(minimum, inclusive=(False, True)):
            level = self._levels[key]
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
            order = self._levels[key].last
            while order is not None:
                yield order
                order = order.ahead

    def add(self, order: Order, behind: Order | None = None) -> Level:
        """Join the back of the queue, or stand just ahead of `behind`."""
        key = order.price * self._sign
        level = self._levels.get(key)
        if level is None:
            level = self._new_level(key)
        elif level.first is None:
            self._empty_levels -= 1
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
        if level.first is None:
            self._empty_levels += 1
            if 2 * self._empty_levels > len(self._levels) + _SPARE_LEVELS:
                self._drop_empty_levels()
        if self._undo.active:
            self._undo.note(self.add, (order, behind))
        return level

    def _new_level(self, key: int) -> Level:
        level = self._levels[key] = Level(key)
        self._keys.add(key)
        if self._top is None or key < self._top.key:
            self._top = level
        return level

    def _drop_empty_levels(self) -> None:
        self._levels = {level.key: level for level in self.levels()}
        self._keys = SortedList(self._levels)
        self._empty_levels = 0
        self._top = self._levels[self._keys[0]] if self._levels else None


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
