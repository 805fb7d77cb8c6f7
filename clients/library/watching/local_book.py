"""A local copy of a whole book, read in pages and kept current by events."""

from decimal import Decimal
from itertools import islice
from operator import neg

from sortedcontainers import SortedDict

from tidebook.clients.library.calls import Steps
from tidebook.clients.library.connection.queries import ask
from tidebook.clients.library.results.markets import Market
from tidebook.clients.library.results.models import OrderBook
from tidebook.messages import limits
from tidebook.messages.catalog import EVENTS, Event
from tidebook.messages.history import EventPage, GetEvents
from tidebook.messages.markets import BookPage, GetBook
from tidebook.messages.orders import BookName, OrderChanged, Side, SpotOptions


class LocalBook:
    """Holds the levels beyond `bids_below` and `asks_above`, where those are given."""

    def __init__(
        self,
        market: Market,
        name: BookName,
        bids_below: int | None = None,
        asks_above: int | None = None,
    ) -> None:
        self._market = market
        self._name = name
        self._below, self._above = bids_below, asks_above
        self._bids: SortedDict[int, tuple[Decimal, Decimal]] = SortedDict(neg)
        self._asks: SortedDict[int, tuple[Decimal, Decimal]] = SortedDict()
        self.sequence = 0

    def load(self) -> Steps[None]:
        """Each event gives a level's whole amount, so pages read at different times converge."""
        address, bids, asks, sequences = self._market.address, self._bids, self._asks, []
        while True:
            below = bids.peekitem()[0] if bids else self._below
            above = asks.peekitem()[0] if asks else self._above
            query = GetBook(limits.MAX_PAGE_ROWS, self._name, below, above)
            page = yield from ask(address, query, BookPage)
            for price, amount in page.bids:
                self._set("buy", price, amount)
            for price, amount in page.asks:
                self._set("sell", price, amount)
            sequences.append(page.sequence)
            if max(len(page.bids), len(page.asks)) < limits.MAX_PAGE_ROWS:
                break
        self.sequence = sequences[0]
        while self.sequence < sequences[-1]:
            missed = yield from ask(address, GetEvents(self.sequence), EventPage)
            if not missed.batches:
                break
            for batch in missed.batches:
                events = EVENTS.decode(batch.events)
                self.apply(events, batch.first_sequence + len(events) - 1)

    def apply(self, events: list[Event], sequence: int) -> bool:
        """True if the book changed."""
        self.sequence, changed = sequence, False
        for event in events:
            if isinstance(event, OrderChanged) and event.level is not None and self._holds(event):
                self._set(event.side, event.price, event.level)
                changed = True
        return changed

    def view(self, limit: int | None) -> OrderBook:
        bids, asks = (
            [side[price] for price in islice(side, limit)] for side in (self._bids, self._asks)
        )
        return OrderBook(self._market.symbol, bids, asks, self.sequence)

    def _holds(self, order: OrderChanged) -> bool:
        options = order.options
        if (options.book if isinstance(options, SpotOptions) else "ecosystem") != self._name:
            return False
        if order.side == "buy":
            return self._below is None or order.price < self._below
        return self._above is None or order.price > self._above

    def _set(self, side: Side, price: int, amount: int) -> None:
        levels = self._bids if side == "buy" else self._asks
        if amount:
            levels[price] = self._market.prices.read(price), self._market.amounts.read(amount)
        else:
            levels.pop(price, None)
