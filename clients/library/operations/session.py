"""Who a client is, and what it has learnt of the network. Operations are built from its steps."""

import os
import time
from typing import TypeAlias, TypeVar

from tidebook.clients.library.arguments import instance, market_address, symbol_text
from tidebook.clients.library.calls import Prepared, Steps, Turn
from tidebook.clients.library.connection.queries import ask, expect
from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.results.markets import Market, Scale
from tidebook.messages import addresses, limits
from tidebook.messages.catalog import Command, Reply
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request, seal
from tidebook.messages.factory import GetListings, Listings
from tidebook.messages.keys import Key
from tidebook.messages.markets import AccountFunds, GetFunds, GetMarket, MarketInfo
from tidebook.messages.nodes import GetNetwork, NetworkInfo
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.tokens import Approve, GetToken, GetWallet, TokenInfo, Wallet
from tidebook.messages.units import Number

R = TypeVar("R")

AccountLike: TypeAlias = Key | bytes | str
"""A key, its 32 public bytes, or those in hex."""

_MILLISECONDS = Scale(3)


class Session:
    def __init__(
        self, key: Key | None, account: AccountLike | None, router: Key | None, auto_approve: bool
    ) -> None:
        self.key = None if key is None else instance(key, Key, "key")
        self.router = None if router is None else instance(router, Key, "router")
        self.auto_approve = auto_approve
        self.priced_at_ms = 0
        owner = key if account is None else account
        self._account = None if owner is None else public_key(owner)
        self._forget_network()

    def _forget_network(self) -> None:
        self.nonce = 0
        self.network: NetworkInfo | None = None
        self.markets: dict[str, Market] = {}
        self.approved: set[tuple[str, str]] = set()
        self._unapproved: dict[str, set[str]] = {}
        """By market, the tokens whose approval has failed."""
        self._tokens: dict[str, Scale] = {}
        self._joined: set[str] = set()

    @property
    def account(self) -> bytes:
        if self._account is None:
            raise Rejected.of(Code.NOT_AUTHORIZED, "This needs an account. Give the client a key.")
        return self._account

    @property
    def signer(self) -> Key:
        if self.key is None:
            raise Rejected.of(Code.NOT_AUTHORIZED, "This needs a signature. Give the client a key.")
        return self.key

    def account_or_own(self, account: AccountLike | None) -> bytes:
        return self.account if account is None else public_key(account)

    def sign(self, target: str, command: Command, nonce: int | None = None) -> Prepared:
        """Once `connect` has run."""
        key, router = self.signer, self.router if addresses.is_market(target) else None
        if (network := self.network) is None:
            raise Rejected.of(Code.UNAVAILABLE, "The network is not known yet. Connect first.")
        request = Request(
            self.account,
            time.time_ns() // 1_000_000,
            self.nonce if nonce is None else nonce,
            os.urandom(8),
            command,
            None if key.public == self.account else key.public,
            router.public if router else None,
        )
        try:
            signed = seal(network.network_id, target, request, key, router)
        except (TypeError, ValueError, OverflowError) as error:
            raise Rejected.of(Code.MALFORMED, f"An argument cannot be sent: {error}.") from None
        return Prepared(target, signed)

    def connect(self) -> Steps[NetworkInfo]:
        if self.network is None:
            self.network = yield from ask(addresses.NODE, GetNetwork(), NetworkInfo)
        return self.network

    def send(self, target: str, command: Command, nonce: int | None = None) -> Steps[Reply]:
        yield Turn(target)
        yield from self.connect()
        unapproved = sorted(self._unapproved.get(target, ()))
        reply = yield self.sign(target, command, nonce)
        if unapproved and isinstance(reply, Refusal) and reply.code is Code.INSUFFICIENT_FUNDS:
            # The command has waited for a token that was down, so that may be back.
            for token in unapproved:
                yield from self._approve(target, token)
            if any((target, token) in self.approved for token in unapproved):
                reply = yield self.sign(target, command, nonce)
        code = reply.code if isinstance(reply, Refusal) else None
        if code is Code.INSUFFICIENT_FUNDS:
            # Another client of this account may have lowered an allowance.
            self.approved = {grant for grant in self.approved if grant[0] != target}
        elif code is Code.NONCE_TOO_LOW:
            self._joined.discard(target)
        elif code is Code.BAD_SIGNATURE:
            # Another network answers here now. Its units may differ, so nothing is sent again.
            self._forget_network()
        return reply

    def command(self, target: str, command: Command, kind: type[R]) -> Steps[R]:
        return expect((yield from self.send(target, command)), kind)

    def do(self, target: str, command: Command) -> Steps[None]:
        yield from self.command(target, command, Done)

    def market(self, symbol: str, refresh: bool = False) -> Steps[Market]:
        """Decimals never change, so the first answer serves for every conversion."""
        if symbol_text(symbol) not in self.markets or refresh:
            address = market_address(symbol)
            # First, so that no command is signed for another network than its units came from.
            yield from self.connect()
            info = yield from ask(address, GetMarket(), MarketInfo)
            self.markets[symbol] = Market(info)
        return self.markets[symbol]

    def turn_at(self, symbol: str) -> Steps[Market]:
        """Before a command whose order among the client's others matters."""
        yield Turn(market_address(symbol))
        return (yield from self.market(symbol))

    def token(self, symbol: str) -> Steps[Scale]:
        if symbol_text(symbol) not in self._tokens:
            yield from self.connect()
            info = yield from ask(addresses.token(symbol), GetToken(), TokenInfo)
            self._tokens[symbol] = Scale(info.spec.decimals)
        return self._tokens[symbol]

    def join(self, market: Market, tokens: list[str]) -> Steps[None]:
        """Learn the account's nonce floor, and let the market draw on these tokens."""
        if market.address not in self._joined:
            funds = yield from ask(market.address, GetFunds(self.account), AccountFunds)
            self.nonce = max(self.nonce, funds.nonce_floor)
            self._joined.add(market.address)
        if self.auto_approve and self.key is not None and self.key.public == self.account:
            for token in tokens:
                if (market.address, token) not in self.approved:
                    yield from self._approve(market.address, token)

    def _approve(self, market: str, token: str) -> Steps[None]:
        """If this fails the command goes ahead, as its funds may be at the market already."""
        target, spender = addresses.token(token), addresses.spender(market)
        reply = yield Prepared(target, GetWallet(self.account, spender), patient=False)
        if isinstance(reply, Wallet) and reply.allowance < max(reply.balance, 2**127):
            yield from self.connect()
            reply = yield self.sign(target, Approve(spender, limits.MAX_AMOUNT))
        if isinstance(reply, Refusal):
            self._unapproved.setdefault(market, set()).add(token)
        else:
            self._unapproved.get(market, set()).discard(token)
            self.approved.add((market, token))


def listings() -> Steps[Listings]:
    return (yield from ask(addresses.FACTORY, GetListings(), Listings))


def market_symbols() -> Steps[list[str]]:
    """Removed pairs and settled perpetuals too, as they may still hold funds."""
    listed = (yield from listings()).listings
    return [entry.spec.symbol for entry in listed if addresses.is_market(entry.address)]


def public_key(account: AccountLike | None) -> bytes:
    if isinstance(account, Key):
        return account.public
    try:
        key = bytes.fromhex(account) if isinstance(account, str) else account
    except ValueError:
        key = None
    if not isinstance(key, bytes) or len(key) != 32:
        raise Rejected.of(Code.MALFORMED, "An account is 32 bytes, or 64 hex digits.")
    return key


def optional_key(account: AccountLike | None) -> bytes | None:
    return None if account is None else public_key(account)


def milliseconds(seconds: Number, name: str, code: Code = Code.BAD_PARAMETER) -> int:
    span_ms = _MILLISECONDS.to_wire(seconds, name, code)
    if span_ms > limits.MAX_DURATION_MS:
        raise Rejected.of(code, f"The {name} is more than a century.")
    return span_ms
