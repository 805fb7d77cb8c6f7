"""The Oracle: turns feeders' prices into an index for each perpetual."""

from tidebook.actors.actor import DONE, Actor
from tidebook.actors.context import Context
from tidebook.actors.states import Confirm, FeedState, OracleState
from tidebook.messages import addresses, limits
from tidebook.messages.catalog import Query, Reply
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.letters import CheckIndex, Instruction, OpenFeed, StartOracle
from tidebook.messages.markets import PerpetualSpec
from tidebook.messages.oracle import (
    FeedOpened,
    GetIndex,
    IndexSet,
    PriceSubmitted,
    Quote,
    SetIndex,
    SubmitPrices,
)
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.units import MILLION


def first_stale_at_ms(context: Context, spec: PerpetualSpec) -> int | None:
    """A development network's first index stays fresh. A production one needs feeders in time."""
    return None if context.registry.dev else context.clock_ms + spec.max_index_age_ms


class PriceFeed:
    """One market's index, and each feeder's latest quote."""

    def __init__(self, state: FeedState) -> None:
        self.spec = state.spec
        self.index = state.index
        self.quotes = dict(state.quotes)
        self.max_spread = state.max_spread


class Oracle(Actor):
    @staticmethod
    def first_state(context: Context, start: StartOracle) -> OracleState:
        return OracleState([])

    def __init__(self, context: Context, state: OracleState) -> None:
        super().__init__(context)
        self.feeds = {feed.spec.symbol: PriceFeed(feed) for feed in state.feeds}

    def execute(self, request_id: bytes, request: Request) -> Reply | None:
        command, registry = request.command, self.context.registry
        if isinstance(command, SubmitPrices):
            refusal = registry.check_role(request, "feeder")
            indexes = refusal or self._submit(request.account, command.quotes)
        elif isinstance(command, SetIndex):
            indexes = registry.check_role(request, "admin") or self._set_index(command)
        else:
            return self.unsupported(command)
        if isinstance(indexes, Refusal):
            return indexes
        if not indexes:
            return DONE
        for index in indexes:
            self.feeds[index.symbol].index = index
            self.context.events.append(index)
            self.context.mail.send(addresses.market(index.symbol), index, Confirm(request_id))
        self.context.mail.hold(request_id, DONE, len(indexes))
        return None

    def apply_instruction(self, source: str, instruction: Instruction) -> Done | Refusal:
        if isinstance(instruction, StartOracle | CheckIndex):
            return DONE
        if not isinstance(instruction, OpenFeed):
            return self.unsupported(instruction)
        spec, context = instruction.spec, self.context
        stale_at_ms, max_spread = (
            first_stale_at_ms(context, spec),
            instruction.risk.max_feeder_spread,
        )
        index = IndexSet(spec.symbol, spec.index_price, context.now_ms, stale_at_ms)
        self.feeds[spec.symbol] = PriceFeed(FeedState(spec, index, [], max_spread))
        context.events.append(FeedOpened(spec.symbol, spec.index_price, spec.funding_interval_s))
        return DONE

    def answer(self, query: Query, now_ms: int) -> Reply:
        if not isinstance(query, GetIndex):
            return self.unsupported(query)
        feed = self.feeds.get(query.symbol)
        return feed.index if feed else _unknown(query.symbol)

    def body(self) -> OracleState:
        return OracleState(
            [
                FeedState(feed.spec, feed.index, sorted(feed.quotes.items()), feed.max_spread)
                for feed in self.feeds.values()
            ]
        )

    def _submit(self, feeder: bytes, quotes: list[Quote]) -> list[IndexSet] | Refusal:
        if len({quote.symbol for quote in quotes}) < len(quotes):
            return Refusal(Code.BAD_PRICE, "A request gives one price per market.")
        for quote in quotes:
            if refusal := self._check_quote(feeder, quote):
                return refusal
        indexes = []
        for quote in quotes:
            feed = self.feeds[quote.symbol]
            feed.quotes[feeder] = quote
            self.context.events.append(PriceSubmitted(feeder, quote))
            if index := self._median(feed):
                indexes.append(index)
        return indexes

    def _check_quote(self, feeder: bytes, quote: Quote) -> Refusal | None:
        if refusal := self._check_price(quote.symbol, quote.price):
            return refusal
        feed = self.feeds[quote.symbol]
        last = feed.quotes.get(feeder)
        if last and self._counts(feed, last) and quote.observed_at_ms <= last.observed_at_ms:
            return Refusal(Code.BAD_PRICE, f"The price of {quote.symbol} is not the newest.")
        if not -limits.MAX_REQUEST_LEAD_MS <= self._age_ms(quote) < feed.spec.max_index_age_ms:
            return Refusal(Code.BAD_PRICE, f"The price of {quote.symbol} is stale or early.")
        return None

    def _check_price(self, symbol: str, price: int | None) -> Refusal | None:
        feed = self.feeds.get(symbol)
        if feed is None:
            return _unknown(symbol)
        if price is not None and feed.spec.contract_price_rounded_down(price) == 0:
            return Refusal(Code.BAD_PRICE, f"A contract of {symbol} must be worth an atom or more.")
        return None

    def _age_ms(self, quote: Quote) -> int:
        return self.context.clock_ms - self.context.registry.offset_ms - quote.observed_at_ms

    def _counts(self, feed: PriceFeed, quote: Quote) -> bool:
        """Neither stale, nor dated by a clock that has since been set far back."""
        most_ms = feed.spec.max_index_age_ms
        return -limits.MAX_REQUEST_LEAD_MS - most_ms < self._age_ms(quote) < most_ms

    def _median(self, feed: PriceFeed) -> IndexSet | None:
        """Of the fresh quotes. It stays fresh while a quorum of them does."""
        spec, context = feed.spec, self.context
        fresh = [
            quote
            for feeder, quote in feed.quotes.items()
            if (feeder, "feeder") in context.registry.roles
            if self._counts(feed, quote)
        ]
        quotes = self.credible(feed, sorted(fresh, key=lambda quote: quote.price))
        if len(quotes) < spec.quorum:
            return None
        age_ms = sorted(self._age_ms(quote) for quote in quotes)[spec.quorum - 1]
        stale_at_ms = context.clock_ms - age_ms + spec.max_index_age_ms
        return IndexSet(spec.symbol, _median_price(quotes), context.now_ms, stale_at_ms)

    def credible(self, feed: PriceFeed, quotes: list[Quote]) -> list[Quote]:
        """Of quotes by rising price, those whose median a quorum bears out. Maybe none."""
        groups = []
        for i, lowest in enumerate(quotes):
            highest = lowest.price + lowest.price * feed.max_spread // MILLION
            group = [quote for quote in quotes[i:] if quote.price <= highest]
            if len(group) >= feed.spec.quorum:
                groups.append(group)
        if not groups:
            return []
        median, old = _median_price(quotes), feed.index.price
        if feed.spec.quorum == 1 or any(g[0].price <= median <= g[-1].price for g in groups):
            return quotes
        return min(groups, key=lambda group: (-len(group), abs(_median_price(group) - old)))

    def _set_index(self, command: SetIndex) -> list[IndexSet] | Refusal:
        if not self.context.registry.dev:
            return Refusal(Code.DEV_ONLY)
        if refusal := self._check_price(command.symbol, command.price):
            return refusal
        price = command.price or self.feeds[command.symbol].index.price
        return [IndexSet(command.symbol, price, self.context.now_ms, 0 if command.stale else None)]


def _median_price(quotes: list[Quote]) -> int:
    """Of quotes by rising price, rounded down."""
    return (quotes[(len(quotes) - 1) // 2].price + quotes[len(quotes) // 2].price) // 2


def _unknown(symbol: str) -> Refusal:
    return Refusal(Code.UNKNOWN_SYMBOL, f"There is no perpetual {symbol}.")
