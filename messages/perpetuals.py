"""Positions, margin, funding and losses on a perpetual. Money is in collateral atoms."""

from typing import Literal, TypeAlias

from tidebook.messages import limits
from tidebook.messages.markets import PerpetualSpec
from tidebook.messages.record import Atoms, Count, Key, PageSize, Rate, Record, Strict, Subaccount

Direction: TypeAlias = Literal["long", "short"]


class AddMargin(Strict, frozen=True):
    """From free funds, then from the wallet. Answered by `PositionChanged`."""

    amount: Atoms
    subaccount: Subaccount = 0


class RemoveMargin(Strict, frozen=True):
    """Must leave initial margin met, with profit counted as zero. Answered by `PositionChanged`.

    Needs a fresh index and a market that is not paused.
    """

    amount: Atoms
    subaccount: Subaccount = 0


class FundInsurance(Strict, frozen=True):
    """Give funds to the insurance fund, for good. Needs the account's own key."""

    amount: Atoms


class CollectAuctionPool(Strict, frozen=True):
    """Move the auction pool to the signer's free funds. Needs the admin role."""


class ConfigurePerpetual(Strict, frozen=True):
    """Change the fields that are not nil. Needs the admin role."""

    relayer_share: Rate | None = None
    insurance_target: Atoms | None = None
    max_open_interest: Atoms | None = None
    auto_liquidate: bool | None = None


class GetPositions(Strict, frozen=True):
    """One account's positions or everyone's, by rising id. Answered by `PositionPage`."""

    account: Key | None = None
    after: Count = 0
    limit: PageSize = limits.MAX_PAGE_ROWS


class GetPerpetual(Strict, frozen=True):
    """Answered by `PerpetualInfo`."""


class PositionChanged(Record, frozen=True):
    """A position's whole state, after funding. It is closed when `contracts` is 0.

    `npv` is the unrealised profit at `index`, and `nav` is equity less maintenance margin.
    `liquidation_price` is the last safe index.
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
    positions: list[PositionChanged]


class PerpetualInfo(Record, frozen=True):
    """Funding is per contract, and longs pay when it is positive."""

    index: int
    index_fresh: bool
    open_interest: int
    insurance: int
    auction_pool: int
    cumulative_funding: int
    last_funding: int
    predicted_funding: int
    next_funding_at_ms: int


class SubaccountOpened(Record, frozen=True):
    account: bytes
    subaccount: int


class IndexChanged(Record, frozen=True):
    index: int
    stale_at_ms: int | None


class VwapUpdated(Record, frozen=True):
    """The epoch's sums so far: notional, contracts, and contracts x premium x 10^18."""

    notional: int
    contracts: int
    premium: int


class FundingSettled(Record, frozen=True):
    time_ms: int
    per_contract: int
    cumulative_funding: int
    index: int


class PositionLiquidated(Record, frozen=True):
    """`liquidator` is nil when the engine did it."""

    position_id: int
    account: bytes
    subaccount: int
    contracts: int
    notional: int
    pnl: int
    liquidator: bytes | None
    to_liquidator: int
    to_insurance: int


class DeficitCovered(Record, frozen=True):
    position_id: int
    from_insurance: int
    from_clawback: int


class ClawedBack(Record, frozen=True):
    position_id: int
    account: bytes
    from_profit: int
    from_equity: int


class PositionVaporized(Record, frozen=True):
    """Of `contracts`, `deleveraged` closed against opposite positions."""

    position_id: int
    account: bytes
    subaccount: int
    contracts: int
    deleveraged: int
    to_insurance: int


class InsuranceFunded(Record, frozen=True):
    account: bytes
    amount: int


class AuctionPoolCollected(Record, frozen=True):
    account: bytes
    amount: int


class PerpetualConfigured(Record, frozen=True):
    spec: PerpetualSpec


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
