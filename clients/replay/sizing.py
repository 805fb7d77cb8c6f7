"""The market and the funds that an order flow needs."""

from collections import Counter
from collections.abc import Sequence
from typing import Final, NamedTuple

from tidebook.clients.files import FlowCommand
from tidebook.clients.replay.translation import Step
from tidebook.messages import limits
from tidebook.messages.errors import TidebookError
from tidebook.messages.markets import PairSpec, Rules
from tidebook.messages.orders import PlaceOrder
from tidebook.messages.units import MILLION, decimals_of, divide_up, to_atoms

_OPEN_RULES: Final = Rules(
    tick=1,
    lot=1,
    max_fills=limits.MAX_FILLS,
    max_slippage=MILLION,
    max_open_orders=limits.MAX_OPEN_ORDERS,
)


class Need(NamedTuple):
    """In atoms."""

    base: int
    quote: int


def size_market(flow: Sequence[FlowCommand], base: str = "FLOW", quote: str = "CASH") -> PairSpec:
    """A pair with no fees and no bounds, which holds every price and amount exactly."""
    prices = {command.price for command in flow if command.price}
    amounts = {command.amount for command in flow if command.amount}
    base_decimals = max(map(decimals_of, amounts), default=0)
    price_decimals = max(map(decimals_of, prices), default=0)
    quote_decimals = base_decimals + price_decimals
    # Costs are exact unless their decimals would crowd out the funds. They may then round, as long
    # as even the smallest trade costs something, or the exchange would drop it as dust.
    spare = len(str(to_atoms(min(prices, default=1), price_decimals))) - 1
    if quote_decimals > limits.MAX_DECIMALS // 2:
        quote_decimals = max(quote_decimals - spare, 0)
    if quote_decimals > limits.MAX_DECIMALS:
        message = (
            f"Prices have {price_decimals} decimals and amounts {base_decimals}, and together they"
            f" may have {limits.MAX_DECIMALS}. Round them."
        )
        raise TidebookError("BAD_FLOW", message)
    return PairSpec(base, quote, base_decimals, quote_decimals, price_decimals, _OPEN_RULES)


def funds_needed(steps: Sequence[Step], spec: PairSpec) -> dict[str | None, Need]:
    """By account, enough for all its orders at once, so that none waits for a deposit."""
    orders = [(step.account, step.entry) for step in steps if isinstance(step.entry, PlaceOrder)]
    highest_ask = max((order.price for _, order in orders if order.side == "sell"), default=0)
    rules = spec.rules
    charges = rules.storage_deposit + rules.gas_fee * rules.max_fills
    base: Counter[str | None] = Counter()
    quote: Counter[str | None] = Counter()
    for account, order in orders:
        if order.side == "sell":
            base[account] += order.amount
        else:
            quote[account] += order.amount * (order.price or highest_ask)
    counts = Counter(account for account, _ in orders)
    scale, unit = 10**spec.quote_decimals, 10 ** (spec.base_decimals + spec.price_decimals)
    needs = {
        account: Need(
            base[account], divide_up(quote[account] * scale, unit) + charges * counts[account]
        )
        # The exchange turns away an account that owns nothing, even if it only cancels.
        if base[account] or quote[account]
        else Need(1, charges * counts[account])
        for account in dict.fromkeys(step.account for step in steps)
    }
    if any(sum(column) > limits.MAX_AMOUNT for column in zip(*needs.values(), strict=True)):
        message = (
            "The orders add up to more units than a token can have (2^128)."
            " Round the prices and amounts, or remove the largest orders."
        )
        raise TidebookError("BAD_FLOW", message)
    return needs
