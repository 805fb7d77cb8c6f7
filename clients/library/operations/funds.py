"""Wallets, deposits and withdrawals, and the keys that may act for an account."""

from collections import Counter
from decimal import Decimal

from tidebook.clients.library.arguments import count, market_address, symbol_text
from tidebook.clients.library.calls import Steps, Turn
from tidebook.clients.library.connection.queries import ask
from tidebook.clients.library.operations.session import AccountLike, Session, listings, public_key
from tidebook.clients.library.results.markets import Scale
from tidebook.clients.library.results.models import Account, Balance, Token
from tidebook.messages import addresses, factory, markets, tokens
from tidebook.messages.units import Number


def fetch_balance(
    session: Session, *, account: AccountLike | None = None
) -> Steps[dict[str, Balance]]:
    """Return the account's `Balance` of each token, over its wallet and every market.

    Give `account` to read another account.
    """
    owner = session.account_or_own(account)
    wallets: dict[str, tuple[Scale, int]] = {}
    free: Counter[str] = Counter()
    used: Counter[str] = Counter()
    for listing in (yield from listings()).listings:
        spec = listing.spec
        if isinstance(spec, tokens.TokenSpec):
            wallet = yield from ask(listing.address, tokens.GetWallet(owner), tokens.Wallet)
            wallets[spec.symbol] = Scale(spec.decimals), wallet.balance
        elif addresses.is_market(listing.address):
            held = yield from ask(listing.address, markets.GetFunds(owner), markets.AccountFunds)
            for funds in held.funds:
                free[funds.token] += funds.free
                used[funds.token] += funds.locked
            if isinstance(spec, markets.PerpetualSpec):
                used[spec.collateral] += held.in_positions
    return {
        token: Balance(
            *map(scale.read, (n, free[token], used[token], n + free[token] + used[token]))
        )
        for token, (scale, n) in wallets.items()
    }


def fetch_deposits(
    session: Session, symbol: str, *, subaccount: int = 0, account: AccountLike | None = None
) -> Steps[dict[str, tuple[Decimal, Decimal]]]:
    """Return the account's funds at one market, as `(free, locked)` for each token.

    Locked funds are those that orders hold. Give `account` to read another account.
    """
    count(subaccount, "subaccount")
    market = yield from session.market(symbol)
    query = markets.GetFunds(session.account_or_own(account))
    held = yield from ask(market.address, query, markets.AccountFunds)
    return {
        funds.token: (scale.read(funds.free), scale.read(funds.locked))
        for funds in held.funds
        if funds.subaccount == subaccount and (scale := market.scale_of(funds.token))
    }


def deposit(
    session: Session, symbol: str, token: str, amount: Number, *, subaccount: int = 0
) -> Steps[Decimal]:
    """Move funds from the wallet to a market, and return the amount moved.

    An order draws what it lacks from the wallet by itself. Depositing beforehand saves
    the time of that draw.
    """
    market = yield from session.turn_at(symbol)
    scale = market.scale_of(token)
    command = markets.Deposit(token, scale.to_wire(amount, "amount"), subaccount)
    yield from session.join(market, [token])
    done = yield from session.command(market.address, command, markets.Deposited)
    return scale.read(done.amount)


def withdraw(
    session: Session, symbol: str, token: str, amount: Number | None = None, *, subaccount: int = 0
) -> Steps[Decimal]:
    """Move free funds from a market to the wallet, and return the amount moved.

    Without `amount`, all free funds of that token move. Needs the account's own key.
    """
    market = yield from session.turn_at(symbol)
    scale = market.scale_of(token)
    atoms = None if amount is None else scale.to_wire(amount, "amount")
    command = markets.Withdraw(token, atoms, subaccount)
    done = yield from session.command(market.address, command, markets.Withdrawn)
    return scale.read(done.amount)


def fetch_token(session: Session, token: str) -> Steps[Token]:
    """Return a token's decimals, supply and minter."""
    scale = yield from session.token(token)
    info = yield from ask(addresses.token(token), tokens.GetToken(), tokens.TokenInfo)
    return Token(token, scale.decimals, scale.read(info.supply), info.spec.minter.hex())


def transfer(
    session: Session,
    token: str,
    amount: Number,
    to: AccountLike,
    *,
    owner: AccountLike | None = None,
) -> Steps[None]:
    """Pay an amount of a token from the account's wallet to the wallet of `to`.

    With `owner`, the payment comes from that account's wallet instead, under the
    allowance that it has given this account. Needs the account's own key.
    """
    atoms = yield from _atoms(session, token, amount)
    command: tokens.TokenCommand = tokens.Transfer(public_key(to), atoms)
    if owner is not None:
        command = tokens.TransferFrom(public_key(owner), public_key(to), atoms)
    yield from session.do(addresses.token(token), command)


def approve(session: Session, token: str, spender: AccountLike, amount: Number) -> Steps[None]:
    """Set how much of a token `spender` may take from the account's wallet.

    `spender` is an account or a market's symbol. `amount` replaces the old allowance.
    Needs the account's own key.
    """
    command = tokens.Approve(_spender(spender), (yield from _atoms(session, token, amount)))
    yield from session.do(addresses.token(token), command)
    session.approved.discard((addresses.market(str(spender)), token))


def fetch_allowance(
    session: Session, token: str, spender: AccountLike, *, account: AccountLike | None = None
) -> Steps[Decimal]:
    """Return how much of a token `spender` may take from the account's wallet.

    `spender` is an account or a market's symbol. Give `account` to read another account.
    """
    scale = yield from session.token(token)
    query = tokens.GetWallet(session.account_or_own(account), _spender(spender))
    return scale.read((yield from ask(addresses.token(token), query, tokens.Wallet)).allowance)


def mint(session: Session, token: str, amount: Number, to: AccountLike) -> Steps[None]:
    """Create an amount of a token in the wallet of `to`.

    Only the token's minter may call this.
    """
    command = tokens.Mint(public_key(to), (yield from _atoms(session, token, amount)))
    yield from session.do(addresses.token(token), command)


def burn(session: Session, token: str, amount: Number) -> Steps[None]:
    """Destroy an amount of a token from the account's wallet.

    Needs the account's own key.
    """
    command = tokens.Burn((yield from _atoms(session, token, amount)))
    yield from session.do(addresses.token(token), command)


def fetch_account(session: Session, account: AccountLike | None = None) -> Steps[Account]:
    """Return the account's roles, signer keys, router keys and nonce floor.

    Give `account` to read another account.
    """
    owner = session.account_or_own(account)
    info = yield from ask(addresses.FACTORY, factory.GetAccount(owner), factory.AccountInfo)
    signers, router_keys = (
        [key.hex() for key in keys] for keys in (info.signers, info.router_keys)
    )
    return Account(owner.hex(), list(info.roles), signers, router_keys, info.nonce_floor)


def bind_signer(session: Session, key: AccountLike) -> Steps[None]:
    """Let another key trade for the account.

    That signer key cannot withdraw or transfer funds. Binding needs the account's own key.
    """
    yield from session.do(addresses.FACTORY, factory.SetSigner(public_key(key), True))


def revoke_signer(session: Session, key: AccountLike) -> Steps[None]:
    """Stop a signer key from trading for the account.

    Resting orders that the key placed stay on the book, but its signed orders end, even
    if the key is bound again. Revoking needs the account's own key.
    """
    yield from session.do(addresses.FACTORY, factory.SetSigner(public_key(key), False))


def raise_nonce(session: Session, floor: int) -> Steps[None]:
    """Raise the account's nonce floor, which cancels its orders with a lower nonce.

    Every market cancels such orders and refuses new ones. `floor` must be above the
    current floor. Needs the account's own key.
    """
    yield from session.do(addresses.FACTORY, factory.RaiseNonce(floor))
    session.nonce = max(session.nonce, floor)


def _atoms(session: Session, token: str, amount: Number) -> Steps[int]:
    yield Turn(addresses.token(symbol_text(token)))
    return (yield from session.token(token)).to_wire(amount, "amount")


def _spender(spender: AccountLike) -> bytes:
    if isinstance(spender, str) and "/" in spender:
        return addresses.spender(market_address(spender))
    return public_key(spender)
