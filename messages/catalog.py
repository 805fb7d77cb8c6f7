"""Every command, query, reply and event, and the decoders for what a node sends."""

from typing import Final, TypeAlias

from tidebook.messages.auctions import AuctionCommand, AuctionEvent, AuctionInfo, GetAuction
from tidebook.messages.codec import Decoder
from tidebook.messages.factory import FactoryCommand, FactoryEvent, FactoryQuery, FactoryReply
from tidebook.messages.history import HistoryQuery, HistoryReply
from tidebook.messages.markets import MarketCommand, MarketEvent, MarketQuery, MarketReply
from tidebook.messages.nodes import NodeQuery, NodeReply
from tidebook.messages.oracle import GetIndex, IndexSet, OracleCommand, OracleEvent
from tidebook.messages.orders import OrderCommand, OrderEvent, OrderReply
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.perpetuals import (
    PerpetualCommand,
    PerpetualEvent,
    PerpetualQuery,
    PerpetualReply,
)
from tidebook.messages.signed_orders import (
    GetOrderStates,
    SignedOrderCommand,
    SignedOrderEvent,
    SignedOrderReply,
)
from tidebook.messages.tokens import TokenCommand, TokenEvent, TokenQuery, TokenReply

Command: TypeAlias = (
    OrderCommand
    | MarketCommand
    | AuctionCommand
    | PerpetualCommand
    | SignedOrderCommand
    | TokenCommand
    | FactoryCommand
    | OracleCommand
)
Query: TypeAlias = (
    MarketQuery
    | GetAuction
    | PerpetualQuery
    | GetOrderStates
    | TokenQuery
    | FactoryQuery
    | GetIndex
    | HistoryQuery
    | NodeQuery
)
Reply: TypeAlias = (
    Done
    | Refusal
    | OrderReply
    | MarketReply
    | AuctionInfo
    | PerpetualReply
    | SignedOrderReply
    | TokenReply
    | FactoryReply
    | IndexSet
    | HistoryReply
    | NodeReply
)
Event: TypeAlias = (
    OrderEvent
    | MarketEvent
    | AuctionEvent
    | PerpetualEvent
    | SignedOrderEvent
    | TokenEvent
    | FactoryEvent
    | OracleEvent
)

REPLY: Final = Decoder[Reply](Reply, trusted=True)
EVENTS: Final = Decoder[list[Event]](list[Event], trusted=True)
