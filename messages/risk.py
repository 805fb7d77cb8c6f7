"""A perpetual's risk model, and its settings."""

from typing import Annotated, Final, Literal, TypeAlias

from msgspec import Meta

from tidebook.messages.record import Rate, Strict

RiskModelName: TypeAlias = Literal["classic", "protected"]
"""How a perpetual bounds prices, works out funding, and closes positions by force."""
Notional: TypeAlias = Annotated[int, Meta(ge=1)]
"""A positive number of collateral atoms."""

DEFAULT_IMPACT_TOKENS: Final = 10_000


# Apart from `PerpetualSpec`, because released clients refuse a spec with more fields.
class RiskSettings(Strict, frozen=True):
    """A perpetual's risk model. Only the protected model reads the five settings after its name.

    `price_band` is how far above the index a buy may be, and how far below it a sell.
    `impact_notional` is the size of the trade whose price sets the funding, and nil stands for
    10,000 whole tokens. `liquidation_fee` is the share of the closed notional that a liquidated
    owner pays. `insurance_slippage` is how far beyond the index a bankrupt position may close.
    `max_index_jump` is the largest move of the index that needs no second price to confirm it.

    Under either model, the prices that make up a quorum must lie within `max_feeder_spread` of
    each other.
    """

    risk_model: RiskModelName = "classic"
    price_band: Rate = 100_000
    impact_notional: Notional | None = None
    liquidation_fee: Rate = 10_000
    insurance_slippage: Rate = 20_000
    max_index_jump: Rate = 200_000
    max_feeder_spread: Rate = 50_000

    def impact_atoms(self, decimals: int) -> int:
        """`impact_notional` for a collateral with these decimals."""
        return self.impact_notional or int(DEFAULT_IMPACT_TOKENS * 10**decimals)


CLASSIC: Final = RiskSettings()
