"""Decides which of the Oracle's indexes a market believes, and when the Oracle gets its reply."""

from typing import Final

from tidebook.actors.actor import DONE
from tidebook.actors.context import Context
from tidebook.actors.perpetual.risk_model import RiskModel
from tidebook.actors.states import IndexInboxState, TakeNewestIndex
from tidebook.messages import addresses
from tidebook.messages.letters import CheckIndex, Outcome
from tidebook.messages.oracle import IndexSet

_LATE_MS: Final = 2_000
_CONFIRMATION_MS: Final = 10_000


class IndexInbox:
    def __init__(self, context: Context, state: IndexInboxState) -> None:
        self._context = context
        self._newest = state.newest
        self.was_down: bool = state.was_down
        self._checking: bool = state.checking
        self._is_checked = False
        # The numbers of the Oracle's letters.
        self._unanswered = list(state.unanswered)
        self._acted_on: int = state.acted_on
        self._unfunded_entries = set(state.unfunded_entries)
        self.held_index: int = state.held_index
        self._held_at_ms: int = state.held_at_ms

    def receive(self, index: IndexSet) -> None:
        self._newest = index
        self._unanswered.append(self._context.mail.received_from(addresses.ORACLE))

    def take(self) -> IndexSet | None:
        """The newest index. None if there is none, or a newer one may be on its way."""
        index = self._newest
        if index is None or self._checking:
            return None
        is_late = self._context.now_ms - index.time_ms > _LATE_MS and not self._is_checked
        self._is_checked = False
        if self.was_down or is_late:
            self.was_down, self._checking = False, True
            self._context.mail.send(addresses.ORACLE, CheckIndex(), TakeNewestIndex())
            return None
        # A token that is down must not hold up the feeders for longer than one update.
        self._unfunded_entries.clear()
        self.reply()
        self._newest, self._acted_on = None, self._unanswered[-1]
        return index

    def checked(self) -> None:
        self._checking, self._is_checked = False, True

    def holds(self, update: IndexSet, price: int, index: int, risk: RiskModel) -> bool:
        """Whether the update's `price` is a jump from `index` that nothing has confirmed yet."""
        if update.is_from_feeders() and risk.is_jump(index, price):
            if not self.held_index or risk.is_jump(self.held_index, price):
                self.held_index, self._held_at_ms = price, update.time_ms
            if update.time_ms - self._held_at_ms < _CONFIRMATION_MS:
                return True
        self.held_index = self._held_at_ms = 0
        return False

    def is_in_doubt(self) -> bool:
        """Whether a later price than the index is known, but not yet believed."""
        return self._newest is not None or self.held_index > 0

    def wait_for_entry(self, order_id: int) -> None:
        """The reply says that the market has acted, so it waits for a fired order's deposit."""
        self._unfunded_entries.add(order_id)

    def entry_funded(self, order_id: int) -> None:
        self._unfunded_entries.discard(order_id)

    def reply(self) -> None:
        """To the letters that have been acted on."""
        if self._unfunded_entries:
            return
        for number in self._unanswered:
            if number <= self._acted_on:
                self._context.mail.send(addresses.ORACLE, Outcome(number, DONE))
        self._unanswered = [number for number in self._unanswered if number > self._acted_on]

    def state(self) -> IndexInboxState:
        return IndexInboxState(
            self._newest,
            self.was_down,
            self._checking,
            tuple(self._unanswered),
            self._acted_on,
            tuple(sorted(self._unfunded_entries)),
            self.held_index,
            self._held_at_ms,
        )
