"""Why a request was refused or an order closed. A code's number never changes."""

from enum import IntEnum
from typing import Self


class Code(IntEnum):
    meaning: str

    def __new__(cls, number: int, meaning: str = "") -> Self:
        code = int.__new__(cls, number)
        code._value_ = number
        code.meaning = meaning
        return code

    # 1-19: the request did not reach the rules.
    MALFORMED = 1, "The message is not valid."
    BAD_SIGNATURE = 2, "The signature does not fit this request, target and network."
    STALE_REQUEST = 3, "The request is dated more than 60 s ago or 1 s ahead."
    BUSY = 4, "Too many requests are in flight."
    UNAVAILABLE = 5, "The actor is not running at the moment."
    OUTCOME_UNKNOWN = 6, "The node lost the actor while it held the request. Send it again."
    UNKNOWN_SYMBOL = 7, "No token or market has this symbol."
    UNSUPPORTED = 8, "This actor or protocol version does not take this message."
    INTERNAL_ERROR = 9, "The request hit a fault in the exchange, and was undone."

    # 20-49: the whole request is undone.
    NOT_AUTHORIZED = 20, "The key lacks the role or the right to do this."
    NONCE_TOO_LOW = 21, "The nonce is below the account's floor."
    INSUFFICIENT_FUNDS = 22, "The balance or the allowance is too small."
    FOK_NOT_FILLED = 23, "An all-or-nothing order cannot fill in full."
    MARKET_PAUSED = 24, "The market takes no orders or cancels."
    NEW_ORDERS_PAUSED = 25, "The market takes only cancels and reduce-only orders."
    UNKNOWN_ROUTER = 26, "The router's key is not registered."
    BAD_PARAMETER = 27, "A value is outside its range."
    LIMIT_REACHED = 28, "A limit on the number or size of things is reached."
    ALREADY_EXISTS = 29, "The token, the market or its inverse exists."
    BOOK_NOT_EMPTY = 30, "The pair has open orders."
    MARKET_NOT_PAUSED = 31, "The market must be paused first."
    WRONG_AUCTION_MODE = 32, "The auction's mode or progress does not allow this."
    BOOK_CROSSED = 33, "Continuous trading needs an uncrossed book."
    WITHDRAWAL_LOCKED = 34, "The base token stays at the pair until its auction is off."
    DEV_ONLY = 35, "Only a development network does this."
    STALE_INDEX = 36, "The market has no fresh index price."
    BAD_PRICE = 37, "A price must be positive, fresh and newer than the feeder's last."
    NOT_LIQUIDATABLE = 38, "The position is not in a state for this kind of forced close."
    WORSE_THAN_INDEX = 39, "The orders' average price is worse than the index."
    ORDER_NOT_FILLABLE = 40, "A signed order cannot be filled."
    ORDERS_DO_NOT_CROSS = 41, "A match needs opposite sides, with the bid at or above the ask."

    # 50-79: one order is rejected, and a list goes on.
    ORDER_TYPE_DISABLED = 50, "The market does not take this kind of order."
    AMOUNT_PRECISION = 51, "The amount is not a positive multiple of the lot."
    PRICE_PRECISION = 52, "The price is not a positive multiple of the tick."
    DUPLICATE_CLIENT_ID = 53, "An open order of this account has the same client id."
    COST_TOO_SMALL = 54, "The order's cost is zero or below the market's minimum."
    COST_TOO_LARGE = 55, "The order's cost is above the market's maximum."
    POST_ONLY_WOULD_TAKE = 56, "A post-only order crosses the book."
    POST_ONLY_MARKET = 57, "The market takes only post-only orders."
    MARKET_ORDER_IN_AUCTION = 58, "An auction takes only limit orders."
    NO_LIQUIDITY = 59, "The other side of the book has nothing more to trade."
    BAD_EXPIRY = 60, "The expiry is too near or too far."
    MIN_RECEIVE_NOT_MET = 61, "The proceeds after fees would be below the order's minimum."
    FEE_TOO_HIGH = 62, "A fee is above the ceiling in the order."
    ROUTER_REQUIRED = 63, "This option is for router-signed orders only."
    BAD_EXTERNAL_FUNDS = 64, "External funds are for takers on the router book, outside auctions."
    TOO_MANY_ORDERS = 65, "The account has the most open orders that the market allows."
    INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE = 66, "The margin is too small for the order's price."
    INSUFFICIENT_MARGIN_FOR_INDEX_PRICE = 67, "The margin is too small for the index price."
    LIQUIDATED = 68, "The close would pay out less than zero, or the position is bankrupt."
    INVALID_TRIGGER_PRICE = 69, "The trigger is missing, or on the wrong side of the entry price."
    NO_POSITION = 70, "There is no position to act on."
    OPEN_INTEREST_CAP = 71, "The trade would take open interest past the market's cap."
    PRICE_BAND = 72, "A buy is too far above the index, or a sell too far below it."

    # 80-89: one cancel is rejected, and a list goes on.
    ORDER_NOT_OPEN = 80, "The order is closed or does not exist."
    NOT_ORDER_OWNER = 81, "The order belongs to another account."
    ORDER_NOT_FOUND = 82, "No order has this id."

    # 90 and up: why the exchange cancelled an order.
    SELF_TRADE = 90, "Self-trade prevention cancelled the order."
    ADMIN_CANCEL = 91, "An admin cancelled the order."
    FILL_CAP = 92, "The order reached its most fills, or its request its budget of work."
    SLIPPAGE = 93, "The next price is beyond the market order's bound."
    DUST = 94, "The remainder is worth less than one quote atom."
    BEST_LEVEL_ONLY = 95, "The remainder would trade at a second price."
    DEAD_MAN_SWITCH = 96, "The account did not renew its dead-man switch in time."
    REPLACED = 97, "A new order replaced this one."
    POSITION_CLOSED = 98, "The position that the order reduces is closed."
