"""Messages of the Factory. Each command is answered once every actor has confirmed it."""

from typing import Literal, TypeAlias

from tidebook.messages.markets import MarketSpec
from tidebook.messages.record import Count, Duration, Key, Record, Strict, Text
from tidebook.messages.tokens import TokenSpec

Role: TypeAlias = Literal["admin", "auction_admin", "feeder"]


class CreateToken(Strict, frozen=True):
    """Needs the admin role and a new symbol."""

    spec: TokenSpec


class CreateMarket(Strict, frozen=True):
    """Needs the admin role and existing tokens. A pair is refused while its inverse is listed."""

    spec: MarketSpec


class RemovePair(Strict, frozen=True):
    """Needs the admin role and empty books. The pair's funds stay withdrawable."""

    symbol: Text


class SetRole(Strict, frozen=True):
    """Needs the admin role. The last admin cannot be revoked."""

    account: Key
    role: Role
    granted: bool


class SetRouter(Strict, frozen=True):
    """Let `key` sign for `router`, the account that earns its fees; nil removes the key.

    Needs the admin role.
    """

    key: Key
    router: Key | None


class SetFeeAccount(Strict, frozen=True):
    """Needs the admin role."""

    account: Key


class SetGlobalPause(Strict, frozen=True):
    """Stop or resume orders and cancels on every market. Needs the admin role."""

    paused: bool


class AdvanceTime(Strict, frozen=True):
    """Needs the admin role and a development network."""

    by_ms: Duration


class SetSigner(Strict, frozen=True):
    """Bind or revoke a key that trades for the account. Needs the account's own key."""

    key: Key
    bound: bool


class RaiseNonce(Strict, frozen=True):
    """Cancel and refuse the account's orders with a nonce below `floor`, on every market."""

    floor: Count


class GetListings(Strict, frozen=True):
    """Answered by `Listings`."""


class GetAccount(Strict, frozen=True):
    """Answered by `AccountInfo`."""

    account: Key


class Listing(Record, frozen=True):
    """`spec` is as it was created, and `node` is where the Factory placed the actor."""

    address: str
    spec: TokenSpec | MarketSpec
    node: int
    listed: bool = True


class Listings(Record, frozen=True):
    """Every token and market, removed pairs included."""

    listings: list[Listing]
    paused: bool
    fee_account: bytes
    time_ms: int


class AccountInfo(Record, frozen=True):
    roles: list[Role]
    signers: list[bytes]
    router_keys: list[bytes]
    nonce_floor: int


class Listed(Record, frozen=True):
    listing: Listing


class PairRemoved(Record, frozen=True):
    symbol: str


class RoleSet(Record, frozen=True):
    account: bytes
    role: Role
    granted: bool


class RouterSet(Record, frozen=True):
    key: bytes
    router: bytes | None


class FeeAccountSet(Record, frozen=True):
    account: bytes


class GlobalPauseSet(Record, frozen=True):
    paused: bool


class TimeAdvanced(Record, frozen=True):
    """`offset_ms` is how far the network's time now runs ahead of the wall clock."""

    offset_ms: int


class SignerSet(Record, frozen=True):
    account: bytes
    key: bytes
    bound: bool


class NonceRaised(Record, frozen=True):
    account: bytes
    floor: int


AdminCommand: TypeAlias = (
    CreateToken
    | CreateMarket
    | RemovePair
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
