"""The markets and accounts of the stored networks, and all that their users can see."""

from dataclasses import fields, is_dataclass
from decimal import Decimal
from functools import partial

from tidebook.clients import Key

PAIR, AUCTION = "ETH/USDT", "NEW/USDT"
PERPETUAL, PAUSED, SLOW = "ETH/USDT:USDT", "WILD/USDT:USDT", "SLOW/USDT:USDT"
PERPETUALS = PERPETUAL, PAUSED, SLOW

# Development accounts. From OVERSIZED on, each is named for what it holds in the end.
TRADER, OTHER, MAKER, OVERSIZED, CLOSER, ENTRANT, STOPPER, CROWD, SIGNER, BIDDER, ADMIN = range(11)
TRAVELLER = Key(bytes([8] * 32))
"""Has transfers in flight at the kill, and so is left out of `seen`."""

YEAR_S = 365 * 86_400
_PAGE = 1_000


class Direction:
    """Lets a case that is written for a long run for a short too."""

    def __init__(self, sign, opens, closes, subaccount):
        self.sign, self.opens, self.closes, self.subaccount = sign, opens, closes, subaccount

    def __call__(self, price):
        """A long's price, or for a short its mirror image around 2000."""
        return 2000 + self.sign * (Decimal(price) - 2000)


LONG, SHORT = Direction(1, "buy", "sell", 1), Direction(-1, "sell", "buy", 2)


def seen(client, signed):
    """As JSON values. Nothing in it changes as time passes."""
    accounts = [Key.dev(number).public for number in range(ADMIN + 1)]
    view = {}
    for number, account in enumerate(accounts):
        view[f"account {number}"] = client.fetch_account(account)
        view[f"balance {number}"] = client.fetch_balance(account=account)
    for symbol in PAIR, AUCTION, *PERPETUALS:
        book = client.fetch_order_book(symbol)
        view[f"{symbol} bids"], view[f"{symbol} asks"] = book.bids, book.asks
        view[f"{symbol} trades"] = _pages(partial(client.fetch_trades, symbol))
        for timeframe in "1m", "1h":
            view[f"{symbol} candles {timeframe}"] = client.fetch_ohlcv(symbol, timeframe)
        for side in "buy", "sell":
            queue = client.fetch_book_orders(symbol, side, _PAGE)
            view[f"{symbol} {side} queue"] = [order.id for order in queue]
        for number, account in enumerate(accounts):
            closed = partial(client.fetch_closed_orders, symbol, account=account)
            view[f"{symbol} open {number}"] = client.fetch_open_orders(symbol, account=account)
            view[f"{symbol} closed {number}"] = _pages(closed)
    for symbol in PERPETUALS:
        view[f"{symbol} positions"] = client.fetch_positions(symbol, everyone=True)
        view[f"{symbol} funding"] = funding = _plain(client.fetch_funding_rate(symbol))
        del funding["next_at"]
    view["auction"] = client.fetch_auction(AUCTION)
    for name, state in zip(signed, client.fetch_order_states([*signed.values()]), strict=True):
        view[f"signed {name}"] = state
    return _plain(view)


def _pages(fetch):
    rows = page = fetch(limit=_PAGE, after=0)
    while len(page) == _PAGE:
        page = fetch(limit=_PAGE, after=page[-1].id)
        rows = rows + page
    return rows


def _plain(value):
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, Decimal):
        return f"{value.normalize():f}"
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value]
