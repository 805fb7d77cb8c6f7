"""The methods of `AsyncClient`. Do not edit: `make generate` writes this file."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeVar, Unpack

from tidebook.clients.library.base import BaseClient
from tidebook.clients.library.calls import Prepared, Steps
from tidebook.clients.library.methods.signatures import lists_options
from tidebook.clients.library.operations import (
    admin,
    funds,
    positions,
    raw,
    reading,
    signed_orders,
    trading,
)
from tidebook.clients.library.operations.session import AccountLike
from tidebook.clients.library.operations.signed_orders import Fill, SignedOrder, SignedOrderState
from tidebook.clients.library.operations.terms import OrderOptions
from tidebook.clients.library.operations.trading import OrderId
from tidebook.clients.library.results.markets import Market
from tidebook.clients.library.results.models import (
    Account,
    Auction,
    Balance,
    Candle,
    ForcedClose,
    FundingRate,
    Order,
    OrderBook,
    Position,
    Results,
    Ticker,
    Token,
    Trade,
)
from tidebook.messages import factory, limits
from tidebook.messages.catalog import Command, Reply
from tidebook.messages.markets import AuctionMode
from tidebook.messages.nodes import NetworkStatus
from tidebook.messages.orders import BookName, OrderKind, OrderType, Side
from tidebook.messages.risk import RiskModelName
from tidebook.messages.units import Number

R = TypeVar("R")


class AwaitableMethods(BaseClient):
    async def _run(self, steps: Steps[R]) -> R:
        raise NotImplementedError

    async def create_token(
        self, symbol: str, decimals: int, *, minter: AccountLike | None = None
    ) -> None:
        """Create a token whose amounts have `decimals` decimal places.

        The caller becomes the token's minter, unless you give `minter`. Needs the admin role.
        """
        return await self._run(admin.create_token(self._session, symbol, decimals, minter=minter))

    async def create_market(self, /, symbol: str, **settings: object) -> Market:
        """Create a pair or a perpetual, and return it.

        A symbol like "ETH/USDT" makes a pair, which needs `tick` and `lot`. One like
        "ETH/USDT:USDT" makes a perpetual, which needs `tick` and `index_price`. Settings have
        the same names and units as in the config. Give a perpetual with real traders
        `risk_model="protected"`. Needs the admin role.
        """
        return await self._run(admin.create_market(self._session, symbol, **settings))

    async def remove_pair(self, symbol: str) -> None:
        """Remove a pair from trading. Its books must be empty.

        Accounts can still withdraw their funds from it. Needs the admin role.
        """
        return await self._run(admin.remove_pair(self._session, symbol))

    async def settle_perpetual(self, symbol: str) -> None:
        """End a paused perpetual for good, and close every position at its index.

        The index counts even if it is stale, so check it with `fetch_funding_rate` first. All
        orders are cancelled, and accounts can then withdraw all their funds. The symbol cannot
        be listed again. Needs the admin role.
        """
        return await self._run(admin.settle_perpetual(self._session, symbol))

    async def configure_market(self, /, symbol: str, **settings: object) -> Market:
        """Change some of a market's rules, and return the market.

        Settings have the same names and units as in the config, such as `taker_fee="0.001"`,
        `tick="0.1"` or `paused=True`. A perpetual's risk model and its other own settings change
        with `configure_perpetual`. Needs the admin role.
        """
        return await self._run(admin.configure_market(self._session, symbol, **settings))

    async def configure_perpetual(
        self,
        symbol: str,
        *,
        relayer_share: Number | None = None,
        insurance_target: Number | None = None,
        max_open_interest: Number | None = None,
        auto_liquidate: bool | None = None,
        risk_model: RiskModelName | None = None,
        price_band: Number | None = None,
        impact_notional: Number | None = None,
        liquidation_fee: Number | None = None,
        insurance_slippage: Number | None = None,
        max_index_jump: Number | None = None,
    ) -> None:
        """Change the settings that only a perpetual has. None leaves a setting as it is.

        `relayer_share` is a fraction of the fee, `insurance_target` is in collateral, and
        `max_open_interest` is in contracts. Needs the admin role.

        `risk_model` is "classic" or "protected". The five settings after it are refused unless
        the market is protected, or becomes so in this call. `impact_notional` is in collateral,
        and the other four are fractions, such as "0.05".
        """
        return await self._run(
            admin.configure_perpetual(
                self._session,
                symbol,
                relayer_share=relayer_share,
                insurance_target=insurance_target,
                max_open_interest=max_open_interest,
                auto_liquidate=auto_liquidate,
                risk_model=risk_model,
                price_band=price_band,
                impact_notional=impact_notional,
                liquidation_fee=liquidation_fee,
                insurance_slippage=insurance_slippage,
                max_index_jump=max_index_jump,
            )
        )

    async def collect_auction_pool(self, symbol: str) -> Decimal:
        """Move a perpetual's auction pool to the caller's free funds at that market.

        The pool holds the fees that the insurance fund did not need. Returns the amount moved.
        Needs the admin role.
        """
        return await self._run(admin.collect_auction_pool(self._session, symbol))

    async def mass_cancel(
        self,
        symbol: str,
        side: Side,
        count: int = limits.MAX_PAGE_ROWS,
        *,
        book: BookName = "ecosystem",
    ) -> list[Order]:
        """Cancel up to `count` orders on one side of a paused market, and return them.

        The orders with the worst price go first, whoever owns them. Needs the admin role.
        """
        return await self._run(admin.mass_cancel(self._session, symbol, side, count, book=book))

    async def set_global_pause(self, paused: bool) -> None:
        """Stop or resume orders and cancels on every market.

        Needs the admin role.
        """
        return await self._run(admin.set_global_pause(self._session, paused))

    async def grant_role(self, account: AccountLike, role: factory.Role) -> None:
        """Give an account the role "admin", "auction_admin" or "feeder".

        Needs the admin role.
        """
        return await self._run(admin.grant_role(self._session, account, role))

    async def revoke_role(self, account: AccountLike, role: factory.Role) -> None:
        """Take a role away from an account. The last admin cannot lose the admin role.

        Needs the admin role.
        """
        return await self._run(admin.revoke_role(self._session, account, role))

    async def set_router(self, key: AccountLike, router: AccountLike | None) -> None:
        """Let `key` countersign requests for `router`, the account that earns its fees.

        Pass None as `router` to remove the key. Needs the admin role.
        """
        return await self._run(admin.set_router(self._session, key, router))

    async def set_fee_account(self, account: AccountLike) -> None:
        """Choose the account that receives the fees of every pair from now on.

        Needs the admin role.
        """
        return await self._run(admin.set_fee_account(self._session, account))

    async def fetch_auction(self, symbol: str) -> Auction:
        """Return a pair's auction mode, with the price and volume at which it would match."""
        return await self._run(admin.fetch_auction(self._session, symbol))

    async def set_auction_mode(self, symbol: str, mode: AuctionMode) -> Auction:
        """Put a pair in an auction mode, and return the state of its auction.

        Going back to "OFF" or "LIVETRADING" needs a book that is not crossed. Needs the admin
        or the auction_admin role.
        """
        return await self._run(admin.set_auction_mode(self._session, symbol, mode))

    async def set_auction_price(self, symbol: str, price: Number | None) -> Auction:
        """Override the computed price of a pair's auction, and return the auction's state.

        Pass None to go back to the computed price. Needs the admin or the auction_admin role.
        """
        return await self._run(admin.set_auction_price(self._session, symbol, price))

    async def match_auction(self, symbol: str, max_fills: int = 1000) -> Auction:
        """Make up to `max_fills` fills of a pair's auction, and return the auction's state.

        The pair must be in the mode "MATCHING". Call this again until the result's `volume`
        is 0. Needs the admin or the auction_admin role.
        """
        return await self._run(admin.match_auction(self._session, symbol, max_fills))

    async def submit_prices(
        self, prices: Mapping[str, Number], *, observed_at: int | None = None
    ) -> None:
        """Submit prices to the Oracle, as a mapping from a perpetual's symbol to its price.

        Each price is per unit of the underlying. `observed_at` is when the prices were seen,
        in Unix milliseconds, and is now by default. A protected market holds a price that jumps
        until a later one confirms it: see `held_index` in `fetch_funding_rate`. Needs the
        feeder role.
        """
        return await self._run(admin.submit_prices(self._session, prices, observed_at=observed_at))

    async def set_index(
        self, symbol: str, price: Number | None = None, *, stale: bool = False
    ) -> None:
        """Set a perpetual's index price, which then stays fresh.

        With `stale=True`, the index is stale at once instead. Without `price`, it keeps its
        current value. No jump is held. Needs the admin role and a development network.
        """
        return await self._run(admin.set_index(self._session, symbol, price, stale=stale))

    async def advance_time(self, seconds: Number) -> None:
        """Move every actor's clock forward, and fire the timers that fall due on the way.

        Needs the admin role and a development network.
        """
        return await self._run(admin.advance_time(self._session, seconds))

    async def fetch_balance(self, *, account: AccountLike | None = None) -> dict[str, Balance]:
        """Return the account's `Balance` of each token, over its wallet and every market.

        Give `account` to read another account.
        """
        return await self._run(funds.fetch_balance(self._session, account=account))

    async def fetch_deposits(
        self, symbol: str, *, subaccount: int = 0, account: AccountLike | None = None
    ) -> dict[str, tuple[Decimal, Decimal]]:
        """Return the account's funds at one market, as `(free, locked)` for each token.

        Locked funds are those that orders hold. Give `account` to read another account.
        """
        return await self._run(
            funds.fetch_deposits(self._session, symbol, subaccount=subaccount, account=account)
        )

    async def deposit(
        self, symbol: str, token: str, amount: Number, *, subaccount: int = 0
    ) -> Decimal:
        """Move funds from the wallet to a market, and return the amount moved.

        An order draws what it lacks from the wallet by itself. Depositing beforehand saves
        the time of that draw.
        """
        return await self._run(
            funds.deposit(self._session, symbol, token, amount, subaccount=subaccount)
        )

    async def withdraw(
        self, symbol: str, token: str, amount: Number | None = None, *, subaccount: int = 0
    ) -> Decimal:
        """Move free funds from a market to the wallet, and return the amount moved.

        Without `amount`, all free funds of that token move. Needs the account's own key.
        """
        return await self._run(
            funds.withdraw(self._session, symbol, token, amount, subaccount=subaccount)
        )

    async def fetch_token(self, token: str) -> Token:
        """Return a token's decimals, supply and minter."""
        return await self._run(funds.fetch_token(self._session, token))

    async def transfer(
        self, token: str, amount: Number, to: AccountLike, *, owner: AccountLike | None = None
    ) -> None:
        """Pay an amount of a token from the account's wallet to the wallet of `to`.

        With `owner`, the payment comes from that account's wallet instead, under the
        allowance that it has given this account. Needs the account's own key.
        """
        return await self._run(funds.transfer(self._session, token, amount, to, owner=owner))

    async def approve(self, token: str, spender: AccountLike, amount: Number) -> None:
        """Set how much of a token `spender` may take from the account's wallet.

        `spender` is an account or a market's symbol. `amount` replaces the old allowance.
        Needs the account's own key.
        """
        return await self._run(funds.approve(self._session, token, spender, amount))

    async def fetch_allowance(
        self, token: str, spender: AccountLike, *, account: AccountLike | None = None
    ) -> Decimal:
        """Return how much of a token `spender` may take from the account's wallet.

        `spender` is an account or a market's symbol. Give `account` to read another account.
        """
        return await self._run(
            funds.fetch_allowance(self._session, token, spender, account=account)
        )

    async def mint(self, token: str, amount: Number, to: AccountLike) -> None:
        """Create an amount of a token in the wallet of `to`.

        Only the token's minter may call this.
        """
        return await self._run(funds.mint(self._session, token, amount, to))

    async def burn(self, token: str, amount: Number) -> None:
        """Destroy an amount of a token from the account's wallet.

        Needs the account's own key.
        """
        return await self._run(funds.burn(self._session, token, amount))

    async def fetch_account(self, account: AccountLike | None = None) -> Account:
        """Return the account's roles, signer keys, router keys and nonce floor.

        Give `account` to read another account.
        """
        return await self._run(funds.fetch_account(self._session, account))

    async def bind_signer(self, key: AccountLike) -> None:
        """Let another key trade for the account.

        That signer key cannot withdraw or transfer funds. Binding needs the account's own key.
        """
        return await self._run(funds.bind_signer(self._session, key))

    async def revoke_signer(self, key: AccountLike) -> None:
        """Stop a signer key from trading for the account.

        Resting orders that the key placed stay on the book, but its signed orders end, even
        if the key is bound again. Revoking needs the account's own key.
        """
        return await self._run(funds.revoke_signer(self._session, key))

    async def raise_nonce(self, floor: int) -> None:
        """Raise the account's nonce floor, which cancels its orders with a lower nonce.

        Every market cancels such orders and refuses new ones. `floor` must be above the
        current floor. Needs the account's own key.
        """
        return await self._run(funds.raise_nonce(self._session, floor))

    async def fetch_position(
        self, symbol: str, *, subaccount: int = 0, account: AccountLike | None = None
    ) -> Position | None:
        """Return one subaccount's position on a perpetual, or None if it has none.

        Give `account` to read another account.
        """
        return await self._run(
            positions.fetch_position(self._session, symbol, subaccount=subaccount, account=account)
        )

    async def fetch_positions(
        self,
        symbol: str | None = None,
        *,
        account: AccountLike | None = None,
        everyone: bool = False,
    ) -> list[Position]:
        """Return the account's positions, in all of its subaccounts.

        Without `symbol`, this covers every perpetual. Give `account` to read another account,
        or `everyone=True` to read all accounts.
        """
        return await self._run(
            positions.fetch_positions(self._session, symbol, account=account, everyone=everyone)
        )

    async def fetch_funding_rate(self, symbol: str) -> FundingRate:
        """Return a perpetual's funding, index price, open interest and insurance fund.

        Its `held_index` is a price that jumped and waits to be confirmed, or None.
        """
        return await self._run(positions.fetch_funding_rate(self._session, symbol))

    async def add_margin(self, symbol: str, amount: Number, *, subaccount: int = 0) -> Position:
        """Add collateral to a position's margin, and return the changed position.

        The amount comes first from the subaccount's free funds, and then from the wallet.
        """
        return await self._run(
            positions.add_margin(self._session, symbol, amount, subaccount=subaccount)
        )

    async def reduce_margin(self, symbol: str, amount: Number, *, subaccount: int = 0) -> Position:
        """Move margin from a position to free funds, and return the changed position.

        The position must still meet the initial margin afterwards. Unrealised profit does
        not count towards that.
        """
        return await self._run(
            positions.reduce_margin(self._session, symbol, amount, subaccount=subaccount)
        )

    async def fund_insurance(self, symbol: str, amount: Number) -> None:
        """Give collateral to a perpetual's insurance fund. It cannot be taken back.

        Any account may call this, with its own key.
        """
        return await self._run(positions.fund_insurance(self._session, symbol, amount))

    async def prepare(self, target: str, command: Command) -> Prepared:
        """Sign a command for `send` or `send_all`, without sending it.

        `target` is an actor's address, such as "market:ETH/USDT", and `command` is a message
        in the wire's units. The signed request goes stale after a minute.
        """
        return await self._run(raw.prepare(self._session, target, command))

    async def send(self, call: Prepared) -> Reply:
        """Send a prepared command or query, and return the reply in the wire's units.

        A `Refusal` is returned, not raised.
        """
        return await self._run(raw.send(self._session, call))

    async def fetch_markets(self) -> list[Market]:
        """Return every market, with its current rules.

        A removed pair or a settled perpetual is included, as it may still hold funds. Its
        `listed` and `active` are false.
        """
        return await self._run(reading.fetch_markets(self._session))

    async def fetch_market(self, symbol: str) -> Market:
        """Return one market, with its current rules.

        Its `round_price` and `round_amount` fit numbers to the market's tick and lot.
        """
        return await self._run(reading.fetch_market(self._session, symbol))

    async def fetch_time(self) -> int:
        """Return the network's time in Unix milliseconds, including any time travel."""
        return await self._run(reading.fetch_time(self._session))

    async def fetch_status(self) -> NetworkStatus:
        """Return the status of the nodes and their actors, as the connected node sees it."""
        return await self._run(reading.fetch_status(self._session))

    async def fetch_order_book(
        self,
        symbol: str,
        limit: int | None = None,
        *,
        book: BookName = "ecosystem",
        bids_below: Number | None = None,
        asks_above: Number | None = None,
    ) -> OrderBook:
        """Return a market's price levels at one moment, best first.

        `limit` is the most levels for each side, and None gives all of them. `bids_below` and
        `asks_above` keep only the levels beyond those prices. `book` picks one of a pair's
        two books.
        """
        return await self._run(
            reading.fetch_order_book(
                self._session,
                symbol,
                limit,
                book=book,
                bids_below=bids_below,
                asks_above=asks_above,
            )
        )

    async def fetch_book_orders(
        self,
        symbol: str,
        side: Side,
        limit: int = 100,
        *,
        book: BookName = "ecosystem",
        after: int | None = None,
    ) -> list[Order]:
        """Return the resting orders on one side of a book, in the order that they match.

        A page has up to `limit` orders, and at most 1,000. For the next page, pass the last
        order's id as `after`.
        """
        return await self._run(
            reading.fetch_book_orders(self._session, symbol, side, limit, book=book, after=after)
        )

    async def fetch_order(
        self, id: OrderId | None, symbol: str, *, client_id: str | None = None
    ) -> Order:
        """Return an order, whether it is open or closed.

        To name one of the account's orders by its `client_id`, pass None as `id`.
        """
        return await self._run(reading.fetch_order(self._session, id, symbol, client_id=client_id))

    async def fetch_open_orders(
        self, symbol: str | None = None, *, account: AccountLike | None = None
    ) -> list[Order]:
        """Return all of the account's pending, untriggered and resting orders.

        That includes a stop that has fired and waits off the book, as `new` or `partial`.
        Without `symbol`, this covers every market. Give `account` to read another account.
        """
        return await self._run(reading.fetch_open_orders(self._session, symbol, account=account))

    async def fetch_closed_orders(
        self,
        symbol: str,
        limit: int = 100,
        *,
        after: int | None = None,
        before: int | None = None,
        account: AccountLike | None = None,
    ) -> list[Order]:
        """Return a page of the account's closed orders on one market, by rising id.

        The page holds the newest `limit` orders, and at most 1,000. With the id `after`, it
        holds the first orders after that one instead. With the id `before`, it holds only
        earlier orders. Give `account` to read another account.
        """
        return await self._run(
            reading.fetch_closed_orders(
                self._session, symbol, limit, after=after, before=before, account=account
            )
        )

    async def fetch_trades(
        self,
        symbol: str,
        since: int | None = None,
        limit: int = 100,
        *,
        after: int | None = None,
        before: int | None = None,
    ) -> list[Trade]:
        """Return a page of a market's trades, oldest first.

        The page holds the newest `limit` trades, and at most 1,000. With `since` (Unix
        milliseconds) or the trade id `after`, it holds the first trades from there instead.
        With the trade id `before`, it holds only earlier trades. A trade's `side` is the
        taker's.
        """
        return await self._run(
            reading.fetch_trades(self._session, symbol, since, limit, after=after, before=before)
        )

    async def fetch_my_trades(
        self,
        symbol: str,
        since: int | None = None,
        limit: int = 100,
        *,
        after: int | None = None,
        before: int | None = None,
        account: AccountLike | None = None,
    ) -> list[Trade]:
        """Return a page of the account's trades on one market, oldest first.

        The page holds the newest `limit` trades, and at most 1,000. With `since` (Unix
        milliseconds) or the trade id `after`, it holds the first trades from there instead.
        With the trade id `before`, it holds only earlier trades. A trade's `side` is the
        account's own. Give `account` to read another account.
        """
        return await self._run(
            reading.fetch_my_trades(
                self._session, symbol, since, limit, after=after, before=before, account=account
            )
        )

    async def fetch_ohlcv(
        self, symbol: str, timeframe: str = "1m", since: int | None = None, limit: int = 100
    ) -> list[Candle]:
        """Return a page of a market's candles, oldest first.

        Write `timeframe` like "5s", "1m", "4h", "1d" or "1w". The page holds the newest
        `limit` candles, and at most 1,000. With `since` (Unix milliseconds), it holds the
        first candles from that time instead. An interval with no trade has no candle.
        """
        return await self._run(reading.fetch_ohlcv(self._session, symbol, timeframe, since, limit))

    async def fetch_ticker(self, symbol: str) -> Ticker:
        """Return a market's best prices, last price and figures for the last 24 hours."""
        return await self._run(reading.fetch_ticker(self._session, symbol))

    async def sign_order(
        self,
        symbol: str,
        side: Side,
        amount: Number,
        price: Number | None,
        *,
        margin: Number | None = None,
        leverage: Number | None = None,
        expires_in: Number = 3600,
        kind: OrderKind = "limit",
        trigger_price: Number | None = None,
        subaccount: int = 0,
        fee_recipient: AccountLike | None = None,
    ) -> SignedOrder:
        """Sign an order for a perpetual, which anyone who holds it can fill later.

        The order is not sent to the market. Pass it on as `bytes(order)`. It locks no funds,
        and its fills are paid from what the subaccount has deposited.

        `amount` is in contracts, and `expires_in` is in seconds. Give `margin` or `leverage`;
        with neither, the leverage is 1. A stop-loss, take-profit or close belongs to the
        position that the subaccount has now, if there is one, and ends with that position.

        `expires_in` may be at most the market's `max_expiry`. The order ends early, and for
        good, at `cancel_all_orders`, when the dead-man switch fires, or when the key that
        signed it is revoked.
        """
        return await self._run(
            signed_orders.sign_order(
                self._session,
                symbol,
                side,
                amount,
                price,
                margin=margin,
                leverage=leverage,
                expires_in=expires_in,
                kind=kind,
                trigger_price=trigger_price,
                subaccount=subaccount,
                fee_recipient=fee_recipient,
            )
        )

    async def fetch_order_states(
        self, orders: Sequence[SignedOrder], *, index_price: Number | None = None
    ) -> list[SignedOrderState]:
        """Return, for each signed order, whether it can fill and for how many contracts.

        The orders must be for one market. They are judged at the market's index price, or at
        `index_price` if you give one.
        """
        return await self._run(
            signed_orders.fetch_order_states(self._session, orders, index_price=index_price)
        )

    async def cancel_signed_order(self, order: SignedOrder) -> None:
        """Cancel one of the account's own signed orders.

        The market remembers the order's hash, so no copy of the order can fill afterwards.
        """
        return await self._run(signed_orders.cancel_signed_order(self._session, order))

    async def fill_order(
        self,
        order: SignedOrder,
        amount: Number,
        margin: Number,
        *,
        subaccount: int = 0,
        or_kill: bool = False,
        fee_recipient: AccountLike | None = None,
    ) -> Trade:
        """Take up to `amount` contracts of a signed order, and return the trade.

        `margin` is the collateral for your side, and a partial fill uses its share of it.
        With `or_kill`, the request is refused unless all of `amount` fills.
        """
        return await self._run(
            signed_orders.fill_order(
                self._session,
                order,
                amount,
                margin,
                subaccount=subaccount,
                or_kill=or_kill,
                fee_recipient=fee_recipient,
            )
        )

    async def fill_orders(
        self,
        fills: Sequence[Fill],
        *,
        or_kill: bool = False,
        fee_recipient: AccountLike | None = None,
    ) -> list[Trade]:
        """Take given amounts of several signed orders in one request, and return the trades.

        Each entry is a `Fill`: an order, an amount, a margin and optionally a subaccount.
        Fills in the same subaccount make one position. The whole request is refused if an
        order cannot fill at all or, with `or_kill`, if it cannot fill in full.
        """
        return await self._run(
            signed_orders.fill_orders(
                self._session, fills, or_kill=or_kill, fee_recipient=fee_recipient
            )
        )

    async def sweep_orders(
        self,
        orders: Sequence[SignedOrder],
        amount: Number,
        margin: Number = 0,
        *,
        subaccount: int = 0,
        or_kill: bool = False,
        reduce_only: bool = False,
        fee_recipient: AccountLike | None = None,
    ) -> list[Trade]:
        """Take `amount` contracts from signed orders in turn, and return the trades.

        An order that cannot fill is skipped. `margin` is the collateral for your side. With
        `reduce_only`, the sweep closes the subaccount's position and needs no margin. With
        `or_kill`, the request is refused unless all of `amount` fills.
        """
        return await self._run(
            signed_orders.sweep_orders(
                self._session,
                orders,
                amount,
                margin,
                subaccount=subaccount,
                or_kill=or_kill,
                reduce_only=reduce_only,
                fee_recipient=fee_recipient,
            )
        )

    async def match_orders(
        self, left: SignedOrder | Sequence[SignedOrder], right: SignedOrder
    ) -> list[Trade]:
        """Trade signed orders with each other, and return the trades.

        `right` trades with `left`, which is one order or several. Each trade is at the left
        order's price. The caller takes no side in the trades and pays nothing, but like any
        sender must have funds somewhere on the network, or a role.
        """
        return await self._run(signed_orders.match_orders(self._session, left, right))

    async def batch_match_orders(
        self, matches: Iterable[tuple[SignedOrder | Sequence[SignedOrder], SignedOrder]]
    ) -> list[Trade]:
        """Make several matches of signed orders in one request, and return the trades.

        Each match is `(left, right)`. `right` trades with `left`, which is one order or
        several, at each left order's price. If a match cannot trade, all are refused.
        """
        return await self._run(signed_orders.batch_match_orders(self._session, matches))

    async def liquidate(
        self,
        symbol: str,
        position_id: int,
        orders: Sequence[SignedOrder] = (),
        amount: Number | None = None,
    ) -> ForcedClose:
        """Close a position that is below its maintenance margin.

        The position trades with the signed `orders`, or with the book if you give none.
        `amount` is in contracts, and None means the whole position. Any account may call
        this, and gets half of what the owner forfeits: the liquidation fee on a protected
        market, and the whole payout on a classic one. Returns the contracts closed and who
        was paid what.
        """
        return await self._run(
            signed_orders.liquidate(self._session, symbol, position_id, orders, amount)
        )

    async def vaporize(
        self,
        symbol: str,
        position_id: int,
        orders: Sequence[SignedOrder] = (),
        amount: Number | None = None,
    ) -> ForcedClose:
        """Close a bankrupt position.

        The position trades with the signed `orders`, then with the book, and the rest is
        closed by deleveraging. `amount` is in contracts, and None means the whole position.
        Any account may call this. Returns the contracts closed and the insurance fund's gain,
        which is negative if the fund paid for a price beyond the index.
        """
        return await self._run(
            signed_orders.vaporize(self._session, symbol, position_id, orders, amount)
        )

    @lists_options
    async def create_order(
        self,
        symbol: str,
        type: OrderType,
        side: Side,
        amount: Number | None,
        price: Number | None = None,
        *,
        nonce: int | None = None,
        **options: Unpack[OrderOptions],
    ) -> Order:
        """Place an order, and return it as it stands after matching.

        `type` is "limit" or "market", and `side` is "buy" or "sell". On a pair, `amount` is
        in the base token. On a perpetual, it is in contracts, and `price` is per unit of the
        underlying. A market order's `price` is optional, and is the worst that it accepts.
        Raises `Rejected` if the order is rejected or the request is refused.

        Common options:
            time_in_force: "GTC" (default), "IOC", "FOK" or "PO" (post-only).
            stp: "cancel_taker" (default), "cancel_maker", "cancel_both" or "none".
            client_id: Your own id for the order, of up to 64 bytes.
            source: Text of up to 64 bytes, which every report of the order repeats.
            expires_in: Seconds from when the market takes the order until it expires.
            expires_at: When the order expires, in Unix milliseconds.
            nonce: The number that `raise_nonce` cancels by. By default, the nonce floor.

        Options on a pair:
            quote_amount: A cap on the cost before fees. With it, `amount` may be None.
            best_level_only: If true, all fills are at one price.
            max_fills: The most fills that the order may make, from 1 to 255.
            min_receive: The least that the immediate fills must bring, after fees.
            max_fee: The highest fee rate to accept, such as "0.002".
            max_gas_fee: The highest gas fee per fill to accept, in the quote token.
            book: "ecosystem" (default) or "router".
            router_fee: The rate that the router earns. The client needs a `router` key.
            external_funds: If true, trade straight from the wallet. Needs a router.

        Options on a perpetual:
            margin: The collateral that backs the order. Give this or `leverage`.
            leverage: Sets the margin instead. With neither option, the leverage is 1.
            reduce_only: If true, the order can only close contracts.
            subaccount: The subaccount whose position is traded. By default, 0.
            kind: "limit" (default), "close", or a stop order such as "stop_loss".
            trigger_price: The index price at which a stop order fires.
            fee_recipient: The account that gets the relayer's share of the fee.
        """
        return await self._run(
            trading.create_order(
                self._session, symbol, type, side, amount, price, nonce=nonce, **options
            )
        )

    async def cancel_order(
        self, id: OrderId | None, symbol: str, *, client_id: str | None = None
    ) -> Order:
        """Cancel an open order, and return it.

        To name the order by its `client_id`, pass None as `id`.
        """
        return await self._run(trading.cancel_order(self._session, id, symbol, client_id=client_id))

    async def reduce_order(
        self, id: OrderId | None, symbol: str, amount: Number, *, client_id: str | None = None
    ) -> Order:
        """Take `amount` off an open order, which keeps its place in the queue.

        Returns the order. Taking off all that is left, or more, cancels it. To name the order
        by its `client_id`, pass None as `id`.
        """
        return await self._run(
            trading.reduce_order(self._session, id, symbol, amount, client_id=client_id)
        )

    async def edit_order(
        self,
        id: OrderId | None,
        symbol: str,
        amount: Number,
        price: Number,
        *,
        client_id: str | None = None,
        new_client_id: str | None = None,
    ) -> Order:
        """Replace an open order with a new one, and return the new order.

        The new order has a new id and the full `amount`, and joins the back of the queue. It
        keeps the old client id unless you give `new_client_id`. If this raises `Rejected`, the
        old order stays as it was. To name the old order by its `client_id`, pass None as `id`.
        """
        return await self._run(
            trading.edit_order(
                self._session,
                id,
                symbol,
                amount,
                price,
                client_id=client_id,
                new_client_id=new_client_id,
            )
        )

    async def create_orders(
        self, orders: Iterable[Mapping[str, Any]], *, cancel: Iterable[Order] = ()
    ) -> Results:
        """Cancel the orders in `cancel`, then place a list of new orders.

        Each mapping in `orders` holds the arguments of `create_order`, except `nonce`.
        Returns an `Order` or a `Rejected` for each entry, with the cancels first.

        The entries for one market, up to 500, go in one request under one signature. If that
        request is refused, each of its entries shows the same `Rejected`.
        """
        return await self._run(trading.create_orders(self._session, orders, cancel=cancel))

    async def cancel_orders(
        self, ids: Iterable[OrderId], symbol: str, *, client_ids: Iterable[str] = ()
    ) -> Results:
        """Cancel up to 500 orders on one market, in one request under one signature.

        Returns an `Order` or a `Rejected` for each of `ids`, then for each of `client_ids`.
        """
        return await self._run(
            trading.cancel_orders(self._session, ids, symbol, client_ids=client_ids)
        )

    async def cancel_all_orders(self, symbol: str | None = None) -> list[Order]:
        """Cancel all of the account's orders on one market, and return them.

        On a perpetual, this also ends the account's signed orders, which are not returned.

        Without `symbol`, this covers every market. If one refuses, the client goes on with the
        others and raises that refusal at the end.
        """
        return await self._run(trading.cancel_all_orders(self._session, symbol))

    async def cancel_all_orders_after(self, symbol: str, *, seconds: Number) -> int | None:
        """Arm the dead-man switch, which cancels the account's orders on one market.

        The switch fires after `seconds`, unless you call this method again before then. On a
        perpetual, it also ends the account's signed orders.

        Returns the time at which it will fire, in Unix milliseconds. `seconds=0` turns the
        switch off and returns None. You must pass `seconds` by name, because ccxt's method of
        the same name takes milliseconds.
        """
        return await self._run(
            trading.cancel_all_orders_after(self._session, symbol, seconds=seconds)
        )
