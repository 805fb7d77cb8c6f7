"""The funds that accounts have deposited with a market."""

from collections.abc import Iterator

from tidebook.actors.book.balance import Balance, Holder
from tidebook.actors.context import Context
from tidebook.actors.invariants import BrokenInvariant


class Ledger:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._undo = context.undo
        self._holders: dict[bytes, Holder] = {}
        self._last_account = b""
        self._last_holder: Holder | None = None
        self.has_newcomer = False
        """Whether an account was added since `forget_if_empty` last ran."""
        self.shortfall: dict[int, int] = {}
        """What the running request lacks, by slot."""

    def holder(self, account: bytes) -> Holder | None:
        """Remembers the last one found, as a list or a trade asks for it again and again."""
        if self._last_holder is None or account != self._last_account:
            self._last_account, self._last_holder = account, self._holders.get(account)
        return self._last_holder

    def balance(self, account: bytes, slot: int) -> Balance:
        holder = self.holder(account)
        if holder is None:
            holder = self._holders[account] = Holder()
            self.has_newcomer = True
        balance = holder.balances.get(slot)
        if balance is None:
            balance = holder.balances[slot] = Balance(account, slot, holder)
        return balance

    def balances_of(self, account: bytes) -> dict[int, Balance]:
        """By slot. Unlike `balance`, it creates nothing."""
        holder = self._holders.get(account)
        return {} if holder is None else holder.balances

    def change(self, balance: Balance, free: int, locked: int) -> None:
        balance.free += free
        balance.locked += locked
        if balance.free < 0 or balance.locked < 0:
            raise BrokenInvariant("a balance is never negative")
        if self._undo.active:
            self._undo.note(self.change, (balance, -free, -locked))

    def credit(self, account: bytes, slot: int, amount: int) -> None:
        if amount:
            self.change(self.balance(account, slot), amount, 0)

    def assume(self, balance: Balance, amount: int) -> None:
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
        holder = self._holders.get(account)
        if holder is None or holder.open_orders:
            return
        for balance in holder.balances.values():
            if balance.free or balance.locked:
                return
        # The balances refer back to their holder, and no collection would come for the cycle.
        self._holders.pop(account).balances.clear()
        self._last_holder = None

    def balances(self) -> Iterator[Balance]:
        for holder in self._holders.values():
            yield from holder.balances.values()

    def state(self) -> list[tuple[bytes, int, int, int]]:
        held = (b for b in self.balances() if b.free or b.locked)
        return sorted((b.account, b.slot, b.free, b.locked) for b in held)
