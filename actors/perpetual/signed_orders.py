"""What the market knows of signed orders: their validity, their fills and their cancels."""

from msgspec.structs import replace

from tidebook.actors.book.order import Balance
from tidebook.actors.perpetual.generations import Generations
from tidebook.actors.perpetual.margin import MarginOrder
from tidebook.actors.perpetual.margin_book import MarginBook
from tidebook.actors.perpetual.reducing import terms_in
from tidebook.actors.perpetual.triggers import is_triggered, trigger_is_valid
from tidebook.actors.states import PerpetualState, SignedProgress, Slot
from tidebook.actors.timers import SIGNED_ORDER_EXPIRY
from tidebook.messages.codes import Code
from tidebook.messages.envelope import order_hash
from tidebook.messages.orders import CLOSING_KINDS, MarginOptions, PlaceOrder
from tidebook.messages.outcomes import Refusal
from tidebook.messages.signatures import verify
from tidebook.messages.signed_orders import (
    OrderState,
    OrderTerms,
    SignedOrder,
    SignedOrderCanceled,
    SignedOrderFilled,
    SignedStatus,
)
from tidebook.messages.units import MILLION

_NOT_ON_OFFER = ("CANCELLED", "FULLY_FILLED", "EXPIRED", "INVALID_TRIGGER_PRICE", "UNTRIGGERED")


class Offer:
    """A signed order as it stands now. `order` is None unless its signature and terms are valid."""

    def __init__(self, digest: bytes, valid_signature: bool, filled: int) -> None:
        self.hash = digest
        self.valid_signature = valid_signature
        self.filled = filled
        self.order: MarginOrder | None = None
        self.status: SignedStatus = "INVALID"
        self.code = Code.ORDER_NOT_FILLABLE
        """For a request that needs it to fill."""
        self.fillable = 0
        self.position_id = 0
        """The position that a reduce-only order closes."""

    def state(self) -> OrderState:
        return OrderState(self.hash, self.status, self.filled, self.fillable, self.valid_signature)

    def refusal(self) -> Refusal:
        return Refusal(self.code, f"The order {self.hash.hex()} is {self.status}.")


class SignedOrders:
    def __init__(self, engine: MarginBook, state: PerpetualState) -> None:
        self._engine = engine
        self._context = engine.context
        self._clearing = engine.clearing
        self.progress: dict[bytes, SignedProgress] = {}
        self.generations = Generations(state.generations)
        for digest, progress in state.signed:
            self._remember(digest, progress)

    def inspect(self, signed: SignedOrder, index: int, now_ms: int) -> Offer:
        """Changes nothing."""
        digest, terms = self._open(signed)
        progress = self.progress.get(digest) or SignedProgress(0)
        offer = Offer(digest, terms is not None, progress.filled)
        if terms is None or not self._is_valid(terms):
            return offer
        order = self._order_from(terms, progress, index)
        if not self._has_valid_size(terms) and not self.needs_no_valid_size(order):
            return offer
        if self.expires_too_late(order, now_ms):
            offer.code = Code.BAD_EXPIRY
            return offer
        offer.order = order
        outlived = False
        if order.reduce_only:
            position = self._clearing.opposite_position(order)
            offer.position_id = 0 if position is None else position.id
            tied_to = terms.position_id or progress.position_id
            outlived = order.remaining > 0 and tied_to not in (0, offer.position_id)
        floor = self._context.registry.nonce_floor(terms.account)
        if (
            progress.canceled
            or outlived
            or terms.nonce < floor
            or self.generations.has_ended(terms)
        ):
            offer.status = "CANCELLED"
        elif order.remaining == 0:
            offer.status = "FULLY_FILLED"
        elif now_ms >= terms.expires_at_ms:
            offer.status = "EXPIRED"
        else:
            offer.status, offer.fillable = self._assess(order, index)
        is_in_band = self._clearing.risk.is_in_band(order.buys, order.price, index)
        if offer.status not in _NOT_ON_OFFER and not is_in_band:
            offer.status, offer.fillable, offer.code = "INVALID", 0, Code.PRICE_BAND
        return offer

    def needs_no_valid_size(self, order: MarginOrder) -> bool:
        """One that has filled whole may have been such a close."""
        return order.remaining == 0 or self._engine.closes_position(order, order.remaining)

    def expires_too_late(self, order: MarginOrder, now_ms: int) -> bool:
        """Its first fill settles the question, as placing does for an order on the book."""
        return not order.filled and order.expires_at_ms - now_ms > self._engine.rules.max_expiry_ms

    def offer(self, signed: SignedOrder) -> Offer:
        """As `inspect`, with the order ready to trade on the maker's real funds."""
        offer = self.inspect(signed, self._clearing.index, self._context.now_ms)
        if offer.order is not None and offer.fillable:
            funds = offer.order.funds
            offer.order.funds = self._engine.ledger.balance(funds.account, funds.slot)
        return offer

    def record_fill(self, offer: Offer, order: MarginOrder, trade_id: int) -> None:
        digest, fees = offer.hash, order.fee_millionths
        self._remember(
            digest,
            SignedProgress(order.expires_at_ms, order.filled, fees, False, offer.position_id),
        )
        account, subaccount = order.funds.account, order.funds.slot
        self._context.events.append(
            SignedOrderFilled(digest, account, subaccount, order.side, order.filled, trade_id)
        )

    def cancel(self, account: bytes, signed: SignedOrder) -> SignedOrderCanceled | Refusal:
        """Needs no valid signature: an order whose key is revoked could be bound again."""
        if (terms := terms_in(signed)) is None:
            return Refusal(Code.MALFORMED, "The order's terms cannot be read.")
        if terms.account != account:
            return Refusal(Code.NOT_ORDER_OWNER)
        digest = self._hash(signed)
        progress = self.progress.get(digest) or SignedProgress(terms.expires_at_ms)
        over = progress.filled == terms.amount or self._context.now_ms >= terms.expires_at_ms
        if over or progress.canceled:
            return Refusal(Code.ORDER_NOT_OPEN)
        self._remember(digest, replace(progress, canceled=True))
        event = SignedOrderCanceled(
            digest, account, terms.subaccount, terms.side, terms.price, progress.filled
        )
        self._context.events.append(event)
        return event

    def remembered_until(self, account: bytes, signed: SignedOrder) -> int | None:
        """None if the account's cancel of this order would take no more memory."""
        if (terms := terms_in(signed)) is None:
            return None
        is_new = terms.account == account and self._hash(signed) not in self.progress
        return terms.expires_at_ms if is_new else None

    def forget(self, digest: bytes) -> None:
        """Once an order has expired, its expiry alone refuses it."""
        progress = self.progress.pop(digest)
        self._context.timers.clear((progress.expires_at_ms, SIGNED_ORDER_EXPIRY, digest))

    def _remember(self, digest: bytes, progress: SignedProgress) -> None:
        if digest in self.progress:
            self._context.undo.put(self.progress, digest, progress)
            return
        self.progress[digest] = progress
        self._context.timers.set((progress.expires_at_ms, SIGNED_ORDER_EXPIRY, digest))
        self._context.undo.note(self.forget, (digest,))

    def _hash(self, signed: SignedOrder) -> bytes:
        return order_hash(self._context.registry.network_id, self._context.address, signed.terms)

    def _open(self, signed: SignedOrder) -> tuple[bytes, OrderTerms | None]:
        digest = self._hash(signed)
        if (terms := terms_in(signed)) is None:
            return digest, None
        valid = self._context.registry.may_sign(terms.account, terms.signer) and verify(
            terms.signer or terms.account, digest, signed.signature
        )
        return digest, terms if valid else None

    def _is_valid(self, terms: OrderTerms) -> bool:
        if terms.amount == 0 or terms.price % self._engine.rules.tick:
            return False
        if terms.position_id and terms.kind not in CLOSING_KINDS:
            return False
        return terms.price > 0 or terms.kind in ("stop_loss", "take_profit")

    def _has_valid_size(self, terms: OrderTerms) -> bool:
        if terms.amount % self._engine.rules.lot:
            return False
        return terms.price == 0 or self._engine.check_cost(terms.amount * terms.price) is None

    def _order_from(self, terms: OrderTerms, progress: SignedProgress, index: int) -> MarginOrder:
        options = MarginOptions(
            margin=terms.margin,
            subaccount=terms.subaccount,
            kind=terms.kind,
            trigger_price=terms.trigger_price,
            fee_recipient=terms.fee_recipient,
        )
        place = PlaceOrder(terms.side, "limit", terms.amount, terms.price or index)
        held = self._engine.ledger.balances_of(terms.account).get(Slot(terms.subaccount))
        funds = held or Balance(terms.account, Slot(terms.subaccount))
        order = MarginOrder(0, place, options, funds, terms.nonce, self._context.now_ms)
        order.expires_at_ms, order.fee_cap = terms.expires_at_ms, self._engine.fee_ceiling
        order.filled, order.fee_millionths = progress.filled, progress.fee_millionths
        order.remaining -= progress.filled
        return order

    def _assess(self, order: MarginOrder, index: int) -> tuple[SignedStatus, int]:
        """The status of an order that is still live, and how much of it can fill."""
        clearing, rate = self._clearing, min(self._engine.rules.maker_fee, order.fee_cap)
        position = clearing.opposite_position(order)
        if order.reduce_only and position is None:
            return "INVALID", 0
        if not trigger_is_valid(order, position):
            return "INVALID_TRIGGER_PRICE", 0
        # The market first hears of a trigger with the order, so it latches at the first fill.
        if not order.filled and not is_triggered(order, index):
            return "UNTRIGGERED", 0
        most = clearing.most_fillable(order)
        closing = 0 if position is None else min(most, position.contracts)
        if most > closing:
            code = order.check_initial_margin(order.price, index, clearing.spec.initial_margin)
            if code is Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE:
                return "INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE", 0
            if code is not None:
                return "INSUFFICIENT_MARGIN_FOR_INDEX_PRICE", 0
        own = clearing.position(order.funds.account, order.funds.slot)
        if own is not None and own.bankrupt:
            return "LIQUIDATED", 0
        if position is not None:
            notional = closing * order.price
            if position.closing(closing, notional)[1] < order.fee_for(notional, rate):
                return "LIQUIDATED", 0
        fillable = closing + self._affordable(order, closing, most - closing, rate)
        return "FILLABLE" if fillable else "UNFUNDED", fillable

    def _affordable(self, order: MarginOrder, closing: int, opening: int, rate: int) -> int:
        """How many of the contracts that open a position the maker's free funds pay for."""
        free = order.funds.free
        whole_order = order.margin * MILLION + order.size * order.price * rate
        if opening == 0 or whole_order == 0:
            return opening
        contracts = min(opening, free * order.size * MILLION // whole_order)

        def cost(n: int) -> int:
            fees = order.fee_for((closing + n) * order.price, rate)
            fee = fees - order.fee_for(closing * order.price, rate)
            return order.margin_for(order.filled + closing, n) + fee

        # Rounding on the running totals can ask for an atom more than the exact share.
        low, high = 0, contracts
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if cost(middle) <= free else (low, middle - 1)
        return low if low == opening else low - low % self._engine.rules.lot
