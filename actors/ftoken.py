"""A fungible token: wallets, allowances, supply, and what each market holds."""

from tidebook.actors.actor import DONE, Actor
from tidebook.actors.context import Context
from tidebook.actors.states import TokenState
from tidebook.messages import addresses, limits
from tidebook.messages.catalog import Command, Query, Reply
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.letters import Instruction, Pay, Pull, StartToken
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.tokens import (
    Approve,
    Approved,
    Burn,
    Burned,
    GetToken,
    GetWallet,
    Mint,
    Minted,
    TokenCommand,
    TokenInfo,
    Transfer,
    TransferFrom,
    Transferred,
    Wallet,
)
from tidebook.messages.units import from_atoms


class FToken(Actor):
    """Markets' holdings are kept apart from wallets, so no transfer can reach them unbooked."""

    @staticmethod
    def first_state(context: Context, start: StartToken) -> TokenState:
        return TokenState(start.spec, 0, [], [], [])

    def __init__(self, context: Context, state: TokenState) -> None:
        super().__init__(context)
        self.spec = state.spec
        self.supply = state.supply
        self.wallets = dict(state.wallets)
        self.custody = dict(state.custody)
        self.allowances: dict[bytes, dict[bytes, int]] = {}
        for owner, spender, amount in state.allowances:
            self._allow(owner, spender, amount)

    def execute(self, request_id: bytes, request: Request) -> Reply:
        command, account = request.command, request.account
        if not isinstance(command, TokenCommand):
            return self.unsupported(command)
        if refusal := self.context.registry.check_owner(request):
            return refusal
        if isinstance(command, Approve):
            return self._approve(account, command)
        if command.amount == 0:
            return Refusal(Code.BAD_PARAMETER, "The amount must be positive.")
        if isinstance(command, Mint):
            if account != self.spec.minter:
                return Refusal(Code.NOT_AUTHORIZED, "Only the token's minter can mint.")
            if self.supply + command.amount > limits.MAX_AMOUNT:
                return Refusal(Code.LIMIT_REACHED, "The supply would pass 2^128 - 1.")
            self._mint(command.to, command.amount)
            return DONE
        if isinstance(command, Burn):
            return self._burn(account, command.amount)
        return self._transfer(account, command)

    def apply_instruction(self, source: str, instruction: Instruction) -> Done | Refusal:
        if isinstance(instruction, Pull):
            return self._pull(source, instruction)
        if isinstance(instruction, Pay):
            return self._pay(source, instruction)
        if not isinstance(instruction, StartToken):
            return self.unsupported(instruction)
        for account, amount in instruction.wallets:
            self._mint(account, amount)
        for market, amount in instruction.custody:
            self.supply += amount
            self.custody[market] = amount
            self.context.events.append(Minted(addresses.spender(market), amount))
        return DONE

    def answer(self, query: Query, now_ms: int) -> Reply:
        if isinstance(query, GetToken):
            return TokenInfo(self.spec, self.supply)
        if isinstance(query, GetWallet):
            allowance = self._allowance(query.account, query.spender or b"")
            return Wallet(self.wallets.get(query.account, 0), allowance)
        return self.unsupported(query)

    def makes_participant(self, account: bytes) -> bool:
        return account in self.wallets or account == self.spec.minter

    def takes_without_funds(self, account: bytes, command: Command) -> bool:
        """Spending another's allowance, or revoking one before new funds come within its reach."""
        if isinstance(command, TransferFrom):
            return account in self.allowances.get(command.owner, {})
        if isinstance(command, Approve) and command.amount == 0:
            return command.spender in self.allowances.get(account, {})
        return False

    def body(self) -> TokenState:
        allowances = [
            (owner, spender, amount)
            for owner, granted in self.allowances.items()
            for spender, amount in granted.items()
        ]
        wallets, custody = sorted(self.wallets.items()), sorted(self.custody.items())
        return TokenState(self.spec, self.supply, wallets, custody, sorted(allowances))

    def faults(self) -> list[str]:
        holdings = [*self.wallets.values(), *self.custody.values()]
        faults = []
        if sum(holdings) != self.supply:
            faults.append(f"holdings add up to {sum(holdings)}, but the supply is {self.supply}")
        if any(amount < 0 for amount in holdings):
            faults.append("a holding is negative")
        return faults

    def _mint(self, to: bytes, amount: int) -> None:
        self.supply += amount
        self._add(to, amount)
        self.context.events.append(Minted(to, amount))

    def _burn(self, owner: bytes, amount: int) -> Done | Refusal:
        if refusal := self._take(owner, amount, None):
            return refusal
        self.supply -= amount
        self.context.events.append(Burned(owner, amount))
        return DONE

    def _approve(self, owner: bytes, command: Approve) -> Done | Refusal:
        granted = self.allowances.get(owner, {})
        is_new = command.amount > 0 and command.spender not in granted
        if is_new and len(granted) >= limits.MAX_ALLOWANCES:
            return Refusal(Code.LIMIT_REACHED, "The wallet approves too many spenders.")
        self._allow(owner, command.spender, command.amount)
        self.context.events.append(Approved(owner, command.spender, command.amount))
        return DONE

    def _transfer(self, account: bytes, command: Transfer | TransferFrom) -> Done | Refusal:
        owner, spender = account, None
        if isinstance(command, TransferFrom):
            owner, spender = command.owner, account
        if refusal := self._take(owner, command.amount, spender):
            return refusal
        self._add(command.to, command.amount)
        self.context.events.append(Transferred(owner, command.to, command.amount))
        return DONE

    def _pull(self, market: str, pull: Pull) -> Done | Refusal:
        spender = addresses.spender(market)
        if refusal := self._take(pull.owner, pull.amount, spender):
            return refusal
        self.custody[market] = self.custody.get(market, 0) + pull.amount
        self.context.events.append(Transferred(pull.owner, spender, pull.amount))
        return DONE

    def _pay(self, market: str, pay: Pay) -> Done | Refusal:
        if self.custody.get(market, 0) < pay.amount:
            return Refusal(Code.INSUFFICIENT_FUNDS, f"{market} does not hold that much.")
        self.custody[market] -= pay.amount
        self._add(pay.to, pay.amount)
        self.context.events.append(Transferred(addresses.spender(market), pay.to, pay.amount))
        return DONE

    def _take(self, owner: bytes, amount: int, spender: bytes | None) -> Refusal | None:
        balance = self.wallets.get(owner, 0)
        if balance < amount:
            return self._too_little("wallet holds", balance, amount)
        if spender is not None:
            allowance = self._allowance(owner, spender)
            if allowance < amount:
                return self._too_little("allowance is", allowance, amount)
            self._allow(owner, spender, allowance - amount)
        self._add(owner, -amount)
        return None

    def _too_little(self, what: str, available: int, needed: int) -> Refusal:
        have, need = (from_atoms(atoms, self.spec.decimals) for atoms in (available, needed))
        detail = f"The {what} {have:f} {self.spec.symbol}, and {need:f} is needed."
        return Refusal(Code.INSUFFICIENT_FUNDS, detail)

    def _add(self, account: bytes, amount: int) -> None:
        balance = self.wallets.pop(account, 0) + amount
        if balance:
            self.wallets[account] = balance

    def _allowance(self, owner: bytes, spender: bytes) -> int:
        return self.allowances.get(owner, {}).get(spender, 0)

    def _allow(self, owner: bytes, spender: bytes, amount: int) -> None:
        granted = self.allowances.pop(owner, {})
        granted.pop(spender, None)
        if amount:
            granted[spender] = amount
        if granted:
            self.allowances[owner] = granted
