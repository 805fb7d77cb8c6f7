"""One subaccount's position. Prices and the index are per contract, in collateral atoms."""

from tidebook.actors.states import PositionState
from tidebook.messages.units import MILLION, divide_up


class Position:
    """Immutable, so that a change is undone by putting the old one back.

    `cost` is the total paid for the contracts; an average price would lose atoms. `margin` is
    signed, and counts funding up to the cumulative value `funding_entry`.
    """

    __slots__ = (
        "account",
        "bankrupt",
        "contracts",
        "cost",
        "funding_entry",
        "id",
        "margin",
        "sign",
        "subaccount",
    )

    def __init__(
        self,
        position_id: int,
        account: bytes,
        subaccount: int,
        sign: int,
        contracts: int,
        cost: int,
        margin: int,
        funding_entry: int,
        bankrupt: bool,
    ) -> None:
        self.id = position_id
        self.account = account
        self.subaccount = subaccount
        self.sign = sign
        self.contracts = contracts
        self.cost = cost
        self.margin = margin
        self.funding_entry = funding_entry
        self.bankrupt = bankrupt

    def changed(
        self, contracts: int = 0, cost: int = 0, margin: int = 0, bankrupt: bool = False
    ) -> "Position":
        """With the three numbers added. A bankrupt position stays so."""
        return Position(
            self.id,
            self.account,
            self.subaccount,
            self.sign,
            self.contracts + contracts,
            self.cost + cost,
            self.margin + margin,
            self.funding_entry,
            self.bankrupt or bankrupt,
        )

    def settled(self, cumulative_funding: int) -> "Position":
        if cumulative_funding == self.funding_entry:
            return self
        owed = self.sign * self.contracts * (cumulative_funding - self.funding_entry)
        position = self.changed(margin=-owed)
        position.funding_entry = cumulative_funding
        return position

    def closing(self, contracts: int, notional: int) -> tuple["Position", int]:
        """What is left after closing some contracts, and their payout before fees, rounded down."""
        value = self.value() * contracts // self.contracts
        margin = self.margin * contracts // self.contracts
        left = self.changed(-contracts, -self.sign * (margin - value), -margin)
        return left, value + self.sign * notional

    def value(self) -> int:
        """The position's part of what the market holds: its equity at an index of zero."""
        return self.margin - self.sign * self.cost

    def profit(self, index: int) -> int:
        return self.sign * (self.contracts * index - self.cost)

    def equity(self, index: int) -> int:
        return self.margin + self.profit(index)

    def safety(self) -> int:
        """Equity per contract in millionths, less what the index and funding add to every position.

        It moves with neither, so positions stay sorted by it.
        """
        return self.value() * MILLION // self.contracts + self.sign * self.funding_entry * MILLION

    def last_safe_index(self, ratio: int) -> int:
        """The last index at which equity is at least `ratio` millionths of the notional."""
        if self.sign > 0:
            return max(divide_up(-self.value() * MILLION, self.contracts * (MILLION - ratio)), 0)
        return max(self.value() * MILLION // (self.contracts * (MILLION + ratio)), 0)

    def state(self) -> PositionState:
        return PositionState(
            self.id,
            self.account,
            self.subaccount,
            self.sign,
            self.contracts,
            self.cost,
            self.margin,
            self.funding_entry,
            self.bankrupt,
        )
