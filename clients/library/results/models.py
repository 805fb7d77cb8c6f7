"""What the client returns. Numbers are `Decimal`, times are Unix milliseconds, keys are hex."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, Self

from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.results.markets import Market, quotient
from tidebook.messages import history, perpetuals
from tidebook.messages.markets import AuctionMode
from tidebook.messages.orders import CLOSING_KINDS as CLOSING_KINDS  # A released name.
from tidebook.messages.orders import (
    MarginOptions,
    MatchedOrder,
    OrderChanged,
    OrderType,
    Side,
    SpotOptions,
    Status,
    TimeInForce,
    Traded,
    TradeKind,
)

ZERO = Decimal(0)


@dataclass(frozen=True, slots=True)
class Order:
    """`fee` is in the asset received on a pair, and in collateral on a perpetual.

    An order that is `new` or `partial` rests on the book, unless it is a stop that has fired and
    tries again at each index update.
    """

    id: int
    symbol: str
    account: str
    client_id: str | None
    type: OrderType
    side: Side
    time_in_force: TimeInForce
    price: Decimal | None
    amount: Decimal
    filled: Decimal
    remaining: Decimal
    cost: Decimal
    fee: Decimal
    status: Status
    reason: str | None
    timestamp: int
    updated_at: int
    expires_at: int | None
    source: str | None
    book: str
    margin: Decimal | None
    trigger_price: Decimal | None
    reduce_only: bool

    @classmethod
    def of(cls, market: Market, order: OrderChanged) -> Self:
        amounts, options = market.amounts, order.options
        margins = options if isinstance(options, MarginOptions) else MarginOptions()
        return cls(
            order.id,
            market.symbol,
            order.account.hex(),
            order.client_id or None,
            order.type,
            order.side,
            order.time_in_force,
            market.prices.read(order.price) if order.price else None,
            amounts.read(order.amount),
            amounts.read(order.filled),
            amounts.read(order.amount - order.filled),
            market.costs.read(order.cost),
            market.received(order.side).read(order.fee),
            order.status,
            order.reason.name if order.reason else None,
            order.created_at_ms,
            order.updated_at_ms,
            order.expires_at_ms or None,
            order.source or None,
            options.book if isinstance(options, SpotOptions) else "ecosystem",
            None if margins.margin is None else market.costs.read(margins.margin),
            market.prices.read(margins.trigger_price) if margins.trigger_price else None,
            margins.only_closes(),
        )


class Results(list[Order | Rejected]):
    """One result per entry, in the order given.

    `atomic` is False if the list spanned markets. Each market's part is then a request of its
    own, and the refusal of one leaves the others standing.
    """

    atomic = True


@dataclass(frozen=True, slots=True)
class Party:
    """One side of a trade. `order` is None if it was not an order on the book."""

    account: str
    order: int | None
    client_id: str | None
    fee: Decimal
    router_fee: Decimal
    gas_fee: Decimal

    @classmethod
    def of(cls, market: Market, party: MatchedOrder, side: str) -> Self:
        received = market.received(side)
        return cls(
            party.account.hex(),
            party.order_id or None,
            party.client_id or None,
            received.read(party.fee),
            received.read(party.router_fee),
            market.costs.read(party.gas_fee),
        )


@dataclass(frozen=True, slots=True)
class Trade:
    """`side` is the taker's, except in `fetch_my_trades`, where it is the account's own."""

    id: int
    symbol: str
    timestamp: int
    side: Side
    price: Decimal
    amount: Decimal
    cost: Decimal
    kind: TradeKind
    maker: Party
    taker: Party

    @classmethod
    def of(cls, market: Market, trade: Traded, seen_by: bytes | None = None) -> Self:
        maker_side: Side = "sell" if trade.taker_side == "buy" else "buy"
        as_maker = seen_by == trade.maker.account != trade.taker.account
        return cls(
            trade.id,
            market.symbol,
            trade.time_ms,
            maker_side if as_maker else trade.taker_side,
            market.prices.read(trade.price),
            market.amounts.read(trade.amount),
            market.costs.read(trade.cost),
            trade.kind,
            Party.of(market, trade.maker, maker_side),
            Party.of(market, trade.taker, trade.taker_side),
        )


@dataclass(frozen=True, slots=True)
class OrderBook:
    """Levels are (price, amount), best first. `sequence` is the last event that they reflect."""

    symbol: str
    bids: list[tuple[Decimal, Decimal]]
    asks: list[tuple[Decimal, Decimal]]
    sequence: int

    @classmethod
    def of(
        cls, market: Market, bids: list[tuple[int, int]], asks: list[tuple[int, int]], sequence: int
    ) -> Self:
        def read(levels: list[tuple[int, int]]) -> list[tuple[Decimal, Decimal]]:
            return [(market.prices.read(price), market.amounts.read(n)) for price, n in levels]

        return cls(market.symbol, read(bids), read(asks), sequence)


@dataclass(frozen=True, slots=True)
class Balance:
    """`free` and `used` are at markets. `used` is locked by orders, or is positions' margin."""

    wallet: Decimal
    free: Decimal
    used: Decimal
    total: Decimal


@dataclass(frozen=True, slots=True)
class Position:
    """`margin` is after funding, and `nav` is equity less the maintenance margin."""

    id: int
    symbol: str
    account: str
    subaccount: int
    side: perpetuals.Direction
    contracts: Decimal
    entry_price: Decimal
    cost: Decimal
    margin: Decimal
    index_price: Decimal
    unrealized_pnl: Decimal
    nav: Decimal
    leverage: Decimal | None
    liquidation_price: Decimal
    bankruptcy_price: Decimal
    bankrupt: bool

    @classmethod
    def of(cls, market: Market, position: perpetuals.PositionChanged) -> Self:
        prices, costs, equity = market.prices, market.costs, position.margin + position.npv
        return cls(
            position.id,
            market.symbol,
            position.account.hex(),
            position.subaccount,
            position.direction,
            Decimal(position.contracts),
            prices.average(position.cost, position.contracts) if position.contracts else ZERO,
            costs.read(position.cost),
            costs.read(position.margin),
            prices.read(position.index),
            costs.read(position.npv),
            costs.read(position.nav),
            quotient(Fraction(position.contracts * position.index, equity)) if equity > 0 else None,
            prices.read(position.liquidation_price),
            prices.read(position.bankruptcy_price),
            position.bankrupt,
        )


class Candle(NamedTuple):
    timestamp: int
    open: Decimal
    high: Decimal
    low: Decimal
    close: Decimal
    volume: Decimal

    @classmethod
    def of(cls, market: Market, candle: history.Candle) -> "Candle":
        prices = map(market.prices.read, (candle.open, candle.high, candle.low, candle.close))
        return cls._make((candle.start_ms, *prices, market.amounts.read(candle.amount)))


@dataclass(frozen=True, slots=True)
class Ticker:
    """`open`, `high`, `low` and the volumes cover the last 24 hours."""

    symbol: str
    timestamp: int
    bid: Decimal | None
    ask: Decimal | None
    last: Decimal | None
    open: Decimal | None
    high: Decimal | None
    low: Decimal | None
    base_volume: Decimal
    quote_volume: Decimal


@dataclass(frozen=True, slots=True)
class FundingRate:
    """Payments are per contract, and longs pay when they are positive.

    `predicted` is what this epoch will pay if nothing changes, and `rate` is that over the index.
    `held_index` is a price that jumped and waits to be confirmed. Meanwhile the index is stale.
    """

    symbol: str
    rate: Decimal
    predicted: Decimal
    last: Decimal
    cumulative: Decimal
    next_at: int
    index_price: Decimal
    index_fresh: bool
    open_interest: Decimal
    insurance: Decimal
    auction_pool: Decimal
    held_index: Decimal | None = None


@dataclass(frozen=True, slots=True)
class Auction:
    """`volume` is what is left to trade at `price`."""

    mode: AuctionMode
    price: Decimal | None
    volume: Decimal
    matching_began: bool


@dataclass(frozen=True, slots=True)
class Token:
    symbol: str
    decimals: int
    supply: Decimal
    minter: str


@dataclass(frozen=True, slots=True)
class Account:
    account: str
    roles: list[str]
    signers: list[str]
    router_keys: list[str]
    nonce_floor: int


@dataclass(frozen=True, slots=True)
class ForcedClose:
    """A liquidation or a vaporization. `to_insurance` is negative if the fund paid."""

    position_id: int
    contracts: Decimal
    to_liquidator: Decimal
    to_insurance: Decimal
    to_owner: Decimal = ZERO
