"""The classic risk model: any price, funding from trades, and nothing for a liquidated owner."""

from msgspec.structs import replace

from tidebook.actors.book.side import Book
from tidebook.actors.market.engine import ANY_PRICE
from tidebook.actors.perpetual.funding import SCALE
from tidebook.actors.perpetual.risk_model import RiskModel
from tidebook.actors.states import FundingState
from tidebook.messages.units import divide_towards_zero

_DAY_S = 86_400


class Classic(RiskModel):
    def band(self, buys: bool, index: int) -> int:
        return ANY_PRICE if buys else 0

    def is_jump(self, index: int, price: int) -> bool:
        return False

    def after_trade(
        self, epoch: FundingState, contracts: int, price: int, index: int
    ) -> FundingState | None:
        return replace(
            epoch,
            notional=epoch.notional + contracts * price,
            contracts=epoch.contracts + contracts,
            premium=epoch.premium + divide_towards_zero(contracts * (price - index) * SCALE, index),
        )

    def premium(self, book: Book, index: int) -> int:
        return 0

    def may_owe(self, epoch: FundingState) -> bool:
        return epoch.contracts > 0

    def owed(self, epoch: FundingState, index: int) -> int:
        """The trades' mean premium is paid off over a day."""
        if epoch.contracts == 0:
            return 0
        premium = epoch.premium * self.interval_s * index
        return divide_towards_zero(premium, epoch.contracts * _DAY_S)

    def forfeit(self, payout: int, notional: int) -> int:
        return payout

    def bankruptcy_limit(self, buys: bool, index: int) -> int:
        return index
