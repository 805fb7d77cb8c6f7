"""What a type checker makes of a user's code."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

# Strict mode reports an ignore that is not needed, so each one proves an error.
PROGRAM = """
from decimal import Decimal
from typing import assert_type

from tidebook.clients import AsyncClient, Client, Order, OrderBook, Position, Rejected, Trade


def blocking(client: Client) -> None:
    order = client.create_order("A/B", "limit", "buy", "1", 2.5, time_in_force="IOC", leverage=3)
    assert_type(order, Order)
    assert_type(client.fetch_balance()["A"].free, Decimal)
    assert_type(client.fetch_position("A/B:B"), Position | None)
    assert_type(client.cancel_orders([order.id], "A/B")[0], Order | Rejected)
    client.create_order("A/B", "limit", "long", 1)  # type: ignore[arg-type]
    client.create_order("A/B", "limit", "buy", 1, levarage=3)  # type: ignore[call-arg]
    client.watch_trades("A/B")  # type: ignore[attr-defined]


async def awaited() -> None:
    async with AsyncClient() as client:
        assert_type(await client.create_order("A/B", "market", "sell", Decimal(1)), Order)
        assert_type((await client.fetch_order_book("A/B")).bids[0], tuple[Decimal, Decimal])
        assert_type(await anext(client.watch_order_book("A/B")), OrderBook)
        async for trade in client.watch_trades("A/B"):
            assert_type(trade, Trade)
        client.cancel_order(1, "A/B")  # type: ignore[unused-coroutine]
"""


def test_both_clients_have_exact_types(tmp_path):
    package = tmp_path / "types" / "tidebook"
    package.mkdir(parents=True)
    for folder in ("clients", "messages"):
        (package / folder).symlink_to(ROOT / folder)
    (tmp_path / "bot.py").write_text(PROGRAM)
    flags = ["--strict", "--explicit-package-bases", "--follow-imports=silent"]
    flags.append(f"--cache-dir={ROOT / '.mypy_cache' / 'user'}")
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, "bot.py"],
        cwd=tmp_path,
        env={**os.environ, "MYPYPATH": str(package.parent)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
