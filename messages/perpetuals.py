"""Positions, margin, funding and losses on a perpetual. Money is in collateral atoms."""

from typing import Literal, TypeAlias

from tidebook.messages import limits
from tidebook.messages.markets import PerpetualSpec
from tidebook.messages.record import Atoms, Count, Key, PageSize, Rate, Record, Strict, Subaccount
from tidebook.messages.risk import CLASSIC, Notional, RiskModelName, RiskSettings

Direction: TypeAlias = Literal["long", "short"]


class AddMargin(Strict, frozen=True):
    """Add margin to the sender's position on a perpetual. Answered by `PositionChanged`.

    `amount` is in collateral atoms. It comes from the subaccount's free funds, and then from the
    wallet.
    """

    amount: Atoms
    subaccount: Subaccount = 0


class RemoveMargin(Strict, frozen=True):
    """Move margin from the sender's position on a perpetual to the subaccount's free funds.

    What remains must meet the initial margin, with any profit counted as zero. Needs a fresh index
    and a market that is not paused. Answered by `PositionChanged`.
    """

    amount: Atoms
    subaccount: Subaccount = 0


class FundInsurance(Strict, frozen=True):
    """Give collateral to a perpetual's insurance fund, for good. Answered by `InsuranceFunded`.

    Needs the account's own key. `amount` comes from the free funds of subaccount 0, and then from
    the wallet.
    """

    amount: Atoms


class CollectAuctionPool(Strict, frozen=True):
    """Move a perpetual's auction pool to the free funds of the sender's subaccount 0.

    The pool holds the fees that the insurance fund did not need. Needs the admin role. Answered by
    `AuctionPoolCollected`.
    """


class ConfigurePerpetual(Strict, frozen=True):
    """Change part of a perpetual's spec. Needs the admin role. Answered by `PerpetualConfigured`.

    A nil field keeps its value. `PerpetualSpec` and `RiskSettings` explain the fields.
    """

    relayer_share: Rate | None = None
    insurance_target: Atoms | None = None
    max_open_interest: Atoms | None = None
    auto_liquidate: bool | None = None
    risk_model: RiskModelName | None = None
    price_band: Rate | None = None
    impact_notional: Notional | None = None
    liquidation_fee: Rate | None = None
    insurance_slippage: Rate | None = None
    max_index_jump: Rate | None = None


class GetPositions(Strict, frozen=True):
    """Ask a perpetual for open positions: one account's, or everyone's. Answered by `PositionPage`.

    The page holds the positions with an id above `after`.
    """

    account: Key | None = None
    after: Count = 0
    limit: PageSize = limits.MAX_PAGE_ROWS


class GetPerpetual(Strict, frozen=True):
    """Ask a perpetual for its index, funding and insurance fund. Answered by `PerpetualInfo`."""


class PositionChanged(Record, frozen=True):
    """A position's whole state, after funding. The position is closed when `contracts` is 0.

    Money is in collateral atoms, and prices are per contract. `cost` is the total at which the
    contracts were entered. `margin` includes funding up to the market's `cumulative_funding`, and
    can be negative. `npv` is the unrealised profit at `index`, and `nav` is the equity (`margin`
    plus `npv`) less the maintenance margin.

    `liquidation_price` is the last index at which the position is safe, and `bankruptcy_price` the
    last at which its equity is not negative. `bankrupt` is true once the market has had to cover a
    deficit.
    """

    id: int
    account: bytes
    subaccount: int
    direction: Direction
    contracts: int
    cost: int
    margin: int
    cumulative_funding: int
    index: int
    npv: int
    nav: int
    liquidation_price: int
    bankruptcy_price: int
    bankrupt: bool


class PositionPage(Record, frozen=True):
    """A page of a perpetual's open positions, by rising id."""

    positions: list[PositionChanged]


class PerpetualInfo(Record, frozen=True):
    """A perpetual's index, funds and funding. Money is in collateral atoms.

    `open_interest` counts the contracts held long. `auction_pool` holds the fees that `insurance`
    did not need. The index and funding are per contract, and longs pay when funding is positive.
    `cumulative_funding` sums all payments, `last_funding` is the last epoch's, and
    `predicted_funding` is what this epoch will pay if nothing changes until its end. `held_index`
    is a price that waits to be confirmed because it jumped, or 0.
    """

    index: int
    index_fresh: bool
    open_interest: int
    insurance: int
    auction_pool: int
    cumulative_funding: int
    last_funding: int
    predicted_funding: int
    next_funding_at_ms: int
    held_index: int = 0


class SubaccountOpened(Record, frozen=True):
    """A subaccount on a perpetual received its first deposit."""

    account: bytes
    subaccount: int


class IndexChanged(Record, frozen=True):
    """A perpetual received an index from the Oracle, here in collateral atoms per contract.

    The index is stale from `stale_at_ms` on, or never if that is nil.
    """

    index: int
    stale_at_ms: int | None


class VwapUpdated(Record, frozen=True):
    """A trade changed the sums from which a perpetual computes this epoch's funding.

    Over the epoch's trades so far, `notional` sums contracts x price, and `premium` sums contracts
    x (price - index) / index x 10^18. Forced trades do not count. Only the classic risk model
    reports this.
    """

    notional: int
    contracts: int
    premium: int


class FundingSettled(Record, frozen=True):
    """A funding epoch ended on a perpetual, and its payment was made.

    Longs paid shorts `per_contract` collateral atoms for each contract, or the reverse if that is
    negative. `cumulative_funding` sums all payments so far. An epoch with no trades, or under the
    protected risk model with no premium, is reported only if the one before it paid.
    """

    time_ms: int
    per_contract: int
    cumulative_funding: int
    index: int


class PositionLiquidated(Record, frozen=True):
    """A perpetual closed `contracts` of a position that was below maintenance margin.

    They traded for `notional` in all, with a profit of `pnl`. Their payout is split into
    `to_liquidator`, `to_insurance` and `to_owner`. Under the classic risk model, the owner gets
    nothing. `liquidator` is nil if the market liquidated the position by itself.
    """

    position_id: int
    account: bytes
    subaccount: int
    contracts: int
    notional: int
    pnl: int
    liquidator: bytes | None
    to_liquidator: int
    to_insurance: int
    to_owner: int = 0


class DeficitCovered(Record, frozen=True):
    """A perpetual brought a position's negative equity back to zero, and marked it bankrupt.

    The insurance fund paid `from_insurance`, and other positions paid `from_clawback`.
    """

    position_id: int
    from_insurance: int
    from_clawback: int


class ClawedBack(Record, frozen=True):
    """A perpetual took collateral from this position to cover deficits that insurance could not.

    It took `from_profit` by worsening the position's cost, and `from_equity` out of its margin.
    """

    position_id: int
    account: bytes
    from_profit: int
    from_equity: int


class PositionVaporized(Record, frozen=True):
    """A perpetual closed `contracts` of a bankrupt position by force.

    Of those, `deleveraged` closed directly against opposite positions. The payout, `to_insurance`,
    went to the insurance fund. It is negative if the fund paid for a price beyond the index.
    """

    position_id: int
    account: bytes
    subaccount: int
    contracts: int
    deleveraged: int
    to_insurance: int


class InsuranceFunded(Record, frozen=True):
    """An account gave `amount` collateral atoms to a perpetual's insurance fund."""

    account: bytes
    amount: int


class AuctionPoolCollected(Record, frozen=True):
    """An admin moved a perpetual's whole auction pool, `amount`, to the free funds of `account`."""

    account: bytes
    amount: int


class PerpetualConfigured(Record, frozen=True):
    """An admin changed a perpetual's spec. `spec` and `risk` hold all of it, as it now stands."""

    spec: PerpetualSpec
    risk: RiskSettings = CLASSIC


PerpetualCommand: TypeAlias = (
    AddMargin | RemoveMargin | FundInsurance | CollectAuctionPool | ConfigurePerpetual
)
PerpetualQuery: TypeAlias = GetPositions | GetPerpetual
PerpetualEvent: TypeAlias = (
    PositionChanged
    | SubaccountOpened
    | IndexChanged
    | VwapUpdated
    | FundingSettled
    | PositionLiquidated
    | DeficitCovered
    | ClawedBack
    | PositionVaporized
    | InsuranceFunded
    | AuctionPoolCollected
    | PerpetualConfigured
)
PerpetualReply: TypeAlias = (
    PositionPage
    | PerpetualInfo
    | PositionChanged
    | PositionLiquidated
    | PositionVaporized
    | InsuranceFunded
    | AuctionPoolCollected
    | PerpetualConfigured
)
