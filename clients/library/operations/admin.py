"""What the holders of a role do. Settings have the names and units of the config file."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal

from msgspec.structs import replace

from tidebook.clients.library.arguments import symbol_text
from tidebook.clients.library.calls import Steps, Turn
from tidebook.clients.library.connection.queries import ask
from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.operations.session import (
    AccountLike,
    Session,
    listings,
    milliseconds,
    optional_key,
    public_key,
)
from tidebook.clients.library.results.markets import INDEXES, RATES, Market
from tidebook.clients.library.results.models import Auction, Order
from tidebook.messages import (
    addresses,
    auctions,
    factory,
    limits,
    market_config,
    oracle,
    perpetuals,
)
from tidebook.messages.codes import Code
from tidebook.messages.markets import (
    AuctionMode,
    MarketConfigured,
    MarketInfo,
    MarketSpec,
    MassCancel,
)
from tidebook.messages.orders import BookName, OrderChanged, Results, Side
from tidebook.messages.risk import RiskModelName, RiskSettings
from tidebook.messages.text.settings import BadSetting
from tidebook.messages.tokens import TokenSpec
from tidebook.messages.units import Number


def create_token(
    session: Session, symbol: str, decimals: int, *, minter: AccountLike | None = None
) -> Steps[None]:
    """Create a token whose amounts have `decimals` decimal places.

    The caller becomes the token's minter, unless you give `minter`. Needs the admin role.
    """
    spec = TokenSpec(symbol, decimals, session.account_or_own(minter))
    yield from session.do(addresses.FACTORY, factory.CreateToken(spec))


def create_market(session: Session, /, symbol: str, **settings: object) -> Steps[Market]:
    """Create a pair or a perpetual, and return it.

    A symbol like "ETH/USDT" makes a pair, which needs `tick` and `lot`. One like
    "ETH/USDT:USDT" makes a perpetual, which needs `tick` and `index_price`. Settings have
    the same names and units as in the config. Give a perpetual with real traders
    `risk_model="protected"`. Needs the admin role.
    """
    yield Turn(addresses.FACTORY)
    specs = [listing.spec for listing in (yield from listings()).listings]
    decimals = {spec.symbol: spec.decimals for spec in specs if isinstance(spec, TokenSpec)}
    with _as_rejection():
        if ":" in symbol_text(symbol):
            command = market_config.new_perpetual(symbol, decimals, **settings)
        else:
            command = factory.CreateMarket(market_config.pair_spec(symbol, decimals, **settings))
    yield from session.do(addresses.FACTORY, command)
    return (yield from _read_back(session, command.spec, command.risk))


def remove_pair(session: Session, symbol: str) -> Steps[None]:
    """Remove a pair from trading. Its books must be empty.

    Accounts can still withdraw their funds from it. Needs the admin role.
    """
    yield from session.do(addresses.FACTORY, factory.RemovePair(symbol))


def settle_perpetual(session: Session, symbol: str) -> Steps[None]:
    """End a paused perpetual for good, and close every position at its index.

    The index counts even if it is stale, so check it with `fetch_funding_rate` first. All
    orders are cancelled, and accounts can then withdraw all their funds. The symbol cannot
    be listed again. Needs the admin role.
    """
    yield from session.do(addresses.FACTORY, factory.SettlePerpetual(symbol_text(symbol)))


def configure_market(session: Session, /, symbol: str, **settings: object) -> Steps[Market]:
    """Change some of a market's rules, and return the market.

    Settings have the same names and units as in the config, such as `taker_fee="0.001"`,
    `tick="0.1"` or `paused=True`. A perpetual's risk model and its other own settings change
    with `configure_perpetual`. Needs the admin role.
    """
    market = yield from session.turn_at(symbol)
    with _as_rejection():
        command = market_config.rule_changes(market.spec, **settings)
    done = yield from session.command(market.address, command, MarketConfigured)
    return (yield from _read_back(session, replace(market.spec, rules=done.rules), market.risk))


def configure_perpetual(
    session: Session,
    symbol: str,
    *,
    relayer_share: Number | None = None,
    insurance_target: Number | None = None,
    max_open_interest: Number | None = None,
    auto_liquidate: bool | None = None,
    risk_model: RiskModelName | None = None,
    price_band: Number | None = None,
    impact_notional: Number | None = None,
    liquidation_fee: Number | None = None,
    insurance_slippage: Number | None = None,
    max_index_jump: Number | None = None,
) -> Steps[None]:
    """Change the settings that only a perpetual has. None leaves a setting as it is.

    `relayer_share` is a fraction of the fee, `insurance_target` is in collateral, and
    `max_open_interest` is in contracts. Needs the admin role.

    `risk_model` is "classic" or "protected". The five settings after it are refused unless
    the market is protected, or becomes so in this call. `impact_notional` is in collateral,
    and the other four are fractions, such as "0.05".
    """
    market = yield from session.turn_at(symbol)
    offered = {
        "risk_model": risk_model,
        "price_band": price_band,
        "impact_notional": impact_notional,
        "liquidation_fee": liquidation_fee,
        "insurance_slippage": insurance_slippage,
        "max_index_jump": max_index_jump,
    }
    given = {name: value for name, value in offered.items() if value is not None}
    if given and risk_model is None:
        # Another admin may have changed the model.
        market = yield from session.market(symbol, refresh=True)
    if given and market.type == "spot":
        raise Rejected.of(Code.UNSUPPORTED, f"{symbol} is a pair, and so has no risk model.")
    with _as_rejection():
        risk = market_config.risk_fields(market.costs.decimals, market.risk.risk_model, given)
    command = perpetuals.ConfigurePerpetual(
        None if relayer_share is None else RATES.to_wire(relayer_share, "share"),
        None if insurance_target is None else market.costs.to_wire(insurance_target, "target"),
        None if max_open_interest is None else market.amounts.to_wire(max_open_interest, "cap"),
        auto_liquidate,
        **risk,
    )
    yield from session.command(market.address, command, perpetuals.PerpetualConfigured)


def collect_auction_pool(session: Session, symbol: str) -> Steps[Decimal]:
    """Move a perpetual's auction pool to the caller's free funds at that market.

    The pool holds the fees that the insurance fund did not need. Returns the amount moved.
    Needs the admin role.
    """
    market = yield from session.turn_at(symbol)
    command = perpetuals.CollectAuctionPool()
    done = yield from session.command(market.address, command, perpetuals.AuctionPoolCollected)
    return market.costs.read(done.amount)


def mass_cancel(
    session: Session,
    symbol: str,
    side: Side,
    count: int = limits.MAX_PAGE_ROWS,
    *,
    book: BookName = "ecosystem",
) -> Steps[list[Order]]:
    """Cancel up to `count` orders on one side of a paused market, and return them.

    The orders with the worst price go first, whoever owns them. Needs the admin role.
    """
    market = yield from session.turn_at(symbol)
    done = yield from session.command(market.address, MassCancel(side, count, book), Results)
    return [Order.of(market, order) for order in done.results if isinstance(order, OrderChanged)]


def set_global_pause(session: Session, paused: bool) -> Steps[None]:
    """Stop or resume orders and cancels on every market.

    Needs the admin role.
    """
    yield from session.do(addresses.FACTORY, factory.SetGlobalPause(paused))


def grant_role(session: Session, account: AccountLike, role: factory.Role) -> Steps[None]:
    """Give an account the role "admin", "auction_admin" or "feeder".

    Needs the admin role.
    """
    yield from session.do(addresses.FACTORY, factory.SetRole(public_key(account), role, True))


def revoke_role(session: Session, account: AccountLike, role: factory.Role) -> Steps[None]:
    """Take a role away from an account. The last admin cannot lose the admin role.

    Needs the admin role.
    """
    yield from session.do(addresses.FACTORY, factory.SetRole(public_key(account), role, False))


def set_router(session: Session, key: AccountLike, router: AccountLike | None) -> Steps[None]:
    """Let `key` countersign requests for `router`, the account that earns its fees.

    Pass None as `router` to remove the key. Needs the admin role.
    """
    command = factory.SetRouter(public_key(key), optional_key(router))
    yield from session.do(addresses.FACTORY, command)


def set_fee_account(session: Session, account: AccountLike) -> Steps[None]:
    """Choose the account that receives the fees of every pair from now on.

    Needs the admin role.
    """
    yield from session.do(addresses.FACTORY, factory.SetFeeAccount(public_key(account)))


def fetch_auction(session: Session, symbol: str) -> Steps[Auction]:
    """Return a pair's auction mode, with the price and volume at which it would match."""
    market = yield from session.market(symbol)
    info = yield from ask(market.address, auctions.GetAuction(), auctions.AuctionInfo)
    return _auction(market, info)


def set_auction_mode(session: Session, symbol: str, mode: AuctionMode) -> Steps[Auction]:
    """Put a pair in an auction mode, and return the state of its auction.

    Going back to "OFF" or "LIVETRADING" needs a book that is not crossed. Needs the admin
    or the auction_admin role.
    """
    return (yield from _run_auction(session, symbol, auctions.SetAuctionMode(mode)))


def set_auction_price(session: Session, symbol: str, price: Number | None) -> Steps[Auction]:
    """Override the computed price of a pair's auction, and return the auction's state.

    Pass None to go back to the computed price. Needs the admin or the auction_admin role.
    """
    wire_price = (yield from session.turn_at(symbol)).optional_price(price)
    return (yield from _run_auction(session, symbol, auctions.SetAuctionPrice(wire_price)))


def match_auction(session: Session, symbol: str, max_fills: int = 1_000) -> Steps[Auction]:
    """Make up to `max_fills` fills of a pair's auction, and return the auction's state.

    The pair must be in the mode "MATCHING". Call this again until the result's `volume`
    is 0. Needs the admin or the auction_admin role.
    """
    return (yield from _run_auction(session, symbol, auctions.MatchAuction(max_fills)))


def submit_prices(
    session: Session, prices: Mapping[str, Number], *, observed_at: int | None = None
) -> Steps[None]:
    """Submit prices to the Oracle, as a mapping from a perpetual's symbol to its price.

    Each price is per unit of the underlying. `observed_at` is when the prices were seen,
    in Unix milliseconds, and is now by default. A protected market holds a price that jumps
    until a later one confirms it: see `held_index` in `fetch_funding_rate`. Needs the
    feeder role.
    """
    if not isinstance(prices, Mapping):
        raise Rejected.of(Code.MALFORMED, "Give the prices as a mapping from symbol to price.")
    if observed_at is None:
        observed_at = session.priced_at_ms = max(time.time_ns() // 10**6, session.priced_at_ms + 1)
    quotes = [oracle.Quote(symbol, _index(price), observed_at) for symbol, price in prices.items()]
    yield from session.do(addresses.ORACLE, oracle.SubmitPrices(quotes))


def set_index(
    session: Session, symbol: str, price: Number | None = None, *, stale: bool = False
) -> Steps[None]:
    """Set a perpetual's index price, which then stays fresh.

    With `stale=True`, the index is stale at once instead. Without `price`, it keeps its
    current value. No jump is held. Needs the admin role and a development network.
    """
    command = oracle.SetIndex(symbol, None if price is None else _index(price), stale)
    yield from session.do(addresses.ORACLE, command)


def advance_time(session: Session, seconds: Number) -> Steps[None]:
    """Move every actor's clock forward, and fire the timers that fall due on the way.

    Needs the admin role and a development network.
    """
    yield from session.do(addresses.FACTORY, factory.AdvanceTime(milliseconds(seconds, "time")))


def _read_back(session: Session, spec: MarketSpec, risk: RiskSettings) -> Steps[Market]:
    """The command has acted, so a read that fails must not pass for its refusal."""
    try:
        return (yield from session.market(spec.symbol, refresh=True))
    except Rejected:
        return Market(MarketInfo(spec, listed=True, time_ms=0, sequence=0, risk=risk))


@contextmanager
def _as_rejection() -> Iterator[None]:
    try:
        yield
    except BadSetting as error:
        raise Rejected.of(Code.BAD_PARAMETER, error.message) from None


def _index(price: Number) -> int:
    return INDEXES.to_wire(price, "price", Code.BAD_PRICE)


def _run_auction(session: Session, symbol: str, command: auctions.AuctionCommand) -> Steps[Auction]:
    market = yield from session.turn_at(symbol)
    info = yield from session.command(market.address, command, auctions.AuctionInfo)
    return _auction(market, info)


def _auction(market: Market, info: auctions.AuctionInfo) -> Auction:
    price = market.prices.read(info.price) if info.price else None
    return Auction(info.mode, price, market.amounts.read(info.volume), info.matching_began)
