"""The rules that every order meets."""

from tidebook.messages import limits
from tidebook.messages.markets import Rules


class Gates:
    """A copy of part of `Rules`. Compiled code reads it far faster than it reads a record."""

    def __init__(self, rules: Rules) -> None:
        self.tick = rules.tick
        self.lot = rules.lot
        self.min_cost = max(rules.min_cost, 1)
        self.max_cost = rules.max_cost or limits.MAX_AMOUNT
        self.quick_max_cost = min(self.max_cost, 2**60)
        """Within a machine word, which is much quicker to compare with."""
        self.maker_fee = rules.maker_fee
        self.taker_fee = rules.taker_fee
        self.gas_fee = rules.gas_fee
        self.max_fills = rules.max_fills
        self.storage_deposit = rules.storage_deposit
        self.max_open_orders = rules.max_open_orders
        self.post_only = rules.post_only
        self.new_orders_paused = rules.new_orders_paused
        self.paused = rules.paused
