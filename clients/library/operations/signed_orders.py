"""Perpetual orders that are signed by one account and submitted by another, off the book."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple, Self, get_args

from tidebook.clients.library.arguments import count, encoded, instance, several, word
from tidebook.clients.library.calls import Steps
from tidebook.clients.library.connection.queries import ask
from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.operations.positions import fetch_position
from tidebook.clients.library.operations.session import (
    AccountLike,
    Session,
    milliseconds,
    optional_key,
)
from tidebook.clients.library.operations.terms import margin_options
from tidebook.clients.library.results.markets import Market
from tidebook.clients.library.results.models import ForcedClose, Trade
from tidebook.messages import signed_orders as wire
from tidebook.messages.codec import Decoder, Malformed, encode
from tidebook.messages.codes import Code
from tidebook.messages.envelope import order_hash
from tidebook.messages.leverage import margin_at_leverage
from tidebook.messages.markets import GetMarket, MarketInfo
from tidebook.messages.orders import CLOSING_KINDS, OrderKind, Side
from tidebook.messages.perpetuals import (
    GetPerpetual,
    PerpetualInfo,
    PositionLiquidated,
    PositionVaporized,
)
from tidebook.messages.units import MILLION, Number

_TERMS = Decoder[wire.OrderTerms](wire.OrderTerms)
_PORTABLE = Decoder[tuple[str, wire.SignedOrder]](tuple[str, wire.SignedOrder])


@dataclass(frozen=True)
class SignedOrder:
    """`bytes(order)` can travel by any means, and `SignedOrder.from_bytes` reads it back."""

    symbol: str
    signed: wire.SignedOrder

    @property
    def terms(self) -> wire.OrderTerms:
        """In the wire's units."""
        return _TERMS.decode(self.signed.terms)

    def __bytes__(self) -> bytes:
        return encode((self.symbol, self.signed))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        try:
            symbol, signed = _PORTABLE.decode(data)
            _TERMS.decode(signed.terms)
        except Malformed as error:
            raise Rejected.of(Code.MALFORMED, f"This is not a signed order: {error}.") from None
        return cls(symbol, signed)


class Fill(NamedTuple):
    """How much of a signed order to take, and with what margin."""

    order: SignedOrder
    amount: Number
    margin: Number
    subaccount: int = 0


@dataclass(frozen=True)
class SignedOrderState:
    hash: str
    status: wire.SignedStatus
    filled: Decimal
    fillable: Decimal
    valid_signature: bool


def sign_order(
    session: Session,
    symbol: str,
    side: Side,
    amount: Number,
    price: Number | None,
    *,
    margin: Number | None = None,
    leverage: Number | None = None,
    expires_in: Number = 3_600,
    kind: OrderKind = "limit",
    trigger_price: Number | None = None,
    subaccount: int = 0,
    fee_recipient: AccountLike | None = None,
) -> Steps[SignedOrder]:
    """Sign an order for a perpetual, which anyone who holds it can fill later.

    The order is not sent to the market. Pass it on as `bytes(order)`. It locks no funds,
    and its fills are paid from what the subaccount has deposited.

    `amount` is in contracts, and `expires_in` is in seconds. Give `margin` or `leverage`;
    with neither, the leverage is 1. A stop-loss, take-profit or close belongs to the
    position that the subaccount has now, if there is one, and ends with that position.

    `expires_in` may be at most the market's `max_expiry`. The order ends early, and for
    good, at `cancel_all_orders`, when the dead-man switch fires, or when the key that
    signed it is revoked.
    """
    market = yield from session.market(symbol)
    network_id, key = (yield from session.connect()).network_id, session.signer
    side, subaccount = word(side, get_args(Side), "side"), count(subaccount, "subaccount")
    if margin is not None and leverage is not None:
        raise Rejected.of(Code.BAD_PARAMETER, "Give a margin or a leverage, not both.")
    given = {"margin": margin, "leverage": leverage, "kind": kind, "trigger_price": trigger_price}
    options = margin_options(market, {**given, "fee_recipient": fee_recipient})
    contracts, wire_price = market.amounts.to_wire(amount, "amount"), market.optional_price(price)
    index = (yield from ask(market.address, GetPerpetual(), PerpetualInfo)).index
    info = yield from ask(market.address, GetMarket(), MarketInfo)
    life_ms = milliseconds(expires_in, "expiry", Code.BAD_EXPIRY)
    if life_ms > (most_ms := info.spec.rules.max_expiry_ms):
        detail = f"A signed order on {symbol} expires at most {most_ms // 1000:,} s ahead."
        raise Rejected.of(Code.BAD_EXPIRY, detail)
    yield from session.join(market, [])
    position = None
    if options.kind in CLOSING_KINDS:
        position = yield from fetch_position(session, symbol, subaccount=subaccount)
    sign, times = 1 if side == "buy" else -1, options.leverage or MILLION
    needed = margin_at_leverage(sign, contracts, wire_price, options.trigger_price or index, times)
    terms = wire.OrderTerms(
        session.account,
        side,
        contracts,
        wire_price,
        needed if options.margin is None else options.margin,
        info.time_ms + life_ms,
        wire.salt_in_generation(info.generation, os.urandom(8)),
        session.nonce,
        subaccount,
        options.kind,
        options.trigger_price,
        options.fee_recipient,
        None if key.public == session.account else key.public,
        position.id if position else 0,
    )
    data = encoded(terms)
    signed = wire.SignedOrder(data, key.sign(order_hash(network_id, market.address, data)))
    return SignedOrder.from_bytes(encode((symbol, signed)))


def fetch_order_states(
    session: Session, orders: Sequence[SignedOrder], *, index_price: Number | None = None
) -> Steps[list[SignedOrderState]]:
    """Return, for each signed order, whether it can fill and for how many contracts.

    The orders must be for one market. They are judged at the market's index price, or at
    `index_price` if you give one.
    """
    orders = _orders(orders)
    market = yield from session.market(_symbol_of(orders))
    query = wire.GetOrderStates(_signed(orders), market.optional_price(index_price, "index"))
    found = yield from ask(market.address, query, wire.OrderStates)
    return [
        SignedOrderState(
            s.hash.hex(), s.status, Decimal(s.filled), Decimal(s.fillable), s.valid_signature
        )
        for s in found.states
    ]


def cancel_signed_order(session: Session, order: SignedOrder) -> Steps[None]:
    """Cancel one of the account's own signed orders.

    The market remembers the order's hash, so no copy of the order can fill afterwards.
    """
    market = yield from session.turn_at(_symbol_of(_orders([order])))
    command = wire.CancelSignedOrder(order.signed)
    yield from session.command(market.address, command, wire.SignedOrderCanceled)


def fill_order(
    session: Session,
    order: SignedOrder,
    amount: Number,
    margin: Number,
    *,
    subaccount: int = 0,
    or_kill: bool = False,
    fee_recipient: AccountLike | None = None,
) -> Steps[Trade]:
    """Take up to `amount` contracts of a signed order, and return the trade.

    `margin` is the collateral for your side, and a partial fill uses its share of it.
    With `or_kill`, the request is refused unless all of `amount` fills.
    """
    fills = [Fill(order, amount, margin, subaccount)]
    return (yield from fill_orders(session, fills, or_kill=or_kill, fee_recipient=fee_recipient))[0]


def fill_orders(
    session: Session,
    fills: Sequence[Fill],
    *,
    or_kill: bool = False,
    fee_recipient: AccountLike | None = None,
) -> Steps[list[Trade]]:
    """Take given amounts of several signed orders in one request, and return the trades.

    Each entry is a `Fill`: an order, an amount, a margin and optionally a subaccount.
    Fills in the same subaccount make one position. The whole request is refused if an
    order cannot fill at all or, with `or_kill`, if it cannot fill in full.
    """
    try:
        fills = [Fill(*given) for given in several(fills, "fills")]
    except TypeError:
        raise Rejected.of(Code.MALFORMED, "A fill is an order, an amount and a margin.") from None
    market = yield from session.turn_at(_symbol_of(_orders(fill.order for fill in fills)))
    entries = [
        wire.Fill(
            fill.order.signed,
            market.amounts.to_wire(fill.amount, "amount"),
            market.costs.to_wire(fill.margin, "margin"),
            fill.subaccount,
        )
        for fill in fills
    ]
    command = wire.FillOrders(entries, or_kill, optional_key(fee_recipient))
    return (yield from _trade(session, market, command))


def sweep_orders(
    session: Session,
    orders: Sequence[SignedOrder],
    amount: Number,
    margin: Number = 0,
    *,
    subaccount: int = 0,
    or_kill: bool = False,
    reduce_only: bool = False,
    fee_recipient: AccountLike | None = None,
) -> Steps[list[Trade]]:
    """Take `amount` contracts from signed orders in turn, and return the trades.

    An order that cannot fill is skipped. `margin` is the collateral for your side. With
    `reduce_only`, the sweep closes the subaccount's position and needs no margin. With
    `or_kill`, the request is refused unless all of `amount` fills.
    """
    orders = _orders(orders)
    market = yield from session.turn_at(_symbol_of(orders))
    command = wire.SweepOrders(
        "sell" if orders[0].terms.side == "buy" else "buy",
        _signed(orders),
        market.amounts.to_wire(amount, "amount"),
        market.costs.to_wire(margin, "margin"),
        subaccount,
        or_kill,
        reduce_only,
        optional_key(fee_recipient),
    )
    return (yield from _trade(session, market, command))


def match_orders(
    session: Session, left: SignedOrder | Sequence[SignedOrder], right: SignedOrder
) -> Steps[list[Trade]]:
    """Trade signed orders with each other, and return the trades.

    `right` trades with `left`, which is one order or several. Each trade is at the left
    order's price. The caller takes no side in the trades and pays nothing, but like any
    sender must have funds somewhere on the network, or a role.
    """
    return (yield from batch_match_orders(session, [(left, right)]))


def batch_match_orders(
    session: Session, matches: Iterable[tuple[SignedOrder | Sequence[SignedOrder], SignedOrder]]
) -> Steps[list[Trade]]:
    """Make several matches of signed orders in one request, and return the trades.

    Each match is `(left, right)`. `right` trades with `left`, which is one order or
    several, at each left order's price. If a match cannot trade, all are refused.
    """
    pairs = [_match(match) for match in several(matches, "matches")]
    market = yield from session.turn_at(_symbol_of([o for left, r in pairs for o in (*left, r)]))
    command = wire.MatchOrders([wire.Match(_signed(left), right.signed) for left, right in pairs])
    return (yield from _trade(session, market, command))


def liquidate(
    session: Session,
    symbol: str,
    position_id: int,
    orders: Sequence[SignedOrder] = (),
    amount: Number | None = None,
) -> Steps[ForcedClose]:
    """Close a position that is below its maintenance margin.

    The position trades with the signed `orders`, or with the book if you give none.
    `amount` is in contracts, and None means the whole position. Any account may call
    this, and gets half of what the owner forfeits: the liquidation fee on a protected
    market, and the whole payout on a classic one. Returns the contracts closed and who
    was paid what.
    """
    market = yield from session.turn_at(symbol)
    command = wire.Liquidate(position_id, _signed(_orders(orders)), _contracts(market, amount))
    done = yield from session.command(market.address, command, PositionLiquidated)
    paid = map(market.costs.read, (done.to_liquidator, done.to_insurance, done.to_owner))
    return ForcedClose(position_id, Decimal(done.contracts), *paid)


def vaporize(
    session: Session,
    symbol: str,
    position_id: int,
    orders: Sequence[SignedOrder] = (),
    amount: Number | None = None,
) -> Steps[ForcedClose]:
    """Close a bankrupt position.

    The position trades with the signed `orders`, then with the book, and the rest is
    closed by deleveraging. `amount` is in contracts, and None means the whole position.
    Any account may call this. Returns the contracts closed and the insurance fund's gain,
    which is negative if the fund paid for a price beyond the index.
    """
    market = yield from session.turn_at(symbol)
    command = wire.Vaporize(position_id, _signed(_orders(orders)), _contracts(market, amount))
    done = yield from session.command(market.address, command, PositionVaporized)
    insured = market.costs.read(done.to_insurance)
    return ForcedClose(position_id, Decimal(done.contracts), Decimal(0), insured)


def _trade(
    session: Session, market: Market, command: wire.FillOrders | wire.SweepOrders | wire.MatchOrders
) -> Steps[list[Trade]]:
    yield from session.join(market, [] if isinstance(command, wire.MatchOrders) else [market.quote])
    fills = yield from session.command(market.address, command, wire.Fills)
    return [Trade.of(market, trade) for trade in fills.trades]


def _orders(orders: Iterable[object]) -> list[SignedOrder]:
    return [instance(order, SignedOrder, "order") for order in several(orders, "signed orders")]


def _match(match: object) -> tuple[list[SignedOrder], SignedOrder]:
    if not isinstance(match, tuple | list) or len(match) != 2:
        raise Rejected.of(Code.MALFORMED, "A match is a pair: the left orders and the right one.")
    left, right = match
    lefts = _orders([left] if isinstance(left, SignedOrder) else left)
    return lefts, instance(right, SignedOrder, "order")


def _symbol_of(orders: Sequence[SignedOrder]) -> str:
    symbols = {order.symbol for order in orders}
    if len(symbols) != 1:
        raise Rejected.of(Code.MALFORMED, "Give at least one signed order, and all of one market.")
    return symbols.pop()


def _signed(orders: Sequence[SignedOrder]) -> list[wire.SignedOrder]:
    return [order.signed for order in orders]


def _contracts(market: Market, amount: Number | None) -> int | None:
    return None if amount is None else market.amounts.to_wire(amount, "amount")
