"""Turns an order as a caller writes it into the command that places it."""

from typing import Any, TypedDict, get_args
from uuid import UUID

from tidebook.clients.library.arguments import word
from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.operations.session import AccountLike, milliseconds, optional_key
from tidebook.clients.library.results.markets import RATES, Market
from tidebook.messages.codes import Code
from tidebook.messages.orders import (
    BookName,
    MarginOptions,
    OrderKind,
    OrderType,
    PlaceOrder,
    SelfTradeMode,
    Side,
    SpotOptions,
    TimeInForce,
)
from tidebook.messages.text.wording import plain_name, suggestion
from tidebook.messages.units import Number


class CommonOptions(TypedDict, total=False):
    time_in_force: TimeInForce
    stp: SelfTradeMode
    client_id: str | None
    source: str | None
    expires_in: Number | None
    """In seconds from when the market takes the order."""
    expires_at: int | None
    """In Unix milliseconds."""


class PairOptions(TypedDict, total=False):
    quote_amount: Number | None
    best_level_only: bool
    max_fills: int | None
    min_receive: Number | None
    book: BookName
    external_funds: bool
    router_fee: Number | None
    max_fee: Number | None
    max_gas_fee: Number | None


class PerpetualOptions(TypedDict, total=False):
    margin: Number | None
    leverage: Number | None
    reduce_only: bool
    subaccount: int
    kind: OrderKind
    trigger_price: Number | None
    fee_recipient: AccountLike | None


class OrderOptions(CommonOptions, PairOptions, PerpetualOptions, total=False):
    pass


def place_order(
    market: Market,
    type: OrderType,
    side: Side,
    amount: Number | None,
    price: Number | None,
    options: dict[str, Any],
) -> PlaceOrder:
    given = {name: value for name, value in options.items() if value is not None}
    own = PairOptions if market.type == "spot" else PerpetualOptions
    special = {name: given.pop(name) for name in own.__annotations__ if name in given}
    for name, value in given.items():
        if name not in CommonOptions.__annotations__ and value is not False:
            raise _no_such_option(market, str(name), own)
    extras: SpotOptions | MarginOptions | None = None
    if special:
        spot = market.type == "spot"
        extras = _spot_options(market, side, special) if spot else margin_options(market, special)
    expires_in = given.get("expires_in")
    try:
        return PlaceOrder(
            word(side, get_args(Side), "side"),
            word(type, get_args(OrderType), "type"),
            0 if amount is None else market.amounts.to_wire(amount, "amount"),
            market.optional_price(price),
            word(given.get("time_in_force", "GTC"), get_args(TimeInForce), "time_in_force"),
            word(given.get("stp", "cancel_taker"), get_args(SelfTradeMode), "stp"),
            label(given.get("client_id", ""), "client id"),
            extras,
            label(given.get("source", ""), "source"),
            None if expires_in is None else milliseconds(expires_in, "expiry", Code.BAD_EXPIRY),
            given.get("expires_at"),
        )
    except ValueError as error:
        raise Rejected.of(
            Code.MALFORMED, f"The client id or source is not usable: {error}."
        ) from None


def margin_options(market: Market, given: dict[str, Any]) -> MarginOptions:
    margin, leverage = given.get("margin"), given.get("leverage")
    return MarginOptions(
        None if margin is None else market.costs.to_wire(margin, "margin"),
        None if leverage is None else _positive(RATES.to_wire(leverage, "leverage"), "leverage"),
        given.get("reduce_only", False),
        given.get("subaccount", 0),
        word(given.get("kind", "limit"), get_args(OrderKind), "kind"),
        market.optional_price(given.get("trigger_price"), "trigger price"),
        optional_key(given.get("fee_recipient")),
    )


def tokens_spent(market: Market, side: str) -> list[str]:
    """A seller may owe a storage deposit or gas, in the quote token."""
    return (
        [market.base, market.quote] if side == "sell" and market.type == "spot" else [market.quote]
    )


def label(value: object, name: str) -> str:
    """A client id or a source. People also number their orders, or give them UUIDs."""
    if isinstance(value, bool) or not isinstance(value, str | int | UUID):
        raise Rejected.of(Code.MALFORMED, f"The {name} is text, not {type(value).__name__}.")
    return str(value)


def _no_such_option(market: Market, name: str, own: type) -> Rejected:
    advice = suggestion(name, [*CommonOptions.__annotations__, *own.__annotations__])
    if plain_name(name) in ("post_only", "postonly"):
        advice = 'Use time_in_force="PO".'
    detail = f"An order on {market.symbol} has no option {name:.80}. {advice}"
    return Rejected.of(Code.MALFORMED, detail)


def _spot_options(market: Market, side: str, given: dict[str, Any]) -> SpotOptions:
    max_fee, max_gas_fee = given.get("max_fee"), given.get("max_gas_fee")
    quote_amount = market.costs.to_wire(given.get("quote_amount", 0), "quote amount")
    return SpotOptions(
        _positive(quote_amount, "quote amount") if "quote_amount" in given else 0,
        given.get("best_level_only", False),
        _positive(given["max_fills"], "max_fills") if "max_fills" in given else 0,
        market.received(str(side).lower()).to_wire(given.get("min_receive", 0), "min_receive"),
        word(given.get("book", "ecosystem"), get_args(BookName), "book"),
        given.get("external_funds", False),
        RATES.to_wire(given.get("router_fee", 0), "router fee"),
        None if max_fee is None else RATES.to_wire(max_fee, "fee ceiling"),
        None if max_gas_fee is None else market.costs.to_wire(max_gas_fee, "gas ceiling"),
    )


def _positive(value: int, name: str) -> int:
    """On the wire, a zero would turn the cap off."""
    if value == 0:
        raise Rejected.of(Code.BAD_PARAMETER, f"The {name} must be above zero.")
    return value
