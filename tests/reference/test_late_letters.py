"""The same runs with letters held, lost, repeated and reordered. No model says what must come out,
but funds add up, every request is answered, and every order's story is in order.
"""

from collections import Counter
from random import Random

from hypothesis import given

from tests.harness import token
from tests.reference.features import features_of
from tests.reference.script import SEEDS, STEPS, TRADERS, Script, Send, Wait, seeded
from tests.reference.state import BASE, QUOTE
from tidebook.messages.markets import GetFunds, GetOpenOrders, Withdraw
from tidebook.messages.orders import OrderChanged, Traded

OPEN = ("pending", "new", "partial")


def test_late_letters_lose_no_funds_request_or_order():
    seen = Counter()

    @seeded(runs=40)
    @given(SEEDS, STEPS)
    def stay_whole(market_seed, step_seeds):
        script = Script(market_seed)
        venue, post = script.venue, Random(market_seed)
        requests = []
        for step in script.steps(step_seeds):
            seen[disturb(venue, post)] += 1
            if isinstance(step, Send):
                requests.append(step.to(venue))
            elif isinstance(step, Wait):
                venue.pass_time(step.ms)
            else:
                venue.restart(post.choice((venue.market, venue.market, token(BASE), token(QUOTE))))
            assert [fault for actor in venue.actors.values() for fault in actor.faults()] == []
        venue.release()
        venue.resend()

        assert venue.faults() == []
        assert all(request in venue.replies for request in requests)
        events = venue.take_events()
        seen.update(features_of(None, None, events))
        seen.update(check_stories(venue, events))
        assert_free_funds_come_out(venue)

    stay_whole()
    print(*(f"{count:8} {name}" for name, count in sorted(seen.items())), sep="\n")
    for feature in ("drop", "repeat", "reorder", "pending, then canceled", "pending, then filled"):
        assert seen[feature], feature
    assert seen["rejected FOK_NOT_FILLED"]
    assert seen["traded with external_funds"]


def disturb(venue, post):
    action = post.choices(
        ("nothing", "hold", "release", "drop", "repeat", "reorder"), (45, 25, 15, 5, 5, 5)
    )[0]
    if action == "hold":
        venue.hold(post.choice((token(BASE), token(QUOTE), token(QUOTE), venue.market)))
    elif action == "release":
        venue.release()
        venue.resend()
    elif not venue.letters:
        return "nothing"
    elif action == "drop":
        venue.letters.remove(post.choice(venue.letters))
    elif action == "repeat":
        venue.deliver(post.choice(venue.letters))
    elif action == "reorder":
        post.shuffle(venue.letters)
    return action


def check_stories(venue, events):
    """A closed order is never heard of again, and an account's orders start in the order sent."""
    last, newest, turns = {}, Counter(), []
    for event in events:
        if isinstance(event, Traded):
            for side in (event.maker, event.taker):
                assert side.order_id not in last or last[side.order_id].status in OPEN
        elif isinstance(event, OrderChanged):
            before = last[event.id].status if event.id in last else None
            assert before is None or before in OPEN
            if before == "pending":
                turns.append(f"pending, then {event.status}")
            if before in (None, "pending") and (event.filled or event.status == "new"):
                assert event.id > newest[event.account]
                newest[event.account] = event.id
            last[event.id] = event
    pages = [venue.ask(venue.market, GetOpenOrders(account)).orders for account in TRADERS]
    assert {order.id: order.status for page in pages for order in page} == {
        order.id: order.status for order in last.values() if order.status in OPEN
    }
    assert all(order.status != "pending" for order in last.values())
    return turns


def assert_free_funds_come_out(venue):
    """External funds that were left behind would show as free, and yet stay."""
    for account in TRADERS:
        venue.send(account, venue.market, Withdraw(QUOTE))
        funds = venue.ask(venue.market, GetFunds(account)).funds
        assert not any(f.free for f in funds if f.token == QUOTE)
