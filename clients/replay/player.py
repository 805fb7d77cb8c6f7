"""Sends a flow's commands in file order, and reads back the trades that they made."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate, groupby
from typing import Final, NamedTuple

from tidebook.clients.files import FlowCommand
from tidebook.clients.library.calls import Prepared
from tidebook.clients.library.client import Client
from tidebook.clients.library.connection.queries import expect
from tidebook.clients.library.errors import Rejected
from tidebook.clients.replay.sizing import funds_needed, size_market
from tidebook.clients.replay.translation import Step, batches, translate
from tidebook.clients.replay.venue import Venue
from tidebook.messages import addresses
from tidebook.messages.catalog import EVENTS, Reply
from tidebook.messages.codes import Code
from tidebook.messages.errors import TidebookError
from tidebook.messages.history import EventPage, GetEvents
from tidebook.messages.orders import CancelRejected, MatchedOrder, Results, Traded
from tidebook.messages.outcomes import Refusal
from tidebook.messages.units import from_atoms

_COMMANDS_IN_FLIGHT: Final = 2_000
_MOST_REQUESTS_IN_FLIGHT: Final = 256
_LONGEST_SLEEP_S: Final = 60.0

_REMEMBERED_S: Final = 240.0
_REMEMBERED_ACCOUNTS: Final = 50_000
"""A node holds back the requests of an account that it has forgotten, and others overtake them.

Within these bounds it remembers every account that the replay has funded.
"""

_NOT_JUDGED: Final = (Code.BUSY, Code.UNAVAILABLE, Code.STALE_REQUEST, Code.INTERNAL_ERROR)
"""These say nothing about a command, so the trades that followed would not be the file's."""


class FlowTrade(NamedTuple):
    """`taker` and `maker` are the file's ids, or None for an order of somebody else."""

    taker: str | None
    maker: str | None
    price: Decimal
    amount: Decimal


@dataclass(frozen=True)
class Outcome:
    """`refused` counts commands by code. `seconds` runs from the first to the last answer."""

    commands: int
    refused: dict[str, int]
    trades: list[FlowTrade]
    seconds: float


class Replay:
    """Sets up a market and funds for the flow, through a development network's admin.

    With no `symbol` it creates a pair sized to the flow, and funds the development accounts too.
    `speed` is a multiple of the file's clock, and None plays as fast as the exchange goes.
    """

    def __init__(
        self,
        admin: Client,
        flow: Sequence[FlowCommand],
        *,
        symbol: str | None = None,
        speed: float | None = None,
    ) -> None:
        if speed is not None and flow and all(command.time is None for command in flow):
            message = "The flow has no times to play by. Add a time column, or give no speed."
            raise TidebookError("BAD_FLOW", message)
        self._admin, self._speed = admin, speed
        venue = self._venue = Venue(admin)
        spec = self._spec = (
            size_market(flow, *venue.unused_tokens()) if symbol is None else venue.find_pair(symbol)
        )
        self._script = translate(flow, spec)
        needs = funds_needed(self._script.steps, spec)
        if symbol is None:
            venue.create_pair(spec)
            venue.fund_dev_accounts(spec, needs.values())
        remembered_s = _REMEMBERED_S if len(needs) <= _REMEMBERED_ACCOUNTS else 0
        self._remembered_until = time.monotonic() + remembered_s
        venue.fund(spec, needs)
        self.symbol = spec.symbol
        self._address = addresses.market(spec.symbol)

    def play(self, on_progress: Callable[[int], None] = lambda count: None) -> Outcome:
        """`on_progress` gets the number of commands answered since its last call."""
        steps, unfit = self._script.steps, self._script.unfit
        before = self._events(GetEvents()).head
        refused = Counter(unfit)
        on_progress(len(unfit))
        started = time.perf_counter()
        for burst in [steps] if self._speed is None else _when_due(steps, self._speed):
            for size, reply in self._send(burst):
                refused.update(_refusals(size, reply))
                on_progress(size)
        seconds = time.perf_counter() - started
        counts = {code.name: number for code, number in refused.most_common()}
        return Outcome(len(steps) + len(unfit), counts, list(self._trades(before)), seconds)

    def _send(self, steps: Sequence[Step]) -> Iterator[tuple[int, Reply]]:
        requests = list(batches(steps))
        sizes = (len(batch.entries) for _, batch in requests)
        window = _COMMANDS_IN_FLIGHT * len(requests) // max(len(steps), 1)
        for _, run in groupby(requests, lambda request: self._lane(request[0])):
            calls = (self._venue.sign(account, self._address, batch) for account, batch in run)
            for reply in self._admin.send_all(calls, min(window, _MOST_REQUESTS_IN_FLIGHT)):
                yield next(sizes), reply

    def _lane(self, account: str | None) -> str | None:
        """Requests in one lane keep their order, so they can be in flight together."""
        return "" if time.monotonic() < self._remembered_until else account

    def _trades(self, after: int) -> Iterator[FlowTrade]:
        spec, ours, file_ids = self._spec, self._venue.accounts(), self._script.file_ids

        def file_id(order: MatchedOrder) -> str | None:
            return file_ids.get(order.client_id, order.client_id) if order.account in ours else None

        head = self._events(GetEvents()).head
        while after < head:
            for batch in self._events(GetEvents(after)).batches:
                events = EVENTS.decode(batch.events)
                after = batch.first_sequence + len(events) - 1
                for event in events:
                    if isinstance(event, Traded) and (file_id(event.taker) or file_id(event.maker)):
                        yield FlowTrade(
                            file_id(event.taker),
                            file_id(event.maker),
                            from_atoms(event.price, spec.price_decimals),
                            from_atoms(event.amount, spec.base_decimals),
                        )

    def _events(self, query: GetEvents) -> EventPage:
        return expect(self._admin.send(Prepared(self._address, query)), EventPage)


def _refusals(size: int, reply: Reply) -> list[Code]:
    if isinstance(reply, Refusal):
        if reply.code in _NOT_JUDGED:
            cause = reply.detail or reply.code.meaning
            raise Rejected.of(reply.code, f"The replay stopped. {cause}")
        return [reply.code] * size
    codes = []
    for result in expect(reply, Results).results:
        if isinstance(result, CancelRejected):
            codes.append(result.code)
        elif result.status == "rejected" and result.reason is not None:
            codes.append(result.reason)
    return codes


def _when_due(steps: Sequence[Step], speed: float) -> Iterator[Sequence[Step]]:
    """A step with no time, or with an earlier one than the step before, follows at once."""
    first = next((step.time for step in steps if step.time is not None), Decimal(0))
    offsets = (0.0 if step.time is None else float(step.time - first) / speed for step in steps)
    due_s = list(accumulate(offsets, max))
    started, sent = time.monotonic(), 0
    while sent < len(steps):
        elapsed_s, end = time.monotonic() - started, sent
        while end < len(steps) and due_s[end] <= elapsed_s:
            end += 1
        if end == sent:
            time.sleep(min(due_s[sent] - elapsed_s, _LONGEST_SLEEP_S))
        else:
            yield steps[sent:end]
            sent = end
