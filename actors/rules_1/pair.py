"""The Pair of rules 1."""

from tidebook.actors.book.order import Order
from tidebook.actors.context import Context
from tidebook.actors.market.processor import RequestProcessor
from tidebook.actors.pair.matching import SpotEngine
from tidebook.actors.pair.pair import Pair
from tidebook.actors.rules_1.market import RequestProcessor1, check_lot_alone, lift_limits
from tidebook.messages.codes import Code
from tidebook.messages.markets import PairSpec


class SpotEngine1(SpotEngine):
    def check_reduction(self, order: Order, amount: int) -> Code | None:
        return check_lot_alone(self, amount)


class Pair1(Pair):
    def make_engine(self, context: Context, spec: PairSpec) -> SpotEngine:
        engine = SpotEngine1(context, spec)
        lift_limits(engine)
        return engine

    def make_processor(self) -> RequestProcessor:
        return RequestProcessor1(self.engine, self.execute_in_transaction)

    def keeps_orders(self) -> bool:
        """Timers and raised nonces took orders out of an auction that was matching."""
        return False
