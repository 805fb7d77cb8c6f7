"""An order flow as one account's commands, on a market that fits it and charges fees."""

from collections.abc import Sequence
from typing import Final

from msgspec.structs import replace

from tidebook.clients.files import FlowCommand
from tidebook.clients.replay.sizing import funds_needed, size_market
from tidebook.clients.replay.translation import batches, translate
from tidebook.messages.errors import TidebookError
from tidebook.messages.orders import Batch, Entry

_MAKER_FEE: Final = 1_000
_TAKER_FEE: Final = 2_000


class Workload:
    def __init__(self, flow: Sequence[FlowCommand]) -> None:
        if not flow:
            raise TidebookError("BAD_FLOW", "The flow has no commands to measure.")
        flow = [replace(command, account=None) for command in flow]
        spec = size_market(flow)
        rules = replace(spec.rules, maker_fee=_MAKER_FEE, taker_fee=_TAKER_FEE)
        self.spec = replace(spec, rules=rules)
        self._steps = translate(flow, self.spec).steps
        need = funds_needed(self._steps, self.spec)[None]
        self.funds = {spec.base: need.base + 1, spec.quote: need.quote + 1}
        self.singles: list[Entry] = [step.entry for step in self._steps]

    def lists(self, size: int) -> list[Batch]:
        return [batch for _, batch in batches(self._steps, size)]
