"""The Perpetual and the naive model get the same steps, and must agree on everything after each.

Even seeds start under the classic risk model, and odd seeds under the protected one.
"""

import os
from collections import Counter
from random import Random

from tests.harness import ADMIN
from tests.reference.perpetual import budget, probes
from tests.reference.perpetual.comparison import act, compare_state, play
from tests.reference.perpetual.features import features_of
from tests.reference.perpetual.losses import Losses
from tests.reference.perpetual.model import Model
from tests.reference.perpetual.script import Script
from tidebook.messages import limits
from tidebook.messages.orders import OrderChanged

SEARCH = int(os.environ.get("TIDEBOOK_SEARCH", "1"))
SEEDS = (10, 11, 12, 13, 19, 21, 27, *range(100, 100 + 7 * (SEARCH - 1)))
"""The first seven reach every feature. After a change of the script or the rules, others may."""
MOVES = 150
SLICES = (limits.STEPS_PER_SLICE, 2, 1)

MUST_REACH = {
    "": "PlaceOrder CancelOrder ReduceOrder ReplaceOrder Batch CancelAll SetDeadManSwitch Deposit "
    "Withdraw AddMargin RemoveMargin FundInsurance CollectAuctionPool FillOrders SweepOrders "
    "MatchOrders CancelSignedOrder Liquidate Vaporize SubmitPrices SetIndex ConfigureMarket "
    "ConfigurePerpetual MassCancel SetGlobalPause SetSigner RaiseNonce SettlePerpetual Restart "
    "pending untriggered new partial filled canceled expired sliced",
    "refused ": "INSUFFICIENT_FUNDS FOK_NOT_FILLED MARKET_PAUSED NEW_ORDERS_PAUSED NOT_AUTHORIZED "
    "NONCE_TOO_LOW STALE_INDEX BAD_PRICE BAD_PARAMETER ORDER_NOT_FILLABLE ORDERS_DO_NOT_CROSS "
    "NOT_LIQUIDATABLE PRICE_BAND MARKET_NOT_PAUSED",
    "rejected ": "AMOUNT_PRECISION PRICE_PRECISION DUPLICATE_CLIENT_ID COST_TOO_SMALL "
    "COST_TOO_LARGE POST_ONLY_WOULD_TAKE POST_ONLY_MARKET NO_LIQUIDITY BAD_EXPIRY TOO_MANY_ORDERS "
    "INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE INSUFFICIENT_MARGIN_FOR_INDEX_PRICE LIQUIDATED "
    "INVALID_TRIGGER_PRICE NO_POSITION OPEN_INTEREST_CAP PRICE_BAND",
    "canceled ": "SELF_TRADE ADMIN_CANCEL FILL_CAP SLIPPAGE DEAD_MAN_SWITCH REPLACED NONCE_TOO_LOW "
    "NO_LIQUIDITY POSITION_CLOSED LIQUIDATED PRICE_BAND INSUFFICIENT_FUNDS "
    "INSUFFICIENT_MARGIN_FOR_INDEX_PRICE",
    "cancel rejected ": "ORDER_NOT_OPEN NOT_ORDER_OWNER AMOUNT_PRECISION",
    "traded limit ": "GTC IOC FOK PO",
    "traded market ": "GTC FOK",
    "classic ": "book signed liquidation deleverage funding",
    "protected ": "book signed liquidation deleverage funding",
    "signed order ": "INVALID CANCELLED FULLY_FILLED EXPIRED INVALID_TRIGGER_PRICE UNTRIGGERED "
    "INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE INSUFFICIENT_MARGIN_FOR_INDEX_PRICE LIQUIDATED "
    "UNFUNDED FILLABLE",
}
FEATURES = [
    *(prefix + name for prefix, names in MUST_REACH.items() for name in names.split()),
    *(f"closed despite {mode}" for mode in probes.MODES),
    *("shown order taken by a probe", "shown order overtaken by the index", "sliced after a fill"),
    *("fired exit fills", "fired entry fills", "exit waits to try again"),
    *("entry draws on the wallet", "lone replacement undone", "index held"),
    *("reduce-only order partly hidden", "plain order with a closing part"),
    *("trade while stale", "trade while new orders are paused", "trade while post-only"),
    *("trade with oneself", "relayer fee", "owner keeps a payout", "caller earns"),
    *("insured deficit", "clawback from profit", "clawback from margin"),
    *("insurance pays for a worse price", "forced close with signed orders", "positions settled"),
]


def test_the_perpetual_agrees_with_the_model_on_runs_that_reach_every_feature(monkeypatch):
    seen = Counter()
    for seed in SEEDS:
        monkeypatch.setattr(limits, "STEPS_PER_SLICE", SLICES[seed % len(SLICES)])
        seen += run(seed)
    print(*(f"{count:8} {name}" for name, count in sorted(seen.items())), sep="\n")
    assert [feature for feature in FEATURES if not seen[feature]] == []


def test_no_request_passes_a_small_budget(monkeypatch):
    """The model has no budget, so the engine runs alone."""
    monkeypatch.setattr(limits, "MAX_STEPS_PER_REQUEST", 2)
    monkeypatch.setattr(limits, "STEPS_PER_SLICE", 2)
    seen = Counter()
    for seed in range(2 * SEARCH):
        script = Script(seed, budget.WatchedVenue)
        venue, losses = script.venue, Losses(script.venue)
        for step in script.steps(MOVES):
            losses.check(step, act(step, venue), venue.take_events())
            seen.update(budget.check(venue, step))
            assert venue.faults() == []
    assert seen["whole budget used"]


def run(seed):
    """Returns the features that the run reached."""
    script, seen, r = Script(seed, budget.WatchedVenue), Counter(), Random(seed)
    venue, first_amounts = script.venue, {}
    model, losses = (
        Model(script.spec, script.risk, venue.wall_ms, ADMIN, script.wallets),
        Losses(venue),
    )
    for number, step in enumerate(script.steps(MOVES)):
        try:
            reply, events = play(step, venue, model)
            states = compare_state(venue, model.s, [order for *_, order in script.offers[-4:]])
            assert venue.faults() == []
            losses.check(step, reply, events)
            seen.update(budget.check(venue, step))
            for report in (e for e in events if isinstance(e, OrderChanged)):
                first_amounts.setdefault(report.id, report.amount)
            if events and not model.s.settled:
                seen.update(probes.try_both(venue, r, first_amounts))
        except Exception as error:
            error.add_note(f"seed {seed}, step {number}: {step}")
            raise
        seen.update(["step", *features_of(step, reply, events, model.s)])
        seen.update(f"signed order {state.status}" for state in states)
    return seen
