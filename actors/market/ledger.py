"""The funds that accounts have deposited with a market."""

from collections.abc import Iterator

from tidebook.actors.book.order import Balance, MarketAccount
from tidebook.actors.context import Context
from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.states import BalanceState, Slot


class Ledger:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._undo = context.undo
        self._accounts: dict[bytes, MarketAccount] = {}
        self._last_account = b""
        self._last_owner: MarketAccount | None = None
        self.has_newcomer = False
        """Whether an account was added since `forget_if_empty` last ran."""
        self.shortfall: dict[Slot, int] = {}
        """What the running request lacks, by slot."""

    def find(self, account: bytes) -> MarketAccount | None:
        """Remembers the last one found, as a list or a trade asks for it again and again."""
        if self._last_owner is None or account != self._last_account:
            self._last_account, self._last_owner = account, self._accounts.get(account)
        return self._last_owner

    def balance(self, account: bytes, slot: Slot) -> Balance:
        owner = self.find(account)
        if owner is None:
            owner = self._accounts[account] = MarketAccount()
            self.has_newcomer = True
        balance = owner.balances.get(slot)
        if balance is None:
            balance = owner.balances[slot] = Balance(account, slot, owner)
        return balance

    def balances_of(self, account: bytes) -> dict[Slot, Balance]:
        """By slot. Unlike `balance`, it creates nothing."""
        owner = self._accounts.get(account)
        return {} if owner is None else owner.balances

    def change(self, balance: Balance, free: int, locked: int) -> None:
        balance.free += free
        balance.locked += locked
        if balance.free < 0 or balance.locked < 0:
            raise BrokenInvariant("a balance is never negative")
        if self._undo.active:
            self._undo.note(self.change, (balance, -free, -locked))

    def credit(self, account: bytes, slot: Slot, amount: int) -> None:
        if amount:
            self.change(self.balance(account, slot), amount, 0)

    def assume_funds(self, balance: Balance, amount: int) -> None:
        """Let the requester go on as if `amount` were free, and note what is missing.

        A request that ends with a shortfall is rolled back, and run again after a deposit. So
        it is tried in full before any token moves, and one deposit covers a whole list. This
        starts a transaction: a caller that is not in one must call it before any change.
        """
        missing = amount - balance.free
        if missing > 0:
            if not self._undo.active:
                self._context.begin()
            total = self.shortfall.get(balance.slot, 0) + missing
            self._undo.put(self.shortfall, balance.slot, total)
            self.change(balance, missing, 0)

    def forget_if_empty(self, account: bytes) -> None:
        self.has_newcomer = False
        owner = self._accounts.get(account)
        if owner is None or owner.open_orders:
            return
        for balance in owner.balances.values():
            if balance.free or balance.locked:
                return
        # The balances refer back to their owner, and no collection would come for the cycle.
        self._accounts.pop(account).balances.clear()
        self._last_owner = None

    def balances(self) -> Iterator[Balance]:
        for owner in self._accounts.values():
            yield from owner.balances.values()

    def state(self) -> list[BalanceState]:
        held = (b for b in self.balances() if b.free or b.locked)
        ordered = sorted(held, key=lambda b: (b.account, b.slot))
        return [BalanceState(b.account, b.slot, b.free, b.locked) for b in ordered]
