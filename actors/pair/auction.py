"""A pair's call auction: its modes, its price, and matching at that price."""

from tidebook.actors.book.side import Book
from tidebook.actors.pair.matching import SpotEngine
from tidebook.actors.pair.settlement import settle
from tidebook.messages.auctions import AuctionInfo, AuctionModeSet, AuctionPriceSet
from tidebook.messages.codes import Code
from tidebook.messages.markets import AuctionMode
from tidebook.messages.outcomes import Refusal
from tidebook.messages.units import divide_up


class Auction:
    """Runs on the ecosystem book. `price` is 0 until the admin sets it or matching begins."""

    def __init__(self, engine: SpotEngine, price: int, matching_began: bool) -> None:
        self._engine = engine
        self.price = price
        self.matching_began = matching_began

    def info(self) -> AuctionInfo:
        book = self._engine.book
        price = self.price or indicative_price(book, self._engine.rules.tick)
        demand = sum(level.total for level in book.bids.levels() if -level.key >= price)
        supply = sum(level.total for level in book.asks.levels() if level.key <= price)
        return AuctionInfo(self._engine.mode, price, min(demand, supply), self.matching_began)

    def is_matching(self) -> bool:
        """A pause in the middle of matching counts too."""
        return self._engine.mode == "MATCHING" or self.matching_began

    def set_mode(self, mode: AuctionMode) -> AuctionInfo | Refusal:
        engine = self._engine
        continuous = mode in ("OFF", "LIVETRADING")
        if continuous and engine.book.is_crossed():
            return Refusal(Code.BOOK_CROSSED)
        # A pause in the middle of matching keeps the price. Taking orders again ends the round.
        if continuous or (self.matching_began and mode not in ("PAUSED", "MATCHING")):
            self.price, self.matching_began = 0, False
        engine.set_mode(mode)
        engine.context.events.append(AuctionModeSet(mode))
        return self.info()

    def set_price(self, price: int) -> AuctionInfo | Refusal:
        if self._engine.continuous or self.matching_began:
            return Refusal(
                Code.WRONG_AUCTION_MODE, "A price is set in an auction, before matching."
            )
        if price % self._engine.rules.tick:
            return Refusal(Code.PRICE_PRECISION)
        self._fix(price)
        return self.info()

    def match(self, max_fills: int) -> AuctionInfo | Refusal:
        if self._engine.mode != "MATCHING":
            return Refusal(Code.WRONG_AUCTION_MODE, "Matching needs the MATCHING mode.")
        info = self.info()
        if info.volume == 0:
            return info
        if not self.price:
            self._fix(info.price)
        self.matching_began = True
        for _ in range(max_fills):
            self._engine.budget.spend(1)
            if not self._match_next():
                break
        return self.info()

    def _match_next(self) -> bool:
        """The seller counts as the taker."""
        engine, price = self._engine, self.price
        bid, ask = engine.book.bids.best(), engine.book.asks.best()
        if bid is None or ask is None or bid.price < price or ask.price > price:
            return False
        amount = min(bid.remaining, ask.remaining)
        cost = engine.pricing.cost(amount, price)
        if cost == 0:
            engine.close(bid if bid.remaining == amount else ask, "canceled", Code.DUST)
        else:
            settle(engine, bid, ask, price, amount, cost, None, "auction")
            engine.update_remainder(bid)
            engine.update_remainder(ask)
        return True

    def _fix(self, price: int) -> None:
        self.price = price
        self._engine.context.events.append(AuctionPriceSet(price))


def indicative_price(book: Book, tick: int) -> int:
    """Most volume, then least imbalance, then the midpoint rounded down. 0 if nothing crosses."""
    bids = {-level.key: level.total for level in book.bids.levels()}
    asks = {level.key: level.total for level in book.asks.levels()}
    prices = sorted({*bids, *asks})
    # Demand and supply are constant at each order's price, and on the ticks between two of them.
    spans: list[tuple[int, int, int, int]] = []
    demand, supply = sum(bids.values()), 0
    for i, price in enumerate(prices):
        supply += asks.get(price, 0)
        spans.append((min(demand, supply), -abs(demand - supply), price, price))
        demand -= bids.get(price, 0)
        if i + 1 < len(prices):
            low, high = (price // tick + 1) * tick, (divide_up(prices[i + 1], tick) - 1) * tick
            if low <= high:
                spans.append((min(demand, supply), -abs(demand - supply), low, high))
    best = max(((span[0], span[1]) for span in spans), default=(0, 0))
    if best[0] == 0:
        return 0
    tied = [span for span in spans if (span[0], span[1]) == best]
    low, high = tied[0][2], tied[-1][3]
    # Orders from before a change of tick may leave no tick in the range.
    return max((low + high) // 2 // tick * tick, low)
