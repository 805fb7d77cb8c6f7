"""Places a spot order: every guard first, then the walk's fills, then the remainder."""

from typing import Final

from msgspec.structs import replace

from tidebook.actors.book.order import Balance, Order, millionths_up
from tidebook.actors.book.side import BookSide
from tidebook.actors.context import Context
from tidebook.actors.market.engine import Engine, replacing
from tidebook.actors.native import NativeRequest
from tidebook.actors.pair.pricing import Pricing
from tidebook.actors.pair.settlement import NO_OPTIONS, TakerCharges, fee_rate, note_rates, settle
from tidebook.actors.pair.slots import (
    BASE,
    EXTERNAL_BASE,
    EXTERNAL_QUOTE,
    QUOTE,
    base_slot,
    holds_quote,
    is_external,
    quote_slot,
)
from tidebook.actors.pair.walk import Walk, base_cap
from tidebook.actors.states import Slot
from tidebook.messages.codes import Code
from tidebook.messages.markets import AuctionMode, PairSpec
from tidebook.messages.orders import OrderChanged, PlaceOrder, ReplaceOrder, SpotOptions, Status
from tidebook.messages.outcomes import Refusal

_NO_FUNDS: Final = Balance(b"", BASE)


class SpotEngine(Engine):
    def __init__(self, context: Context, spec: PairSpec) -> None:
        super().__init__(context, spec.rules)
        self._base, self._quote = spec.base, spec.quote
        self.pricing = Pricing(spec)
        self.mode: AuctionMode = "OFF"
        self.continuous = True
        self._closed_by_auction = False
        self.set_mode(spec.auction_mode)

    def set_mode(self, mode: AuctionMode) -> None:
        self.mode = mode
        self.continuous = mode in ("OFF", "LIVETRADING")
        self._closed_by_auction = mode in ("PAUSED", "MATCHING")

    def place(
        self, request: NativeRequest, terms: PlaceOrder, order_id: int
    ) -> OrderChanged | Refusal:
        order = Order(order_id, terms, _NO_FUNDS, request.nonce, self.context.stamp_ms)
        given, options, external = order.options, NO_OPTIONS, False
        if given is not None:
            if not isinstance(given, SpotOptions):
                return Refusal(Code.UNSUPPORTED, "A pair takes no margin options.")
            options, external = given, given.external_funds
        slot = quote_slot(external) if order.buys else base_slot(external)
        order.funds = self.ledger.balance(request.account, slot)

        code = (
            self.check_terms(order) if self.continuous else self._check_in_auction(order, options)
        )
        if code is None and given is not None:
            code = self._check_options(request, order, options)
        if code is None and order.remaining == 0 and options.quote_amount == 0:
            code = Code.AMOUNT_PRECISION
        if code is not None:
            return self.emit(order, "rejected", code)

        opposite = self.book_of(order).side(not order.buys)
        crosses = order.type == "market" or (self.continuous and opposite.reaches(order.price))
        if given is None and not crosses and order.may_rest():
            return self._post(order)
        return self._take(request, terms, order, options, opposite, crosses)

    def _post(self, order: Order) -> OrderChanged:
        """The common case, in which there is nothing to walk."""
        cost = self.pricing.cost(order.remaining, order.price)
        if code := self.check_cost(cost):
            return self.emit(order, "rejected", code)
        self._assume_funds(
            order, cost if order.buys else order.remaining, self.rules.storage_deposit
        )
        return self.rest(order, "new")

    def _take(
        self,
        request: NativeRequest,
        terms: PlaceOrder,
        order: Order,
        options: SpotOptions,
        opposite: BookSide,
        crosses: bool,
    ) -> OrderChanged | Refusal:
        rules = self.rules
        price = limit = order.price
        if order.type == "market":
            best = opposite.best()
            if best is None:
                if order.time_in_force == "FOK":
                    return Refusal(Code.FOK_NOT_FILLED)
                return self.emit(order, "rejected", Code.NO_LIQUIDITY)
            price, limit = best.price, self.bound_on_arrival(order, best.price)
        cost = self.pricing.cost(self._capped(order, options, price), price)
        if code := self.check_cost(cost):
            return self.emit(order, "rejected", code)
        if crosses and order.time_in_force == "PO":
            return self.emit(order, "rejected", Code.POST_ONLY_WOULD_TAKE)

        walk = Walk(order, options, self.pricing, rules.lot, self.budget.left())
        if self.continuous:
            max_fills = min(rules.max_fills, options.max_fills or rules.max_fills)
            spends_deposit = self.funded and order.buys and order.type == "market"
            budget = order.funds.free if spends_deposit else None
            walk.run(opposite, limit, terms.stp, max_fills, budget, rules.gas_fee)
        else:
            walk.remaining = self._capped(order, options, price)
        self.budget.spend(len(walk.steps))
        if order.time_in_force == "FOK" and walk.stopped_by is not None:
            return self.refuse_unfilled()
        gas = rules.gas_fee * walk.fills
        proceeds = self._proceeds(order, options, walk)
        if options.min_receive and proceeds - (0 if order.buys else gas) < options.min_receive:
            return self.emit(order, "rejected", Code.MIN_RECEIVE_NOT_MET)

        resting = walk.remaining if walk.stopped_by is None else 0
        deposit = rules.storage_deposit if resting else 0
        if order.buys:
            needed = walk.cost + self.pricing.cost(resting, order.price)
            self._assume_funds(
                order, max(needed, cost) if order.type == "limit" else needed, gas + deposit
            )
        else:
            needed = walk.amount + resting if options.quote_amount else order.remaining
            self._assume_funds(order, needed, max(gas + deposit - proceeds, 0))

        self._trade(request, order, options, walk)
        if resting:
            return self.rest(order, "partial" if order.filled else "new")
        return self.emit(order, "canceled" if walk.stopped_by else "filled", walk.stopped_by)

    def _trade(
        self, request: NativeRequest, taker: Order, options: SpotOptions, walk: Walk
    ) -> None:
        registry, gas_fee = self.context.registry, self.rules.gas_fee
        charges = None
        if gas_fee or options.router_fee:
            router = registry.routers.get(request.router or b"", b"")
            charges = TakerCharges(gas_fee, router, options.router_fee)
        taker.remaining = walk.amount + walk.remaining
        for maker, amount, cost in walk.steps:
            if amount == 0:
                self.close(maker, "canceled", Code.SELF_TRADE)
            else:
                settle(self, maker, taker, maker.price, amount, cost, charges, "book")
                self.update_remainder(maker)
        # Gas comes last, as a seller pays it from the proceeds of all its fills.
        gas = gas_fee * walk.fills
        self.ledger.credit(taker.funds.account, quote_slot(is_external(taker.funds.slot)), -gas)
        self.ledger.credit(registry.fee_account, QUOTE, gas)

    def _assume_funds(self, order: Order, to_trade: int, quote_besides: int) -> None:
        funds = order.funds
        self.ledger.assume_funds(funds, to_trade + quote_besides if order.buys else to_trade)
        if quote_besides and not order.buys:
            quote = self.ledger.balance(funds.account, quote_slot(is_external(funds.slot)))
            self.ledger.assume_funds(quote, quote_besides)

    def _capped(self, order: Order, options: SpotOptions, price: int) -> int:
        """The tighter of the order's base and quote caps, at one price."""
        if not options.quote_amount:
            return order.remaining
        affordable = self.pricing.affordable(options.quote_amount, price, self.rules.lot)
        return min(affordable, base_cap(order, self.rules.lot))

    def _proceeds(self, order: Order, options: SpotOptions, walk: Walk) -> int:
        """What the walk's fills bring in, after the exchange's and the router's fees."""
        rate = fee_rate(order, self.rules.taker_fee)
        if not options.router_fee:
            received = walk.amount if order.buys else walk.cost
            return received - millionths_up(received * rate)
        charges = TakerCharges(0, b"", options.router_fee)
        received = fees = router_fees = 0
        for _, amount, cost in walk.steps:
            part = amount if order.buys else cost
            received += part
            fee = millionths_up(received * rate) - fees
            fees += fee
            router_fees += charges.router_fee(part, fee)
        return received - fees - router_fees

    # Guards.

    def _check_in_auction(self, order: Order, options: SpotOptions) -> Code | None:
        """An auction stores every order as GTC, once a post-only market has seen its own kind."""
        if order.type == "market":
            return Code.MARKET_ORDER_IN_AUCTION
        if not self.rules.post_only:
            order.time_in_force = "GTC"
        code = Code.ORDER_TYPE_DISABLED if options.book == "router" else self.check_terms(order)
        order.time_in_force = "GTC"
        return code

    def _check_options(
        self, request: NativeRequest, order: Order, options: SpotOptions
    ) -> Code | None:
        rules = self.rules
        if (options.router_fee or options.external_funds) and request.router is None:
            return Code.ROUTER_REQUIRED
        if options.external_funds and (
            options.book != "router" or order.may_rest() or self.mode != "OFF"
        ):
            return Code.BAD_EXTERNAL_FUNDS
        takes = order.time_in_force != "PO"
        rate = max(rules.taker_fee if takes else 0, rules.maker_fee if order.may_rest() else 0)
        if options.max_fee is not None and rate > options.max_fee:
            return Code.FEE_TOO_HIGH
        if takes and options.max_gas_fee is not None and rules.gas_fee > options.max_gas_fee:
            return Code.FEE_TOO_HIGH
        return None

    # The spot side of an order's life.

    def rest(self, order: Order, status: Status) -> OrderChanged:
        note_rates(self, order)
        order.storage_deposit = self.rules.storage_deposit
        if order.storage_deposit:
            quote = self.ledger.balance(order.funds.account, QUOTE)
            self.ledger.change(quote, -order.storage_deposit, order.storage_deposit)
        return super().rest(order, status)

    def unlock(self, order: Order) -> None:
        if order.storage_deposit:
            quote = self.ledger.balance(order.funds.account, QUOTE)
            self.ledger.change(quote, order.storage_deposit, -order.storage_deposit)
        super().unlock(order)

    def update_remainder(self, order: Order) -> OrderChanged:
        if order.remaining and self.pricing.cost(order.remaining, order.price) == 0:
            return self.close(order, "canceled", Code.DUST)
        return super().update_remainder(order)

    def funds_needed(self, order: Order) -> int:
        return self.pricing.cost(order.remaining, order.price) if order.buys else order.remaining

    def cost_of(self, order: Order, amount: int) -> int:
        return self.pricing.cost(amount, order.price)

    def replacement(
        self, request: NativeRequest, old: OrderChanged, command: ReplaceOrder
    ) -> PlaceOrder:
        options = old.options
        if isinstance(options, SpotOptions):
            router_fee = options.router_fee if request.router else 0
            options = replace(options, quote_amount=0, min_receive=0, router_fee=router_fee)
        return replacing(old, command, options)

    def is_halted(self) -> bool:
        return self._closed_by_auction or super().is_halted()

    def token_of(self, slot: Slot) -> str:
        return self._quote if holds_quote(slot) else self._base

    def slot_of(self, token: str, subaccount: int) -> Slot | None:
        return None if subaccount else {self._base: BASE, self._quote: QUOTE}.get(token)

    def check_withdrawal(self, slot: Slot) -> Refusal | None:
        locked = slot == BASE and self.mode != "OFF" and self.listed
        return Refusal(Code.WITHDRAWAL_LOCKED) if locked else None

    def release_external_funds(self, account: bytes) -> list[tuple[Slot, int]]:
        payments = []
        for slot, external_slot in ((BASE, EXTERNAL_BASE), (QUOTE, EXTERNAL_QUOTE)):
            external = self.ledger.balances_of(account).get(external_slot)
            amount = 0 if external is None else external.free
            self.ledger.credit(account, external_slot, -amount)
            self.ledger.credit(account, slot, amount)
            if amount and self.check_withdrawal(slot) is None:
                payments.append((slot, amount))
        return payments
