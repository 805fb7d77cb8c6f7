"""The methods that `Client` and `AsyncClient` share. The first blocks, and the second awaits."""

from __future__ import annotations

import os
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from functools import update_wrapper
from typing import TYPE_CHECKING, Any, Concatenate, Final, Generic, ParamSpec, TypeVar, overload
from weakref import WeakValueDictionary

from tidebook.clients.calls import Steps
from tidebook.clients.endpoints import DEFAULT_ENDPOINT, parse_endpoints
from tidebook.clients.errors import Rejected
from tidebook.clients.keys import Key
from tidebook.clients.operations import (
    admin,
    funds,
    positions,
    raw,
    reading,
    signed_orders,
    trading,
)
from tidebook.clients.protocol import DEFAULT_TIMEOUT_S, Protocol
from tidebook.clients.session import AccountLike, Session
from tidebook.messages.codes import Code
from tidebook.messages.units import to_decimal

if TYPE_CHECKING:
    from tidebook.clients.async_client import AsyncClient
    from tidebook.clients.client import Client

P = ParamSpec("P")
R = TypeVar("R")

_clients: Final[WeakValueDictionary[int, Methods]] = WeakValueDictionary()
"""By `id`, as a subclass need not be hashable."""


class Method(Generic[P, R]):
    """Becomes an ordinary method that hands an operation's steps to the client's `_run`."""

    def __init__(self, operation: Callable[Concatenate[Session, P], Steps[R]]) -> None:
        def method(client: Methods, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return client._run(operation(client._session, *args, **kwargs))

        update_wrapper(method, operation)
        self._method = method

    @overload
    def __get__(self, client: Client, owner: type) -> Callable[P, R]: ...
    @overload
    def __get__(self, client: AsyncClient, owner: type) -> Callable[P, Coroutine[Any, Any, R]]: ...
    @overload
    def __get__(self, client: None, owner: type) -> Callable[..., Any]: ...
    def __get__(self, client: object, owner: type) -> Any:
        return self._method.__get__(client, owner)


class Methods:
    def __init__(
        self,
        endpoints: str | Iterable[str] = DEFAULT_ENDPOINT,
        key: Key | None = None,
        *,
        account: AccountLike | None = None,
        router: Key | None = None,
        auto_approve: bool = True,
        timeout: float = DEFAULT_TIMEOUT_S,
    ) -> None:
        """Nothing is sent until the first call. With no `key` the client can only read.

        `account` is for a `key` that is a signer of another account. A `router` key countersigns
        every request to a market. `timeout` is in seconds, for each call with its retries.
        """
        self._session = Session(key, account, router, auto_approve)
        self._protocol = Protocol(parse_endpoints(endpoints), _seconds(timeout))
        self._prepare()
        _clients[id(self)] = self

    @property
    def account(self) -> str:
        """In hex."""
        return self._session.account.hex()

    def _prepare(self) -> None:
        raise NotImplementedError

    def _leave_to_parent(self) -> None:
        """In a forked child. Call ids go on counting, so old and new calls never share one."""
        self._protocol.pending.clear()
        self._protocol.outbox.clear()

    def _run(self, steps: Steps[Any]) -> Any:
        raise NotImplementedError

    create_order = Method(trading.create_order)
    cancel_order = Method(trading.cancel_order)
    reduce_order = Method(trading.reduce_order)
    edit_order = Method(trading.edit_order)
    create_orders = Method(trading.create_orders)
    cancel_orders = Method(trading.cancel_orders)
    cancel_all_orders = Method(trading.cancel_all_orders)
    cancel_all_orders_after = Method(trading.cancel_all_orders_after)

    fetch_markets = Method(reading.fetch_markets)
    fetch_market = Method(reading.fetch_market)
    fetch_time = Method(reading.fetch_time)
    fetch_status = Method(reading.fetch_status)
    fetch_order_book = Method(reading.fetch_order_book)
    fetch_book_orders = Method(reading.fetch_book_orders)
    fetch_order = Method(reading.fetch_order)
    fetch_open_orders = Method(reading.fetch_open_orders)
    fetch_closed_orders = Method(reading.fetch_closed_orders)
    fetch_trades = Method(reading.fetch_trades)
    fetch_my_trades = Method(reading.fetch_my_trades)
    fetch_ohlcv = Method(reading.fetch_ohlcv)
    fetch_ticker = Method(reading.fetch_ticker)

    fetch_balance = Method(funds.fetch_balance)
    fetch_deposits = Method(funds.fetch_deposits)
    deposit = Method(funds.deposit)
    withdraw = Method(funds.withdraw)
    fetch_token = Method(funds.fetch_token)
    transfer = Method(funds.transfer)
    approve = Method(funds.approve)
    fetch_allowance = Method(funds.fetch_allowance)
    mint = Method(funds.mint)
    burn = Method(funds.burn)
    fetch_account = Method(funds.fetch_account)
    bind_signer = Method(funds.bind_signer)
    revoke_signer = Method(funds.revoke_signer)
    raise_nonce = Method(funds.raise_nonce)

    fetch_position = Method(positions.fetch_position)
    fetch_positions = Method(positions.fetch_positions)
    fetch_funding_rate = Method(positions.fetch_funding_rate)
    add_margin = Method(positions.add_margin)
    reduce_margin = Method(positions.reduce_margin)
    fund_insurance = Method(positions.fund_insurance)

    sign_order = Method(signed_orders.sign_order)
    fetch_order_states = Method(signed_orders.fetch_order_states)
    cancel_signed_order = Method(signed_orders.cancel_signed_order)
    fill_order = Method(signed_orders.fill_order)
    fill_orders = Method(signed_orders.fill_orders)
    sweep_orders = Method(signed_orders.sweep_orders)
    match_orders = Method(signed_orders.match_orders)
    batch_match_orders = Method(signed_orders.batch_match_orders)
    liquidate = Method(signed_orders.liquidate)
    vaporize = Method(signed_orders.vaporize)

    create_token = Method(admin.create_token)
    create_market = Method(admin.create_market)
    remove_pair = Method(admin.remove_pair)
    configure_market = Method(admin.configure_market)
    configure_perpetual = Method(admin.configure_perpetual)
    collect_auction_pool = Method(admin.collect_auction_pool)
    mass_cancel = Method(admin.mass_cancel)
    set_global_pause = Method(admin.set_global_pause)
    grant_role = Method(admin.grant_role)
    revoke_role = Method(admin.revoke_role)
    set_router = Method(admin.set_router)
    set_fee_account = Method(admin.set_fee_account)
    fetch_auction = Method(admin.fetch_auction)
    set_auction_mode = Method(admin.set_auction_mode)
    set_auction_price = Method(admin.set_auction_price)
    match_auction = Method(admin.match_auction)
    submit_prices = Method(admin.submit_prices)
    set_index = Method(admin.set_index)
    advance_time = Method(admin.advance_time)

    prepare = Method(raw.prepare)
    send = Method(raw.send)


def _seconds(timeout: float) -> float:
    with suppress(ValueError):
        if (seconds := to_decimal(timeout)) > 0:
            return float(seconds)
    raise Rejected.of(Code.BAD_PARAMETER, "The timeout is a number of seconds above zero.")


def _leave_all_to_parent() -> None:
    for client in list(_clients.values()):
        client._leave_to_parent()


os.register_at_fork(after_in_child=_leave_all_to_parent)
