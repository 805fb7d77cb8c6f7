import io
import os
import re
import socket

import pytest
import typer
from msgspec.structs import replace

from tests.node.command_line import Shell
from tidebook.clients import Key
from tidebook.messages.codes import Code
from tidebook.node import LocalNetwork
from tidebook.node.cli import advice, app, development, invocation, options


@pytest.fixture(scope="module")
def net():
    with LocalNetwork() as network:
        yield network


@pytest.fixture
def sh(net):
    return Shell(net.endpoints[0])


@pytest.fixture
def pair(sh, request):
    """A pair of this test's own, whose base account 0 holds."""
    token = f"T{abs(hash(request.node.name)) % 10**9}"
    sh.text(f"admin create-token {token} 4")
    sh.text(f"admin create-market {token}/USDT tick=0.01 lot=0.1")
    sh.text(f"faucet {token} 100")
    return f"{token}/USDT"


def commands(group=None, path=()):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name))


def test_a_first_trade_from_order_to_withdrawal(sh, pair):
    token = pair.split("/")[0]
    ask = sh.json(f"order {pair} sell 1.5 20.5")
    assert (ask["status"], ask["amount"], ask["price"]) == ("new", "1.5", "20.5")
    assert sh.json(f"book {pair}")["asks"] == [["20.5", "1.5"]]

    bid = sh.json(f"order {pair} BUY 1 --market --account 1")
    assert (bid["status"], bid["cost"]) == ("filled", "20.5")
    assert [(t["side"], t["amount"]) for t in sh.json(f"trades {pair}")] == [("buy", "1")]
    assert [t["side"] for t in sh.json(f"trades {pair} --mine")] == ["sell"]
    assert [order["remaining"] for order in sh.json(f"orders {pair}")] == ["0.5"]

    assert sh.json(f"cancel {pair} {ask['id']}")["status"] == "canceled"
    assert [o["status"] for o in sh.json(f"orders {pair} --closed --of 1")] == ["filled"]
    assert sh.json(f"withdraw {pair} {token} --account 1")["amount"] == "1"
    assert sh.text(f"deposit {pair} {token} 0.25 --account 1").startswith("Deposited 0.25")
    funds = {"wallet": "0.75", "free": "0.25", "used": "0", "total": "1"}
    assert sh.json("balance --account 1")[token] == funds
    assert re.search(rf"{token} +0.75 +0.25 +0 +1\n", sh.text("balance --of 1"))


def test_cancelling_by_client_id_and_all_at_once(sh, pair):
    for name in "abc":
        sh.text(f"order {pair} sell 1 30 --client-id {name}")
    assert sh.json(f"cancel {pair} --client-id b")["client_id"] == "b"
    assert [order["client_id"] for order in sh.json(f"cancel {pair} --all")] == ["a", "c"]
    assert sh.text(f"book {pair}") == "The book is empty.\n"


def test_a_users_text_cannot_steer_the_terminal(sh, pair):
    text = "[bold]x\x1b[2J\n\u202e"
    assert sh.json(f"order {pair} sell 1 30 --client-id", text)["client_id"] == text
    _, row = sh.text(f"orders {pair}").splitlines()
    assert row.endswith(r"[bold]x\x1b[2J\n\u202e")
    assert "\x1b" not in sh.refusal("book", "A\x1b[2J/B")


def test_a_position_follows_the_index(sh):
    market = "SOL/USDT:USDT"
    sh.text(f"admin create-market {market} tick=0.01 index_price=100")
    sh.text(f"order {market} sell 2 100 --margin 100 --account 2")
    sh.text(f"order {market} buy 2 --market --leverage 4 --account 3")
    assert sh.json(f"admin index {market} 110")["index_price"] == "110"
    (long,) = sh.json("positions --account 3")
    assert (long["side"], long["margin"], long["unrealized_pnl"]) == ("long", "50", "20")
    assert "short" in sh.text(f"positions {market} --of 2")
    stop = sh.json(f"order {market} sell 2 --market --kind stop-loss --trigger 90 --account 3")
    assert stop["status"] == "untriggered"

    assert sh.json(f"admin index {market} --stale")["index_fresh"] is False
    assert "tidebook feed" in sh.refusal(f"order {market} buy 1 100 --leverage 2")
    assert sh.json(f"admin submit-price {market} 105")["index_fresh"] is True
    assert {m["symbol"]: m["index_price"] for m in sh.json("markets")}[market] == "105"
    sh.text(f"admin rules {market} auto_liquidate=false max_open_interest=2")
    sh.text(f"order {market} sell 1 105 --account 4")
    assert "OPEN_INTEREST_CAP" in "".join(sh.run(f"order {market} buy 1 105 --account 5")[1:])
    assert sh.json(f"admin collect-pool {market}")["amount"] == "0"


def test_a_market_is_protected_and_holds_a_jump(sh, tmp_path):
    market = "OIL/USDT:USDT"

    def row():
        return {m["symbol"]: m for m in sh.json("markets")}[market]

    created = sh.json(f"admin create-market {market} tick=0.01 index_price=100")
    assert (created["risk_model"], created["price_band"]) == ("classic", None)
    assert "no effect" in sh.refusal(f"admin rules {market} price_band=0.05")
    sh.text(f"admin rules {market} risk-model=protected price_band=0.05 auto_liquidate=true")
    assert (row()["price_band"], row()["impact_notional"]) == ("0.05", "10000")
    assert re.search(rf"{market} .* protected\b", sh.text("markets"))
    assert "highest price is 105.\nChoose a price" in sh.refusal(f"order {market} buy 1 106")

    (tmp_path / "prices.csv").write_text("time,price\n60,150\n61,151\n")
    fed = sh.run(f"feed {market} --speed 1000 --csv", tmp_path / "prices.csv")
    [warning] = fed.err.splitlines()
    assert warning.startswith(f"{market}: 150 is more than 20% from the index, 100.")
    assert (row()["index_price"], row()["held_index"]) == ("100", "150")
    assert "HELD INDEX" in sh.text("markets")
    assert "The jump to 20 is held" in sh.text(f"admin submit-price {market} 20")
    assert sh.json(f"admin submit-price {market} 101")["held_index"] is None


def test_settling_shows_the_index_and_asks_first(net, sh, monkeypatch, tmp_path):
    market = "GAS/USDT:USDT"
    sh.text(f"admin create-market {market} tick=0.01 index_price=100 risk_model=protected")
    sh.text(f"order {market} sell 2 100 --account 2")
    sh.text(f"order {market} buy 2 100 --account 3")
    assert "tidebook admin pause" in sh.refusal(f"admin settle {market} --yes")
    sh.text("admin pause")
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    unanswered = sh.run(f"admin settle {market}")
    sh.text("admin resume")
    assert "Aborted" in unanswered.err
    sh.text(f"admin pause {market}")

    class SlowYes(io.StringIO):
        def readline(self):
            net.set_index(market, 110)
            return "y\n"

    for answer, words in [
        (io.StringIO("n\n"), "is 100, and fresh.\nSettling closes 2 contract(s)"),
        (SlowYes(), "The index has moved to 110"),
    ]:
        monkeypatch.setattr("sys.stdin", answer)
        result = sh.run(f"admin settle {market}")
        assert (result.status, words in result.err) == (1, True), result
    assert len(sh.json(f"positions {market} --account 3")) == 1

    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    settled = sh.json(f"admin settle {market}")
    assert settled == {"symbol": market, "settled": True, "index_price": "110"}
    assert sh.json(f"withdraw {market} USDT --account 3")["amount"] == "220"
    assert {m["symbol"]: m["listed"] for m in sh.json("markets")}[market] is False
    assert "settled already" in sh.refusal(f"admin settle {market} --yes")

    (tmp_path / "prices.csv").write_text("time,symbol,price\n60,GAS,1\n60,BTC,60000\n")
    assert "is settled" in sh.refusal(f"feed {market} --csv", tmp_path / "prices.csv")
    assert sh.text("feed --csv", tmp_path / "prices.csv") == "BTC/USDT:USDT 60000\n"


def test_time_travel_expires_an_order(sh, pair):
    sh.text(f"order {pair} sell 1 30 --expires-in 1h")
    before = sh.json("time")["time_ms"]
    assert sh.json("time 1.5h")["time_ms"] >= before + 5_400_000
    assert [order["status"] for order in sh.json(f"orders {pair} --closed")] == ["expired"]


def test_a_key_file_trades_after_the_faucet(net, sh, pair, tmp_path):
    file = tmp_path / "alice.key"
    account = sh.json("keys new", file)["account"]
    assert sh.text("keys show", file) == f"{account}\n"
    assert "tidebook faucet" in sh.refusal(f"order {pair} buy 1 10 --key", file)

    as_alice = Shell(net.endpoints[0], TIDEBOOK_KEY=str(file))
    as_alice.text("faucet USDT 10")
    assert as_alice.json(f"order {pair} buy 1 10")["account"] == account
    assert as_alice.json(f"order {pair} sell 1 11 --account 0")["account"] != account
    assert sh.run("balance --account 1 --key", file).status == 2


def test_the_development_keys_are_listed():
    keys = Shell().json("keys dev")
    assert [Key(bytes.fromhex(key["seed"])).public.hex() for key in keys] == [
        Key.dev(index).public.hex() for index in range(11)
    ]


def test_rules_pauses_and_removal(sh, pair):
    assert sh.json(f"admin rules {pair} taker_fee=0.003 min-cost=5")["min_cost"] == "5"
    assert "Did you mean 'taker_fee'" in sh.refusal(f"admin rules {pair} takerfee=0")
    sh.text(f"order {pair} sell 1 30")
    for pause, resume, code in [
        (f"{pair} --new-orders", pair, "NEW_ORDERS_PAUSED"),
        ("", "", "MARKET_PAUSED"),
    ]:
        sh.text(f"admin pause {pause}")
        refusal = sh.refusal(f"order {pair} sell 1 30")
        sh.text(f"admin resume {resume}")
        assert code in refusal
    assert "mass-cancel" in sh.refusal(f"admin remove-pair {pair}")
    sh.text(f"admin pause {pair}")
    assert len(sh.json(f"admin mass-cancel {pair} sell")) == 1
    sh.text(f"admin remove-pair {pair}")
    assert {market["symbol"]: market["active"] for market in sh.json("markets")}[pair] is False


def test_roles_routers_and_the_fee_account(sh, pair):
    assert "NOT_AUTHORIZED" in sh.refusal(f"admin rules {pair} taker_fee=0.1 --account 6")
    assert sh.json("admin grant 6 admin")["roles"] == ["admin"]
    sh.text(f"admin rules {pair} taker_fee=0.1 --account 6")
    assert sh.json("admin revoke 6 admin")["roles"] == []

    sh.text("admin add-router 8 9")
    assert sh.json("admin roles 9")["router_keys"] == [Key.dev(8).public.hex()]
    sh.text("admin remove-router 8")
    assert sh.json("admin roles 9")["router_keys"] == []

    token = pair.split("/")[0]
    sh.text("admin fee-account 7")
    sh.text(f"admin mint {token} 1 6")
    sh.text(f"order {pair} sell 1 30 --account 6")
    sh.text(f"order {pair} buy 1 30")
    assert sh.json("balance --of 7")[token]["total"] == "0.1"


def test_an_auction_matches_at_one_price(sh, pair):
    sh.text("admin grant 10 auction-admin")
    sh.text(f"admin auction mode {pair} open")
    sh.text(f"order {pair} sell 2 10")
    sh.text(f"order {pair} buy 2 12 --account 1")
    assert sh.json(f"admin auction show {pair}")["volume"] == "2"
    sh.text(f"admin auction mode {pair} MATCHING")
    assert sh.json(f"admin auction price {pair} 11.5")["price"] == "11.5"
    assert sh.json(f"admin auction match {pair}")["volume"] == "0"
    assert [trade["price"] for trade in sh.json(f"trades {pair}")] == ["11.5"]


@pytest.mark.parametrize(
    ("line", "code", "next_step"),
    [
        ("order ETH/USDT buy 1 1.001", "PRICE_PRECISION", "tidebook markets"),
        ("order ETH/USDT buy lots 1", "MALFORMED", "--help"),
        ("order ETH/USDT buy 1 1 --leverage 2", "MALFORMED", "--help"),
        ("order ETH/USDT buy 1 1 --tif fok", "FOK_NOT_FILLED", "tidebook book"),
        ("book DOGE/USDT", "UNKNOWN_SYMBOL", "tidebook markets"),
        ("cancel ETH/USDT 999", "ORDER_NOT_OPEN", "tidebook orders"),
        ("withdraw ETH/USDT ETH 5", "INSUFFICIENT_FUNDS", "tidebook balance"),
        ("balance --key missing.key", "BAD_KEY_FILE", "tidebook keys new"),
        ("balance --endpoint nowhere", "BAD_ENDPOINT", "tcp://"),
    ],
)
def test_a_refusal_says_what_to_do_next(sh, line, code, next_step):
    message = sh.refusal(line)
    assert message.startswith(f"error: {code}: ")
    assert next_step in message


@pytest.mark.parametrize(
    "line",
    [
        "order ETH/USDT buy 1",
        "order ETH/USDT hold 1 1",
        "cancel ETH/USDT",
        "cancel ETH/USDT 1 --all",
        "orders --closed",
        "balance --account 11",
        "balance --of bob",
        "time yesterday",
        "admin rules ETH/USDT tick",
        "admin rules ETH/USDT:USDT tick=1 auto_liquidate=false",
        "admin grant 1 king",
        "admin pause --new-orders",
        "audit --data here --endpoint there",
        "replay flow.csv --symbol ETH/USDT",
        "replay flow.csv --speed 0",
        "replay flow.csv --speed nan",
        "up --host 0.0.0.0",
        "up --port 65535",
    ],
)
def test_wrong_usage_exits_with_2(sh, line):
    result = sh.run(line)
    assert (result.status, result.out) == (2, "")
    assert "Error: " in result.err


def test_advice_is_for_codes_that_exist():
    assert set(advice._ADVICE) <= set(Code.__members__)


@pytest.mark.parametrize("command", list(commands()))
def test_each_help_has_an_example(command):
    assert f"tidebook {command}" in Shell().text(f"{command} --help").partition("\n")[2]


def test_no_node_means_advice_to_start_one():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert "tidebook up" in Shell(f"127.0.0.1:{deaf.getsockname()[1]}").refusal("markets")


@pytest.mark.parametrize("line", ["balance", "faucet USDT 1", "time 1h", "admin roles 3"])
def test_a_real_network_gets_no_development_key(sh, monkeypatch, line):
    reach = options.reach
    for module in (options, invocation, development):
        monkeypatch.setattr(module, "reach", lambda at: replace(reach(at), dev=False))
    assert "DEV_ONLY" in sh.refusal(line)


def test_a_closed_pipe_ends_a_command_quietly(sh):
    read_end, write_end = os.pipe()
    os.close(read_end)
    with sh.process("markets", stdout=write_end) as process:
        os.close(write_end)
        assert (process.stderr.read(), process.wait()) == ("", 1)
