"""What the page asks for: to watch a market, and to place and cancel orders."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from tidebook.clients import AsyncClient, Order
from tidebook.clients.dashboard.hub import Topic
from tidebook.clients.library.operations.terms import OrderOptions
from tidebook.messages import limits
from tidebook.messages.orders import OrderType, Side, TimeInForce

Symbol = Annotated[str, Meta(max_length=limits.MAX_TEXT_BYTES)]


class Watch(Struct, forbid_unknown_fields=True):
    symbol: Symbol = ""
    timeframe: Literal["1s", "5s", "15s", "1m", "5m", "15m", "1h", "1d"] = "1m"

    def topics(self) -> set[Topic]:
        topics = {Topic(name) for name in ("markets", "account", "risk", "network")}
        if self.symbol:
            topics |= {Topic(name, self.symbol) for name in ("book", "trades", "history")}
            topics.add(Topic("candles", self.symbol, self.timeframe))
        return topics


class Place(Struct, forbid_unknown_fields=True):
    """Numbers are strings, since a browser's own have already been rounded."""

    symbol: Symbol
    type: OrderType
    side: Side
    amount: str
    price: str | None = None
    time_in_force: TimeInForce = "GTC"
    leverage: str | None = None
    reduce_only: bool = False
    subaccount: Annotated[int, Meta(ge=0, le=limits.MAX_SUBACCOUNT)] | None = None
    client_id: str | None = None

    async def run(self, client: AsyncClient) -> Order:
        options: OrderOptions = {"subaccount": self.subaccount} if self.subaccount else {}
        options |= {
            "time_in_force": self.time_in_force,
            "leverage": self.leverage,
            "reduce_only": self.reduce_only,
            "client_id": self.client_id,
            "source": "dashboard",
        }
        return await client.create_order(
            self.symbol, self.type, self.side, self.amount, self.price, **options
        )


class Cancel(Struct, forbid_unknown_fields=True):
    symbol: Symbol
    id: int

    async def run(self, client: AsyncClient) -> Order:
        return await client.cancel_order(self.id, self.symbol)
