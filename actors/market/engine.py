"""An order's life on either kind of market. A subclass supplies the matching."""

from collections.abc import Iterator
from typing import Final

from msgspec.structs import replace

from tidebook.actors.book.order import Order
from tidebook.actors.book.side import Book, BookSide, resize
from tidebook.actors.context import Context
from tidebook.actors.market.budget import Budget
from tidebook.actors.market.ledger import Ledger
from tidebook.actors.market.open_orders import OpenOrders
from tidebook.actors.native import NativeRequest, NativeRules
from tidebook.actors.states import Slot
from tidebook.messages import limits
from tidebook.messages.catalog import Command
from tidebook.messages.codes import Code
from tidebook.messages.markets import Rules
from tidebook.messages.orders import (
    BookName,
    MarginOptions,
    OrderChanged,
    PlaceOrder,
    ReplaceOrder,
    SpotOptions,
    Status,
)
from tidebook.messages.outcomes import Refusal
from tidebook.messages.units import MILLION, divide_up

ANY_PRICE: Final = 2 * limits.MAX_AMOUNT
_FEE_CEILING: Final = 25_500


class Engine:
    def __init__(self, context: Context, rules: Rules) -> None:
        self.context = context
        self.undo = context.undo
        self.rules = NativeRules(rules)
        self.listed = True
        self.fee_ceiling = _FEE_CEILING
        """The most that a rise in fees can cost an order whose owner agreed to less."""
        self.budget = Budget()
        self.ledger = Ledger(context)
        self.orders = OpenOrders(context, self.ledger)
        self.book = Book(context.undo)
        self.router_book = Book(context.undo)
        self.next_trade_id = 1
        # About the running request: whether its deposit has come, and the bound that each of
        # its market orders got on arrival.
        self.funded = False
        self.bounds: dict[int, int] = {}

    # What each kind of market supplies.

    def place(
        self, request: NativeRequest, terms: PlaceOrder, order_id: int
    ) -> OrderChanged | Refusal:
        """A `Refusal` undoes the whole request."""
        raise NotImplementedError

    def replacement(
        self, request: NativeRequest, old: OrderChanged, command: ReplaceOrder
    ) -> PlaceOrder:
        raise NotImplementedError

    def funds_needed(self, order: Order) -> int:
        """What an open order keeps locked."""
        raise NotImplementedError

    def token_of(self, slot: Slot) -> str:
        raise NotImplementedError

    def slot_of(self, token: str, subaccount: int) -> Slot | None:
        raise NotImplementedError

    def subaccount_of(self, slot: Slot) -> int:
        return 0

    def check_withdrawal(self, slot: Slot) -> Refusal | None:
        return None

    def deposited(self, account: bytes, slot: Slot) -> None:
        return None

    def release_external_funds(self, account: bytes) -> list[tuple[Slot, int]]:
        """Free the funds that were only lent to a request. Returns (slot, amount) to pay back."""
        return []

    def is_reduce_only(self, order: Order) -> bool:
        return False

    def only_reduces(self, account: bytes, command: Command) -> bool:
        """Whether all that the command would trade closes positions."""
        return False

    def closes_position(self, order: Order, amount: int) -> bool:
        """Whether this amount of the order is for a whole position. No size rule stops that."""
        return False

    def cost_of(self, order: Order, amount: int) -> int:
        """Of part of an open order, at its own price."""
        raise NotImplementedError

    def hidden_part(self, order: Order) -> int:
        """What the book does not show of a resting order."""
        return 0

    def is_halted(self) -> bool:
        """Whether the market takes neither orders nor cancels."""
        return self.rules.paused or self.context.registry.paused or not self.listed

    # Guards.

    def check_terms(self, order: Order) -> Code | None:
        """The reasons for rejection that do not depend on the book. A zero amount passes."""
        rules, owner = self.rules, order.funds.owner
        if order.type == "market":
            if not rules.market_orders:
                return Code.ORDER_TYPE_DISABLED
            if order.time_in_force == "PO":
                return Code.POST_ONLY_WOULD_TAKE
        elif order.price == 0:
            return Code.PRICE_PRECISION
        if rules.post_only and order.time_in_force != "PO" and not self.is_reduce_only(order):
            return Code.POST_ONLY_MARKET
        if order.remaining % rules.lot and not self.closes_position(order, order.remaining):
            return Code.AMOUNT_PRECISION
        if order.price % rules.tick:
            return Code.PRICE_PRECISION
        if order.expires_at_ms:
            ahead_ms = order.expires_at_ms - self.context.now_ms
            if not rules.min_expiry_ms < ahead_ms <= rules.max_expiry_ms:
                return Code.BAD_EXPIRY
        if order.client_id and order.client_id in owner.by_client_id:
            return Code.DUPLICATE_CLIENT_ID
        if owner.open_orders >= rules.max_open_orders and order.may_rest():
            return Code.TOO_MANY_ORDERS
        return None

    def check_cost(self, cost: int) -> Code | None:
        if cost < self.rules.min_cost:
            return Code.COST_TOO_SMALL
        return Code.COST_TOO_LARGE if self.rules.exceeds_max_cost(cost) else None

    def check_reduction(self, order: Order, amount: int) -> Code | None:
        """For taking off less than what is left."""
        rest = order.remaining - amount
        if amount and self.closes_position(order, rest):
            return None
        if amount == 0 or amount % self.rules.lot:
            return Code.AMOUNT_PRECISION
        is_too_small = self.cost_of(order, rest) < self.rules.record.min_cost
        return Code.COST_TOO_SMALL if is_too_small else None

    def refuse_unfilled(self) -> Refusal:
        """For an order that had to fill whole."""
        return Refusal(Code.FOK_NOT_FILLED if self.budget.left() else Code.FILL_CAP)

    def market_bound(self, order: Order, best_price: int) -> int:
        """The worst price that a market order takes, rounded towards the best."""
        slippage = self.rules.max_slippage
        if order.buys:
            bound = (
                best_price * (MILLION + slippage) // MILLION if slippage < MILLION else ANY_PRICE
            )
            return min(bound, order.price or bound)
        return max(divide_up(best_price * (MILLION - slippage), MILLION), order.price)

    def bound_on_arrival(self, order: Order, best_price: int) -> int:
        """The same bound again when the request runs again after its deposit."""
        return self.bounds.setdefault(order.id, self.market_bound(order, best_price))

    # Changes.

    def set_rules(self, rules: Rules) -> None:
        self.rules = NativeRules(rules)

    def rest(self, order: Order, status: Status) -> OrderChanged:
        """Lock what the order needs, and put it on the book unless it is untriggered."""
        self.relock(order)
        self.orders.add(order)
        level = None if status == "untriggered" else self.side_of(order).add(order).total
        return self.emit(order, status, None, level)

    def close(self, order: Order, status: Status, reason: Code | None) -> OrderChanged:
        """End an open order."""
        self.touch(order)
        level = None if order.level is None else self.side_of(order).remove(order).total
        self.orders.remove(order)
        self.unlock(order)
        return self.emit(order, status, reason, level)

    def reinstate(self, order: Order, is_waiting: bool) -> None:
        """Take in an order whose funds are locked already."""
        self.orders.add(order)
        if not is_waiting:
            self.side_of(order).add(order)

    def reduce(self, order: Order, amount: int) -> OrderChanged:
        """Take off less than what is left."""
        self.touch(order)
        resize(order, order.remaining - amount, self.undo)
        return self.update_remainder(order)

    def update_remainder(self, order: Order) -> OrderChanged:
        """Report an open order that has shrunk, and close it if nothing is left."""
        if order.remaining == 0:
            return self.close(order, "filled", None)
        self.relock(order)
        level = None if order.level is None else order.level.total
        return self.emit(order, order.open_status(), None, level)

    def relock(self, order: Order) -> None:
        more = self.funds_needed(order) - order.locked
        order.locked += more
        self.ledger.change(order.funds, -more, more)

    def unlock(self, order: Order) -> None:
        self.ledger.change(order.funds, order.locked, -order.locked)
        order.locked = 0

    def touch(self, order: Order) -> None:
        """Before any change to an order that outlives the running request."""
        if self.undo.active:
            self.undo.note(order.rewind, order.progress())
        order.updated_at_ms = self.context.stamp_ms

    def emit(
        self, order: Order, status: Status, reason: Code | None, level: int | None = None
    ) -> OrderChanged:
        event = order.report(status, reason, level)
        self.context.events.append(event)
        return event

    def take_trade_id(self) -> int:
        if self.undo.active:
            self.undo.keep(self, "next_trade_id")
        self.next_trade_id += 1
        return self.next_trade_id - 1

    # Reading.

    def named_book(self, name: BookName) -> Book:
        return self.router_book if name == "router" else self.book

    def book_of(self, order: Order) -> Book:
        options = order.options
        if options is not None and isinstance(options, SpotOptions):
            return self.named_book(options.book)
        return self.book

    def side_of(self, order: Order) -> BookSide:
        return self.book_of(order).side(order.buys)

    def resting_orders(self) -> Iterator[Order]:
        """In matching order, side by side."""
        for book in (self.book, self.router_book):
            yield from book.bids.orders()
            yield from book.asks.orders()


def terms_of(report: OrderChanged) -> PlaceOrder:
    """The command that would place what is left of an order."""
    return PlaceOrder(
        report.side,
        report.type,
        report.amount - report.filled,
        report.price,
        report.time_in_force,
        "cancel_maker",
        report.client_id,
        report.options,
        report.source,
        expires_at_ms=report.expires_at_ms or None,
    )


def replacing(
    old: OrderChanged, command: ReplaceOrder, options: SpotOptions | MarginOptions | None
) -> PlaceOrder:
    client_id = old.client_id if command.client_id is None else command.client_id
    amount, price = command.amount, command.price
    return replace(terms_of(old), amount=amount, price=price, client_id=client_id, options=options)
