"""What a market is, how it is administered and funded, and what can be read from it."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from tidebook.messages import limits
from tidebook.messages.orders import BookName, OrderChanged, Side
from tidebook.messages.record import (
    Atoms,
    Count,
    Decimals,
    Duration,
    Key,
    PageSize,
    Price,
    Rate,
    Record,
    Strict,
    Subaccount,
    Text,
    TokenSymbol,
)

AuctionMode: TypeAlias = Literal[
    "OFF", "LIVETRADING", "OPEN", "CLOSING", "PAUSED", "MATCHING", "RESTRICTED"
]
Step: TypeAlias = Annotated[int, Meta(ge=1)]
Fills: TypeAlias = Annotated[int, Meta(ge=1, le=limits.MAX_FILLS)]
OpenOrders: TypeAlias = Annotated[int, Meta(ge=1, le=limits.MAX_OPEN_ORDERS)]


class Rules(Strict, frozen=True):
    """What an admin can change on a running market.

    A `max_cost` of 0 and a `max_slippage` of 1,000,000 set no bound. `gas_fee` and
    `storage_deposit` are in quote atoms, and for pairs only.
    """

    tick: Step
    lot: Step = 1
    min_cost: Atoms = 0
    max_cost: Atoms = 0
    maker_fee: Rate = 0
    taker_fee: Rate = 0
    gas_fee: Atoms = 0
    storage_deposit: Atoms = 0
    max_fills: Fills = limits.DEFAULT_FILLS
    max_slippage: Rate = 200_000
    max_open_orders: OpenOrders = limits.DEFAULT_OPEN_ORDERS
    min_expiry_ms: Duration = 60_000
    max_expiry_ms: Duration = 30 * 86_400_000
    market_orders: bool = True
    post_only: bool = False
    new_orders_paused: bool = False
    paused: bool = False


class PairSpec(Strict, frozen=True):
    base: TokenSymbol
    quote: TokenSymbol
    base_decimals: Decimals
    quote_decimals: Decimals
    price_decimals: Decimals
    rules: Rules
    auction_mode: AuctionMode = "OFF"

    @property
    def symbol(self) -> str:
        return f"{self.base}/{self.quote}"


class PerpetualSpec(Strict, frozen=True):
    """A contract is `contract_size` x 10^-18 of `underlying`, margined in `collateral`.

    `index_price` is the first index, in the Oracle's scale. `insurance` is the fund at genesis.
    """

    underlying: TokenSymbol
    collateral: TokenSymbol
    decimals: Decimals
    index_price: Step
    rules: Rules
    contract_size: Step = 10**18
    maintenance_margin: Rate = 50_000
    initial_margin: Rate = 100_000
    funding_interval_s: Annotated[int, Meta(ge=1, le=86_400)] = 3_600
    relayer_share: Rate = 400_000
    insurance: Atoms = 0
    insurance_target: Atoms = limits.MAX_AMOUNT
    max_open_interest: Atoms = limits.MAX_AMOUNT
    auto_liquidate: bool = True
    max_index_age_ms: Duration = 60_000
    quorum: Annotated[int, Meta(ge=1, le=100)] = 1

    @property
    def symbol(self) -> str:
        return f"{self.underlying}/{self.collateral}:{self.collateral}"

    def contract_price_rounded_down(self, index_price: int) -> int:
        """From the Oracle's scale to collateral atoms per contract."""
        return int(index_price * self.contract_size * 10**self.decimals // 10**36)


MarketSpec: TypeAlias = PairSpec | PerpetualSpec


class ConfigureMarket(Strict, frozen=True):
    """Change the `Rules` that are not nil. Needs the admin role. Resting orders stay."""

    tick: Step | None = None
    lot: Step | None = None
    min_cost: Atoms | None = None
    max_cost: Atoms | None = None
    maker_fee: Rate | None = None
    taker_fee: Rate | None = None
    gas_fee: Atoms | None = None
    storage_deposit: Atoms | None = None
    max_fills: Fills | None = None
    max_slippage: Rate | None = None
    max_open_orders: OpenOrders | None = None
    min_expiry_ms: Duration | None = None
    max_expiry_ms: Duration | None = None
    market_orders: bool | None = None
    post_only: bool | None = None
    new_orders_paused: bool | None = None
    paused: bool | None = None


class MassCancel(Strict, frozen=True):
    """Cancel `count` orders, worst price first. Needs the admin role and a paused market."""

    side: Side
    count: PageSize
    book: BookName = "ecosystem"


class Deposit(Strict, frozen=True):
    """Move funds from the wallet to the market, under an allowance."""

    token: TokenSymbol
    amount: Atoms
    subaccount: Subaccount = 0


class Withdraw(Strict, frozen=True):
    """Move free funds to the wallet; nil means all. Needs the account's own key."""

    token: TokenSymbol
    amount: Atoms | None = None
    subaccount: Subaccount = 0


class GetMarket(Strict, frozen=True):
    """Answered by `MarketInfo`."""


class GetBook(Strict, frozen=True):
    """Price levels, best first, beyond the given prices. Answered by `BookPage`."""

    limit: PageSize = 100
    book: BookName = "ecosystem"
    bids_below: Price | None = None
    asks_above: Price | None = None


class GetBookOrders(Strict, frozen=True):
    """Resting orders in matching order, after an open order's id. Answered by `OrderPage`."""

    side: Side
    limit: PageSize = 100
    book: BookName = "ecosystem"
    after: Count | None = None


class GetOrder(Strict, frozen=True):
    """By id, or by `account` and client id. Answered by `OrderChanged`, for closed orders too."""

    order: Count | Text
    account: Key | None = None


class GetOpenOrders(Strict, frozen=True):
    """By rising id. Answered by `OrderPage`."""

    account: Key
    after: Count = 0
    limit: PageSize = limits.MAX_PAGE_ROWS


class GetFunds(Strict, frozen=True):
    """Answered by `AccountFunds`."""

    account: Key


class MarketInfo(Record, frozen=True):
    """`spec` holds the current rules and auction mode."""

    spec: MarketSpec
    listed: bool
    time_ms: int
    sequence: int


class BookPage(Record, frozen=True):
    """Levels are (price, amount). `sequence` is the last event that the page reflects."""

    bids: list[tuple[int, int]]
    asks: list[tuple[int, int]]
    sequence: int


class OrderPage(Record, frozen=True):
    orders: list[OrderChanged]


class Funds(Record, frozen=True):
    token: str
    subaccount: int
    free: int
    locked: int


class AccountFunds(Record, frozen=True):
    """`in_positions` is the margin of the account's positions, after funding."""

    funds: list[Funds]
    nonce_floor: int
    in_positions: int = 0


class MarketOpened(Record, frozen=True):
    spec: MarketSpec


class MarketConfigured(Record, frozen=True):
    rules: Rules


class Deposited(Record, frozen=True):
    account: bytes
    token: str
    amount: int
    subaccount: int


class Withdrawn(Record, frozen=True):
    account: bytes
    token: str
    amount: int
    subaccount: int


MarketCommand: TypeAlias = ConfigureMarket | MassCancel | Deposit | Withdraw
MarketQuery: TypeAlias = GetMarket | GetBook | GetBookOrders | GetOrder | GetOpenOrders | GetFunds
MarketReply: TypeAlias = (
    MarketInfo | BookPage | OrderPage | AccountFunds | MarketConfigured | Deposited | Withdrawn
)
MarketEvent: TypeAlias = MarketOpened | MarketConfigured | Deposited | Withdrawn
