"""The Factory: creates and places tokens and markets, and owns the registry."""

from msgspec.structs import replace

from tidebook.actors.actor import DONE, Actor
from tidebook.actors.context import Context
from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.states import Confirm, FactoryState, FinishRemoval, Followup
from tidebook.messages import addresses, limits
from tidebook.messages.catalog import Command, Query, Reply
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.factory import (
    AccountInfo,
    AdminCommand,
    AdvanceTime,
    CreateMarket,
    CreateToken,
    FeeAccountSet,
    GetAccount,
    GetListings,
    GlobalPauseSet,
    Listed,
    Listing,
    Listings,
    NonceRaised,
    PairRemoved,
    RaiseNonce,
    RegistryChange,
    RemovePair,
    RoleSet,
    RouterSet,
    SetFeeAccount,
    SetGlobalPause,
    SetRole,
    SetRouter,
    SetSigner,
    SettlePerpetual,
    SignerSet,
    TimeAdvanced,
)
from tidebook.messages.letters import (
    Delist,
    Genesis,
    Instruction,
    OpenFeed,
    StartMarket,
    StartOracle,
    StartToken,
)
from tidebook.messages.markets import MarketSpec, PairSpec, PerpetualSpec
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.risk import CLASSIC, RiskSettings
from tidebook.messages.specs import problem_with, problem_with_risk
from tidebook.messages.tokens import TokenSpec

Letters = list[tuple[str, Instruction]]


class Factory(Actor):
    @staticmethod
    def first_state(context: Context, start: Genesis) -> FactoryState:
        return FactoryState(start.nodes, [], [])

    def __init__(self, context: Context, state: FactoryState) -> None:
        super().__init__(context)
        self.nodes = state.nodes
        self.listings = {listing.address: listing for listing in state.listings}
        self.removing = set(state.removing)

    def execute(self, request_id: bytes, request: Request) -> Reply | None:
        command, registry = request.command, self.context.registry
        if isinstance(command, SetSigner | RaiseNonce):
            letters = registry.check_owner(request) or self._change_account(
                request.account, command
            )
        elif not isinstance(command, AdminCommand):
            return self.unsupported(command)
        elif refusal := registry.check_role(request, "admin"):
            return refusal
        elif isinstance(command, RemovePair):
            return self._delist(request_id, command.symbol, PairSpec, "pair")
        elif isinstance(command, SettlePerpetual):
            return self._delist(request_id, command.symbol, PerpetualSpec, "perpetual")
        elif isinstance(command, CreateToken):
            letters = self._check_token(command.spec) or self._start_token(command.spec, [], [])
        elif isinstance(command, CreateMarket):
            spec, risk = command.spec, command.risk
            letters = self._check_market(spec, risk) or self._start_market(spec, risk)
        else:
            letters = self._administer(command)
        if isinstance(letters, Refusal):
            return letters
        for target, instruction in letters:
            self.context.mail.send(target, instruction, Confirm(request_id))
        self.context.mail.hold(request_id, DONE, len(letters))
        return None

    def apply_instruction(self, source: str, instruction: Instruction) -> Done | Refusal:
        if not isinstance(instruction, Genesis):
            return self.unsupported(instruction)
        letters: Letters = [(addresses.ORACLE, StartOracle(self.context.registry.state()))]
        for token in instruction.tokens:
            wallets = [(to, n) for symbol, to, n in instruction.wallets if symbol == token.symbol]
            insurance = [
                (addresses.market(spec.symbol), spec.insurance)
                for spec in instruction.markets
                if isinstance(spec, PerpetualSpec)
                if spec.collateral == token.symbol and spec.insurance
            ]
            letters += self._start_token(token, wallets, insurance)
        risks = dict(instruction.risks)
        for spec in instruction.markets:
            letters += self._start_market(spec, risks.get(spec.symbol, CLASSIC))
        for target, letter in letters:
            self.context.mail.send(target, letter)
        return DONE

    def follow_up(self, followup: Followup, refusal: Refusal | None, faulty: bool) -> None:
        if not isinstance(followup, FinishRemoval):
            raise BrokenInvariant(f"the Factory cannot follow up {followup}")
        address = addresses.market(followup.symbol)
        self.removing.remove(address)
        if refusal is None:
            self.listings[address] = replace(self.listings[address], listed=False)
            self.context.events.append(PairRemoved(followup.symbol))
        self.context.replies.append((followup.request_id, refusal or DONE))

    def answer(self, query: Query, now_ms: int) -> Reply:
        registry = self.context.registry
        if isinstance(query, GetListings):
            listings = list(self.listings.values())
            return Listings(listings, registry.paused, registry.fee_account, now_ms)
        if isinstance(query, GetAccount):
            account = query.account
            return AccountInfo(
                sorted(role for holder, role in registry.roles if holder == account),
                self._signers_of(account),
                sorted(key for key, router in registry.routers.items() if router == account),
                registry.nonce_floor(account),
            )
        return self.unsupported(query)

    def takes_without_funds(self, account: bytes, command: Command) -> bool:
        """Revoking a signer key, before new funds come within its reach."""
        if isinstance(command, SetSigner) and not command.bound:
            return (account, command.key) in self.context.registry.signers
        return False

    def body(self) -> FactoryState:
        return FactoryState(self.nodes, list(self.listings.values()), sorted(self.removing))

    # Tokens and markets.

    def _check_token(self, spec: TokenSpec) -> Refusal | None:
        if addresses.token(spec.symbol) in self.listings:
            return Refusal(Code.ALREADY_EXISTS, f"The token {spec.symbol} exists.")
        return self._check_room()

    def _check_market(self, spec: MarketSpec, risk: RiskSettings) -> Refusal | None:
        if problem := problem_with(spec) or problem_with_risk(spec, risk):
            return Refusal(Code.BAD_PARAMETER, problem)
        if isinstance(spec, PairSpec):
            tokens = [(spec.base, spec.base_decimals), (spec.quote, spec.quote_decimals)]
            rivals = [spec.symbol, f"{spec.quote}/{spec.base}"]
        elif spec.insurance:
            return Refusal(Code.BAD_PARAMETER, "After genesis, insurance comes by FundInsurance.")
        else:
            tokens, rivals = [(spec.collateral, spec.decimals)], [spec.symbol]
        for symbol, decimals in tokens:
            token = self.listings.get(addresses.token(symbol))
            if token is None or not isinstance(token.spec, TokenSpec):
                return Refusal(Code.UNKNOWN_SYMBOL, f"There is no token {symbol}.")
            if token.spec.decimals != decimals:
                return Refusal(Code.BAD_PARAMETER, f"{symbol} has {token.spec.decimals} decimals.")
        for symbol in rivals:
            rival = self.listings.get(addresses.market(symbol))
            if rival is not None and rival.listed:
                return Refusal(Code.ALREADY_EXISTS, f"The market {symbol} exists.")
        removed = self.listings.get(addresses.market(spec.symbol))
        if removed is None:
            return self._check_room()
        if not isinstance(removed.spec, PairSpec):
            return Refusal(Code.ALREADY_EXISTS, f"{spec.symbol} has been settled for good.")
        if isinstance(spec, PairSpec) and removed.spec.price_decimals != spec.price_decimals:
            # Its history, and the clients that know it, are in the old scale.
            detail = f"{spec.symbol} keeps its {removed.spec.price_decimals} price decimals."
            return Refusal(Code.BAD_PARAMETER, detail)
        return None

    def _check_room(self) -> Refusal | None:
        if len(self.listings) >= limits.MAX_ACTORS:
            return Refusal(Code.LIMIT_REACHED, "The network has too many tokens and markets.")
        return None

    def _start_token(
        self, spec: TokenSpec, wallets: list[tuple[bytes, int]], custody: list[tuple[str, int]]
    ) -> Letters:
        address = addresses.token(spec.symbol)
        self._list(Listing(address, spec, 0))
        return [(address, StartToken(self.context.registry.state(), spec, wallets, custody))]

    def _start_market(self, spec: MarketSpec, risk: RiskSettings) -> Letters:
        address = addresses.market(spec.symbol)
        removed = self.listings.get(address)
        self._list(Listing(address, spec, removed.node if removed else self._node_for_market()))
        letters: Letters = [(address, StartMarket(self.context.registry.state(), spec, risk))]
        if isinstance(spec, PerpetualSpec):
            letters.append((addresses.ORACLE, OpenFeed(spec, risk)))
        return letters

    def _node_for_market(self) -> int:
        """Node 0 has the Factory, the Oracle and the tokens. Markets take turns on the rest."""
        markets = sum(addresses.is_market(address) for address in self.listings)
        return 1 + markets % (self.nodes - 1) if self.nodes > 1 else 0

    def _list(self, listing: Listing) -> None:
        self.listings[listing.address] = listing
        self.context.events.append(Listed(listing))

    def _delist(self, request_id: bytes, symbol: str, kind: type, name: str) -> Refusal | None:
        address = addresses.market(symbol)
        listing = self.listings.get(address)
        if listing is None or not listing.listed or not isinstance(listing.spec, kind):
            return Refusal(Code.UNKNOWN_SYMBOL, f"There is no {name} {symbol}.")
        if address in self.removing:
            return Refusal(Code.BUSY, f"{symbol} is already being removed.")
        self.removing.add(address)
        self.context.mail.send(address, Delist(), FinishRemoval(request_id, symbol))
        return None

    # The registry.

    def _change_account(self, account: bytes, command: SetSigner | RaiseNonce) -> Letters | Refusal:
        if isinstance(command, RaiseNonce):
            floor = self.context.registry.nonce_floor(account)
            if command.floor <= floor:
                return Refusal(Code.NONCE_TOO_LOW, f"The floor is already {floor}.")
            return self._push(NonceRaised(account, command.floor))
        if (
            command.bound
            and len({*self._signers_of(account), command.key}) > limits.MAX_SIGNER_KEYS
        ):
            return Refusal(Code.LIMIT_REACHED, "The account has too many signer keys.")
        return self._push(SignerSet(account, command.key, command.bound))

    def _administer(
        self, command: SetRole | SetRouter | SetFeeAccount | SetGlobalPause | AdvanceTime
    ) -> Letters | Refusal:
        registry = self.context.registry
        if isinstance(command, SetRole):
            admins = [holder for holder, role in registry.roles if role == "admin"]
            if command.role == "admin" and not command.granted and admins == [command.account]:
                return Refusal(Code.BAD_PARAMETER, "The last admin cannot be revoked.")
            return self._push(RoleSet(command.account, command.role, command.granted))
        if isinstance(command, SetRouter):
            return self._push(RouterSet(command.key, command.router))
        if isinstance(command, SetFeeAccount):
            return self._push(FeeAccountSet(command.account))
        if isinstance(command, SetGlobalPause):
            return self._push(GlobalPauseSet(command.paused))
        if not registry.dev:
            return Refusal(Code.DEV_ONLY)
        if registry.offset_ms + command.by_ms > limits.MAX_DURATION_MS:
            return Refusal(Code.LIMIT_REACHED, "Time travel ends a century ahead.")
        return self._push(TimeAdvanced(registry.offset_ms + command.by_ms))

    def _push(self, change: RegistryChange) -> Letters:
        self.context.registry.apply(change)
        self.context.events.append(change)
        everyone = (*addresses.FIXED_ACTORS, *self.listings)
        return [(address, change) for address in everyone if address != addresses.FACTORY]

    def _signers_of(self, account: bytes) -> list[bytes]:
        return sorted(key for owner, key in self.context.registry.signers if owner == account)
