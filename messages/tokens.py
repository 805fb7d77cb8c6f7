"""Messages of a token's actor, the FToken. Each command needs the account's own key."""

from typing import TypeAlias

from tidebook.messages.record import Atoms, Decimals, Key, Record, Strict, TokenSymbol


class TokenSpec(Strict, frozen=True):
    """The definition of a token. `minter` is the one account that may mint it."""

    symbol: TokenSymbol
    decimals: Decimals
    minter: Key


class Mint(Strict, frozen=True):
    """Have a token create `amount` new atoms in the wallet of `to`. Answered by `Done`.

    Only the token's minter may send it. The supply must stay within 2^128 - 1 atoms.
    """

    to: Key
    amount: Atoms


class Burn(Strict, frozen=True):
    """Have a token destroy `amount` atoms from the sender's own wallet. Answered by `Done`."""

    amount: Atoms


class Transfer(Strict, frozen=True):
    """Have a token move `amount` from the sender's wallet to that of `to`. Answered by `Done`.

    To fund a market, use `Deposit`. A transfer to a market's spender key cannot be recovered.
    """

    to: Key
    amount: Atoms


class Approve(Strict, frozen=True):
    """Tell a token how much `spender` may take from the sender's wallet. Answered by `Done`.

    `amount` replaces the allowance, and does not add to it. To approve a market, give its spender
    key, which is a hash of its address (`addresses.spender`).
    """

    spender: Key
    amount: Atoms


class TransferFrom(Strict, frozen=True):
    """Have a token move `amount` from the wallet of `owner` to that of `to`. Answered by `Done`.

    The sender needs an allowance from `owner`, which falls by the amount.
    """

    owner: Key
    to: Key
    amount: Atoms


class GetToken(Strict, frozen=True):
    """Ask a token for its definition and supply. Answered by `TokenInfo`."""


class GetWallet(Strict, frozen=True):
    """Ask a token for an account's balance and its allowance to `spender`. Answered by `Wallet`."""

    account: Key
    spender: Key | None = None


class TokenInfo(Record, frozen=True):
    """A token's definition, and its `supply`: all the atoms that wallets and markets hold."""

    spec: TokenSpec
    supply: int


class Wallet(Record, frozen=True):
    """An account's balance at a token, in atoms. Funds at markets are not included.

    `allowance` is what the query's spender may still take, or 0 if the query named none.
    """

    balance: int
    allowance: int


class Minted(Record, frozen=True):
    """A token created `amount` new atoms for `to`, by a `Mint` or at genesis."""

    to: bytes
    amount: int


class Burned(Record, frozen=True):
    """An account destroyed `amount` atoms from its own wallet."""

    owner: bytes
    amount: int


class Transferred(Record, frozen=True):
    """A token moved `amount` atoms between two wallets, or between a wallet and a market.

    `sender` is whose funds moved. A market appears under its spender key (`addresses.spender`).
    """

    sender: bytes
    to: bytes
    amount: int


class Approved(Record, frozen=True):
    """The account `owner` set the allowance of `spender` to `amount`."""

    owner: bytes
    spender: bytes
    amount: int


TokenCommand: TypeAlias = Mint | Burn | Transfer | Approve | TransferFrom
TokenQuery: TypeAlias = GetToken | GetWallet
TokenReply: TypeAlias = TokenInfo | Wallet
TokenEvent: TypeAlias = Minted | Burned | Transferred | Approved
