"""A network's config file, and the genesis that follows from it.

The Factory takes a genesis on trust, so every check that it makes later is made here too.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Final

from tidebook.messages import limits, market_config
from tidebook.messages.errors import TidebookError
from tidebook.messages.factory import CreateMarket
from tidebook.messages.keys import DEV_ACCOUNTS, DEV_ADMIN, Key
from tidebook.messages.letters import Genesis
from tidebook.messages.markets import MarketSpec, PairSpec, PerpetualSpec
from tidebook.messages.risk import CLASSIC, RiskSettings
from tidebook.messages.text.numbers import is_number, read_number
from tidebook.messages.text.settings import BadSetting, Quantity, Switch
from tidebook.messages.text.toml import Document, Section
from tidebook.messages.text.wording import shown, suggestion
from tidebook.messages.tokens import TokenSpec

DEFAULT_CONFIG: Final = Path(__file__).with_name("default.toml")

_TABLES: Final = ("token", "pair", "perpetual")
_TOKEN_KEYS: Final = ("symbol", "decimals", "dev_balance")


@dataclass(frozen=True)
class TokenConfig:
    """`dev_balance` is in atoms, for each development account."""

    symbol: str
    decimals: int
    dev_balance: int = 0


@dataclass(frozen=True)
class Config:
    """`risks` is by symbol, and a perpetual that it leaves out has the default settings.

    `without_model` has the perpetuals that are classic only because the file names no model.
    """

    dev: bool
    tokens: list[TokenConfig]
    markets: list[MarketSpec]
    risks: dict[str, RiskSettings] = field(default_factory=dict)
    without_model: list[str] = field(default_factory=list, compare=False)

    def genesis(self, network_id: bytes, nodes: int, admin: bytes | None = None) -> Genesis:
        """`admin` also mints every token. Only a development network has a default for it."""
        if admin is None and self.dev:
            admin = Key.dev(DEV_ADMIN).public
        if admin is None or len(admin) != 32:
            raise TidebookError("BAD_CONFIG", "The network needs an admin's 32-byte public key.")
        if nodes < 1:
            raise TidebookError("BAD_CONFIG", f"A network needs at least one node, not {nodes}.")
        accounts = [Key.dev(index).public for index in range(DEV_ACCOUNTS)] if self.dev else []
        return Genesis(
            network_id=network_id,
            dev=self.dev,
            admin=admin,
            nodes=nodes,
            tokens=[TokenSpec(token.symbol, token.decimals, admin) for token in self.tokens],
            markets=list(self.markets),
            wallets=[
                (token.symbol, account, token.dev_balance)
                for token in self.tokens
                for account in accounts
                if token.dev_balance
            ],
            risks=[
                (m.symbol, self.risks[m.symbol]) for m in self.markets if m.symbol in self.risks
            ],
        )


def load_config(path: str | os.PathLike[str] | None, *, dev_default: bool = True) -> Config:
    """Read a config file, or the default config for None. `dev_default` holds if it omits `dev`."""
    document = Document(DEFAULT_CONFIG if path is None else path)
    top = document.top(_TABLES)
    _check_keys(top, ("dev", *_TABLES))
    with _blaming(top):
        dev = Switch().read("dev", top.values.get("dev", dev_default))
    sections = {name: document.tables(name) for name in _TABLES}
    if sum(map(len, sections.values())) > limits.MAX_ACTORS:
        raise top.error(f"A network holds at most {limits.MAX_ACTORS} tokens and markets.")
    tokens = _read_tokens(sections["token"], dev)
    markets = _read_markets(sections["pair"], sections["perpetual"], tokens)
    perpetuals = zip(sections["perpetual"], markets[len(sections["pair"]) :], strict=True)
    return Config(
        dev,
        tokens,
        [market.spec for market in markets],
        {market.spec.symbol: market.risk for market in markets if market.risk != CLASSIC},
        [market.spec.symbol for table, market in perpetuals if "risk_model" not in table.values],
    )


def protected_default() -> Config:
    """The default config, with its perpetuals under the protected risk model."""
    config = load_config(None)
    symbols = [spec.symbol for spec in config.markets if isinstance(spec, PerpetualSpec)]
    risks = dict.fromkeys(symbols, RiskSettings("protected"))
    return replace(config, risks=risks, without_model=[])


def _read_tokens(sections: list[Section], dev: bool) -> list[TokenConfig]:
    tokens: dict[str, TokenConfig] = {}
    for section in sections:
        token = _read_token(section, dev)
        if rival := tokens.get(token.symbol.casefold()):
            raise section.error(
                f"The token {rival.symbol} is already defined. Remove one.", "symbol"
            )
        tokens[token.symbol.casefold()] = token
    return list(tokens.values())


def _read_token(section: Section, dev: bool) -> TokenConfig:
    values = _values(section)
    _check_keys(section, _TOKEN_KEYS)
    for key in ("symbol", "decimals"):
        _require(section, key)
    if "dev_balance" in values and not dev:
        problem = "dev_balance funds keys that everyone knows. Remove it, or set dev = true."
        raise section.error(problem, "dev_balance")
    with _blaming(section):
        symbol = market_config.token_symbol(values["symbol"])
        decimals = Quantity(high=limits.MAX_DECIMALS).read("decimals", values["decimals"])
        balance = Quantity(decimals, high=limits.MAX_AMOUNT // DEV_ACCOUNTS)
        return TokenConfig(
            symbol, decimals, balance.read("dev_balance", values.get("dev_balance", 0))
        )


def _read_markets(
    pairs: list[Section], perpetuals: list[Section], tokens: list[TokenConfig]
) -> list[CreateMarket]:
    decimals = {token.symbol: token.decimals for token in tokens}
    supply = {token.symbol: token.dev_balance * DEV_ACCOUNTS for token in tokens}
    markets: dict[str, CreateMarket] = {}
    for sections, perpetual in ((pairs, False), (perpetuals, True)):
        for section in sections:
            market = _read_market(section, decimals, perpetual)
            spec = market.spec
            rivals = [spec.symbol]
            if isinstance(spec, PairSpec):
                rivals.append(f"{spec.quote}/{spec.base}")
            else:
                supply[spec.collateral] += spec.insurance
                if supply[spec.collateral] > limits.MAX_AMOUNT:
                    problem = f"The supply of {spec.collateral} would pass 2^128 - 1 atoms."
                    raise section.error(f"{problem} Lower insurance or dev_balance.", "insurance")
            for symbol in rivals:
                if symbol.casefold() in markets:
                    problem = f"{spec.symbol} repeats the market {symbol}. Remove one."
                    raise section.error(problem, "symbol")
            markets[spec.symbol.casefold()] = market
    return list(markets.values())


def _read_market(section: Section, decimals: Mapping[str, int], perpetual: bool) -> CreateMarket:
    _require(section, "symbol")
    values = _values(section)
    symbol = values.pop("symbol")
    with _blaming(section):
        if perpetual:
            return market_config.new_perpetual(symbol, decimals, **values)
        return CreateMarket(market_config.pair_spec(symbol, decimals, **values))


def _values(section: Section) -> dict[str, Any]:
    """The section's values, with a number in quotes read as it would be in a table."""
    values = dict(section.values)
    for key, value in values.items():
        if key != "symbol" and isinstance(value, str) and is_number(value):
            try:
                values[key] = read_number(value, None if "," in value else ".")
            except ValueError as error:
                raise section.error(f"{key} = {shown(value)} {error}", key) from None
    return values


def _check_keys(section: Section, known: tuple[str, ...]) -> None:
    for key in section.values:
        if key not in known:
            raise section.error(f"There is no setting {shown(key)}. {suggestion(key, known)}", key)


def _require(section: Section, key: str) -> None:
    if key in section.values:
        return
    for near in get_close_matches(key, section.values, n=1):
        raise section.error(f"There is no setting {shown(near)}. Did you mean {key!r}?", near)
    raise section.error(f"{key} is required. Add it.")


@contextmanager
def _blaming(section: Section) -> Iterator[None]:
    """Give a refused setting its file and line."""
    try:
        yield
    except BadSetting as error:
        raise section.error(error.message, error.setting) from None
