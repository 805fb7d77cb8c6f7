"""What the holders of a role do. Settings have the names and units of the config file."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal

from msgspec.structs import replace

from tidebook.clients import settings as definitions
from tidebook.clients.arguments import symbol_text
from tidebook.clients.calls import Steps, Turn
from tidebook.clients.errors import Rejected
from tidebook.clients.markets import INDEXES, RATES, Market
from tidebook.clients.models import Auction, Order
from tidebook.clients.session import (
    AccountLike,
    Session,
    ask,
    listings,
    milliseconds,
    optional_key,
    public_key,
)
from tidebook.messages import addresses, auctions, factory, limits, oracle, perpetuals
from tidebook.messages.codes import Code
from tidebook.messages.markets import (
    AuctionMode,
    MarketConfigured,
    MarketInfo,
    MassCancel,
    PairSpec,
    PerpetualSpec,
)
from tidebook.messages.orders import BookName, OrderChanged, Results, Side
from tidebook.messages.tokens import TokenSpec
from tidebook.messages.units import Number


def create_token(
    session: Session, symbol: str, decimals: int, *, minter: AccountLike | None = None
) -> Steps[None]:
    """The minter is the admin itself unless another is given."""
    spec = TokenSpec(symbol, decimals, session.account_or_own(minter))
    yield from session.do(addresses.FACTORY, factory.CreateToken(spec))


def create_market(session: Session, /, symbol: str, **settings: object) -> Steps[Market]:
    """A pair for `ETH/USDT`, and a perpetual for `ETH/USDT:USDT`."""
    yield Turn(addresses.FACTORY)
    specs = [listing.spec for listing in (yield from listings()).listings]
    decimals = {spec.symbol: spec.decimals for spec in specs if isinstance(spec, TokenSpec)}
    define = definitions.perpetual_spec if ":" in symbol_text(symbol) else definitions.pair_spec
    with _as_rejection():
        spec = define(symbol, decimals, **settings)
    yield from session.do(addresses.FACTORY, factory.CreateMarket(spec))
    return (yield from _read_back(session, spec))


def remove_pair(session: Session, symbol: str) -> Steps[None]:
    """Its books must be empty. Its funds stay withdrawable."""
    yield from session.do(addresses.FACTORY, factory.RemovePair(symbol))


def configure_market(session: Session, /, symbol: str, **settings: object) -> Steps[Market]:
    """Change rules, such as `taker_fee="0.001"`, `tick="0.1"` or `paused=True`."""
    market = yield from session.turn_at(symbol)
    with _as_rejection():
        command = definitions.rule_changes(market.spec, **settings)
    done = yield from session.command(market.address, command, MarketConfigured)
    return (yield from _read_back(session, replace(market.spec, rules=done.rules)))


def configure_perpetual(
    session: Session,
    symbol: str,
    *,
    relayer_share: Number | None = None,
    insurance_target: Number | None = None,
    max_open_interest: Number | None = None,
    auto_liquidate: bool | None = None,
) -> Steps[None]:
    """Change what only a perpetual has."""
    market = yield from session.turn_at(symbol)
    command = perpetuals.ConfigurePerpetual(
        None if relayer_share is None else RATES.to_wire(relayer_share, "share"),
        None if insurance_target is None else market.costs.to_wire(insurance_target, "target"),
        None if max_open_interest is None else market.amounts.to_wire(max_open_interest, "cap"),
        auto_liquidate,
    )
    yield from session.command(market.address, command, perpetuals.PerpetualConfigured)


def collect_auction_pool(session: Session, symbol: str) -> Steps[Decimal]:
    """Move a perpetual's auction pool to the admin's free funds there. Returns the amount."""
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
    """Cancel orders of a paused market, from the worst price."""
    market = yield from session.turn_at(symbol)
    done = yield from session.command(market.address, MassCancel(side, count, book), Results)
    return [Order.of(market, order) for order in done.results if isinstance(order, OrderChanged)]


def set_global_pause(session: Session, paused: bool) -> Steps[None]:
    """Stop or resume orders and cancels on every market."""
    yield from session.do(addresses.FACTORY, factory.SetGlobalPause(paused))


def grant_role(session: Session, account: AccountLike, role: factory.Role) -> Steps[None]:
    """The roles are admin, auction_admin and feeder."""
    yield from session.do(addresses.FACTORY, factory.SetRole(public_key(account), role, True))


def revoke_role(session: Session, account: AccountLike, role: factory.Role) -> Steps[None]:
    """The last admin cannot be revoked."""
    yield from session.do(addresses.FACTORY, factory.SetRole(public_key(account), role, False))


def set_router(session: Session, key: AccountLike, router: AccountLike | None) -> Steps[None]:
    """Let `key` sign for `router`, the account that earns its fees. None removes the key."""
    command = factory.SetRouter(public_key(key), optional_key(router))
    yield from session.do(addresses.FACTORY, command)


def set_fee_account(session: Session, account: AccountLike) -> Steps[None]:
    """Where the pairs' fees go from now on."""
    yield from session.do(addresses.FACTORY, factory.SetFeeAccount(public_key(account)))


def fetch_auction(session: Session, symbol: str) -> Steps[Auction]:
    """A pair's auction mode, with the price and volume at which it would match."""
    market = yield from session.market(symbol)
    info = yield from ask(market.address, auctions.GetAuction(), auctions.AuctionInfo)
    return _auction(market, info)


def set_auction_mode(session: Session, symbol: str, mode: AuctionMode) -> Steps[Auction]:
    """Going back to OFF or LIVETRADING needs an uncrossed book."""
    return (yield from _run_auction(session, symbol, auctions.SetAuctionMode(mode)))


def set_auction_price(session: Session, symbol: str, price: Number | None) -> Steps[Auction]:
    """Override the computed price, or go back to it with None."""
    wire_price = (yield from session.turn_at(symbol)).optional_price(price)
    return (yield from _run_auction(session, symbol, auctions.SetAuctionPrice(wire_price)))


def match_auction(session: Session, symbol: str, max_fills: int = 1_000) -> Steps[Auction]:
    """One step of matching. Repeat until `volume` is 0."""
    return (yield from _run_auction(session, symbol, auctions.MatchAuction(max_fills)))


def submit_prices(
    session: Session, prices: Mapping[str, Number], *, observed_at: int | None = None
) -> Steps[None]:
    """For a feeder: prices by perpetual, seen at a Unix time in milliseconds, or now."""
    if not isinstance(prices, Mapping):
        raise Rejected.of(Code.MALFORMED, "Give the prices as a mapping from symbol to price.")
    if observed_at is None:
        observed_at = session.priced_at_ms = max(time.time_ns() // 10**6, session.priced_at_ms + 1)
    quotes = [oracle.Quote(symbol, _index(price), observed_at) for symbol, price in prices.items()]
    yield from session.do(addresses.ORACLE, oracle.SubmitPrices(quotes))


def set_index(
    session: Session, symbol: str, price: Number | None = None, *, stale: bool = False
) -> Steps[None]:
    """On a development network: set an index that stays fresh, or make it stale."""
    command = oracle.SetIndex(symbol, None if price is None else _index(price), stale)
    yield from session.do(addresses.ORACLE, command)


def advance_time(session: Session, seconds: Number) -> Steps[None]:
    """On a development network: move every actor's clock on, firing the timers on the way."""
    yield from session.do(addresses.FACTORY, factory.AdvanceTime(milliseconds(seconds, "time")))


def _read_back(session: Session, spec: PairSpec | PerpetualSpec) -> Steps[Market]:
    """The command has acted, so a read that fails must not pass for its refusal."""
    try:
        return (yield from session.market(spec.symbol, refresh=True))
    except Rejected:
        return Market(MarketInfo(spec, listed=True, time_ms=0, sequence=0))


@contextmanager
def _as_rejection() -> Iterator[None]:
    try:
        yield
    except definitions.BadSetting as error:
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
