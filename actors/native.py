"""What makes the compiled actors faster, on the path that every order takes.

mypyc reads an attribute of its own classes with one instruction, but goes through Python for a
field of a record. So the hot records are copied into classes with the same names for their fields,
and the rules read either alike. docs/internals/performance.md says what each device saves.
"""

from typing import Any, Final, TypeAlias, final

from msgspec.structs import astuple
from mypy_extensions import mypyc_attr

from tidebook.messages import limits
from tidebook.messages.catalog import Command
from tidebook.messages.envelope import Request
from tidebook.messages.markets import Rules
from tidebook.messages.orders import CancelOrder, OrderChanged, PlaceOrder
from tidebook.messages.outcomes import Refusal

BoxedInt: TypeAlias = Any
"""An integer that is only passed on. Typed `int`, it would be allocated anew for each event."""

# Compiled code looks an imported name up on each use, but a final name only once. And testing
# an exact type is several times quicker than `isinstance` on a record.
PLACE_ORDER: Final = PlaceOrder
CANCEL_ORDER: Final = CancelOrder
ORDER_CHANGED: Final = OrderChanged
REFUSAL: Final = Refusal

FIELDS_OF: Final = astuple
"""One call costs as much as reading three fields. Never unpack the result, since records grow."""

# The positions of the fields of `Request`. They never change, as a record grows at its end.
_ACCOUNT: Final = 0
_NONCE: Final = 2
_COMMAND: Final = 4
_SIGNER: Final = 5
_ROUTER: Final = 6


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class NativeRequest:
    """The fields of the `Request` in `record` that a market reads."""

    __slots__ = ("account", "command", "nonce", "record", "router", "signer")

    def __init__(self, record: Request) -> None:
        fields = FIELDS_OF(record)
        self.record = record
        self.account: bytes = fields[_ACCOUNT]
        self.nonce: int = fields[_NONCE]
        self.command: Command = fields[_COMMAND]
        self.signer: bytes | None = fields[_SIGNER]
        self.router: bytes | None = fields[_ROUTER]


@final
class NativeRules:
    """The fields of the `Rules` in `record`. A cost with no bound gets the widest one."""

    def __init__(self, record: Rules) -> None:
        self.record = record
        self.tick = record.tick
        self.lot = record.lot
        self.min_cost = max(record.min_cost, 1)
        self.max_cost = record.max_cost or limits.MAX_AMOUNT
        self.maker_fee = record.maker_fee
        self.taker_fee = record.taker_fee
        self.gas_fee = record.gas_fee
        self.storage_deposit = record.storage_deposit
        self.max_fills = record.max_fills
        self.max_slippage = record.max_slippage
        self.max_open_orders = record.max_open_orders
        self.min_expiry_ms = record.min_expiry_ms
        self.max_expiry_ms = record.max_expiry_ms
        self.market_orders = record.market_orders
        self.post_only = record.post_only
        self.new_orders_paused = record.new_orders_paused
        self.paused = record.paused
        self._small_max_cost = min(self.max_cost, 2**60)

    def exceeds_max_cost(self, cost: int) -> bool:
        """Comparing with a number that fits a machine word is much quicker, so that comes first."""
        return cost > self._small_max_cost and cost > self.max_cost
