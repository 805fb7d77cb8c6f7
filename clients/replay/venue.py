"""The pair that a flow is played on, and the accounts that play it."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from typing import Final

from tidebook.clients.library.calls import Prepared
from tidebook.clients.library.client import Client
from tidebook.clients.library.connection.queries import expect
from tidebook.clients.library.errors import Rejected
from tidebook.clients.library.operations.session import Session
from tidebook.clients.replay.sizing import Need
from tidebook.messages import addresses, limits
from tidebook.messages.catalog import Command
from tidebook.messages.errors import TidebookError
from tidebook.messages.factory import CreateMarket, GetListings, Listings
from tidebook.messages.keys import DEV_ACCOUNTS, Key
from tidebook.messages.markets import Deposit, PairSpec
from tidebook.messages.nodes import GetNetwork, NetworkInfo
from tidebook.messages.outcomes import Refusal
from tidebook.messages.tokens import Approve, Mint

_NEW_ACCOUNTS_IN_FLIGHT: Final = 128
"""A node looks up only so many unknown accounts at once."""


class Venue:
    """`admin` is a development network's. Every request goes through its one connection."""

    def __init__(self, admin: Client) -> None:
        self._admin = admin
        self._network = expect(admin.send(Prepared(addresses.NODE, GetNetwork())), NetworkInfo)
        if not self._network.dev:
            raise TidebookError(
                "DEV_ONLY", "Replay mints funds, so it needs a development network."
            )
        self._signers: dict[str | None, Session] = {}

    def unused_tokens(self) -> tuple[str, str]:
        listed = expect(self._admin.send(Prepared(addresses.FACTORY, GetListings())), Listings)
        taken = {listing.spec.symbol.upper() for listing in listed.listings}
        names = ((f"FLOW{n}", f"CASH{n}") if n > 1 else ("FLOW", "CASH") for n in count(1))
        return next(pair for pair in names if taken.isdisjoint(pair))

    def find_pair(self, symbol: str) -> PairSpec:
        spec = self._admin.fetch_market(symbol).spec
        if not isinstance(spec, PairSpec):
            message = f"{symbol} is a perpetual, and a flow has no margins. Name a pair."
            raise TidebookError("UNSUPPORTED", message)
        return spec

    def create_pair(self, spec: PairSpec) -> None:
        self._admin.create_token(spec.base, spec.base_decimals)
        self._admin.create_token(spec.quote, spec.quote_decimals)
        self._run([self._admin.prepare(addresses.FACTORY, CreateMarket(spec))])

    def fund(self, spec: PairSpec, needs: Mapping[str | None, Need]) -> None:
        """Give each account a new key, so that it meets no orders of an earlier play."""
        market = addresses.market(spec.symbol)
        for account in needs:
            signer = self._signers[account] = Session(Key.generate(), None, None, False)
            signer.network = self._network
        funds = [
            (self._signers[account], token, amount)
            for account, need in needs.items()
            for token, amount in zip((spec.base, spec.quote), need, strict=True)
            if amount
        ]
        spender, token = addresses.spender(market), addresses.token
        self._run(self._admin.prepare(token(t), Mint(s.account, n)) for s, t, n in funds)
        self._run(signer.sign(token(t), Approve(spender, n)) for signer, t, n in funds)
        self._run(signer.sign(market, Deposit(t, n)) for signer, t, n in funds)

    def fund_dev_accounts(self, spec: PairSpec, needs: Iterable[Need]) -> None:
        """With enough to take the other side of the whole flow, as far as the supply allows."""
        self._run(self._dev_mints(spec, list(needs)))

    def sign(self, account: str | None, target: str, command: Command) -> Prepared:
        return self._signers[account].sign(target, command)

    def accounts(self) -> set[bytes]:
        return {signer.account for signer in self._signers.values()}

    def _dev_mints(self, spec: PairSpec, needs: list[Need]) -> Iterator[Prepared]:
        base, quote = sum(need.base for need in needs), sum(need.quote for need in needs)
        for token, minted, decimals in (
            (spec.base, base, spec.base_decimals),
            (spec.quote, quote, spec.quote_decimals),
        ):
            wanted = max(minted, 10 ** (decimals + 9))
            if amount := min(wanted, (limits.MAX_AMOUNT - minted) // DEV_ACCOUNTS):
                for index in range(DEV_ACCOUNTS):
                    mint = Mint(Key.dev(index).public, amount)
                    yield self._admin.prepare(addresses.token(token), mint)

    def _run(self, calls: Iterable[Prepared]) -> None:
        for reply in self._admin.send_all(calls, _NEW_ACCOUNTS_IN_FLIGHT):
            if isinstance(reply, Refusal):
                cause = reply.detail or reply.code.meaning
                raise Rejected.of(reply.code, f"The flow's market cannot be set up. {cause}")
