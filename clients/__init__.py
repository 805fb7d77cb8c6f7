"""The client library, and the programs that are built on it.

What is exported here is the library's whole public surface. Its source is in `library/`, and
`files/` reads and writes data files. Every other folder is an application, such as the dashboard
or a server for another exchange's API. The library imports none of them.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from tidebook.clients._released import MOVED as _MOVED
from tidebook.clients.library.async_client import AsyncClient
from tidebook.clients.library.calls import Prepared
from tidebook.clients.library.client import Client
from tidebook.clients.library.errors import OutcomeUnknown, Rejected
from tidebook.clients.library.operations.signed_orders import Fill, SignedOrder
from tidebook.clients.library.results.markets import Market
from tidebook.clients.library.results.models import (
    Balance,
    Candle,
    FundingRate,
    Order,
    OrderBook,
    Position,
    Results,
    Ticker,
    Trade,
)
from tidebook.messages.errors import TidebookError
from tidebook.messages.key_files import read_key
from tidebook.messages.keys import Key

__all__ = [
    "AsyncClient",
    "Balance",
    "Candle",
    "Client",
    "Fill",
    "FundingRate",
    "Key",
    "Market",
    "Order",
    "OrderBook",
    "OutcomeUnknown",
    "Position",
    "Prepared",
    "Rejected",
    "Results",
    "SignedOrder",
    "Ticker",
    "TidebookError",
    "Trade",
    "read_key",
]

sys.meta_path.append(_MOVED)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """A moved module was also an attribute of this package, as in `clients.errors.Rejected`."""
        if _MOVED.find_spec(f"{__name__}.{name}") is None:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}.{name}")
