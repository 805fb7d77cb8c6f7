"""Messages of the FToken."""

from typing import TypeAlias

from tidebook.messages.record import Atoms, Decimals, Key, Record, Strict, TokenSymbol


class TokenSpec(Strict, frozen=True):
    symbol: TokenSymbol
    decimals: Decimals
    minter: Key


class Mint(Strict, frozen=True):
    """Needs the minter's key, and a supply that stays within the amount limit."""

    to: Key
    amount: Atoms


class Burn(Strict, frozen=True):
    """Destroy an amount from the signer's own wallet."""

    amount: Atoms


class Transfer(Strict, frozen=True):
    to: Key
    amount: Atoms


class Approve(Strict, frozen=True):
    """Set, not raise, what `spender` may take. A market is named by `addresses.spender`."""

    spender: Key
    amount: Atoms


class TransferFrom(Strict, frozen=True):
    """Needs an allowance from `owner`, which it uses up."""

    owner: Key
    to: Key
    amount: Atoms


class GetToken(Strict, frozen=True):
    """Answered by `TokenInfo`."""


class GetWallet(Strict, frozen=True):
    """Answered by `Wallet`."""

    account: Key
    spender: Key | None = None


class TokenInfo(Record, frozen=True):
    spec: TokenSpec
    supply: int


class Wallet(Record, frozen=True):
    """`allowance` is that of the spender in the query."""

    balance: int
    allowance: int


class Minted(Record, frozen=True):
    to: bytes
    amount: int


class Burned(Record, frozen=True):
    owner: bytes
    amount: int


class Transferred(Record, frozen=True):
    """A market appears under its `addresses.spender`."""

    sender: bytes
    to: bytes
    amount: int


class Approved(Record, frozen=True):
    owner: bytes
    spender: bytes
    amount: int


TokenCommand: TypeAlias = Mint | Burn | Transfer | Approve | TransferFrom
TokenQuery: TypeAlias = GetToken | GetWallet
TokenReply: TypeAlias = TokenInfo | Wallet
TokenEvent: TypeAlias = Minted | Burned | Transferred | Approved
