"""Ends signed orders that the market has never seen, by when they were signed.

Each such ending begins a new generation, and an order's salt names the one in which it was signed.
A time would not do: two clocks differ, and a test's clock stands still.
"""

from tidebook.actors.states import GenerationsState
from tidebook.messages.factory import SignerSet
from tidebook.messages.signed_orders import OrderTerms


class Generations:
    def __init__(self, state: GenerationsState) -> None:
        self.present: int = state.present
        # The oldest generation that still counts, for an account and for a bound signer key.
        self._by_account = dict(state.by_account)
        self._by_signer = {(account, key): oldest for account, key, oldest in state.by_signer}
        # By account and not by key, or revoking ever new keys would take ever more memory.
        self._last_revoked = dict(state.last_revoked)

    def end_orders_of(self, account: bytes) -> None:
        self.present += 1
        self._by_account[account] = self.present

    def signer_changed(self, change: SignerSet) -> None:
        signer = change.account, change.key
        if change.bound:
            self._by_signer.setdefault(signer, self._last_revoked.get(change.account, 0))
        else:
            self.present += 1
            self._last_revoked[change.account] = self.present
            self._by_signer.pop(signer, None)

    def has_ended(self, terms: OrderTerms) -> bool:
        generation = terms.generation()
        by_signer = self._by_signer.get((terms.account, terms.signer or b""), 0)
        oldest = max(self._by_account.get(terms.account, 0), by_signer)
        return generation is not None and generation < oldest

    def state(self) -> GenerationsState:
        return GenerationsState(
            self.present,
            tuple(sorted(self._by_account.items())),
            tuple(sorted(self._last_revoked.items())),
            tuple(sorted((*signer, oldest) for signer, oldest in self._by_signer.items())),
        )
