"""The kinds of actor under rules 1. The Factory and the FToken are as they are today."""

from typing import Any, Final

from tidebook.actors import kinds
from tidebook.actors.oracle import Oracle
from tidebook.actors.pair.pair import Pair
from tidebook.actors.perpetual.perpetual import Perpetual
from tidebook.actors.rules_1.oracle import Oracle1
from tidebook.actors.rules_1.pair import Pair1
from tidebook.actors.rules_1.perpetual import Perpetual1

_EARLIER: Final[dict[Any, Any]] = {Oracle: Oracle1, Pair: Pair1, Perpetual: Perpetual1}

KINDS: Final = tuple(
    kind._replace(actor=_EARLIER.get(kind.actor, kind.actor)) for kind in kinds.KINDS
)
