"""Recognises the requests that only close positions, which pass where new orders do not."""

from tidebook.actors.market.open_orders import OpenOrders
from tidebook.actors.perpetual.margin import is_reduce_only
from tidebook.messages.catalog import Command
from tidebook.messages.codec import Decoder, Malformed
from tidebook.messages.orders import CLOSING_KINDS, Batch, Entry, PlaceOrder, ReplaceOrder
from tidebook.messages.signed_orders import (
    FillOrders,
    MatchOrders,
    OrderTerms,
    SignedOrder,
    SweepOrders,
)

_TERMS = Decoder[OrderTerms](OrderTerms)


def only_reduces(orders: OpenOrders, account: bytes, command: Command) -> bool:
    """Off the book as on it, the other side of a close may open a position."""
    if isinstance(command, (PlaceOrder, ReplaceOrder)):
        return _entry_reduces(orders, account, command)
    if isinstance(command, Batch):
        return all(_entry_reduces(orders, account, entry) for entry in command.entries)
    if isinstance(command, FillOrders):
        return all(_closes(fill.order) for fill in command.fills)
    if isinstance(command, SweepOrders):
        return command.reduce_only or all(map(_closes, command.orders))
    if isinstance(command, MatchOrders):
        return all(_closes(m.right) or all(map(_closes, m.left)) for m in command.matches)
    return False


def terms_in(signed: SignedOrder) -> OrderTerms | None:
    """None if they cannot be read. The signature is not checked."""
    try:
        return _TERMS.decode(signed.terms)
    except Malformed:
        return None


def _entry_reduces(orders: OpenOrders, account: bytes, entry: Entry) -> bool:
    if isinstance(entry, ReplaceOrder):
        old = orders.find(account, entry.order)
        return old is not None and is_reduce_only(old.options)
    return not isinstance(entry, PlaceOrder) or is_reduce_only(entry.options)


def _closes(signed: SignedOrder) -> bool:
    terms = terms_in(signed)
    return terms is not None and terms.kind in CLOSING_KINDS
