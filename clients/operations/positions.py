"""Positions, margin and funding on a perpetual."""

from decimal import Decimal
from fractions import Fraction

from tidebook.clients.arguments import count
from tidebook.clients.calls import Steps
from tidebook.clients.markets import quotient
from tidebook.clients.models import FundingRate, Position
from tidebook.clients.session import AccountLike, Session, ask, market_symbols
from tidebook.messages import limits
from tidebook.messages import perpetuals as wire
from tidebook.messages.units import Number


def fetch_position(
    session: Session, symbol: str, *, subaccount: int = 0, account: AccountLike | None = None
) -> Steps[Position | None]:
    """One subaccount's position, or None."""
    count(subaccount, "subaccount")
    market = yield from session.market(symbol)
    positions = yield from fetch_positions(session, market.symbol, account=account)
    return next((position for position in positions if position.subaccount == subaccount), None)


def fetch_positions(
    session: Session,
    symbol: str | None = None,
    *,
    account: AccountLike | None = None,
    everyone: bool = False,
) -> Steps[list[Position]]:
    """An account's positions, or everyone's, on one perpetual or on all."""
    owner = None if everyone else session.account_or_own(account)
    symbols = [s for s in (yield from market_symbols()) if ":" in s] if symbol is None else [symbol]
    positions: list[Position] = []
    for name in symbols:
        market, after = (yield from session.market(name)), 0
        while True:
            page = yield from ask(
                market.address, wire.GetPositions(owner, after), wire.PositionPage
            )
            positions += [Position.of(market, position) for position in page.positions]
            if len(page.positions) < limits.MAX_PAGE_ROWS:
                break
            after = page.positions[-1].id
    return positions


def fetch_funding_rate(session: Session, symbol: str) -> Steps[FundingRate]:
    """Funding, with the index, the open interest and the insurance fund."""
    market = yield from session.market(symbol)
    info = yield from ask(market.address, wire.GetPerpetual(), wire.PerpetualInfo)
    money = market.costs.read
    return FundingRate(
        symbol,
        quotient(Fraction(info.predicted_funding, info.index)),
        money(info.predicted_funding),
        money(info.last_funding),
        money(info.cumulative_funding),
        info.next_funding_at_ms,
        market.prices.read(info.index),
        info.index_fresh,
        Decimal(info.open_interest),
        money(info.insurance),
        money(info.auction_pool),
    )


def add_margin(
    session: Session, symbol: str, amount: Number, *, subaccount: int = 0
) -> Steps[Position]:
    """From free funds, and then from the wallet."""
    market = yield from session.turn_at(symbol)
    command = wire.AddMargin(market.costs.to_wire(amount, "amount"), subaccount)
    yield from session.join(market, [market.quote])
    changed = yield from session.command(market.address, command, wire.PositionChanged)
    return Position.of(market, changed)


def reduce_margin(
    session: Session, symbol: str, amount: Number, *, subaccount: int = 0
) -> Steps[Position]:
    """To free funds. Initial margin must stay met, with profit counted as zero."""
    market = yield from session.turn_at(symbol)
    command = wire.RemoveMargin(market.costs.to_wire(amount, "amount"), subaccount)
    changed = yield from session.command(market.address, command, wire.PositionChanged)
    return Position.of(market, changed)


def fund_insurance(session: Session, symbol: str, amount: Number) -> Steps[None]:
    """Give funds to a market's insurance, for good."""
    market = yield from session.turn_at(symbol)
    command = wire.FundInsurance(market.costs.to_wire(amount, "amount"))
    yield from session.join(market, [market.quote])
    yield from session.command(market.address, command, wire.InsuranceFunded)
