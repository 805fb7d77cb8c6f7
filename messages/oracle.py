"""Messages of the Oracle. Its prices are quoted per unit of the underlying, times 10^18."""

from typing import Annotated, TypeAlias

from tidebook.messages.record import LIST_SIZE, Millis, Price, Record, Strict, Text


class Quote(Strict, frozen=True):
    """`observed_at_ms` is by the wall clock, and later than the feeder's last for the market."""

    symbol: Text
    price: Price
    observed_at_ms: Millis


class SubmitPrices(Strict, frozen=True):
    """Needs the feeder role. One bad quote refuses all. Answered once the markets have acted."""

    quotes: Annotated[list[Quote], LIST_SIZE]


class SetIndex(Strict, frozen=True):
    """Set an index that stays fresh, or is `stale` at once; a nil price keeps the current one.

    Needs the admin role and a development network.
    """

    symbol: Text
    price: Price | None
    stale: bool = False


class GetIndex(Strict, frozen=True):
    """Answered by the latest `IndexSet`."""

    symbol: Text


class FeedOpened(Record, frozen=True):
    symbol: str
    price: int
    funding_interval_s: int


class PriceSubmitted(Record, frozen=True):
    feeder: bytes
    quote: Quote


class IndexSet(Record, frozen=True):
    """The index is stale from `stale_at_ms` on; nil means never."""

    symbol: str
    price: int
    time_ms: int
    stale_at_ms: int | None


OracleCommand: TypeAlias = SubmitPrices | SetIndex
OracleEvent: TypeAlias = FeedOpened | PriceSubmitted | IndexSet
