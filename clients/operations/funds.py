"""Wallets, deposits and withdrawals, and the keys that may act for an account."""

from collections import Counter
from decimal import Decimal

from tidebook.clients.arguments import count, market_address, symbol_text
from tidebook.clients.calls import Steps, Turn
from tidebook.clients.markets import Scale
from tidebook.clients.models import Account, Balance, Token
from tidebook.clients.session import AccountLike, Session, ask, listings, public_key
from tidebook.messages import addresses, factory, markets, tokens
from tidebook.messages.units import Number


def fetch_balance(
    session: Session, *, account: AccountLike | None = None
) -> Steps[dict[str, Balance]]:
    """By token, over the wallet and every market."""
    owner = session.account_or_own(account)
    wallets: dict[str, tuple[Scale, int]] = {}
    free: Counter[str] = Counter()
    used: Counter[str] = Counter()
    for listing in (yield from listings()).listings:
        spec = listing.spec
        if isinstance(spec, tokens.TokenSpec):
            wallet = yield from ask(listing.address, tokens.GetWallet(owner), tokens.Wallet)
            wallets[spec.symbol] = Scale(spec.decimals), wallet.balance
            continue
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
    """By token, what is (free, locked by orders) at one market."""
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
    """Move funds from the wallet to a market ahead of need. An order draws what it lacks itself."""
    market = yield from session.turn_at(symbol)
    scale = market.scale_of(token)
    command = markets.Deposit(token, scale.to_wire(amount, "amount"), subaccount)
    yield from session.join(market, [token])
    done = yield from session.command(market.address, command, markets.Deposited)
    return scale.read(done.amount)


def withdraw(
    session: Session, symbol: str, token: str, amount: Number | None = None, *, subaccount: int = 0
) -> Steps[Decimal]:
    """Move free funds to the wallet, or all of them for None. Returns the amount."""
    market = yield from session.turn_at(symbol)
    scale = market.scale_of(token)
    atoms = None if amount is None else scale.to_wire(amount, "amount")
    command = markets.Withdraw(token, atoms, subaccount)
    done = yield from session.command(market.address, command, markets.Withdrawn)
    return scale.read(done.amount)


def fetch_token(session: Session, token: str) -> Steps[Token]:
    """A token's decimals, supply and minter."""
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
    """From the account's wallet, or from `owner`'s under an allowance."""
    atoms = yield from _atoms(session, token, amount)
    command: tokens.TokenCommand = tokens.Transfer(public_key(to), atoms)
    if owner is not None:
        command = tokens.TransferFrom(public_key(owner), public_key(to), atoms)
    yield from session.do(addresses.token(token), command)


def approve(session: Session, token: str, spender: AccountLike, amount: Number) -> Steps[None]:
    """Set what `spender`, an account or a market's symbol, may take from the wallet."""
    command = tokens.Approve(_spender(spender), (yield from _atoms(session, token, amount)))
    yield from session.do(addresses.token(token), command)
    session.approved.discard((addresses.market(str(spender)), token))


def fetch_allowance(
    session: Session, token: str, spender: AccountLike, *, account: AccountLike | None = None
) -> Steps[Decimal]:
    """What `spender`, an account or a market's symbol, may take from the wallet."""
    scale = yield from session.token(token)
    query = tokens.GetWallet(session.account_or_own(account), _spender(spender))
    return scale.read((yield from ask(addresses.token(token), query, tokens.Wallet)).allowance)


def mint(session: Session, token: str, amount: Number, to: AccountLike) -> Steps[None]:
    """For the token's minter."""
    command = tokens.Mint(public_key(to), (yield from _atoms(session, token, amount)))
    yield from session.do(addresses.token(token), command)


def burn(session: Session, token: str, amount: Number) -> Steps[None]:
    """Destroy an amount from the account's wallet."""
    command = tokens.Burn((yield from _atoms(session, token, amount)))
    yield from session.do(addresses.token(token), command)


def fetch_account(session: Session, account: AccountLike | None = None) -> Steps[Account]:
    """An account's roles, signer keys, router keys and nonce floor."""
    owner = session.account_or_own(account)
    info = yield from ask(addresses.FACTORY, factory.GetAccount(owner), factory.AccountInfo)
    signers, router_keys = (
        [key.hex() for key in keys] for keys in (info.signers, info.router_keys)
    )
    return Account(owner.hex(), list(info.roles), signers, router_keys, info.nonce_floor)


def bind_signer(session: Session, key: AccountLike) -> Steps[None]:
    """Let a key trade for the account. It cannot withdraw or transfer."""
    yield from session.do(addresses.FACTORY, factory.SetSigner(public_key(key), True))


def revoke_signer(session: Session, key: AccountLike) -> Steps[None]:
    """Its resting orders stay, and its signed orders become invalid."""
    yield from session.do(addresses.FACTORY, factory.SetSigner(public_key(key), False))


def raise_nonce(session: Session, floor: int) -> Steps[None]:
    """Cancel and refuse the account's orders with a lower nonce, on every market."""
    yield from session.do(addresses.FACTORY, factory.RaiseNonce(floor))
    session.nonce = max(session.nonce, floor)


def _atoms(session: Session, token: str, amount: Number) -> Steps[int]:
    yield Turn(addresses.token(symbol_text(token)))
    return (yield from session.token(token)).to_wire(amount, "amount")


def _spender(spender: AccountLike) -> bytes:
    if isinstance(spender, str) and "/" in spender:
        return addresses.spender(market_address(spender))
    return public_key(spender)
