"""Positions, margin and funding on a perpetual."""

from decimal import Decimal
from fractions import Fraction

from tidebook.clients.library.arguments import count
from tidebook.clients.library.calls import Steps
from tidebook.clients.library.connection.queries import ask
from tidebook.clients.library.operations.session import AccountLike, Session, market_symbols
from tidebook.clients.library.results.markets import quotient
from tidebook.clients.library.results.models import FundingRate, Position
from tidebook.messages import limits
from tidebook.messages import perpetuals as wire
from tidebook.messages.units import Number


def fetch_position(
    session: Session, symbol: str, *, subaccount: int = 0, account: AccountLike | None = None
) -> Steps[Position | None]:
    """Return one subaccount's position on a perpetual, or None if it has none.

    Give `account` to read another account.
    """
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
    """Return the account's positions, in all of its subaccounts.

    Without `symbol`, this covers every perpetual. Give `account` to read another account,
    or `everyone=True` to read all accounts.
    """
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
    """Return a perpetual's funding, index price, open interest and insurance fund.

    Its `held_index` is a price that jumped and waits to be confirmed, or None.
    """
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
        market.prices.read(info.held_index) if info.held_index else None,
    )


def add_margin(
    session: Session, symbol: str, amount: Number, *, subaccount: int = 0
) -> Steps[Position]:
    """Add collateral to a position's margin, and return the changed position.

    The amount comes first from the subaccount's free funds, and then from the wallet.
    """
    market = yield from session.turn_at(symbol)
    command = wire.AddMargin(market.costs.to_wire(amount, "amount"), subaccount)
    yield from session.join(market, [market.quote])
    changed = yield from session.command(market.address, command, wire.PositionChanged)
    return Position.of(market, changed)


def reduce_margin(
    session: Session, symbol: str, amount: Number, *, subaccount: int = 0
) -> Steps[Position]:
    """Move margin from a position to free funds, and return the changed position.

    The position must still meet the initial margin afterwards. Unrealised profit does
    not count towards that.
    """
    market = yield from session.turn_at(symbol)
    command = wire.RemoveMargin(market.costs.to_wire(amount, "amount"), subaccount)
    changed = yield from session.command(market.address, command, wire.PositionChanged)
    return Position.of(market, changed)


def fund_insurance(session: Session, symbol: str, amount: Number) -> Steps[None]:
    """Give collateral to a perpetual's insurance fund. It cannot be taken back.

    Any account may call this, with its own key.
    """
    market = yield from session.turn_at(symbol)
    command = wire.FundInsurance(market.costs.to_wire(amount, "amount"))
    yield from session.join(market, [market.quote])
    yield from session.command(market.address, command, wire.InsuranceFunded)
