"""The protected risk model: a price band, funding from the book, and gentler forced closes."""

from itertools import islice

from tidebook.actors.book.side import Book, BookSide
from tidebook.actors.perpetual.funding import SCALE
from tidebook.actors.perpetual.risk_model import RiskModel
from tidebook.actors.states import FundingState
from tidebook.messages import limits
from tidebook.messages.markets import PerpetualSpec
from tidebook.messages.risk import RiskSettings
from tidebook.messages.units import MILLION, divide_towards_zero, divide_up

_EIGHT_HOURS_MS = 8 * 3_600_000


class Protected(RiskModel):
    def __init__(self, settings: RiskSettings, spec: PerpetualSpec) -> None:
        super().__init__(settings, spec)
        self._price_band: int = settings.price_band
        self._impact_notional: int = settings.impact_atoms(spec.decimals)

    def band(self, buys: bool, index: int) -> int:
        return _worse_by(self._price_band, buys, index)

    def is_jump(self, index: int, price: int) -> bool:
        return abs(price - index) * MILLION > index * self.settings.max_index_jump

    def after_trade(
        self, epoch: FundingState, contracts: int, price: int, index: int
    ) -> FundingState | None:
        return None

    def premium(self, book: Book, index: int) -> int:
        """The book is never crossed, so at most one side lies beyond the index."""
        if book.bids.reaches(index):
            return max(self._impact_premium(book.bids, self.band(True, index) + 1, index), 0)
        if book.asks.reaches(index):
            return min(
                self._impact_premium(book.asks, max(self.band(False, index) - 1, 0), index), 0
            )
        return 0

    def may_owe(self, epoch: FundingState) -> bool:
        """Only the sample at its end can tell."""
        return True

    def owed(self, epoch: FundingState, index: int) -> int:
        """The mean premium is paid off over eight hours."""
        return divide_towards_zero(epoch.sampled * index, _EIGHT_HOURS_MS)

    def forfeit(self, payout: int, notional: int) -> int:
        return min(divide_up(notional * self.settings.liquidation_fee, MILLION), payout)

    def bankruptcy_limit(self, buys: bool, index: int) -> int:
        return _worse_by(min(self.settings.insurance_slippage, self._price_band), buys, index)

    def _impact_premium(self, side: BookSide, outside: int, index: int) -> int:
        """Of the average price of the impact notional, past the price `outside`. 0 if too thin."""
        left, contracts = self._impact_notional, 0
        for level in islice(side.levels(outside), limits.MAX_IMPACT_LEVELS):
            price = abs(level.key)
            if level.total * price >= left:
                # The last level gives `left / price` contracts, so all is scaled by its price.
                at_index = (contracts * price + left) * index
                above = self._impact_notional * price - at_index
                return divide_towards_zero(above * SCALE, at_index)
            left -= level.total * price
            contracts += level.total
        return 0


def _worse_by(rate: int, buys: bool, index: int) -> int:
    """Rounded towards the index."""
    if buys:
        return index * (MILLION + rate) // MILLION
    return divide_up(index * (MILLION - rate), MILLION)
