"""The Pair and the naive model get the same steps, and must agree on everything after each."""

from collections import Counter

from hypothesis import given

from tests.harness import ADMIN, ERIN
from tests.reference import auction
from tests.reference.features import OPTIONS, features_of
from tests.reference.model import Model
from tests.reference.script import DECIMALS, SEEDS, STEPS, TRADERS, Script, Send, Wait, seeded
from tests.reference.state import BASE, QUOTE
from tidebook.messages.auctions import GetAuction
from tidebook.messages.markets import GetBookOrders, GetFunds
from tidebook.messages.outcomes import Refusal

MUST_REACH = {
    "": "PlaceOrder CancelOrder ReduceOrder ReplaceOrder Batch CancelAll Deposit Withdraw "
    "RaiseNonce ConfigureMarket MassCancel SetAuctionPrice MatchAuction SetFeeAccount "
    "pending new partial filled canceled expired restart",
    "refused ": "INSUFFICIENT_FUNDS FOK_NOT_FILLED MARKET_PAUSED NEW_ORDERS_PAUSED NOT_AUTHORIZED "
    "NONCE_TOO_LOW UNKNOWN_ROUTER BOOK_CROSSED WITHDRAWAL_LOCKED WRONG_AUCTION_MODE",
    "rejected ": "ORDER_TYPE_DISABLED AMOUNT_PRECISION PRICE_PRECISION DUPLICATE_CLIENT_ID "
    "COST_TOO_SMALL COST_TOO_LARGE POST_ONLY_WOULD_TAKE POST_ONLY_MARKET MARKET_ORDER_IN_AUCTION "
    "NO_LIQUIDITY BAD_EXPIRY MIN_RECEIVE_NOT_MET FEE_TOO_HIGH ROUTER_REQUIRED BAD_EXTERNAL_FUNDS "
    "TOO_MANY_ORDERS",
    "canceled ": "SELF_TRADE ADMIN_CANCEL FILL_CAP SLIPPAGE DUST BEST_LEVEL_ONLY DEAD_MAN_SWITCH "
    "REPLACED NONCE_TOO_LOW NO_LIQUIDITY",
    "cancel rejected ": "ORDER_NOT_OPEN NOT_ORDER_OWNER AMOUNT_PRECISION",
    "traded limit ": "GTC IOC FOK PO",
    "traded market ": "GTC FOK",
    "traded with ": " ".join(OPTIONS),
    "base decimals ": " ".join(map(str, DECIMALS)),
    "quote decimals ": " ".join(map(str, DECIMALS)),
}
FEATURES = [
    *(prefix + name for prefix, names in MUST_REACH.items() for name in names.split()),
    *("list refused", "Deposited for an order", "Withdrawn for an order", "storage deposit"),
    *("auction trade", "trade on the router book", "trade with oneself", "trade above 2^120"),
    *("maker fee", "taker fee", "router fee", "gas fee"),
]


def test_the_pair_agrees_with_the_model_on_runs_that_reach_every_feature():
    seen = Counter()

    @seeded(runs=60)
    @given(SEEDS, STEPS)
    def agree(market_seed, step_seeds):
        script = Script(market_seed)
        venue, spec = script.venue, script.spec
        model = Model(spec, venue.wall_ms, ADMIN, script.wallets)
        seen.update(
            (f"base decimals {spec.base_decimals}", f"quote decimals {spec.quote_decimals}")
        )
        for step in script.steps(step_seeds):
            seen.update(play(step, venue, model))
            assert venue.faults() == []
            assert_same_state(venue, model.s)
        for (account, token), amount in model.wallets.items():
            assert venue.wallet(account, token) == amount

    agree()
    print(*(f"{count:8} {name}" for name, count in sorted(seen.items())), sep="\n")
    assert [feature for feature in FEATURES if not seen[feature]] == []


def play(step, venue, model):
    """Returns the features that the step reached."""
    command = reply = expected = None
    features = ["step"]
    if isinstance(step, Send):
        command, reply, expected = step.command, venue.replies[step.to(venue)], model.send(step)
        reply = reply.code if isinstance(reply, Refusal) else reply
    elif isinstance(step, Wait):
        venue.pass_time(step.ms)
        model.pass_time(step.ms)
    else:
        stored = venue.stored()
        venue.restart()
        assert venue.stored() == stored
        features.append("restart")
    events = venue.take_events()
    assert events == model.take_events(), step
    assert reply == expected, step
    if any(order.storage_deposit for order in model.s.orders):
        features.append("storage deposit")
    return [*features, *features_of(command, reply, events)]


def assert_same_state(venue, s):
    pair = venue.actors[venue.market]
    for book in ("ecosystem", "router"):
        for side in ("buy", "sell"):
            page = pair.answer(GetBookOrders(side, 1_000, book), s.now).orders
            assert [(o.id, o.amount, o.filled, o.cost, o.updated_at_ms) for o in page] == [
                (o.id, o.amount, o.filled, o.cost, o.updated) for o in s.queue(book, side == "buy")
            ]
    for account in (*TRADERS, ERIN, ADMIN):
        funds = {f.token: (f.free, f.locked) for f in pair.answer(GetFunds(account), s.now).funds}
        for token in (BASE, QUOTE):
            locked = s.locked(account, token)
            assert funds.get(token, (0, 0)) == (s.held[account, token, False] - locked, locked)
    assert pair.answer(GetAuction(), s.now) == auction.info(s)
