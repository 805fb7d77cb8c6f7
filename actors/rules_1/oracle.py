"""The Oracle of rules 1."""

from tidebook.actors.oracle import Oracle, PriceFeed
from tidebook.messages.oracle import Quote


class Oracle1(Oracle):
    def credible(self, feed: PriceFeed, quotes: list[Quote]) -> list[Quote]:
        """However far apart they are."""
        return quotes
