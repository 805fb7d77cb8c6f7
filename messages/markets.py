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
from tidebook.messages.risk import CLASSIC, RiskSettings

AuctionMode: TypeAlias = Literal[
    "OFF", "LIVETRADING", "OPEN", "CLOSING", "PAUSED", "MATCHING", "RESTRICTED"
]
"""`OFF` and `LIVETRADING` match continuously. The others are stages of a pair's auction."""
Step: TypeAlias = Annotated[int, Meta(ge=1)]
"""A positive integer, in the unit of the field that holds it."""
Fills: TypeAlias = Annotated[int, Meta(ge=1, le=limits.MAX_FILLS)]
"""A number of fills."""
OpenOrders: TypeAlias = Annotated[int, Meta(ge=1, le=limits.MAX_OPEN_ORDERS)]
"""A number of open orders of one account."""


class Rules(Strict, frozen=True):
    """A market's trading rules, which an admin can change while it runs.

    Prices are multiples of `tick`, and amounts of `lot`. An order's cost lies from `min_cost` to
    `max_cost`, and a `max_cost` of 0 sets no bound. `max_slippage` is how far a market order may
    trade from the best price, and on a perpetual from the index too. 1,000,000 sets no bound.
    `max_fills` is per incoming order, and `max_open_orders` per account. An expiry is more than
    `min_expiry_ms` and at most `max_expiry_ms` ahead.

    `gas_fee` and `storage_deposit` are in quote atoms, and for pairs only. A taker pays the gas fee
    for each fill, and the storage deposit is locked while an order rests.

    `market_orders` allows market orders, and `post_only` allows only post-only orders.
    `new_orders_paused` stops new orders, and `paused` stops cancels and reductions too. Neither
    `post_only` nor `new_orders_paused` stops a reduce-only order.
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
    """The definition of a pair, which trades the token `base` for the token `quote`.

    A price on the pair is the quote paid for one whole base token, times 10^`price_decimals`.
    """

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
    """The definition of a perpetual, whose contracts follow the price of `underlying`.

    A contract is `contract_size` x 10^-18 of the underlying. Margin is in the token `collateral`,
    which has `decimals` decimals. `index_price` is the first index, per unit of the underlying and
    times 10^18. A position needs `initial_margin` of its notional to open, and `maintenance_margin`
    to avoid liquidation.

    A fee recipient gets `relayer_share` of a fee, and the rest fills the insurance fund up to
    `insurance_target`. `insurance` is that fund at genesis, and must be 0 in `CreateMarket`.
    `max_open_interest` caps the contracts held long. With `auto_liquidate`, the market liquidates
    by itself. An index needs prices from `quorum` feeders, each younger than `max_index_age_ms`.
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
"""The definition of a market, in the wire's units."""


class ConfigureMarket(Strict, frozen=True):
    """Change a market's `Rules`. Needs the admin role. Answered by `MarketConfigured`.

    A nil field keeps its value. Resting orders stay as they are.
    """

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
    """Cancel up to `count` orders on one side of a market's book. Answered by `Results`.

    Needs the admin role, and the market's own `paused` rule to be on. The worst price goes first,
    and within a price the newest order.
    """

    side: Side
    count: PageSize
    book: BookName = "ecosystem"


class Deposit(Strict, frozen=True):
    """Move funds from the sender's wallet to a market. Answered by `Deposited`.

    The wallet must have given the market an allowance. On a pair, `subaccount` must be 0.
    """

    token: TokenSymbol
    amount: Atoms
    subaccount: Subaccount = 0


class Withdraw(Strict, frozen=True):
    """Move the sender's free funds from a market to its wallet. Answered by `Withdrawn`.

    Needs the account's own key. A nil `amount` withdraws all that is free.
    """

    token: TokenSymbol
    amount: Atoms | None = None
    subaccount: Subaccount = 0


class GetMarket(Strict, frozen=True):
    """Ask a market for its current spec. Answered by `MarketInfo`."""


class GetBook(Strict, frozen=True):
    """Ask a market for up to `limit` price levels on each side of a book. Answered by `BookPage`.

    To get the next page, pass the last prices of this one as `bids_below` and `asks_above`.
    """

    limit: PageSize = 100
    book: BookName = "ecosystem"
    bids_below: Price | None = None
    asks_above: Price | None = None


class GetBookOrders(Strict, frozen=True):
    """Ask a market for one side's resting orders, in matching order. Answered by `OrderPage`.

    To get the next page, pass the last order's id as `after`. If that order has left the book, the
    query is refused. Of a reduce-only order, the page counts only the part that the book shows.
    """

    side: Side
    limit: PageSize = 100
    book: BookName = "ecosystem"
    after: Count | None = None


class GetOrder(Strict, frozen=True):
    """Ask a market for one order, whether open or closed. Answered by `OrderChanged`.

    `order` is the order's id or its client id. A client id needs `account` as well.
    """

    order: Count | Text
    account: Key | None = None


class GetOpenOrders(Strict, frozen=True):
    """Ask a market for an account's open and pending orders. Answered by `OrderPage`.

    The page holds the orders with an id above `after`, by rising id.
    """

    account: Key
    after: Count = 0
    limit: PageSize = limits.MAX_PAGE_ROWS


class GetFunds(Strict, frozen=True):
    """Ask a market what an account holds there. Answered by `AccountFunds`."""

    account: Key


class MarketInfo(Record, frozen=True):
    """A market's definition as it stands, with the current rules and auction mode in `spec`.

    `listed` is false for a removed pair or a settled perpetual. `time_ms` is the network's time,
    and `sequence` is the number of the market's newest event. The last two fields are for
    perpetuals: `generation` is what an order that is signed now carries in its salt.
    """

    spec: MarketSpec
    listed: bool
    time_ms: int
    sequence: int
    risk: RiskSettings = CLASSIC
    generation: int = 0


class BookPage(Record, frozen=True):
    """A page of a book's price levels, best first, each as [price, total amount].

    `sequence` is the number of the last event that the page reflects.
    """

    bids: list[tuple[int, int]]
    asks: list[tuple[int, int]]
    sequence: int


class OrderPage(Record, frozen=True):
    """A page of orders, each in its latest state."""

    orders: list[OrderChanged]


class Funds(Record, frozen=True):
    """An account's balance of one token in one subaccount of a market, in atoms.

    `locked` is set aside for open orders, and `free` is the rest. On a pair, `subaccount` is 0.
    """

    token: str
    subaccount: int
    free: int
    locked: int


class AccountFunds(Record, frozen=True):
    """What one account holds at a market. `funds` leaves out empty balances.

    The market refuses the account's orders with a nonce below `nonce_floor`. `in_positions` is the
    margin of its positions after funding, in collateral atoms, and is not part of `funds`.
    """

    funds: list[Funds]
    nonce_floor: int
    in_positions: int = 0


class MarketOpened(Record, frozen=True):
    """A market was created, or a removed pair was listed again. `risk` is for perpetuals."""

    spec: MarketSpec
    risk: RiskSettings = CLASSIC


class MarketConfigured(Record, frozen=True):
    """An admin changed a market's rules. `rules` holds all of them, as they now stand."""

    rules: Rules


class Deposited(Record, frozen=True):
    """A market credited funds from an account's wallet, for a `Deposit` or to pay for a request.

    The market also reports this when it credits back a withdrawal that the token refused.
    """

    account: bytes
    token: str
    amount: int
    subaccount: int


class Withdrawn(Record, frozen=True):
    """A market debited an account's free funds, to pay them to the account's wallet."""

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
