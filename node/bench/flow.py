"""Makes up an order flow with the mix of a liquid share's: most orders are soon cancelled."""

from decimal import Decimal
from random import Random
from typing import Final, Literal

from sortedcontainers import SortedList

from tidebook.clients.files import FlowCommand

_MIX: Final = {"limit": 49.3, "cancel": 45.6, "ioc": 4.6, "reduce": 0.5}
_SIZES: Final = (100, 100, 100, 100, 200, 18, 50, 25, 300, 5)
_SMALLEST_BOOK: Final = 200


class FlowMaker:
    """Keeps a book of its own, so that it cancels open orders and takes at the best price."""

    def __init__(self, seed: int) -> None:
        self._random = Random(seed)
        self._mid = 58_500
        self._open: dict[int, tuple[int, int, int]] = {}
        """By id: the side's sign, the price in cents and the amount."""
        self._recent: list[int] = []
        self._book: dict[int, SortedList[tuple[int, int]]] = {1: SortedList(), -1: SortedList()}
        self.commands: list[FlowCommand] = []

    def add(self) -> None:
        [action] = self._random.choices(list(_MIX), list(_MIX.values()))
        sign = self._random.choice((1, -1))
        if action == "limit" or len(self._open) < _SMALLEST_BOOK or not self._book[-sign]:
            self._post(sign)
        elif action == "ioc":
            self._take(sign)
        else:
            order_id = self._pick()
            half = self._open[order_id][2] // 2
            amount = half if action == "reduce" and half else None
            self._shrink(order_id, amount or self._open[order_id][2])
            self.commands.append(
                FlowCommand(
                    len(self.commands) + 1,
                    None,
                    "reduce" if amount else "cancel",
                    str(order_id),
                    amount=Decimal(amount) if amount else None,
                )
            )

    def _post(self, sign: int) -> None:
        self._mid += self._random.choice((-1, 0, 0, 0, 0, 0, 0, 0, 0, 1))
        price = self._mid - sign * (1 + int(self._random.expovariate(1 / 20)))
        if opposite := self._book[-sign]:
            price = sign * min(sign * price, opposite[0][0] - 1)
        amount = self._random.choice(_SIZES)
        order_id = self._place(sign, "limit", price, amount)
        self._open[order_id] = sign, price, amount
        self._book[sign].add((-sign * price, order_id))
        self._recent.append(order_id)

    def _take(self, sign: int) -> None:
        maker = self._book[-sign][0][1]
        _, price, resting = self._open[maker]
        amount = min(resting, self._random.choice(_SIZES))
        self._shrink(maker, amount)
        self._place(sign, "ioc", price, amount)

    def _place(self, sign: int, kind: Literal["limit", "ioc"], cents: int, amount: int) -> int:
        line = len(self.commands) + 1
        side: Literal["buy", "sell"] = "buy" if sign > 0 else "sell"
        price = Decimal(cents).scaleb(-2)
        self.commands.append(
            FlowCommand(line, None, "place", str(line), None, side, kind, price, Decimal(amount))
        )
        return line

    def _pick(self) -> int:
        """An open order, usually a young one."""
        while True:
            back = min(int(self._random.expovariate(1 / 30)), len(self._recent) - 1)
            order_id = self._recent[-1 - back]
            if order_id in self._open:
                return order_id
            del self._recent[-1 - back]

    def _shrink(self, order_id: int, amount: int) -> None:
        sign, price, resting = self._open.pop(order_id)
        if amount < resting:
            self._open[order_id] = sign, price, resting - amount
        else:
            self._book[sign].remove((-sign * price, order_id))


def generate_flow(commands: int, seed: int = 1) -> list[FlowCommand]:
    maker = FlowMaker(seed)
    for _ in range(commands):
        maker.add()
    return maker.commands
