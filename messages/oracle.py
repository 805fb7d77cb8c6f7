"""Messages of the Oracle. Its prices are quoted per unit of the underlying, times 10^18."""

from typing import Annotated, TypeAlias

from tidebook.messages.record import LIST_SIZE, Millis, Price, Record, Strict, Text


class Quote(Strict, frozen=True):
    """A feeder's price for the perpetual `symbol`, per unit of the underlying and times 10^18.

    `observed_at_ms` is by the wall clock. It must be later than that of the feeder's last price for
    the market.
    """

    symbol: Text
    price: Price
    observed_at_ms: Millis


class SubmitPrices(Strict, frozen=True):
    """Give the Oracle new prices for perpetuals. Needs the feeder role. Answered by `Done`.

    The reply comes once the markets have acted on the prices. If one quote is bad, the whole
    request is refused.
    """

    quotes: Annotated[list[Quote], LIST_SIZE]


class SetIndex(Strict, frozen=True):
    """Set a perpetual's index directly, at the Oracle. Answered by `Done`.

    Needs the admin role and a development network. `price` is per unit of the underlying and times
    10^18, and nil keeps the current price. The index stays fresh, unless `stale` makes it stale at
    once.
    """

    symbol: Text
    price: Price | None
    stale: bool = False


class GetIndex(Strict, frozen=True):
    """Ask the Oracle for a perpetual's index. Answered by the latest `IndexSet`."""

    symbol: Text


class FeedOpened(Record, frozen=True):
    """The Oracle began to keep an index for a new perpetual.

    `price` is the first index, per unit of the underlying and times 10^18.
    """

    symbol: str
    price: int
    funding_interval_s: int


class PriceSubmitted(Record, frozen=True):
    """The Oracle accepted a feeder's price. If that sets the index, an `IndexSet` follows."""

    feeder: bytes
    quote: Quote


class IndexSet(Record, frozen=True):
    """The Oracle set a perpetual's index to `price`, per unit of the underlying and times 10^18.

    The index was set at `time_ms`. It is stale from `stale_at_ms` on, or never if that is nil. Both
    are by the network's time.
    """

    symbol: str
    price: int
    time_ms: int
    stale_at_ms: int | None

    def is_from_feeders(self) -> bool:
        """An index that an admin set is stale never, or from the beginning of time."""
        return bool(self.stale_at_ms)


OracleCommand: TypeAlias = SubmitPrices | SetIndex
OracleEvent: TypeAlias = FeedOpened | PriceSubmitted | IndexSet
