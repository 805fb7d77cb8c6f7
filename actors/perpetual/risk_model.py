"""What a risk model decides. The other rules ask it, and never which one it is."""

from tidebook.actors.book.side import Book
from tidebook.actors.states import FundingState
from tidebook.messages.markets import PerpetualSpec
from tidebook.messages.risk import RiskSettings


class RiskModel:
    """It keeps no state. Prices and the index are per contract."""

    def __init__(self, settings: RiskSettings, spec: PerpetualSpec) -> None:
        self.settings = settings
        self.interval_s: int = spec.funding_interval_s

    def band(self, buys: bool, index: int) -> int:
        """The highest price of a buy, or the lowest of a sell."""
        raise NotImplementedError

    def is_in_band(self, buys: bool, price: int, index: int) -> bool:
        band = self.band(buys, index)
        return price <= band if buys else price >= band

    def is_jump(self, index: int, price: int) -> bool:
        """Whether a feeders' price is too far from an index to be believed at once."""
        raise NotImplementedError

    def after_trade(
        self, epoch: FundingState, contracts: int, price: int, index: int
    ) -> FundingState | None:
        """The epoch with a voluntary trade counted in, or None if trades do not count."""
        raise NotImplementedError

    def premium(self, book: Book, index: int) -> int:
        """A sample of the book's premium over the index, times `funding.SCALE`."""
        raise NotImplementedError

    def may_owe(self, epoch: FundingState) -> bool:
        """Whether the epoch could end with a payment, if no further command came."""
        raise NotImplementedError

    def owed(self, epoch: FundingState, index: int) -> int:
        """By each long contract for the epoch, before the cap, times `funding.SCALE`."""
        raise NotImplementedError

    def forfeit(self, payout: int, notional: int) -> int:
        """What a liquidated owner loses of the payout."""
        raise NotImplementedError

    def bankruptcy_limit(self, buys: bool, index: int) -> int:
        """The worst price at which a bankrupt position closes on the book."""
        raise NotImplementedError
