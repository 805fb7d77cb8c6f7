"""A pair's call auction. Its commands need the auction admin role or the admin role."""

from typing import TypeAlias

from tidebook.messages.markets import AuctionMode, Fills
from tidebook.messages.record import Price, Record, Strict


class SetAuctionMode(Strict, frozen=True):
    """OFF and LIVETRADING need an uncrossed book. Answered by `AuctionInfo`."""

    mode: AuctionMode


class SetAuctionPrice(Strict, frozen=True):
    """Override the computed price, until matching begins. 0 goes back to the computed one."""

    price: Price


class MatchAuction(Strict, frozen=True):
    """One step of matching, in MATCHING mode. Answered by `AuctionInfo`."""

    max_fills: Fills


class GetAuction(Strict, frozen=True):
    """Answered by `AuctionInfo`."""


class AuctionInfo(Record, frozen=True):
    """`volume` is what is left to trade at `price`, which is 0 while nothing crosses."""

    mode: AuctionMode
    price: int
    volume: int
    matching_began: bool


class AuctionModeSet(Record, frozen=True):
    mode: AuctionMode


class AuctionPriceSet(Record, frozen=True):
    price: int


AuctionCommand: TypeAlias = SetAuctionMode | SetAuctionPrice | MatchAuction
AuctionEvent: TypeAlias = AuctionModeSet | AuctionPriceSet
