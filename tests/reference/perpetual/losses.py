"""No account loses more than its margin and fees, by the engine's own events and answers."""

from collections import Counter

from tests.reference.perpetual.script import ACCOUNTS
from tests.reference.perpetual.state import COLLATERAL
from tidebook.messages.markets import GetFunds
from tidebook.messages.orders import Traded
from tidebook.messages.perpetuals import (
    AddMargin,
    InsuranceFunded,
    PositionChanged,
)


class Losses:
    """An account's cash is its wallet and its funds outside positions.

    In a step it may fall only by gifts to insurance, by `AddMargin`, and by the margin and the fee
    of fills that open contracts. So closing, funding, deficits and clawback never reach it.
    """

    def __init__(self, venue):
        self.venue = venue
        self.cash = self.count()
        self.positions = {}

    def count(self):
        cash = Counter()
        for account in ACCOUNTS:
            funds = self.venue.ask(self.venue.market, GetFunds(account)).funds
            assert all(min(f.free, f.locked) >= 0 for f in funds), ("overdrawn", funds)
            cash[account] = self.venue.wallet(account, COLLATERAL)
            cash[account] += sum(f.free + f.locked for f in funds)
        return cash

    def check(self, step, reply, events):
        spent, openers = Counter(), set()
        if isinstance(getattr(step, "command", None), AddMargin) and hasattr(reply, "margin"):
            spent[step.account] += step.command.amount
        for event in events:
            if isinstance(event, PositionChanged):
                if (margin := self.margin_put_in(event)) is not None:
                    spent[event.account] += margin
                    openers.add(event.account)
                self.positions[event.id] = event
            elif isinstance(event, Traded):
                for side in (event.maker, event.taker):
                    spent[side.account] += side.fee * (side.account in openers)
                openers.clear()
            elif isinstance(event, InsuranceFunded):
                spent[event.account] += event.amount
        before, self.cash = self.cash, self.count()
        for account in ACCOUNTS:
            lost = before[account] - self.cash[account]
            assert lost <= spent[account], ("lost too much", lost, spent[account])

    def margin_put_in(self, new):
        """None unless the position has grown."""
        if (old := self.positions.get(new.id)) is None:
            return new.margin
        if new.contracts <= old.contracts:
            return None
        sign = 1 if old.direction == "long" else -1
        owed = sign * old.contracts * (new.cumulative_funding - old.cumulative_funding)
        return new.margin - (old.margin - owed)
