"""Checks on what a caller passes. Whatever is not usable is refused as `Rejected`."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from tidebook.clients.library.errors import Rejected
from tidebook.messages import addresses, limits
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code

T = TypeVar("T")
W = TypeVar("W", bound=str)


def symbol_text(symbol: object) -> str:
    if not isinstance(symbol, str) or not symbol.isascii() or len(symbol) > limits.MAX_TEXT_BYTES:
        raise Rejected.of(Code.UNKNOWN_SYMBOL, f"{symbol!r:.80} is not a symbol.")
    return symbol


def market_address(symbol: object) -> str:
    return addresses.market(symbol_text(symbol))


def word(value: object, choices: tuple[W, ...], name: str) -> W:
    """In any case of letters."""
    if isinstance(value, str):
        for choice in choices:
            if value.casefold() == choice.casefold():
                return choice
    detail = f"The {name} is one of {', '.join(choices)}; not {value!r:.80}."
    raise Rejected.of(Code.MALFORMED, detail)


def count(value: object, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value < 2**63:
        raise Rejected.of(Code.MALFORMED, f"The {name} is a whole number from {least}.")
    return value


def instance(value: object, kind: type[T], name: str) -> T:
    if not isinstance(value, kind):
        detail = f"The {name} must be of type {kind.__name__}, not {type(value).__name__}."
        raise Rejected.of(Code.MALFORMED, detail)
    return value


def several(values: Iterable[T], name: str) -> list[T]:
    return list(iterable(values, name))


def iterable(values: Iterable[T], name: str) -> Iterable[T]:
    """A string does not count: the id "12" is not the ids 1 and 2."""
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise Rejected.of(Code.MALFORMED, f"Give the {name} as a list.")
    return values


def encoded(message: object) -> bytes:
    try:
        return encode(message)
    except (TypeError, ValueError) as error:
        raise Rejected.of(Code.MALFORMED, f"An argument cannot be sent: {error}.") from None
