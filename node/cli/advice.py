"""What to do next about a refusal. The exchange says what is wrong, but knows no commands."""

from typing import Final

from tidebook.clients import OutcomeUnknown, Rejected
from tidebook.messages.errors import TidebookError

_MARKETS: Final = "`tidebook markets` shows each market's rules."
_MARGIN: Final = "Raise --margin, or lower --leverage."
_RESUME: Final = "An admin ends a pause with `tidebook admin resume`."
_ORDERS: Final = "`tidebook orders` lists the account's open orders."
_AUCTION: Final = "`tidebook admin auction show SYMBOL` shows where the auction stands."

_ADVICE: Final = {
    "MALFORMED": "The command's --help has an example.",
    "BAD_PARAMETER": "The command's --help has an example.",
    "STALE_REQUEST": "Check this machine's clock.",
    "BUSY": "Try again shortly.",
    "UNAVAILABLE": "`tidebook status` shows which node is down.",
    "UNKNOWN_SYMBOL": "`tidebook markets` lists the markets, and `tidebook balance` the tokens.",
    "UNSUPPORTED": "`tidebook markets` shows which markets are pairs and which are perpetuals.",
    "NOT_AUTHORIZED": "Sign with another --key or --account. `tidebook admin roles` shows roles.",
    "INSUFFICIENT_FUNDS": "See `tidebook balance`. In development, `tidebook faucet` mints more.",
    "FOK_NOT_FILLED": "See `tidebook book`, or use --tif IOC to take what is there.",
    "MARKET_PAUSED": _RESUME,
    "NEW_ORDERS_PAUSED": _RESUME,
    "ALREADY_EXISTS": "Choose another symbol.",
    "BOOK_NOT_EMPTY": "Pause it, and clear it with `tidebook admin mass-cancel`.",
    "MARKET_NOT_PAUSED": "Run `tidebook admin pause SYMBOL`.",
    "WRONG_AUCTION_MODE": _AUCTION,
    "BOOK_CROSSED": "Match it first with `tidebook admin auction match`.",
    "WITHDRAWAL_LOCKED": _AUCTION,
    "DEV_ONLY": "`tidebook up` starts one.",
    "STALE_INDEX": "Run `tidebook feed`, or in development `tidebook admin index`.",
    "ORDER_TYPE_DISABLED": "Place a limit order.",
    "AMOUNT_PRECISION": _MARKETS,
    "PRICE_PRECISION": _MARKETS,
    "COST_TOO_SMALL": _MARKETS,
    "COST_TOO_LARGE": _MARKETS,
    "DUPLICATE_CLIENT_ID": "Choose another --client-id, or cancel that order.",
    "POST_ONLY_WOULD_TAKE": "Choose a price outside the spread that `tidebook book` shows.",
    "POST_ONLY_MARKET": "Add --tif PO.",
    "MARKET_ORDER_IN_AUCTION": "Give a price, and leave out --market.",
    "NO_LIQUIDITY": "See `tidebook book`, or place a limit order.",
    "BAD_EXPIRY": "Change --expires-in.",
    "TOO_MANY_ORDERS": "Cancel some with `tidebook cancel`.",
    "INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE": _MARGIN,
    "INSUFFICIENT_MARGIN_FOR_INDEX_PRICE": _MARGIN,
    "PRICE_BAND": "Choose a price nearer to the index, which `tidebook markets` shows.",
    "NO_POSITION": "`tidebook positions` lists the account's positions.",
    "ORDER_NOT_OPEN": _ORDERS,
    "ORDER_NOT_FOUND": _ORDERS,
    "NOT_ORDER_OWNER": "Sign with its owner's --key or --account.",
}


def with_advice(error: TidebookError) -> str:
    if isinstance(error, OutcomeUnknown):
        return f"{error}\nThe request may have taken effect. Check before you send it again."
    advice = _ADVICE.get(error.code) if isinstance(error, Rejected) else None
    return f"{error}\n{advice}" if advice else str(error)
