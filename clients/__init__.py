"""The client library. What is exported here is its whole public surface."""

from tidebook.clients.async_client import AsyncClient
from tidebook.clients.calls import Prepared
from tidebook.clients.client import Client
from tidebook.clients.errors import OutcomeUnknown, Rejected
from tidebook.clients.key_files import read_key
from tidebook.clients.keys import Key
from tidebook.clients.markets import Market
from tidebook.clients.models import (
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
from tidebook.clients.operations.signed_orders import Fill, SignedOrder
from tidebook.messages.errors import TidebookError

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
