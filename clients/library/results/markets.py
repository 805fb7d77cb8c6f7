"""A market as people read it, and the conversions between its numbers and the wire's."""

from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from math import ceil, floor
from typing import Final, Literal, get_args

from tidebook.clients.library.arguments import word
from tidebook.clients.library.errors import Rejected
from tidebook.messages import addresses, limits
from tidebook.messages.codes import Code
from tidebook.messages.markets import MarketInfo, MarketSpec, PairSpec
from tidebook.messages.units import (
    INDEX_DECIMALS,
    RATE_DECIMALS,
    Inexact,
    Number,
    from_atoms,
    to_atoms,
    to_decimal,
)

Rounding = Literal["down", "up", "nearest"]

_DERIVED: Final = Context(prec=60, rounding=ROUND_HALF_EVEN)


@dataclass(frozen=True)
class Scale:
    """The wire holds a number as value x `factor` x 10^`decimals`."""

    decimals: int
    factor: Fraction = Fraction(1)

    def to_wire(self, value: Number, name: str, code: Code = Code.AMOUNT_PRECISION) -> int:
        """Exactly, or not at all."""
        try:
            atoms = to_atoms(value, self.decimals, self.factor)
        except Inexact:
            raise Rejected.of(code, f"The {name} {value} has too many decimals.") from None
        except ValueError as error:
            raise Rejected.of(Code.MALFORMED, f"The {name} is not usable: {error}.") from None
        if atoms < 0:
            raise Rejected.of(code, f"The {name} must not be negative.")
        if atoms > limits.MAX_AMOUNT:
            raise Rejected.of(Code.MALFORMED, f"The {name} is too large.")
        return atoms

    def read(self, atoms: int) -> Decimal:
        return from_atoms(atoms, self.decimals) if self.factor == 1 else self.average(atoms, 1)

    def average(self, total: int, count: int) -> Decimal:
        """Exact where the decimals end, and otherwise to 60 digits."""
        return quotient(Fraction(total, count * 10**self.decimals) / self.factor)

    def round(self, value: Number, step: int, rounding: Rounding) -> Decimal:
        rounding = word(rounding, get_args(Rounding), "rounding")
        try:
            steps = Fraction(to_decimal(value)) * self.factor * 10**self.decimals / step
        except ValueError as error:
            raise Rejected.of(Code.MALFORMED, f"This cannot be rounded: {error}.") from None
        whole = {"down": floor(steps), "up": ceil(steps), "nearest": round(steps)}[rounding]
        return self.read(whole * step)


RATES: Final = Scale(RATE_DECIMALS)
INDEXES: Final = Scale(INDEX_DECIMALS)


def quotient(value: Fraction) -> Decimal:
    return _DERIVED.divide(value.numerator, value.denominator)


class Market:
    """On a perpetual, amounts are contracts, and prices are per unit of the underlying.

    `spec` and `risk` are the whole definition, in the wire's units. `listed` is false for a removed
    pair or a settled perpetual. A risk setting that has no effect on this market is None.
    """

    def __init__(self, info: MarketInfo) -> None:
        spec = info.spec
        self.spec: MarketSpec = spec
        self.symbol = spec.symbol
        self.address = addresses.market(spec.symbol)
        self.type: Literal["spot", "perpetual"]
        if isinstance(spec, PairSpec):
            self.type, self.base, self.quote = "spot", spec.base, spec.quote
            self.contract_size = Decimal(1)
            self.amounts, self.costs = Scale(spec.base_decimals), Scale(spec.quote_decimals)
            self.prices = Scale(spec.price_decimals)
        else:
            self.type, self.base, self.quote = "perpetual", spec.underlying, spec.collateral
            self.contract_size = INDEXES.read(spec.contract_size)
            self.amounts, self.costs = Scale(0), Scale(spec.decimals)
            self.prices = Scale(spec.decimals, Fraction(self.contract_size))
        rules = spec.rules
        self.listed = info.listed
        self.active = info.listed and not rules.paused
        self.tick = self.prices.read(rules.tick)
        self.lot = self.amounts.read(rules.lot)
        self.min_cost = self.costs.read(rules.min_cost) if rules.min_cost else None
        self.max_cost = self.costs.read(rules.max_cost) if rules.max_cost else None
        self.maker_fee = RATES.read(rules.maker_fee)
        self.taker_fee = RATES.read(rules.taker_fee)
        self.risk = risk = info.risk
        self.risk_model = None if self.type == "spot" else risk.risk_model
        self.max_feeder_spread = None if self.type == "spot" else RATES.read(risk.max_feeder_spread)

        def if_protected(scale: Scale, value: int) -> Decimal | None:
            return scale.read(value) if self.risk_model == "protected" else None

        self.price_band = if_protected(RATES, risk.price_band)
        self.impact_notional = if_protected(self.costs, risk.impact_atoms(self.costs.decimals))
        self.liquidation_fee = if_protected(RATES, risk.liquidation_fee)
        self.insurance_slippage = if_protected(RATES, risk.insurance_slippage)
        self.max_index_jump = if_protected(RATES, risk.max_index_jump)

    def round_price(self, price: Number, rounding: Rounding = "nearest") -> Decimal:
        """To a multiple of the tick."""
        return self.prices.round(price, self.spec.rules.tick, rounding)

    def round_amount(self, amount: Number, rounding: Rounding = "down") -> Decimal:
        """To a multiple of the lot."""
        return self.amounts.round(amount, self.spec.rules.lot, rounding)

    def wire_price(self, price: Number, name: str = "price") -> int:
        return self.prices.to_wire(price, name, Code.PRICE_PRECISION)

    def optional_price(self, price: Number | None, name: str = "price") -> int:
        """On the wire 0 stands for no price, so a price of 0 is refused."""
        if price is None:
            return 0
        if wire_price := self.wire_price(price, name):
            return wire_price
        raise Rejected.of(Code.PRICE_PRECISION, f"The {name} must be above zero.")

    def scale_of(self, token: str) -> Scale:
        if token == self.quote:
            return self.costs
        if token == self.base and self.type == "spot":
            return self.amounts
        raise Rejected.of(Code.UNKNOWN_SYMBOL, f"{self.symbol} does not hold {token!s:.80}.")

    def received(self, side: str) -> Scale:
        """Of what an order on this side receives, and pays its fee in."""
        return self.amounts if side == "buy" and self.type == "spot" else self.costs

    def __repr__(self) -> str:
        return f"Market({self.symbol}, tick={self.tick:f}, lot={self.lot:f})"
