"""The funding epochs of a market: their samples, their timer and their payments."""

from tidebook.actors.perpetual import funding
from tidebook.actors.perpetual.margin_book import MarginBook
from tidebook.actors.states import FundingState
from tidebook.actors.timers import FUNDING
from tidebook.messages.perpetuals import FundingSettled


class Epochs:
    """An idle market has no timer, so that time travel costs it nothing."""

    def __init__(self, engine: MarginBook, due_ms: int) -> None:
        self._engine = engine
        self._clearing = engine.clearing
        self._context = engine.context
        self._interval_s: int = engine.clearing.spec.funding_interval_s
        self.due_ms = 0
        if due_ms:
            self._set_timer(due_ms)

    def watch(self, now_ms: int) -> None:
        """After anything that could give the epoch a payment."""
        epoch = self._clearing.funding
        if not self.due_ms and (epoch.last or self._clearing.risk.may_owe(epoch)):
            self._set_timer(funding.epoch_end_ms(now_ms, self._interval_s))

    def sample(self, counts: bool) -> None:
        """At an index update. One that waited in the backlog may come after the epoch's end."""
        now_ms = self._context.now_ms
        end_ms = self.due_ms or funding.epoch_end_ms(now_ms, self._interval_s)
        premium = self._premium() if counts else 0
        self._clearing.funding = self._sampled(premium, end_ms, min(now_ms, end_ms))

    def end(self) -> bool:
        """Whether it had anything to report."""
        clearing, end_ms, premium = self._clearing, self.due_ms, self._premium()
        epoch = self._sampled(premium, end_ms, end_ms)
        paid = clearing.funding = self._paid(epoch)
        self.due_ms = 0
        if premium or paid.last:
            self.watch(end_ms)
        if not (epoch.contracts or epoch.sampled or epoch.last):
            return False
        event = FundingSettled(end_ms, paid.last, paid.cumulative, clearing.index)
        self._context.events.append(event)
        return True

    def predicted(self, now_ms: int) -> int:
        """The payment, if nothing changes until the epoch's end."""
        end_ms = funding.epoch_end_ms(now_ms, self._interval_s)
        return self._paid(self._sampled(self._premium(), end_ms, end_ms)).last

    def _premium(self) -> int:
        """Nobody can trade away the premium of a paused book, or trust that of a stale index."""
        engine, clearing = self._engine, self._clearing
        return clearing.risk.premium(engine.book, clearing.index) if engine.is_trading() else 0

    def _sampled(self, premium: int, end_ms: int, now_ms: int) -> FundingState:
        began_ms = end_ms - self._interval_s * 1000
        return funding.with_sample(self._clearing.funding, premium, began_ms, now_ms)

    def _paid(self, epoch: FundingState) -> FundingState:
        index = self._clearing.index
        owed = self._clearing.risk.owed(epoch, index)
        return funding.after_epoch(epoch, owed, self._interval_s, index)

    def _set_timer(self, due_ms: int) -> None:
        self.due_ms = due_ms
        self._context.timers.set((due_ms, FUNDING, 0))
