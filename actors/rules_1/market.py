"""What both kinds of market did under rules 1."""

from typing import Final

from tidebook.actors.market.engine import Engine
from tidebook.actors.market.entries import Result
from tidebook.actors.market.processor import RequestProcessor
from tidebook.messages.codes import Code
from tidebook.messages.units import MILLION

_UNLIMITED: Final = 2**60


class RequestProcessor1(RequestProcessor):
    def keep_old_order_if_rejected(self, replacement: Result, mark: int) -> None:
        """It stayed cancelled."""


def lift_limits(engine: Engine) -> None:
    """A message had no budget, and a rise in fees no ceiling."""
    engine.budget.per_request = engine.budget.per_slice = _UNLIMITED
    engine.fee_ceiling = MILLION


def check_lot_alone(engine: Engine, amount: int) -> Code | None:
    """Of a reduction, which could leave an order of any cost."""
    return Code.AMOUNT_PRECISION if amount == 0 or amount % engine.rules.lot else None
