"""What a feeder tells whoever runs it."""

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple, TypeAlias


class Priced(NamedTuple):
    """The Oracle has taken this price."""

    symbol: str
    price: Decimal


class Failed(NamedTuple):
    """`problem` never holds a URL or an API key. `retry_in_s` is None after the last try."""

    symbol: str
    problem: str
    retry_in_s: float | None


Report: TypeAlias = Callable[[Priced | Failed], None]
