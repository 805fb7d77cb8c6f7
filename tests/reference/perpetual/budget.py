"""No message does more than its share of work, by the events of each single message.

Events do not show an attempt that was undone, so these counts are lower bounds of the market's own.
"""

from collections import Counter

from tests.harness import Venue
from tidebook.messages import limits
from tidebook.messages.codes import Code
from tidebook.messages.letters import Continue
from tidebook.messages.orders import Batch, Entry, OrderChanged, Traded
from tidebook.messages.signed_orders import SignedOrderCommand

ONE_REQUEST = Entry | Batch | SignedOrderCommand
"""These are never spread over several messages."""


class WatchedVenue(Venue):
    """`messages` holds the events of each message to the market, and whether work was left."""

    def __init__(self, *markets, **options):
        self.messages = []
        self.has_been_late = False
        """Whether a timer's work was ever sliced."""
        super().__init__(*markets, **options)

    def _collect(self, address):
        events, letters = len(self.events[address]), len(self.letters)
        super()._collect(address)
        if address == self.market:
            goes_on = any(isinstance(x.body, Continue) for x in self.letters[letters:])
            self.messages.append((self.events[address][events:], goes_on))
            # The model knows no slices, so no deposit may arrive between two of them.
            self.letters.sort(key=lambda letter: not isinstance(letter.body, Continue))


def check(venue, step):
    """Yields features. There are two bounds on each message.

    One request, fired order or cancel-all makes at most `MAX_STEPS_PER_REQUEST` fills and cancels.
    Other work has at most `STEPS_PER_SLICE` parts, each of which takes at least a step. A part is a
    fired order that trades, a forced fill, an expiry, or one account's cancel-all.
    """
    command = getattr(step, "command", None)
    messages, venue.messages = venue.messages, []
    for events, goes_on in messages:
        trades = [event for event in events if isinstance(event, Traded)]
        reports = [event for event in events if isinstance(event, OrderChanged)]
        if isinstance(command, ONE_REQUEST):
            parts = Counter(request=sum(trade.kind != "deleverage" for trade in trades))
        else:
            parts = Counter(trade.taker.order_id or ("forced", trade.id) for trade in trades)
            parts.update(("expiry", e.id) for e in reports if e.status == "expired")
            parts.update(e.account for e in reports if is_of_cancel_all(e))
        most = max(parts.values(), default=0)
        assert len(parts) <= limits.STEPS_PER_SLICE, ("over the budget of a slice", events)
        assert most <= limits.MAX_STEPS_PER_REQUEST, ("over the budget of a request", events)
        if most == limits.MAX_STEPS_PER_REQUEST:
            yield "whole budget used"
        if goes_on:
            yield "sliced"
            yield from ["sliced after a fill"] if trades else []


def is_of_cancel_all(report):
    reasons = None, Code.DEAD_MAN_SWITCH, Code.NONCE_TOO_LOW
    return report.status == "canceled" and report.reason in reasons
