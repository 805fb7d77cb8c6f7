from decimal import Decimal

import pytest

from tidebook.clients import TidebookError
from tidebook.clients.files import read_flow
from tidebook.clients.replay import Replay, player
from tidebook.clients.replay.sizing import size_market
from tidebook.clients.replay.translation import batches, translate
from tidebook.node import LocalNetwork


@pytest.fixture(scope="module")
def net():
    with LocalNetwork() as network:
        yield network
        assert network.audit().ok


@pytest.fixture
def flow(tmp_path):
    def read(*rows, header="action,id,account,side,type,price,amount"):
        path = tmp_path / "flow.csv"
        path.write_text("\n".join([header, *rows]) + "\n")
        return read_flow(path)

    return read


@pytest.fixture
def play(net, flow):
    def play(*rows, **options):
        outcome = Replay(net.admin(), flow(*rows), **options).play()
        assert outcome.commands == len(rows)
        trades = [(t.taker, t.maker, f"{t.price:f}", f"{t.amount:f}") for t in outcome.trades]
        return trades, outcome.refused

    return play


def test_every_type_of_order_with_self_trades_and_no_slippage_bound(play):
    assert play(
        "place,1,,sell,limit,10,3",
        "place,2,,sell,limit,10,1",
        "place,3,,sell,post_only,5000,1",
        "reduce,1,,,,,2.5",
        "place,4,,buy,post_only,10,1",
        "place,5,,buy,ioc,10,0.75",
        "place,6,,buy,market,,9",
        "place,7,,buy,market,,1",
    ) == (
        [
            ("5", "1", "10", "0.5"),
            ("5", "2", "10", "0.25"),
            ("6", "2", "10", "0.75"),
            ("6", "3", "5000", "1"),
        ],
        {"POST_ONLY_WOULD_TAKE": 1, "NO_LIQUIDITY": 1},
    )


def test_a_killed_fok_leaves_its_neighbours_standing(play):
    assert play(
        "place,1,,sell,limit,10,1",
        "place,2,,buy,fok,10,2",
        "place,3,,sell,limit,10,1",
        "place,4,,buy,fok,10,2",
    ) == ([("4", "1", "10", "1"), ("4", "3", "10", "1")], {"FOK_NOT_FILLED": 1})


def test_ids_that_are_reused_or_too_long(play):
    long = "é" * 40
    assert play(
        "place,x,a,sell,limit,10,1",
        "place,x,a,sell,limit,9,1",
        "cancel,x,a,,,,",
        "place,x,a,sell,limit,11,1",
        "place,x,b,sell,limit,12,1",
        f"place,{long}1,a,sell,limit,13,1",
        f"place,{long}2,a,sell,limit,14,1",
        f"cancel,{long}1,a,,,,",
        "place,#2,a,buy,limit,20,9",
    ) == (
        [("#2", "x", "11", "1"), ("#2", "x", "12", "1"), ("#2", f"{long}2", "14", "1")],
        {"DUPLICATE_CLIENT_ID": 1},
    )


def test_a_cancel_with_no_account_is_the_owners_and_a_strangers_is_refused(play):
    assert play(
        "place,1,a,sell,limit,10,1",
        "place,2,a,sell,limit,11,1",
        "cancel,1,,,,,",
        "cancel,2,stranger,,,,",
        "cancel,never,,,,,",
        "place,3,b,buy,limit,11,2",
    ) == ([("3", "2", "11", "1")], {"ORDER_NOT_OPEN": 2})


def test_zeros_are_refused_and_play_goes_on(play):
    assert play("place,1,a,buy,limit,0,1", "place,2,b,sell,limit,1,0") == (
        [],
        {"PRICE_PRECISION": 1, "AMOUNT_PRECISION": 1},
    )


def test_a_flow_with_no_rows(play):
    assert play() == ([], {})


@pytest.mark.parametrize(("accounts", "remembered_s"), [(400, 240), (20, 0)])
def test_many_accounts_keep_file_order(play, monkeypatch, accounts, remembered_s):
    monkeypatch.setattr(player, "_REMEMBERED_S", remembered_s)
    asks = [f"place,{n},trader{n},sell,limit,10,1" for n in range(accounts)]
    trades, refused = play(*asks, f"place,all,buyer,buy,market,,{accounts}")
    assert ([maker for _, maker, _, _ in trades], refused) == (list(map(str, range(accounts))), {})


def test_numbers_with_a_floats_noise_stay_exact(play):
    price, amount = "78318.000000000015", "0.30000000000000004"
    assert play(f"place,1,a,sell,limit,{price},{amount}", "place,2,b,buy,limit,80000,5000") == (
        [("2", "1", price, amount)],
        {},
    )


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        (f"place,1,a,buy,limit,0.{'0' * 20}1,0.{'0' * 20}1", "together they may have 36"),
        (f"place,1,a,buy,limit,1,9{'0' * 38}", "line 2 has more digits"),
        (f"place,1,a,buy,limit,1{'0' * 20},1{'0' * 20}", "more units than a token can have"),
    ],
)
def test_numbers_that_no_market_holds_are_a_bad_file(play, row, problem):
    with pytest.raises(TidebookError, match=problem):
        play(row)


def test_an_existing_pair_keeps_its_rules(play):
    assert play(
        "place,1,a,sell,limit,10.001,1",
        "place,2,a,sell,limit,10,0.000000001",
        "place,3,a,sell,limit,10,1",
        "place,4,b,buy,limit,10,1",
        symbol="BTC/USDT",
    ) == ([("4", "3", "10", "1")], {"PRICE_PRECISION": 1, "AMOUNT_PRECISION": 1})
    with pytest.raises(TidebookError, match="perpetual"):
        play(symbol="BTC/USDT:USDT")


def test_a_bot_with_a_development_account_trades_against_the_flow(net, flow):
    replay = Replay(net.admin(), flow("place,1,a,sell,ioc,10,2"))
    net.client(4).create_order(replay.symbol, "limit", "buy", 1, 11, client_id="1")
    assert replay.play().trades == [("1", None, 11, 1)]


def test_speed_follows_the_files_clock_and_never_goes_back(flow, monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    monkeypatch.setattr(player, "time", clock := Clock())
    rows = [f"{time},cancel,{n},,,," for n, time in enumerate([100, 100, 120, 110, 1100])]
    commands = flow(*rows, header="time_s,action,id,side,type,price,amount")
    steps = translate(commands, size_market(commands)).steps
    bursts = [(len(burst), clock.now) for burst in player._when_due(steps, 10)]
    assert bursts == [(2, 0), (2, 2), (1, 100)]


def test_speed_needs_times(play):
    with pytest.raises(TidebookError, match="no times"):
        play("cancel,1,,,,,", speed=1)


def test_a_batch_holds_one_accounts_run(flow):
    commands = flow(*(f"place,{n},{name},buy,limit,1.25,0.5" for n, name in enumerate("aaaba")))
    spec = size_market(commands)
    assert (spec.price_decimals, spec.base_decimals, spec.quote_decimals) == (2, 1, 3)
    runs = list(batches(translate(commands, spec).steps, size=2))
    assert [(name, len(batch.entries)) for name, batch in runs] == [
        ("a", 2),
        ("a", 1),
        ("b", 1),
        ("a", 1),
    ]
    assert runs[0][1].entries[0].price == Decimal("1.25") * 100
