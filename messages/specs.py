"""What makes a market's definition consistent, beyond the range of each field."""

from tidebook.messages.markets import MarketSpec, PairSpec, Rules
from tidebook.messages.risk import CLASSIC, RiskSettings
from tidebook.messages.units import MILLION


def problem_with(spec: MarketSpec) -> str | None:
    """A sentence that says what is wrong, or None."""
    if problem := _problem_with_rules(spec.rules):
        return problem
    if isinstance(spec, PairSpec):
        return "The base and the quote must differ." if spec.base == spec.quote else None
    if spec.rules.gas_fee or spec.rules.storage_deposit:
        return "A perpetual has no gas fee or storage deposit."
    if not 0 < spec.maintenance_margin <= spec.initial_margin or spec.maintenance_margin == MILLION:
        return "Maintenance margin must be above 0, below 1, and at most the initial margin."
    if spec.contract_price_rounded_down(spec.index_price) == 0:
        return "A contract must be worth at least one atom of collateral."
    if spec.max_index_age_ms == 0:
        return "An index must stay fresh for some time."
    return None


def problem_with_risk(spec: MarketSpec, risk: RiskSettings) -> str | None:
    if isinstance(spec, PairSpec):
        return None if risk == CLASSIC else "A pair has no risk model."
    if risk.price_band == 0 or risk.max_index_jump == 0:
        return "The price band and the largest index jump must be above 0."
    return None


def _problem_with_rules(rules: Rules) -> str | None:
    if rules.max_cost and rules.min_cost > rules.max_cost:
        return "The minimum cost is above the maximum."
    if rules.min_expiry_ms >= rules.max_expiry_ms:
        return "The nearest expiry must be before the farthest."
    if MILLION in (rules.maker_fee, rules.taker_fee):
        return "A fee rate must be below 1."
    return None
