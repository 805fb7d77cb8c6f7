"""Hints for mypyc, for the path that every order takes. Plain Python ignores them."""

from typing import Any, Final, TypeAlias

from msgspec.structs import astuple

from tidebook.messages.orders import CancelOrder, OrderChanged, PlaceOrder
from tidebook.messages.outcomes import Refusal

Boxed: TypeAlias = Any
"""An integer that is only passed on. Typed `int`, it would be allocated anew for each event."""

# Compiled code looks an imported name up on each use, but a final name only once. And testing
# an exact type is several times quicker than `isinstance` on a record.
PLACE_ORDER: Final = PlaceOrder
CANCEL_ORDER: Final = CancelOrder
ORDER_CHANGED: Final = OrderChanged
REFUSAL: Final = Refusal

FIELDS_OF: Final = astuple
"""One call costs as much as reading three of a record's fields."""
