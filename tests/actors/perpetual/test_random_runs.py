"""Seeded runs keep every invariant after every step, and end with everyone paid."""

from collections import Counter

from tests.actors.perpetual.random_run import Run

SEEDS = [*range(20), 45]
"""Few runs claw back from equity, and the last one does."""

MUST_REACH = {
    "book trade",
    "signed trade",
    "deleverage trade",
    "funding",
    "liquidation by caller",
    "liquidation by engine",
    "insured deficit",
    "payout to a liquidated owner",
    "clawback from profit",
    "clawback from equity",
    "vaporization",
    "FOK_NOT_FILLED",
    "STALE_INDEX",
    "MARKET_PAUSED",
}


def test_random_runs_keep_the_books_exact_and_reach_every_kind_of_loss():
    reached = sum((Run(seed).play(300) for seed in SEEDS), Counter())
    assert MUST_REACH - set(reached) == set()
