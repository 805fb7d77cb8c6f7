"""Works out what an incoming order would do to the book, without changing anything."""

from tidebook.actors.book.order import Order
from tidebook.actors.book.side import BookSide
from tidebook.actors.pair.pricing import Pricing
from tidebook.messages import limits
from tidebook.messages.codes import Code
from tidebook.messages.orders import SelfTradeMode, SpotOptions


def base_cap(order: Order, lot: int) -> int:
    """An order that gives only a quote amount is still held to the limit on amounts."""
    return order.remaining or limits.MAX_AMOUNT // lot * lot


class Walk:
    """`steps` holds (maker, amount, cost). An amount of 0 cancels the maker as a self-trade."""

    def __init__(
        self, taker: Order, options: SpotOptions, pricing: Pricing, lot: int, max_steps: int
    ) -> None:
        self._max_steps = max_steps
        self._taker = taker
        self._quote_cap = options.quote_amount
        self._best_level_only = options.best_level_only
        self._pricing = pricing
        self._lot = lot
        self._base_cap = base_cap(taker, lot)
        self._first_price = 0
        self.steps: list[tuple[Order, int, int]] = []
        self.fills = 0
        self.amount = 0
        self.cost = 0
        self.remaining = 0
        """What the order's caps leave of it."""
        self.stopped_by: Code | None = None
        """Why the remainder cannot rest."""

    def run(
        self,
        side: BookSide,
        limit: int,
        stp: SelfTradeMode,
        max_fills: int,
        budget: int | None,
        gas_fee: int,
    ) -> None:
        """`budget` is the most quote that a buyer can spend, gas included."""
        taker = self._taker
        maker = side.best()
        price = taker.price if maker is None else maker.price
        while maker is not None and side.within(maker.price, limit):
            price = maker.price
            wanted = self._wanted(price)
            if wanted == 0:
                # The quote cap binds. Resting at the limit instead would cross the book.
                self.stopped_by = None if self.fills else Code.DUST
                return
            payable = wanted
            if budget is not None:
                left = max(budget - self.cost - gas_fee * (self.fills + 1), 0)
                if self._pricing.cost(min(wanted, maker.remaining), price) > left:
                    payable = self._pricing.affordable(left, price, self._lot)
            self.stopped_by = self._meet(maker, payable, stp, max_fills)
            if self.stopped_by is not None:
                break
            amount = self.steps[-1][1]
            if amount == wanted and (amount < maker.remaining or self.amount == self._base_cap):
                return
            if 0 < amount < maker.remaining:
                self.stopped_by = Code.INSUFFICIENT_FUNDS
                break
            maker = side.after(maker)
        else:
            price = taker.price if taker.type == "limit" else price
        self.remaining = self._wanted(price)
        if self.remaining == 0:
            self.stopped_by = None if self.fills else Code.DUST
        elif self.stopped_by is None:
            self.stopped_by = self._why_not_rest(maker is not None)

    def _meet(self, maker: Order, payable: int, stp: SelfTradeMode, max_fills: int) -> Code | None:
        """Add the step for the next maker, and say if the taker must stop."""
        if self._best_level_only and self.fills and maker.price != self._first_price:
            return Code.BEST_LEVEL_ONLY
        if self.fills == max_fills or len(self.steps) == self._max_steps:
            return Code.FILL_CAP
        if stp != "none" and maker.funds.account == self._taker.funds.account:
            if stp != "cancel_taker":
                self.steps.append((maker, 0, 0))
            return None if stp == "cancel_maker" else Code.SELF_TRADE
        if payable == 0:
            return Code.INSUFFICIENT_FUNDS
        amount = min(payable, maker.remaining)
        cost = self._pricing.cost(amount, maker.price)
        if cost == 0:
            return Code.DUST
        self.steps.append((maker, amount, cost))
        self._first_price = self._first_price or maker.price
        self.fills += 1
        self.amount += amount
        self.cost += cost
        return None

    def _wanted(self, price: int) -> int:
        """What the base and quote caps leave, at this price."""
        base_left = self._base_cap - self.amount
        quote_cap = self._quote_cap
        if not quote_cap:
            return base_left
        affordable = self._pricing.affordable(quote_cap - self.cost, price, self._lot)
        if self._pricing.cost(affordable, price) == 0:
            return 0
        return min(base_left, affordable)

    def _why_not_rest(self, more_liquidity: bool) -> Code | None:
        taker = self._taker
        if taker.type == "market":
            return Code.SLIPPAGE if more_liquidity else Code.NO_LIQUIDITY
        if taker.time_in_force in ("IOC", "FOK"):
            return Code.NO_LIQUIDITY
        if self._best_level_only and self.fills and taker.price != self._first_price:
            return Code.BEST_LEVEL_ONLY
        if self._pricing.cost(self.remaining, taker.price) == 0:
            return Code.DUST
        return None
