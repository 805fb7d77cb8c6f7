import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"

EXPECTED = {
    "crash.py": r"(?s)classic.*kept 0\.00 USDT.*Clawback +[1-9][\d,.]+ USDT from [1-9]\d* positions"
    r"\n[^\n]*\nAudit +exact.*protected.*Audit +exact",
    "first_trade.py": r"filled: 1 ETH for 2000 USDT",
    "signed_orders.py": r"filled 40 contracts at 2000, and 60 are left\nthe rest is CANCELLED",
    "watch_book.py": r"bought 0\.5 at 1990",
}


def run(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_an_example_runs_and_prints_its_result(name):
    done = run(name)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(EXPECTED.get(name, r"\S"), done.stdout), done.stdout


def test_the_first_trade_takes_at_most_ten_lines():
    assert len((EXAMPLES / "first_trade.py").read_text().splitlines()) <= 10


@pytest.mark.recorded
@pytest.mark.timeout(600)
@pytest.mark.parametrize(("model", "kept"), [("classic", r"0\.00"), ("protected", r"[1-9]\S+")])
def test_a_real_crash_liquidates_positions_and_loses_nothing(flows, model, kept):
    done = run("crash.py", flows / "btc-crash-2022-01.csv", "--risk-model", model)
    assert (done.returncode, done.stderr) == (0, "")
    assert "7,200 over 120 hours, against 200 bots" in done.stdout
    assert re.search(r"Liquidated +[1-9]\d* positions", done.stdout)
    assert re.search(rf"their owners kept {kept} USDT", done.stdout)
    assert re.search(r"Clock +moved on 120 hours", done.stdout)
    assert re.search(r"Funding +[1-9]\d* payments", done.stdout)
    assert re.search(r"Audit +exact", done.stdout)


def test_a_bad_price_file_gets_a_message_and_no_traceback(tmp_path):
    (tmp_path / "prices.csv").write_text("time,price\n1700000000,-5\n")
    done = run("crash.py", tmp_path / "prices.csv")
    assert done.returncode == 1
    assert done.stderr.startswith("error: BAD_PRICES")
