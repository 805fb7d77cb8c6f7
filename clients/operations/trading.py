"""Placing, changing and cancelling orders."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from tidebook.clients.calls import Steps
from tidebook.clients.errors import Rejected
from tidebook.clients.markets import Market
from tidebook.clients.models import Order, Results
from tidebook.clients.operations.terms import OrderOptions, place_order, tokens_spent
from tidebook.clients.session import Session, ask, expect, market_symbols, milliseconds
from tidebook.messages import addresses, limits
from tidebook.messages import orders as wire
from tidebook.messages.catalog import Reply
from tidebook.messages.codes import Code
from tidebook.messages.markets import GetOpenOrders, OrderPage
from tidebook.messages.orders import Entry, OrderType, Side
from tidebook.messages.outcomes import Refusal
from tidebook.messages.units import Number

OrderId = int | str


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
    """Place an order, and return it as it stands after matching."""
    market = yield from session.turn_at(symbol)
    command = place_order(market, type, side, amount, price, dict(options))
    yield from session.join(market, tokens_spent(market, command.side))
    return _single(market, (yield from session.send(market.address, command, nonce)))


def cancel_order(
    session: Session, id: OrderId | None, symbol: str, *, client_id: str | None = None
) -> Steps[Order]:
    """Cancel by id, or by `client_id` with an id of None."""
    market = yield from session.turn_at(symbol)
    command = wire.CancelOrder(reference(id, client_id))
    return _single(market, (yield from session.send(market.address, command)))


def reduce_order(
    session: Session,
    id: OrderId | None,
    symbol: str,
    amount: Number,
    *,
    client_id: str | None = None,
) -> Steps[Order]:
    """Take `amount` off an order, which keeps its place. All that is left, or more, cancels."""
    market = yield from session.turn_at(symbol)
    command = wire.ReduceOrder(reference(id, client_id), market.amounts.to_wire(amount, "amount"))
    return _single(market, (yield from session.send(market.address, command)))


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
    """Replace an order with a new one of the full `amount`, at the back of the queue."""
    market = yield from session.turn_at(symbol)
    atoms, wire_price = market.amounts.to_wire(amount, "amount"), market.wire_price(price)
    try:
        command = wire.ReplaceOrder(reference(id, client_id), atoms, wire_price, new_client_id)
    except ValueError as error:
        raise Rejected.of(Code.MALFORMED, f"The new client id is not usable: {error}.") from None
    yield from session.join(market, tokens_spent(market, "sell"))
    return _single(market, (yield from session.send(market.address, command)))


def create_orders(
    session: Session, orders: Iterable[Mapping[str, Any]], *, cancel: Iterable[Order] = ()
) -> Steps[Results]:
    """Place a list under one signature per market, after cancelling the orders in `cancel`.

    Each mapping has `create_order`'s arguments. The results of the cancels come first. A revert
    shows as the same `Rejected` for every entry of its market.
    """
    entries: list[tuple[str, Entry | Mapping[str, Any]]] = [
        (order.symbol, wire.CancelOrder(order.id)) for order in cancel
    ]
    entries += [(order.get("symbol", ""), order) for order in orders]
    return (yield from _run_list(session, entries))


def cancel_orders(
    session: Session, ids: Iterable[OrderId], symbol: str, *, client_ids: Iterable[str] = ()
) -> Steps[Results]:
    """Cancel a list under one signature."""
    references = [reference(id, None) for id in ids] + [reference(None, id) for id in client_ids]
    return (yield from _run_list(session, [(symbol, wire.CancelOrder(r)) for r in references]))


def cancel_all_orders(session: Session, symbol: str | None = None) -> Steps[list[Order]]:
    """Cancel the account's orders on one market, or on every market where it has any."""
    canceled = []
    symbols = [symbol] if symbol else (yield from _symbols_with_orders(session))
    for name in symbols:
        market = yield from session.turn_at(name)
        reply = yield from session.command(market.address, wire.CancelAll(), wire.Results)
        canceled += [_single(market, result) for result in reply.results]
    return canceled


def cancel_all_orders_after(session: Session, timeout: Number, symbol: str) -> Steps[int | None]:
    """Arm the dead-man switch for `timeout` seconds; 0 turns it off. Returns its due time."""
    market = yield from session.turn_at(symbol)
    command = wire.SetDeadManSwitch(milliseconds(timeout, "timeout"))
    armed = yield from session.command(market.address, command, wire.DeadManSwitchSet)
    return armed.fires_at_ms or None


def reference(id: OrderId | None, client_id: str | None) -> int | str:
    if id is None and client_id:
        return str(client_id)
    digits = str(id)
    if client_id is None and digits.isascii() and digits.isdigit() and len(digits) < 19:
        return int(digits)
    raise Rejected.of(Code.MALFORMED, "Give an order's numeric id, or None and its client_id.")


def _symbols_with_orders(session: Session) -> Steps[list[str]]:
    symbols = []
    for symbol in (yield from market_symbols()):
        query = GetOpenOrders(session.account, limit=1)
        if (yield from ask(addresses.market(symbol), query, OrderPage)).orders:
            symbols.append(symbol)
    return symbols


def _run_list(
    session: Session, entries: list[tuple[str, Entry | Mapping[str, Any]]]
) -> Steps[Results]:
    by_symbol: dict[str, list[int]] = {}
    for place, (symbol, _) in enumerate(entries):
        by_symbol.setdefault(symbol, []).append(place)
    if any(len(places) > limits.MAX_LIST_ENTRIES for places in by_symbol.values()):
        detail = f"A list has at most {limits.MAX_LIST_ENTRIES} entries per market. Split it."
        raise Rejected.of(Code.MALFORMED, detail)
    found: dict[int, Order | Rejected] = {}
    for symbol, places in by_symbol.items():
        try:
            part = yield from _run_part(session, symbol, [entries[place][1] for place in places])
        except Rejected as revert:
            part = [revert] * len(places)
        found.update(zip(places, part, strict=True))
    results = Results(found[place] for place in range(len(entries)))
    results.atomic = len(by_symbol) <= 1
    return results


def _run_part(
    session: Session, symbol: str, entries: list[Entry | Mapping[str, Any]]
) -> Steps[list[Order | Rejected]]:
    market = yield from session.turn_at(symbol)
    built = [_entry(market, entry) if isinstance(entry, Mapping) else entry for entry in entries]
    sendable = [entry for entry in built if not isinstance(entry, Rejected)]
    for side in sorted({entry.side for entry in sendable if isinstance(entry, wire.PlaceOrder)}):
        yield from session.join(market, tokens_spent(market, side))
    reply = wire.Results([])
    if sendable:
        reply = yield from session.command(market.address, wire.Batch(sendable), wire.Results)
    answers = iter(reply.results)
    return [e if isinstance(e, Rejected) else _result(market, next(answers)) for e in built]


def _entry(market: Market, order: Mapping[str, Any]) -> Entry | Rejected:
    """ccxt's `params` is accepted for the options."""
    given = {**order, **order.get("params", {}), "symbol": None, "params": None}
    type, side, amount, price = (
        given.pop(key, None) for key in ("type", "side", "amount", "price")
    )
    try:
        return place_order(market, type, side, amount, price, given)
    except Rejected as rejected:
        return rejected


def _result(market: Market, reply: Reply) -> Order | Rejected:
    if isinstance(reply, wire.CancelRejected):
        return Rejected.of(reply.code)
    if isinstance(reply, Refusal):
        return Rejected.by(reply)
    order = expect(reply, wire.OrderChanged)
    if order.status == "rejected" and order.reason is not None:
        return Rejected.of(order.reason)
    return Order.of(market, order)


def _single(market: Market, reply: Reply) -> Order:
    result = _result(market, reply)
    if isinstance(result, Rejected):
        raise result
    return result
