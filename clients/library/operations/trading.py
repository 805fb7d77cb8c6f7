"""Placing, changing and cancelling orders."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias, Unpack

from tidebook.clients.library.arguments import (
    encoded,
    instance,
    market_address,
    several,
    symbol_text,
)
from tidebook.clients.library.calls import Steps, Turn
from tidebook.clients.library.connection.queries import ask, expect
from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.operations.rejections import Facts, facts_for, rejection
from tidebook.clients.library.operations.session import Session, listings, milliseconds
from tidebook.clients.library.operations.terms import OrderOptions, label, place_order, tokens_spent
from tidebook.clients.library.results.markets import Market
from tidebook.clients.library.results.models import Order, Results
from tidebook.messages import addresses, limits
from tidebook.messages import orders as wire
from tidebook.messages.catalog import Reply
from tidebook.messages.codec import Decoder, Malformed
from tidebook.messages.codes import Code
from tidebook.messages.markets import GetOpenOrders, OrderPage, PerpetualSpec
from tidebook.messages.orders import Entry, OrderType, Side
from tidebook.messages.outcomes import Refusal
from tidebook.messages.units import Number

OrderId = int | str
Builder: TypeAlias = Callable[[Market], Entry]
"""Makes one entry of a list, or raises `Rejected`."""

_ENTRY = Decoder[Entry](Entry)
_NOT_A_MAPPING = object()
_CANNOT_CANCEL = ("INSUFFICIENT_FUNDS", "NOT_AUTHORIZED")
"""Refusals that are no failure of cancelling everywhere, at a market with no open order."""


def create_order(
    session: Session,
    symbol: str,
    type: OrderType,
    side: Side,
    amount: Number | None,
    price: Number | None = None,
    *,
    nonce: int | None = None,
    **options: Unpack[OrderOptions],
) -> Steps[Order]:
    """Place an order, and return it as it stands after matching.

    `type` is "limit" or "market", and `side` is "buy" or "sell". On a pair, `amount` is
    in the base token. On a perpetual, it is in contracts, and `price` is per unit of the
    underlying. A market order's `price` is optional, and is the worst that it accepts.
    Raises `Rejected` if the order is rejected or the request is refused.

    Common options:
        time_in_force: "GTC" (default), "IOC", "FOK" or "PO" (post-only).
        stp: "cancel_taker" (default), "cancel_maker", "cancel_both" or "none".
        client_id: Your own id for the order, of up to 64 bytes.
        source: Text of up to 64 bytes, which every report of the order repeats.
        expires_in: Seconds from when the market takes the order until it expires.
        expires_at: When the order expires, in Unix milliseconds.
        nonce: The number that `raise_nonce` cancels by. By default, the nonce floor.

    Options on a pair:
        quote_amount: A cap on the cost before fees. With it, `amount` may be None.
        best_level_only: If true, all fills are at one price.
        max_fills: The most fills that the order may make, from 1 to 255.
        min_receive: The least that the immediate fills must bring, after fees.
        max_fee: The highest fee rate to accept, such as "0.002".
        max_gas_fee: The highest gas fee per fill to accept, in the quote token.
        book: "ecosystem" (default) or "router".
        router_fee: The rate that the router earns. The client needs a `router` key.
        external_funds: If true, trade straight from the wallet. Needs a router.

    Options on a perpetual:
        margin: The collateral that backs the order. Give this or `leverage`.
        leverage: Sets the margin instead. With neither option, the leverage is 1.
        reduce_only: If true, the order can only close contracts.
        subaccount: The subaccount whose position is traded. By default, 0.
        kind: "limit" (default), "close", or a stop order such as "stop_loss".
        trigger_price: The index price at which a stop order fires.
        fee_recipient: The account that gets the relayer's share of the fee.
    """
    market = yield from session.turn_at(symbol)
    command = place_order(market, type, side, amount, price, dict(options))
    yield from session.join(market, tokens_spent(market, command.side))
    return (yield from _single(market, (yield from session.send(market.address, command, nonce))))


def cancel_order(
    session: Session, id: OrderId | None, symbol: str, *, client_id: str | None = None
) -> Steps[Order]:
    """Cancel an open order, and return it.

    To name the order by its `client_id`, pass None as `id`.
    """
    market = yield from session.turn_at(symbol)
    command = wire.CancelOrder(reference(id, client_id))
    return (yield from _single(market, (yield from session.send(market.address, command))))


def reduce_order(
    session: Session,
    id: OrderId | None,
    symbol: str,
    amount: Number,
    *,
    client_id: str | None = None,
) -> Steps[Order]:
    """Take `amount` off an open order, which keeps its place in the queue.

    Returns the order. Taking off all that is left, or more, cancels it. To name the order
    by its `client_id`, pass None as `id`.
    """
    market = yield from session.turn_at(symbol)
    command = wire.ReduceOrder(reference(id, client_id), market.amounts.to_wire(amount, "amount"))
    return (yield from _single(market, (yield from session.send(market.address, command))))


def edit_order(
    session: Session,
    id: OrderId | None,
    symbol: str,
    amount: Number,
    price: Number,
    *,
    client_id: str | None = None,
    new_client_id: str | None = None,
) -> Steps[Order]:
    """Replace an open order with a new one, and return the new order.

    The new order has a new id and the full `amount`, and joins the back of the queue. It
    keeps the old client id unless you give `new_client_id`. If this raises `Rejected`, the
    old order stays as it was. To name the old order by its `client_id`, pass None as `id`.
    """
    market = yield from session.turn_at(symbol)
    atoms, wire_price = market.amounts.to_wire(amount, "amount"), market.wire_price(price)
    renamed = None if new_client_id is None else label(new_client_id, "new client id")
    try:
        command = wire.ReplaceOrder(reference(id, client_id), atoms, wire_price, renamed)
    except ValueError as error:
        raise Rejected.of(Code.MALFORMED, f"The new client id is not usable: {error}.") from None
    yield from session.join(market, tokens_spent(market, "sell"))
    return (yield from _single(market, (yield from session.send(market.address, command))))


def create_orders(
    session: Session, orders: Iterable[Mapping[str, Any]], *, cancel: Iterable[Order] = ()
) -> Steps[Results]:
    """Cancel the orders in `cancel`, then place a list of new orders.

    Each mapping in `orders` holds the arguments of `create_order`, except `nonce`.
    Returns an `Order` or a `Rejected` for each entry, with the cancels first.

    The entries for one market, up to 500, go in one request under one signature. If that
    request is refused, each of its entries shows the same `Rejected`.
    """
    old = [instance(order, Order, "order to cancel") for order in several(cancel, "cancels")]
    entries: list[tuple[object, Builder]] = [(o.symbol, partial(_cancel, o.id, None)) for o in old]
    for order in several(orders, "orders"):
        symbol = order.get("symbol") if isinstance(order, Mapping) else _NOT_A_MAPPING
        entries.append((symbol, partial(_place, order)))
    return (yield from _run_list(session, entries))


def cancel_orders(
    session: Session, ids: Iterable[OrderId], symbol: str, *, client_ids: Iterable[str] = ()
) -> Steps[Results]:
    """Cancel up to 500 orders on one market, in one request under one signature.

    Returns an `Order` or a `Rejected` for each of `ids`, then for each of `client_ids`.
    """
    cancels = [partial(_cancel, id, None) for id in several(ids, "ids")]
    cancels += [partial(_cancel, None, id) for id in several(client_ids, "client ids")]
    return (yield from _run_list(session, [(symbol, cancel) for cancel in cancels]))


def cancel_all_orders(session: Session, symbol: str | None = None) -> Steps[list[Order]]:
    """Cancel all of the account's orders on one market, and return them.

    On a perpetual, this also ends the account's signed orders, which are not returned.

    Without `symbol`, this covers every market. If one refuses, the client goes on with the
    others and raises that refusal at the end.
    """
    if symbol is not None:
        return (yield from _cancel_all(session, symbol))
    account, canceled, refusals = session.account, [], []
    for listing in (yield from listings()).listings:
        if not addresses.is_market(listing.address):
            continue
        name = listing.spec.symbol
        try:
            market = yield from session.turn_at(name)
            if (yield from ask(market.address, GetOpenOrders(account, limit=1), OrderPage)).orders:
                canceled += yield from _cancel_all(session, name)
            elif listing.listed and isinstance(listing.spec, PerpetualSpec):
                canceled += yield from _end_signed_orders(session, name)
        except Rejected as refusal:
            refusals.append(Rejected(refusal.code, f"{name}: {refusal.message}"))
    if refusals:
        raise refusals[0]
    return canceled


def cancel_all_orders_after(session: Session, symbol: str, *, seconds: Number) -> Steps[int | None]:
    """Arm the dead-man switch, which cancels the account's orders on one market.

    The switch fires after `seconds`, unless you call this method again before then. On a
    perpetual, it also ends the account's signed orders.

    Returns the time at which it will fire, in Unix milliseconds. `seconds=0` turns the
    switch off and returns None. You must pass `seconds` by name, because ccxt's method of
    the same name takes milliseconds.
    """
    market = yield from session.turn_at(symbol)
    command = wire.SetDeadManSwitch(milliseconds(seconds, "timeout"))
    armed = yield from session.command(market.address, command, wire.DeadManSwitchSet)
    return armed.fires_at_ms or None


def reference(id: OrderId | None, client_id: str | None) -> int | str:
    if id is None and client_id not in (None, ""):
        return label(client_id, "client id")
    digits = str(id)
    if client_id is None and digits.isascii() and digits.isdigit() and len(digits) < 19:
        return int(digits)
    raise Rejected.of(Code.MALFORMED, "Give an order's numeric id, or None and its client_id.")


def _cancel_all(session: Session, symbol: str) -> Steps[list[Order]]:
    market = yield from session.turn_at(symbol)
    reply = yield from session.command(market.address, wire.CancelAll(), wire.Results)
    return [Order.of(market, expect(result, wire.OrderChanged)) for result in reply.results]


def _end_signed_orders(session: Session, symbol: str) -> Steps[list[Order]]:
    """No market knows whether the account has signed any."""
    try:
        return (yield from _cancel_all(session, symbol))
    except Rejected as refusal:
        if refusal.code not in _CANNOT_CANCEL:
            raise
        return []


def _run_list(session: Session, entries: list[tuple[object, Builder]]) -> Steps[Results]:
    by_symbol: dict[str, list[int]] = {}
    found: dict[int, Order | Rejected] = {}
    for place, (symbol, _) in enumerate(entries):
        try:
            if symbol is _NOT_A_MAPPING:
                raise Rejected.of(Code.MALFORMED, "An order is a dict of create_order's arguments.")
            by_symbol.setdefault(symbol_text(symbol), []).append(place)
        except Rejected as rejected:
            found[place] = rejected
    if any(len(places) > limits.MAX_LIST_ENTRIES for places in by_symbol.values()):
        detail = f"A list has at most {limits.MAX_LIST_ENTRIES} entries per market. Split it."
        raise Rejected.of(Code.MALFORMED, detail)
    if targets := tuple(map(market_address, by_symbol)):
        yield Turn(targets[0], targets[1:])
    for symbol, places in by_symbol.items():
        try:
            part = yield from _run_part(session, symbol, [entries[place][1] for place in places])
        except Rejected as refusal:
            part = [refusal] * len(places)
        found.update(zip(places, part, strict=True))
    results = Results(found[place] for place in range(len(entries)))
    results.atomic = len(by_symbol) <= 1
    return results


def _run_part(
    session: Session, symbol: str, builders: list[Builder]
) -> Steps[list[Order | Rejected]]:
    market = yield from session.turn_at(symbol)
    built = [_entry(market, builder) for builder in builders]
    sendable = [entry for entry in built if not isinstance(entry, Rejected)]
    for side in sorted({entry.side for entry in sendable if isinstance(entry, wire.PlaceOrder)}):
        yield from session.join(market, tokens_spent(market, side))
    reply = wire.Results([])
    if sendable:
        reply = yield from session.command(market.address, wire.Batch(sendable), wire.Results)
    answers, facts = iter(reply.results), (yield from facts_for(market, reply.results))
    return [e if isinstance(e, Rejected) else _result(facts, next(answers)) for e in built]


def _entry(market: Market, builder: Builder) -> Entry | Rejected:
    """Checked as the node would, which can only refuse the whole list for a malformed entry."""
    try:
        return _ENTRY.decode(encoded(builder(market)))
    except Malformed as error:
        return Rejected.of(Code.MALFORMED, str(error))
    except Rejected as rejected:
        return rejected


def _cancel(id: OrderId | None, client_id: str | None, market: Market) -> Entry:
    return wire.CancelOrder(reference(id, client_id))


def _place(order: Mapping[str, Any], market: Market) -> Entry:
    """ccxt's `params` is accepted for the options."""
    params = order.get("params") or {}
    if not isinstance(params, Mapping):
        raise Rejected.of(Code.MALFORMED, "An order's params are a mapping of its options.")
    given = {**order, **params, "symbol": None, "params": None}
    type, side, amount, price = (
        given.pop(key, None) for key in ("type", "side", "amount", "price")
    )
    return place_order(market, type, side, amount, price, given)


def _result(facts: Facts, reply: Reply) -> Order | Rejected:
    if isinstance(reply, wire.CancelRejected):
        return Rejected.of(reply.code)
    if isinstance(reply, Refusal):
        return Rejected.by(reply)
    order = expect(reply, wire.OrderChanged)
    if order.status == "rejected" and order.reason is not None:
        return rejection(facts.market, order, order.reason, facts.index)
    return Order.of(facts.market, order)


def _single(market: Market, reply: Reply) -> Steps[Order]:
    result = _result((yield from facts_for(market, [reply])), reply)
    if isinstance(result, Rejected):
        raise result
    return result
