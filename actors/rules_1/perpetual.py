"""The Perpetual of rules 1. It had the classic risk model alone."""

from tidebook.actors.actor import DONE
from tidebook.actors.context import Context
from tidebook.actors.market.backlog import Task
from tidebook.actors.market.processor import RequestProcessor
from tidebook.actors.native import NativeRequest
from tidebook.actors.perpetual.clawback import cover_deficits
from tidebook.actors.perpetual.close_out import ForcedTrades
from tidebook.actors.perpetual.liquidation import Liquidations
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.matching import MarginEngine
from tidebook.actors.perpetual.perpetual import Perpetual
from tidebook.actors.perpetual.position import Position
from tidebook.actors.perpetual.signed_orders import SignedOrders
from tidebook.actors.rules_1.market import RequestProcessor1, lift_limits
from tidebook.actors.rules_1.matching import MarginEngine1
from tidebook.actors.states import PerpetualState
from tidebook.messages.factory import SignerSet
from tidebook.messages.letters import Instruction, StartMarket
from tidebook.messages.markets import MarketOpened
from tidebook.messages.oracle import IndexSet
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.perpetuals import IndexChanged


class SignedOrders1(SignedOrders):
    def needs_no_valid_size(self, order: MarginOrder) -> bool:
        return False

    def expires_too_late(self, order: MarginOrder, now_ms: int) -> bool:
        return False


class ForcedTrades1(ForcedTrades):
    def after_deleveraging(self, position: Position, has_ended: bool) -> None:
        """Orders followed their positions only once the bankrupt one was closed."""


class Liquidations1(Liquidations):
    def must_go_first(self, position: Position, order: MarginOrder) -> bool:
        return True


class Perpetual1(Perpetual):
    def make_engine(self, context: Context, state: PerpetualState) -> MarginEngine:
        self._engine_1 = MarginEngine1(context, state)
        lift_limits(self._engine_1)
        return self._engine_1

    def make_processor(self) -> RequestProcessor:
        return RequestProcessor1(self.engine, self.execute_in_transaction)

    def make_signed_orders(self, state: PerpetualState) -> SignedOrders:
        return SignedOrders1(self.margin_engine, state)

    def make_liquidations(self) -> Liquidations:
        return Liquidations1(ForcedTrades1(self.margin_engine, self.signed))

    def apply_instruction(self, source: str, instruction: Instruction) -> Done | Refusal | None:
        """It acted on every index, however old."""
        clearing = self.clearing
        if isinstance(instruction, StartMarket):
            self.context.events.append(MarketOpened(instruction.spec))
        elif isinstance(instruction, IndexSet):
            clearing.index = clearing.spec.contract_price_rounded_down(instruction.price)
            clearing.stale_at_ms = instruction.stale_at_ms
            self.context.events.append(IndexChanged(clearing.index, clearing.stale_at_ms))
            self.resumed()
        else:
            return self.unsupported(instruction)
        return DONE

    def update(self) -> Task:
        """Deficits were covered in a pause too, and triggers fired last."""
        yield from cover_deficits(self.margin_engine)
        yield from self.liquidations.close_all_due()
        self._engine_1.fire_triggers()

    def check_cancel_all(self, request: NativeRequest) -> Refusal | None:
        return self.processor.check(request, False)

    def canceled_all(self, account: bytes) -> None:
        """Signed orders lived on."""

    def signer_changed(self, change: SignerSet) -> None:
        """A key that was bound again brought its signed orders back."""
