"""A pair's call auction. Its commands need the auction admin role or the admin role."""

from typing import TypeAlias

from tidebook.messages.markets import AuctionMode, Fills
from tidebook.messages.record import Price, Record, Strict


class SetAuctionMode(Strict, frozen=True):
    """Switch a pair to another auction mode. Answered by `AuctionInfo`.

    Needs the auction admin role or the admin role. `OFF` and `LIVETRADING` need a book that is not
    crossed, which means that every bid is below every ask.
    """

    mode: AuctionMode


class SetAuctionPrice(Strict, frozen=True):
    """Override the price that a pair computes for its auction. Answered by `AuctionInfo`.

    Needs the auction admin role or the admin role, and an auction whose matching has not begun. A
    `price` of 0 goes back to the computed price.
    """

    price: Price


class MatchAuction(Strict, frozen=True):
    """Make up to `max_fills` trades of a pair's auction. Answered by `AuctionInfo`.

    Needs the auction admin role or the admin role, and the mode `MATCHING`. Send it again until the
    reply's `volume` is 0.
    """

    max_fills: Fills


class GetAuction(Strict, frozen=True):
    """Ask a pair for the state of its auction. Answered by `AuctionInfo`."""


class AuctionInfo(Record, frozen=True):
    """The state of a pair's auction.

    `price` is the price that an admin or the start of matching fixed. Until then it is the computed
    price, which is 0 while no bid reaches an ask. `volume` is the base amount left to trade at
    `price`.
    """

    mode: AuctionMode
    price: int
    volume: int
    matching_began: bool


class AuctionModeSet(Record, frozen=True):
    """An admin set a pair's auction mode."""

    mode: AuctionMode


class AuctionPriceSet(Record, frozen=True):
    """An admin or the start of matching fixed an auction's price. 0 removes an admin's price."""

    price: int


AuctionCommand: TypeAlias = SetAuctionMode | SetAuctionPrice | MatchAuction
AuctionEvent: TypeAlias = AuctionModeSet | AuctionPriceSet
