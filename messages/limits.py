"""Every limit of the exchange. Each is checked before the work that it bounds."""

from typing import Final

MAX_AMOUNT: Final = 2**128 - 1
"""Any amount, price or cost in a request, and the supply of a token."""

MAX_DECIMALS: Final = 36
"""Decimals of a token or a price."""

MAX_FRAME_BYTES: Final = 256 * 1024
"""One frame from a client."""

MAX_TEXT_BYTES: Final = 64
"""A client id, a source or a symbol, in UTF-8."""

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
"""The most fills per order that a market may allow, and the size of an auction step."""

MAX_ORDER_FILLS: Final = 255
"""The highest fill cap that an order may ask for."""

MAX_PARKED_REQUESTS: Final = 2_000
"""Requests of one account that wait behind a deposit at one market."""

MAX_DEPOSITS_PER_REQUEST: Final = 3
"""Times that one request may draw on the wallet, when what it needs keeps growing."""

MAX_SUBACCOUNT: Final = 65_535
"""The highest subaccount number."""

MAX_SIGNER_KEYS: Final = 32
"""Keys that trade for one account."""

MAX_ALLOWANCES: Final = 1_000
"""Spenders that one wallet approves."""

MAX_ACTORS: Final = 1_000
"""Tokens and markets in one network."""

MAX_REQUEST_AGE_MS: Final = 60_000
"""How old a request may be."""

MAX_REQUEST_LEAD_MS: Final = 1_000
"""How far ahead of the node's clock a request or a price may be dated."""

MAX_DURATION_MS: Final = 100 * 365 * 86_400_000
"""Any span of time, and the total of time travel."""

MAX_CALLS_PER_CONNECTION: Final = 2_048
"""Unanswered calls of one connection. Cancels may use twice as many."""

MAX_CALLS_PER_ACTOR: Final = 8_192
"""Unanswered calls to one actor. Cancels may use twice as many."""

RESERVED_CALLS: Final = 16
"""Unanswered calls that a connection may have, however many other connections have."""

CALL_BYTES: Final = 32 * 1024
"""A call counts once more against the limits on calls for each of these in its frame."""

MAX_UNREAD_BYTES_PER_CONNECTION: Final = 32 * 1024 * 1024
"""Large answers that one connection has not read."""

MAX_UNREAD_BYTES_PER_NODE: Final = 256 * 1024 * 1024
"""Large answers that no connection has read. Beyond it, each may have one."""

MAX_CONNECTIONS: Final = 2_048
"""To one port of a node, unless the operator sets another number."""

MAX_CONNECTIONS_PER_ADDRESS: Final = 1_280
"""To one port from one IP address, unless the operator sets another number."""

MAX_CONNECTIONS_PER_SECOND: Final = 200
"""New ones from one address on a production network, unless the operator sets another number."""

MAX_UNFINISHED_BYTES: Final = 1024 * 1024
"""Of a message whose last part has not come."""

MAX_MESSAGE_PARTS: Final = 32_768
"""A message of more parts than one is refused. With more than this, its connection is cut."""

MAX_HELD_BYTES_PER_PORT: Final = 48 * 1024 * 1024
"""Received on all connections and not yet looked at, unfinished messages included."""

MAX_SUBSCRIPTIONS_PER_CONNECTION: Final = 2_048
"""Topics on the feed."""

MAX_SUBSCRIPTIONS_PER_NODE: Final = 8_192
"""The same, for all connections."""

TOPIC_BYTES: Final = 32
"""A subscription counts once more for each of these in its topic."""

MAX_HANDSHAKE_MS: Final = 10_000
"""How long a new connection may take to greet the node."""

MAX_SILENCE_MS: Final = 60_000
"""How long the machine at the other end may fail to answer, or to take what it is sent."""

MAX_REQUESTS_PER_SECOND: Final = 5_000
"""Of one account at one actor of a production network, unless the operator sets another number."""

REQUEST_BYTES: Final = 1_024
"""A request counts once more against that rate for each of these in it."""

SIGNED_CANCELS: Final = 1_000
"""An account's cancelled signed orders that have not expired, and again for each token it has."""

MAX_SIGNED_CANCELS: Final = 1_000_000
"""The same, whatever its funds."""

MAX_DUST_WALLETS: Final = 100
"""Opened by wallets that hold only dust, while one host runs a token of a production network."""

MAX_CANDLES_SUMMED: Final = 100_000
"""Stored candles, of a second, a minute or an hour, that the answer to one query is made from."""
