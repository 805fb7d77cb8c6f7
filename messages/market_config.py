"""From a market's settings as people write them to its definition on the wire.

Config files and the admin client share these names. Amounts are in whole tokens, rates are
fractions of 1 and times are in seconds. A value converts exactly or is refused.
"""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Final, cast, get_args

from tidebook.messages import codec, limits
from tidebook.messages.factory import CreateMarket
from tidebook.messages.markets import (
    AuctionMode,
    ConfigureMarket,
    MarketSpec,
    PairSpec,
    PerpetualSpec,
    Rules,
)
from tidebook.messages.perpetuals import ConfigurePerpetual
from tidebook.messages.record import TokenSymbol
from tidebook.messages.risk import RiskModelName, RiskSettings
from tidebook.messages.specs import problem_with
from tidebook.messages.text.settings import (
    BadSetting,
    Choice,
    Kinds,
    Quantity,
    Switch,
    bad_value,
    check_names,
)
from tidebook.messages.text.wording import suggestion
from tidebook.messages.units import INDEX_DECIMALS, MILLION, RATE_DECIMALS, decimals_of

_DEFAULT_PRICE_DECIMALS: Final = 8
_TOKEN_SYMBOL: Final = codec.Decoder[str](TokenSymbol)
_MARKET_SYMBOL: Final = re.compile(r"([^/:]+)/([^/:]+)(?::([^/:]+))?")


_RATE: Final = Quantity(RATE_DECIMALS, high=MILLION)
_SECONDS: Final = Quantity(3, high=limits.MAX_DURATION_MS)
_DECIMALS: Final = Quantity(high=limits.MAX_DECIMALS)
_ORACLE_SCALE: Final = Quantity(INDEX_DECIMALS, low=1)

_FIELDS: Final = {
    "min_expiry": "min_expiry_ms",
    "max_expiry": "max_expiry_ms",
    "max_index_age": "max_index_age_ms",
    "funding_interval": "funding_interval_s",
}
"""The settings whose field on the wire has another name."""

PROTECTED_SETTINGS: Final = (
    "price_band",
    "impact_notional",
    "liquidation_fee",
    "insurance_slippage",
    "max_index_jump",
)
"""Those that only the protected risk model reads."""
PERPETUAL_CHANGES: Final = ConfigurePerpetual.__struct_fields__
"""The settings of a running perpetual that change apart from its rules."""


def pair_spec(symbol: str, decimals: Mapping[str, int], /, **settings: object) -> PairSpec:
    """Define the pair BASE/QUOTE. `decimals` has those of each token. Needs `tick` and `lot`."""
    base, quote, collateral = _split(symbol)
    if collateral:
        raise bad_value("symbol", symbol, f"names a perpetual. Write the pair as {base}/{quote}.")
    base, quote = _known_token(base, decimals), _known_token(quote, decimals)
    price_decimals = _price_decimals(settings)
    rules = _pair_rules(decimals[base], decimals[quote], price_decimals)
    terms: Kinds = {"price_decimals": _DECIMALS, "auction_mode": Choice(get_args(AuctionMode))}
    for name in settings:
        if name in RiskSettings.__struct_fields__:
            raise BadSetting(name, f"{name} is for perpetuals, and {symbol} is a pair. Remove it.")
    check_names(settings, rules | terms, required=("tick", "lot"))
    spec = PairSpec(
        base=base,
        quote=quote,
        base_decimals=decimals[base],
        quote_decimals=decimals[quote],
        rules=Rules(**_fields(settings, rules)),
        **_fields({**settings, "price_decimals": price_decimals}, terms),
    )
    _check(spec)
    return spec


def perpetual_spec(
    symbol: str, decimals: Mapping[str, int], /, **settings: object
) -> PerpetualSpec:
    """As `new_perpetual`, without the risk settings, for which a spec has no room."""
    spec = new_perpetual(symbol, decimals, **settings).spec
    for name in settings:
        if name in RiskSettings.__struct_fields__:
            raise BadSetting(name, f"{name} is no part of a spec. Use new_perpetual.")
    return cast(PerpetualSpec, spec)


def new_perpetual(symbol: str, decimals: Mapping[str, int], /, **settings: object) -> CreateMarket:
    """Define the perpetual BASE/QUOTE:QUOTE. Needs `tick` and `index_price`, per unit of BASE."""
    underlying, quote, collateral = _split(symbol)
    if quote.casefold() != collateral.casefold():
        problem = f"does not name a perpetual. Write it as {underlying}/{quote}:{quote}."
        raise bad_value("symbol", symbol, problem)
    collateral = _known_token(collateral, decimals)
    contract_size = _ORACLE_SCALE.read("contract_size", settings.get("contract_size", 1))
    rules = _perpetual_rules(decimals[collateral], contract_size)
    terms = _perpetual_terms(decimals[collateral])
    risk_terms = _risk_terms(decimals[collateral])
    check_names(settings, rules | terms | risk_terms, required=("tick", "index_price"))
    spec = PerpetualSpec(
        underlying=_find_token(underlying, decimals) or underlying,
        collateral=collateral,
        decimals=decimals[collateral],
        rules=Rules(**_fields(settings, rules)),
        **_fields(settings, terms),
    )
    _check(spec)
    return CreateMarket(spec, RiskSettings(**risk_fields(spec.decimals, "classic", settings)))


def risk_fields(
    decimals: int, model: RiskModelName, settings: Mapping[str, object]
) -> dict[str, Any]:
    """The risk settings among `settings`, in the wire's units. `model` holds if they name none."""
    fields = _fields(settings, _risk_terms(decimals))
    if fields.get("risk_model", model) == "classic":
        for name in fields:
            if name in PROTECTED_SETTINGS:
                problem = f"{name} has no effect under the classic risk model."
                raise BadSetting(name, f'{problem} Set risk_model = "protected", or remove it.')
    return fields


def rule_changes(spec: MarketSpec, /, **settings: object) -> ConfigureMarket:
    """The command that changes these rules of a running market, and leaves the others.

    The market itself judges whether they fit the rules that it has by then.
    """
    if isinstance(spec, PairSpec):
        rules = _pair_rules(spec.base_decimals, spec.quote_decimals, spec.price_decimals)
        fixed = {"price_decimals", "auction_mode"}
    else:
        rules = _perpetual_rules(spec.decimals, spec.contract_size)
        fixed = {*_perpetual_terms(spec.decimals), *_risk_terms(spec.decimals)}
    for name in settings:
        if name in fixed:
            advice = " Use configure_perpetual for it." if name in PERPETUAL_CHANGES else ""
            problem = f"{name} is not among the rules that a running market changes."
            raise BadSetting(name, problem + advice)
    check_names(settings, rules)
    return ConfigureMarket(**_fields(settings, rules))


def token_symbol(value: object) -> str:
    if isinstance(value, str) and value.strip().isascii():
        try:
            return _TOKEN_SYMBOL.decode(codec.encode(value.strip()))
        except codec.Malformed:
            pass
    problem = 'cannot name a token. Use up to 20 letters, digits, ".", "_" or "-", like "ETH".'
    raise bad_value("symbol", value, problem)


def _common_rules(quote_decimals: int) -> Kinds:
    return {
        "min_cost": Quantity(quote_decimals, unbounded=0),
        "max_cost": Quantity(quote_decimals, unbounded=0),
        "maker_fee": _RATE,
        "taker_fee": _RATE,
        "max_fills": Quantity(low=1, high=limits.MAX_FILLS),
        "max_slippage": Quantity(RATE_DECIMALS, high=MILLION, unbounded=MILLION),
        "max_open_orders": Quantity(low=1, high=limits.MAX_OPEN_ORDERS),
        "min_expiry": _SECONDS,
        "max_expiry": _SECONDS,
        "market_orders": Switch(),
        "post_only": Switch(),
        "new_orders_paused": Switch(),
        "paused": Switch(),
        "gas_fee": Quantity(quote_decimals),
        "storage_deposit": Quantity(quote_decimals),
    }


def _pair_rules(base_decimals: int, quote_decimals: int, price_decimals: int) -> Kinds:
    return {
        "tick": Quantity(price_decimals, low=1),
        "lot": Quantity(base_decimals, low=1),
        **_common_rules(quote_decimals),
    }


def _perpetual_rules(decimals: int, contract_size: int) -> Kinds:
    return {
        "tick": Quantity(decimals, low=1, factor=Fraction(contract_size, 10**INDEX_DECIMALS)),
        "lot": Quantity(low=1),
        **_common_rules(decimals),
    }


def _perpetual_terms(decimals: int) -> Kinds:
    return {
        "index_price": _ORACLE_SCALE,
        "contract_size": _ORACLE_SCALE,
        "maintenance_margin": _RATE,
        "initial_margin": _RATE,
        "funding_interval": Quantity(low=1, high=86_400),
        "relayer_share": _RATE,
        "insurance": Quantity(decimals),
        "insurance_target": Quantity(decimals, unbounded=limits.MAX_AMOUNT),
        "max_open_interest": Quantity(unbounded=limits.MAX_AMOUNT),
        "auto_liquidate": Switch(),
        "max_index_age": _SECONDS,
        "quorum": Quantity(low=1, high=100),
    }


def _risk_terms(decimals: int) -> Kinds:
    above_zero = Quantity(RATE_DECIMALS, low=1, high=MILLION)
    return {
        "risk_model": Choice(get_args(RiskModelName)),
        "price_band": above_zero,
        "impact_notional": Quantity(decimals, low=1),
        "liquidation_fee": _RATE,
        "insurance_slippage": _RATE,
        "max_index_jump": above_zero,
        "max_feeder_spread": _RATE,
    }


def _price_decimals(settings: Mapping[str, Any]) -> int:
    if "price_decimals" in settings:
        return _DECIMALS.read("price_decimals", settings["price_decimals"])
    tick = settings.get("tick", 1)
    try:
        needed = 0 if isinstance(tick, int) else decimals_of(tick)
    except ValueError:
        needed = 0  # The tick is refused when it is read.
    return min(max(needed, _DEFAULT_PRICE_DECIMALS), limits.MAX_DECIMALS)


def _split(symbol: object) -> tuple[str, str, str]:
    """The base, the quote and the collateral, which is empty for a pair."""
    match = _MARKET_SYMBOL.fullmatch(symbol) if isinstance(symbol, str) else None
    if match is None:
        problem = 'cannot name a market. Write a pair "ETH/USDT" and a perpetual "ETH/USDT:USDT".'
        raise bad_value("symbol", symbol, problem)
    base, quote, collateral = (token_symbol(part) if part else "" for part in match.groups())
    return base, quote, collateral


def _find_token(symbol: str, tokens: Mapping[str, int]) -> str | None:
    if symbol in tokens:
        return symbol
    alike = [token for token in tokens if token.casefold() == symbol.casefold()]
    return alike[0] if len(alike) == 1 else None


def _known_token(symbol: str, tokens: Mapping[str, int]) -> str:
    if token := _find_token(symbol, tokens):
        return token
    advice = f" {suggestion(symbol, tokens)}" if tokens else ""
    raise BadSetting("symbol", f"There is no token {symbol}: add it first.{advice}")


def _fields(settings: Mapping[str, object], kinds: Kinds) -> dict[str, Any]:
    return {
        _FIELDS.get(name, name): kinds[name].read(name, value)
        for name, value in settings.items()
        if name in kinds
    }


_SPEC: Final = codec.Decoder[MarketSpec](MarketSpec)


def _check(spec: MarketSpec) -> None:
    """Constructing a record checks nothing, so hold it to what the wire and the Factory take."""
    try:
        problem = problem_with(_SPEC.decode(codec.encode(spec)))
    except codec.Malformed as error:
        problem = f"A value is out of range: {error}."
    if problem:
        raise BadSetting(None, problem)
