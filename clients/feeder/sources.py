"""The formats of price sources: what to ask, and which answers to believe. There is no I/O here."""

import json
from dataclasses import dataclass, field, replace
from decimal import Context, Decimal, DecimalException
from typing import Any, ClassVar, Final, Protocol, runtime_checkable

from tidebook.messages.units import INDEX_DECIMALS, decimals_of, to_decimal

METALS: Final = ("XAU", "XAG", "XPT", "XPD")

_INVERSE: Final = Context(prec=10)
_MOST_LEAD_S: Final = 60

_MARKET_DATA_URL: Final = "https://data-api.binance.vision/api/v3/ticker/price"
# Binance's error codes.
_UNKNOWN_PARAMETER: Final = (-1101, -1104)
_UNKNOWN_SYMBOL: Final = -1121
_NOT_TRADING: Final = -1220


class BadAnswer(Exception):
    """Its message quotes no text of the answer, since a source may echo the API key."""

    def __init__(self, problem: str, retry_after_s: float = 0) -> None:
        super().__init__(problem)
        self.retry_after_s = retry_after_s


class AskOtherwise(BadAnswer):
    """The host does not understand the request, and `source` asks in a way that it may."""

    def __init__(self, problem: str, source: "Source") -> None:
        super().__init__(problem)
        self.source = source


class Source(Protocol):
    """Where one market's price comes from.

    One whose requests come out of a quota also sets `is_metered`, and is then not retried early.
    """

    @property
    def url(self) -> str: ...

    @property
    def interval_s(self) -> float: ...

    def query(self) -> dict[str, str]: ...

    def price_in(self, body: bytes, now_s: float) -> Decimal:
        """Raises `BadAnswer`."""


@runtime_checkable
class Explaining(Protocol):
    """A source that knows what some of its host's refusals mean."""

    def explain(self, status: int, body: bytes) -> BadAnswer | None: ...


@dataclass(frozen=True)
class BinanceTicker:
    """Answers `{"symbol": "BTCUSDT", "price": "60000.1"}`, or a list of those.

    Binance repeats a halted symbol's last price, unless it is asked for `only_trading` symbols.
    """

    url: str = field(repr=False)
    ticker: str
    interval_s: float = 10
    only_trading: bool = True

    def query(self) -> dict[str, str]:
        status = {"symbolStatus": "TRADING"} if self.only_trading else {}
        return {"symbol": self.ticker, **status}

    def price_in(self, body: bytes, now_s: float) -> Decimal:
        answer = _decode(body)
        entries = answer if isinstance(answer, list) else [answer]
        found = [e for e in entries if isinstance(e, dict) and e.get("symbol") == self.ticker]
        if len(found) != 1:
            raise BadAnswer(f"The answer does not give one price for {self.ticker}.")
        return _fitting(_positive(found[0].get("price"), "price"))

    def explain(self, status: int, body: bytes) -> BadAnswer | None:
        if status == 451:
            problem = "The source does not serve this region (HTTP status 451)."
            advice = f"Pass --binance-url {_MARKET_DATA_URL} for Binance's market data host."
            return BadAnswer(problem if self.url == _MARKET_DATA_URL else f"{problem} {advice}")
        code = _binance_code(body)
        if code == _NOT_TRADING:
            return BadAnswer(f"{self.ticker} is halted at the source, so the index will go stale.")
        if code == _UNKNOWN_SYMBOL:
            return BadAnswer(f"The source does not list {self.ticker}.")
        if code in _UNKNOWN_PARAMETER and self.only_trading:
            problem = "The source does not take symbolStatus, so a halt there will go unnoticed."
            return AskOtherwise(problem, replace(self, only_trading=False))
        return None


@dataclass(frozen=True)
class MetalsRate:
    """Answers `{"success": true, "timestamp": ..., "base": "USD", "rates": {"XAU": 0.0005}}`.

    A rate is in ounces per dollar. One that is older than `max_age_s` is not believed.
    """

    url: str = field(repr=False)
    metal: str
    api_key: str | None = field(default=None, repr=False)
    interval_s: float = 300
    max_age_s: float = 900
    is_metered: ClassVar[bool] = True

    def query(self) -> dict[str, str]:
        access = {"access_key": self.api_key} if self.api_key else {}
        return {**access, "base": "USD", "symbols": self.metal}

    def price_in(self, body: bytes, now_s: float) -> Decimal:
        answer = _decode(body)
        if not isinstance(answer, dict) or answer.get("success") is not True:
            advice = "Check the API key and its quota."
            raise BadAnswer(f"The source reports a failure{_error_code(answer)}. {advice}")
        rates = answer.get("rates")
        if answer.get("base") != "USD" or not isinstance(rates, dict) or self.metal not in rates:
            raise BadAnswer(f"The answer has no rate for {self.metal} against USD.")
        rate = _positive(rates[self.metal], "rate")
        age_s = now_s - float(_positive(answer.get("timestamp"), "timestamp"))
        if age_s < -_MOST_LEAD_S:
            raise BadAnswer("The rate is dated in the future.")
        if age_s > self.max_age_s:
            limit = f"the market's max_index_age is {self.max_age_s:.0f} s"
            advice = "Check how often the API key's plan updates its rates."
            raise BadAnswer(f"The rate is {age_s:.0f} s old, and {limit}. {advice}")
        return _fitting(_INVERSE.divide(1, rate))


def _decode(body: bytes) -> Any:
    try:
        return json.loads(body, parse_float=Decimal, parse_int=Decimal, parse_constant=Decimal)
    except (ValueError, RecursionError, DecimalException):
        raise BadAnswer("The answer is not JSON.") from None


def _positive(value: Any, name: str) -> Decimal:
    try:
        number = to_decimal(value)
    except ValueError:
        raise BadAnswer(f"The {name} is not a usable number.") from None
    if number <= 0:
        raise BadAnswer(f"The {name} is not above 0.")
    return number


def _fitting(price: Decimal) -> Decimal:
    if price.adjusted() >= INDEX_DECIMALS or decimals_of(price) > INDEX_DECIMALS:
        raise BadAnswer("The price has more digits than the Oracle holds.")
    return price


def _binance_code(body: bytes) -> object:
    try:
        answer = _decode(body)
    except BadAnswer:
        return None
    return answer.get("code") if isinstance(answer, dict) else None


def _error_code(answer: object) -> str:
    error = answer.get("error") if isinstance(answer, dict) else None
    code = error.get("code") if isinstance(error, dict) else None
    is_code = isinstance(code, Decimal) and code.is_finite() and 0 <= code < 1_000
    return f" (code {code:.0f})" if is_code else ""
