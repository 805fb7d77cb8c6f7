import re
from dataclasses import replace
from pathlib import Path

import pytest

from tidebook.messages.codec import Decoder, encode
from tidebook.messages.errors import TidebookError
from tidebook.messages.keys import DEV_ADMIN, Key
from tidebook.messages.letters import Genesis
from tidebook.messages.markets import PairSpec, PerpetualSpec, Rules
from tidebook.messages.risk import RiskSettings
from tidebook.messages.tokens import TokenSpec
from tidebook.node.config import TokenConfig, load_config, protected_default

ROOT = Path(__file__).parents[2]
NETWORK_ID = bytes(32)
CONFIG = """\
[[token]]
symbol = "GEM"
decimals = 2
dev_balance = "12.5"

[[token]]
symbol = "USD"  # Café money
decimals = 6

[[pair]]
symbol = "GEM/USD"
tick = "0.05"
lot = 0.1

[[perpetual]]
symbol = "OIL/USD:USD"
tick = "0.01"
index_price = 70.000000000000000001
insurance = 2500
"""
UNFUNDED = CONFIG.replace('dev_balance = "12.5"', "")
PROTECTED = CONFIG + 'risk_model = "protected"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "net.toml").write_text(text, encoding=encoding)
        return load_config(tmp_path / "net.toml", **options)

    return load


def test_strings_integers_and_floats_convert_exactly(load):
    config = load(CONFIG)
    assert config.tokens == [TokenConfig("GEM", 2, 1250), TokenConfig("USD", 6, 0)]
    assert config.markets == [
        PairSpec("GEM", "USD", 2, 6, 8, Rules(tick=5_000_000, lot=10)),
        PerpetualSpec("OIL", "USD", 6, 70 * 10**18 + 1, Rules(10_000), insurance=2500 * 10**6),
    ]


def test_a_development_genesis_funds_ten_accounts(load):
    genesis = load(CONFIG).genesis(NETWORK_ID, 3)
    admin = Key.dev(DEV_ADMIN).public
    assert (genesis.dev, genesis.nodes, genesis.admin) == (True, 3, admin)
    assert genesis.tokens == [TokenSpec("GEM", 2, admin), TokenSpec("USD", 6, admin)]
    assert genesis.wallets == [("GEM", Key.dev(index).public, 1250) for index in range(10)]


def test_a_real_genesis_needs_an_admin_and_funds_no_one(load):
    config, admin = load("dev = false\n" + UNFUNDED), Key.generate().public
    genesis = config.genesis(NETWORK_ID, 1, admin)
    assert (genesis.dev, genesis.admin, genesis.wallets) == (False, admin, [])
    assert {token.minter for token in genesis.tokens} == {admin}
    with pytest.raises(TidebookError, match="needs an admin"):
        config.genesis(NETWORK_ID, 1)


def test_the_caller_decides_what_a_file_without_dev_means(load):
    assert load(UNFUNDED).dev is True
    assert load(UNFUNDED, dev_default=False).dev is False
    assert load("dev = true\n" + UNFUNDED, dev_default=False).dev is True
    with pytest.raises(TidebookError, match="line 4: dev_balance"):
        load(CONFIG, dev_default=False)


def test_the_ready_set_makes_a_valid_genesis():
    config = load_config(None)
    genesis = config.genesis(NETWORK_ID, 1)
    assert {t.symbol: t.decimals for t in config.tokens} == {"BTC": 8, "ETH": 18, "USDT": 6}
    symbols = [market.symbol for market in config.markets]
    assert symbols == ["ETH/USDT", "BTC/USDT", "ETH/USDT:USDT", "BTC/USDT:USDT"]
    assert Decoder(Genesis).decode(encode(genesis)) == genesis


def test_the_risk_settings_reach_the_genesis(load):
    settings = """
price_band = 0.05
impact_notional = "2 500.5"
liquidation_fee = 0
insurance_slippage = "0.005"
max_index_jump = 1
max_feeder_spread = 0.01
"""
    config = load(PROTECTED + settings)
    risk = RiskSettings("protected", 50_000, 2_500_500_000, 0, 5_000, 1_000_000, 10_000)
    assert config.genesis(NETWORK_ID, 1).risks == [("OIL/USD:USD", risk)]
    assert (config.markets, config.without_model) == (load(CONFIG).markets, [])
    assert replace(config, markets=config.markets[:1]).genesis(NETWORK_ID, 1).risks == []


def test_a_config_that_names_no_model_is_classic(load):
    unnamed, named = load(CONFIG), load(CONFIG + 'risk_model = "Classic"')
    assert unnamed.genesis(NETWORK_ID, 1).risks == named.genesis(NETWORK_ID, 1).risks == []
    assert (unnamed.without_model, named.without_model) == (["OIL/USD:USD"], [])
    spread = load(CONFIG + "max_feeder_spread = 0.02")
    assert spread.risks == {"OIL/USD:USD": RiskSettings(max_feeder_spread=20_000)}
    assert spread.without_model == ["OIL/USD:USD"]


def test_the_ready_set_is_classic_and_has_a_protected_twin():
    classic, protected = load_config(None), protected_default()
    assert (classic.risks, classic.markets) == ({}, protected.markets)
    assert [risk.risk_model for risk in protected.risks.values()] == ["protected"] * 2


def test_the_nine_markets_fund_hourly_and_gold_stays_fresh_longer():
    markets = load_config(ROOT / "examples" / "nine-markets.toml").markets
    others = ["BNB", "BTC", "DOT", "EGLD", "ETH", "LINK", "UNI", "YFI"]
    ages = {market.underlying: market.max_index_age_ms for market in markets}
    assert ages == {"XAU": 900_000} | dict.fromkeys(others, 60_000)
    assert {market.funding_interval_s for market in markets} == {3600}


def test_the_example_in_the_manual_loads(load):
    manual = (ROOT / "docs/reference/files.md").read_text(encoding="utf-8")
    config = load(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    assert [market.symbol for market in config.markets] == ["SOL/USDC", "SOL/USDC:USDC"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CONFIG.replace("\n", "\r\n"), "utf-16"),
        (CONFIG, "cp1252"),
        (CONFIG.upper(), "utf-8-sig"),
        (CONFIG.replace("dev_balance", "Dev-Balance"), "utf-8"),
        (CONFIG.replace(" = ", "\xa0=\xa0").replace('"0.05"', "\u201c0.05\u201d"), "utf-8"),
        (CONFIG.replace('"0.05"', '"0,05"').replace("2500", '"2 500"'), "utf-8"),
        (CONFIG.replace("[[pair]]", "[pair]"), "utf-8"),
    ],
    ids=["utf-16", "code page", "upper case", "dashes", "typography", "commas", "one table"],
)
def test_an_ordinary_form_gives_the_same_config(load, text, encoding):
    assert load(text, encoding) == load(CONFIG)


def another_pair(symbol):
    return CONFIG + f'[[pair]]\nsymbol = "{symbol}"\ntick = 1\nlot = 1\n'


WRONG = {
    "net.toml: The file sets nothing": "",
    "line 1: .*'devv'. Did you mean 'dev'": "devv = true\n" + CONFIG,
    "line 1: dev = 'no' is neither": 'dev = "no"\n' + CONFIG,
    "line 10: .*'pairs'. Did you mean 'pair'": CONFIG.replace("[pair]", "[pairs]"),
    "line 8: .*'decimal'. Did you mean 'decimals'": CONFIG.replace("decimals = 6", "decimal = 6"),
    "line 11: .*'symbl'. Did you mean 'symbol'": CONFIG.replace('symbol = "GEM/', 'symbl = "GEM/'),
    "line 17: .*'tik'. Did you mean 'tick'": CONFIG.replace('tick = "0.01"', 'tik = "0.01"'),
    "line 10: lot is required": CONFIG.replace("lot = 0.1", ""),
    "line 13: lot = 0.001 is too fine": CONFIG.replace("0.1\n", "0.001\n"),
    "line 13: 'lot = 0,1' is not valid TOML": CONFIG.replace("0.1\n", "0,1\n"),
    "line 20: 'TICK' is given twice": CONFIG + "TICK = 1",
    "line 19: insurance = '2,500' is ambiguous": CONFIG.replace("2500", '"2,500"'),
    "line 3: decimals = 37 is too large": CONFIG.replace("= 2\n", "= 37\n"),
    "line 2: symbol = 'G M' cannot name a token": CONFIG.replace('"GEM"', '"G M"'),
    "line 7: The token GEM is already defined": CONFIG.replace('"USD"', '"gem"'),
    "line 21: GEM/USD repeats the market GEM/USD": another_pair("GEM/USD"),
    "line 21: USD/GEM repeats the market GEM/USD": another_pair("USD/GEM"),
    "line 21: There is no token TIN": another_pair("TIN/USD"),
    "line 15: Maintenance margin must": CONFIG + "maintenance_margin = 0.5",
    "line 20: risk_model = 'protect' .* Did you mean 'protected'": CONFIG
    + 'risk_model = "protect"',
    "line 20: price_band has no effect under the classic": CONFIG + "price_band = 0.1",
    "line 21: liquidation_fee has no effect": CONFIG
    + 'risk_model = "classic"\nliquidation_fee = 0',
    "line 21: price_band = 10 is too large. The most is 1": PROTECTED + "price_band = 10",
    "line 21: max_index_jump = 0 is too small": PROTECTED + "max_index_jump = 0",
    "line 21: impact_notional = 0 is too small": PROTECTED + "impact_notional = 0",
    "line 21: .*'price_bands'. Did you mean 'price_band'": PROTECTED + "price_bands = 0.1",
    "line 24: risk_model is for perpetuals": another_pair("GEM/USD") + 'risk_model = "classic"',
    "line 5: dev_balance funds keys that everyone knows": "dev = false\n" + CONFIG,
    "line 4: dev_balance = 1E.36 is too large": CONFIG.replace('"12.5"', "1e36"),
    "line 20: The supply of USD would pass": CONFIG.replace("2500", "3e32").replace(
        "= 6\n", "= 6\ndev_balance = 1e31\n"
    ),
    "at most 1000 tokens and markets": "[[token]]\n" * 1001,
    "line 1: 'GEM' is not a table": 'token = ["GEM"]',
    "line 13: lot = NaN is not a usable number": CONFIG.replace("0.1\n", "nan\n"),
    "A number is far too large": "dev = 1e" + "9" * 30,
    "nested too deep": "dev = " + "[" * 5000,
    "line 1: A key has too many dots": "a" + ".a" * 100_000 + " = 1",
}


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_config_is_refused_by_line(load, message):
    with pytest.raises(TidebookError, match=message) as refusal:
        load(WRONG[message])
    assert refusal.value.code == "BAD_CONFIG"
    assert "net.toml" in refusal.value.message
