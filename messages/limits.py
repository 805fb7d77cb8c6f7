"""Every limit of the exchange. Each is checked before the work that it bounds."""

from typing import Final

MAX_AMOUNT: Final = 2**128 - 1
"""The largest amount, price or cost in a request, and the largest supply of a token."""

MAX_DECIMALS: Final = 36
"""The most decimals of a token or a price."""

MAX_FRAME_BYTES: Final = 256 * 1024
"""The size of one frame from a client."""

MAX_TEXT_BYTES: Final = 64
"""The length of a client id, an order's source or a symbol, in UTF-8."""

MAX_LIST_ENTRIES: Final = 500
"""Orders, cancels or prices in one request."""

MAX_PAGE_ROWS: Final = 1_000
"""Rows in the answer to one query."""

DEFAULT_OPEN_ORDERS: Final = 10_000
"""Open orders per account and market, unless the market sets another number."""

MAX_OPEN_ORDERS: Final = 10_000_000
"""The most open orders per account that a market may allow."""

DEFAULT_FILLS: Final = 100
"""Fills per order, unless the market sets another number."""

MAX_FILLS: Final = 10_000
"""The most fills per order that a market may allow, and the most in one `MatchAuction`."""

MAX_ORDER_FILLS: Final = 255
"""The highest fill cap that an order may ask for."""

# These two are not final, or compiled code would build them in and no test could make them small.
MAX_STEPS_PER_REQUEST: int = 12_000
"""Fills, attempts to fill and cancels, undone ones included, for one request or one fired order."""

STEPS_PER_SLICE: int = 200
"""Steps after which a market leaves the rest of its backlog to a later message."""

MAX_REDUCE_ONLY_ORDERS: Final = 200
"""Open reduce-only orders of one position."""

MAX_WAITING_TRIGGERS: Final = 1_000
"""Orders of one account at one market that wait off the book."""

MAX_IMPACT_LEVELS: Final = 1_000
"""Price levels that one sample of the funding premium reads."""

MAX_PARKED_REQUESTS: Final = 2_000
"""Pending requests of one account at one market, which wait for a deposit or a backlog."""

MAX_DEPOSITS_PER_REQUEST: Final = 3
"""Times that one request may draw on the wallet, if the funds that it needs keep growing."""

MAX_SUBACCOUNT: Final = 65_535
"""The highest subaccount number."""

MAX_SIGNER_KEYS: Final = 32
"""Signer keys bound to one account."""

MAX_ALLOWANCES: Final = 1_000
"""Spenders that one wallet approves."""

MAX_ACTORS: Final = 1_000
"""Tokens and markets in one network."""

MAX_REQUEST_AGE_MS: Final = 60_000
"""How old a request may be."""

MAX_REQUEST_LEAD_MS: Final = 1_000
"""How far ahead of the node's clock a request or a price may be dated."""

MAX_DURATION_MS: Final = 100 * 365 * 86_400_000
"""The longest span of time in a message, and the most time travel in total."""

MAX_CALLS_PER_CONNECTION: Final = 2_048
"""Unanswered calls of one connection. Cancels may use twice as many."""

MAX_CALLS_PER_ACTOR: Final = 8_192
"""Unanswered calls to one actor. Cancels may use twice as many."""

RESERVED_CALLS: Final = 16
"""Unanswered calls that a connection may have even when the actor is at its limit."""

CALL_BYTES: Final = 32 * 1024
"""For each this many bytes in its frame, a call counts once more against the limits on calls."""

MAX_UNREAD_BYTES_PER_CONNECTION: Final = 32 * 1024 * 1024
"""The total size of the large answers that one connection has not read."""

MAX_UNREAD_BYTES_PER_NODE: Final = 256 * 1024 * 1024
"""Unread large answers on all connections together. Beyond this, each connection may have one."""

MAX_CONNECTIONS: Final = 2_048
"""Connections to one port of a node, unless the operator sets another number."""

MAX_CONNECTIONS_PER_ADDRESS: Final = 1_280
"""Connections to one port from one IP address, unless the operator sets another number."""

MAX_CONNECTIONS_PER_SECOND: Final = 200
"""New connections from one address on a production network. The operator may change it."""

MAX_UNFINISHED_BYTES: Final = 1024 * 1024
"""The size of a message whose last part has not arrived."""

MAX_MESSAGE_PARTS: Final = 32_768
"""Parts of a message beyond which its sender is disconnected. More than one part is refused."""

MAX_HELD_BYTES_PER_PORT: Final = 48 * 1024 * 1024
"""Bytes that a port has received and the node has not read, including unfinished messages."""

MAX_SUBSCRIPTIONS_PER_CONNECTION: Final = 2_048
"""Topics of the event stream to which one connection subscribes."""

MAX_SUBSCRIPTIONS_PER_NODE: Final = 8_192
"""Subscriptions to the event stream, of all connections together."""

TOPIC_BYTES: Final = 32
"""For each this many bytes in its topic, a subscription counts once more."""

MAX_HANDSHAKE_MS: Final = 10_000
"""How long a new connection may take for its handshake."""

MAX_SILENCE_MS: Final = 60_000
"""How long the machine at the other end may fail to answer, or to take what it is sent."""

MAX_REQUESTS_PER_SECOND: Final = 5_000
"""Requests of one account to one actor on a production network. The operator may change it."""

REQUEST_BYTES: Final = 1_024
"""For each this many bytes in it, a request counts once more against that rate."""

SIGNED_CANCELS: Final = 1_000
"""An account's unexpired cancelled signed orders. Each whole token it has allows as many again."""

MAX_SIGNED_CANCELS: Final = 1_000_000
"""An account's unexpired cancelled signed orders, however large its funds."""

MAX_DUST_WALLETS: Final = 100
"""New wallets paid from dust-only wallets, per token on a production network, until it restarts."""

MAX_CANDLES_SUMMED: Final = 100_000
"""Stored candles (of a second, a minute or an hour) from which one answer is built."""
