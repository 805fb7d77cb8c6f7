"""Messages of the Factory. It answers a command once each affected actor has confirmed it."""

from typing import Literal, TypeAlias

from tidebook.messages.markets import MarketSpec
from tidebook.messages.record import Count, Duration, Key, Record, Strict, Text
from tidebook.messages.risk import CLASSIC, RiskSettings
from tidebook.messages.tokens import TokenSpec

Role: TypeAlias = Literal["admin", "auction_admin", "feeder"]
"""Admins run the network, auction admins run only auctions, and feeders submit prices."""


class CreateToken(Strict, frozen=True):
    """Have the Factory create a token. Needs the admin role. Answered by `Done`.

    The symbol must be new.
    """

    spec: TokenSpec


class CreateMarket(Strict, frozen=True):
    """Have the Factory create a pair or a perpetual. Needs the admin role. Answered by `Done`.

    The market's tokens must exist, with the decimals that `spec` gives. The pair B/A is refused
    while A/B is listed. A removed pair can be listed again with the same `price_decimals`.
    `risk` is for a perpetual.
    """

    spec: MarketSpec
    risk: RiskSettings = CLASSIC


class RemovePair(Strict, frozen=True):
    """Have the Factory delist a pair. Needs the admin role. Answered by `Done`.

    The pair's books must be empty. Accounts can still withdraw their funds from it afterwards.
    """

    symbol: Text


class SettlePerpetual(Strict, frozen=True):
    """Have the Factory end a paused perpetual for good. Needs the admin role. Answered by `Done`.

    The market cancels every order, closes every position at its index, and moves the insurance
    fund to the auction pool. Accounts can then withdraw all their funds.
    """

    symbol: Text


class SetRole(Strict, frozen=True):
    """Grant or revoke an account's role, at the Factory. Needs the admin role. Answered by `Done`.

    The last admin cannot be revoked.
    """

    account: Key
    role: Role
    granted: bool


class SetRouter(Strict, frozen=True):
    """Register or remove a router's key, at the Factory. Needs the admin role. Answered by `Done`.

    `key` is the key that co-signs requests, and `router` is the account that earns their router
    fees. A nil `router` removes the key.
    """

    key: Key
    router: Key | None


class SetFeeAccount(Strict, frozen=True):
    """Tell the Factory which account gets the pairs' fees. Answered by `Done`.

    Needs the admin role.
    """

    account: Key


class SetGlobalPause(Strict, frozen=True):
    """Have the Factory stop or resume orders and cancels on every market. Answered by `Done`.

    Needs the admin role.
    """

    paused: bool


class AdvanceTime(Strict, frozen=True):
    """Have the Factory move the network's time forward (time travel). Answered by `Done`.

    Needs the admin role and a development network.
    """

    by_ms: Duration


class SetSigner(Strict, frozen=True):
    """Bind a signer key to the sender's account, or revoke it, at the Factory. Answered by `Done`.

    Needs the account's own key. A signer key can trade for the account, but cannot withdraw.
    """

    key: Key
    bound: bool


class RaiseNonce(Strict, frozen=True):
    """Raise the sender's nonce floor, at the Factory. Answered by `Done`.

    Needs the account's own key. Every market then cancels the account's orders whose nonce is below
    `floor`, and refuses new ones.
    """

    floor: Count


class GetListings(Strict, frozen=True):
    """Ask the Factory for all tokens and markets. Answered by `Listings`."""


class GetAccount(Strict, frozen=True):
    """Ask the Factory for an account's roles, keys and nonce floor. Answered by `AccountInfo`."""

    account: Key


class Listing(Record, frozen=True):
    """One token or market that the Factory created.

    `spec` is as it was at creation, without later changes. `node` is the number of the node on
    which the Factory placed the actor. `listed` is false for a removed pair or a settled
    perpetual.
    """

    address: str
    spec: TokenSpec | MarketSpec
    node: int
    listed: bool = True


class Listings(Record, frozen=True):
    """Every token and market, including removed pairs.

    `paused` is the global pause, `fee_account` gets the pairs' fees, and `time_ms` is the network's
    time.
    """

    listings: list[Listing]
    paused: bool
    fee_account: bytes
    time_ms: int


class AccountInfo(Record, frozen=True):
    """What the Factory has registered for one account.

    `signers` are its signer keys. `router_keys` are the router keys whose fees it earns. Markets
    refuse its orders with a nonce below `nonce_floor`.
    """

    roles: list[Role]
    signers: list[bytes]
    router_keys: list[bytes]
    nonce_floor: int


class Listed(Record, frozen=True):
    """The Factory created a token or a market, or listed a removed pair again."""

    listing: Listing


class PairRemoved(Record, frozen=True):
    """The Factory delisted a pair, or a perpetual that has been settled."""

    symbol: str


class RoleSet(Record, frozen=True):
    """An admin granted or revoked an account's role."""

    account: bytes
    role: Role
    granted: bool


class RouterSet(Record, frozen=True):
    """An admin registered `key` to sign for the account `router`, or removed it if that is nil."""

    key: bytes
    router: bytes | None


class FeeAccountSet(Record, frozen=True):
    """An admin named the account that gets the pairs' fees from now on."""

    account: bytes


class GlobalPauseSet(Record, frozen=True):
    """An admin stopped or resumed orders and cancels on every market."""

    paused: bool


class TimeAdvanced(Record, frozen=True):
    """An admin moved the network's time forward. It now leads the wall clock by `offset_ms`."""

    offset_ms: int


class SignerSet(Record, frozen=True):
    """An account bound a signer key, or revoked it if `bound` is false."""

    account: bytes
    key: bytes
    bound: bool


class NonceRaised(Record, frozen=True):
    """An account raised its nonce floor, which cancels its orders with a nonce below `floor`."""

    account: bytes
    floor: int


AdminCommand: TypeAlias = (
    CreateToken
    | CreateMarket
    | RemovePair
    | SettlePerpetual
    | SetRole
    | SetRouter
    | SetFeeAccount
    | SetGlobalPause
    | AdvanceTime
)
FactoryCommand: TypeAlias = AdminCommand | SetSigner | RaiseNonce
FactoryQuery: TypeAlias = GetListings | GetAccount
FactoryReply: TypeAlias = Listings | AccountInfo
RegistryChange: TypeAlias = (
    RoleSet | RouterSet | FeeAccountSet | GlobalPauseSet | TimeAdvanced | SignerSet | NonceRaised
)
FactoryEvent: TypeAlias = Listed | PairRemoved | RegistryChange
