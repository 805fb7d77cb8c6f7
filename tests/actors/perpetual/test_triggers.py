"""Stop-limit, stop-loss, take-profit and close orders."""

import pytest

from tests.actors.perpetual.pit import FEES, Pit, order, outcome, shown, usd
from tests.harness import ALICE, BOB, CAROL, DAVE
from tidebook.messages.codes import Code
from tidebook.messages.markets import Rules
from tidebook.messages.orders import CancelOrder, ReplaceOrder, Traded

PATH = ["1.7", "1.79", "1.8", "1.61", "1.6", "1.4", "2.1"]


def long_and_short():
    """Alice is long and Bob is short, 10 at 1.7."""
    pit = Pit("1.7")
    pit.open(ALICE, BOB, 10, "1.7", 17, 17)
    return pit


@pytest.mark.parametrize(
    ("account", "kind", "side", "trigger", "step"),
    [
        (CAROL, "stop_limit_profit", "buy", "1.8", 3),
        (CAROL, "stop_limit_profit", "sell", "1.6", 5),
        (CAROL, "stop_limit_loss", "buy", "1.6", 5),
        (CAROL, "stop_limit_loss", "sell", "1.8", 3),
        (ALICE, "stop_loss", "sell", "1.4", 6),
        (ALICE, "take_profit", "sell", "2.1", 7),
        (BOB, "stop_loss", "buy", "2.0", 7),
        (BOB, "take_profit", "buy", "1.5", 6),
    ],
)
def test_a_trigger_is_inclusive_and_latches(account, kind, side, trigger, step):
    pit = long_and_short()
    placed = pit.do(account, order(side, 10, trigger, kind=kind, trigger=trigger))
    signed = pit.offer(account, side, 10, trigger, 17, kind=kind, trigger=trigger)
    on_book, off_book = [], []
    for index in PATH:
        pit.set_index(index)
        pit.restart()
        on_book.append(pit.latest(placed).status)
        off_book.append(pit.state_of(signed)[0])
    assert on_book == ["untriggered"] * (step - 1) + ["new"] * (len(PATH) - step + 1)
    assert off_book[:step] == ["UNTRIGGERED"] * (step - 1) + ["FILLABLE"]


@pytest.mark.parametrize(
    ("account", "kind", "side", "trigger"),
    [
        (ALICE, "stop_loss", "sell", "1.8"),
        (ALICE, "take_profit", "sell", "1.6"),
        (BOB, "stop_loss", "buy", "1.6"),
        (BOB, "take_profit", "buy", "1.8"),
        (ALICE, "stop_loss", "sell", 0),
        (ALICE, "close", "sell", "1.8"),
        (CAROL, "stop_limit_loss", "buy", 0),
        (CAROL, "limit", "buy", "1.8"),
    ],
)
def test_a_trigger_that_is_missing_or_misplaced_is_rejected(account, kind, side, trigger):
    pit = long_and_short()
    placed = pit.do(account, order(side, 10, "1.7", kind=kind, trigger=trigger))
    assert outcome(placed) == ("rejected", Code.INVALID_TRIGGER_PRICE)
    signed = pit.sign(account, side, 10, "1.7", 17, kind=kind, trigger=trigger)
    assert pit.state_of(signed)[0] == "INVALID_TRIGGER_PRICE"


def test_a_stop_loss_sells_only_what_is_left_of_the_position():
    pit = Pit("1.7", FEES)
    pit.given((ALICE, 10, 17, 5), (BOB, -10, 17, 17))
    stop = pit.sell(ALICE, 10, kind="stop_loss", trigger="1.4")
    pit.buy(CAROL, 4, "1.7")
    assert pit.sell(ALICE, 4, kind="close").status == "filled"
    assert pit.holds(ALICE) == (6, "10.2", "3")

    pit.buy(DAVE, 20, "1.39")
    pit.set_index("1.4")
    sold = pit.seen(Traded)[-1].taker
    assert (shown(sold.quote_change), shown(sold.fee)) == ("1.11915", "0.02085")
    assert (pit.latest(stop).filled, pit.latest(stop).reason) == (6, Code.POSITION_CLOSED)
    assert (pit.holds(ALICE), pit.book()) == (None, ([("1.39", 14)], []))


def test_a_cancelled_stop_never_fires():
    pit = long_and_short()
    stop = pit.sell(ALICE, 10, kind="stop_loss", trigger="1.6")
    pit.buy(CAROL, 10, "1.6")
    assert pit.do(ALICE, CancelOrder(stop.id)).status == "canceled"
    pit.take_events()
    pit.set_index("1.5")
    assert (pit.seen(Traded), pit.holds(ALICE)[0]) == ([], 10)


@pytest.mark.parametrize("sold", [10, 15])
def test_closing_orders_end_when_the_position_closes_or_flips(sold):
    pit = long_and_short()
    orders = [
        pit.sell(ALICE, 10, kind="stop_loss", trigger="1.4"),
        pit.sell(ALICE, 10, kind="take_profit", trigger="2.1"),
        pit.sell(ALICE, 10, "2.1", kind="close"),
    ]
    pit.buy(CAROL, sold, "1.7")
    pit.sell(ALICE, sold, "1.7")
    assert [pit.latest(placed).reason for placed in orders] == [Code.POSITION_CLOSED] * 3


def test_of_two_stops_that_one_update_reaches_the_older_closes_the_position():
    pit = long_and_short()
    stops = [pit.sell(ALICE, 10, kind="stop_loss", trigger=t) for t in ("1.5", "1.6")]
    pit.buy(CAROL, 20, "1.4")
    pit.set_index("1.4")
    assert [pit.latest(stop).status for stop in stops] == ["filled", "canceled"]


def test_a_trigger_that_is_already_past_fires_at_once():
    pit = Pit()
    pit.sell(BOB, 1, 100)
    assert pit.buy(ALICE, 1, 100, kind="stop_limit_profit", trigger=100).status == "filled"


def test_time_priority_starts_when_the_trigger_fires():
    pit = Pit()
    stop = pit.buy(ALICE, 1, 99, kind="stop_limit_loss", trigger=99)
    plain = pit.buy(BOB, 1, 99)
    pit.set_index(99)
    pit.restart()
    pit.sell(CAROL, 1, 99)
    assert (pit.latest(plain).status, pit.latest(stop).status) == ("filled", "new")


@pytest.mark.parametrize(
    ("price", "terms", "reason"),
    [
        (110, {"time_in_force": "FOK"}, Code.FOK_NOT_FILLED),
        (110, {"time_in_force": "PO"}, Code.POST_ONLY_WOULD_TAKE),
        (None, {"margin": 21}, Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE),
    ],
)
def test_a_fired_order_that_cannot_trade_is_cancelled(price, terms, reason):
    pit = Pit()
    stop = pit.buy(ALICE, 2, price, kind="stop_limit_profit", trigger=105, **terms)
    pit.sell(BOB, 1, 110)
    pit.set_index(105)
    assert outcome(pit.latest(stop)) == ("canceled", reason)
    assert (pit.funds(ALICE), pit.book()) == ((pit.drawn(ALICE), "0"), ([], [("110", 1)]))


def test_a_fired_order_draws_on_the_wallet():
    pit = Pit(rules=FEES)
    stop = pit.buy(ALICE, 1, margin=50, kind="stop_limit_profit", trigger=105)
    pit.sell(BOB, 1, 110)
    pit.set_index(110)
    assert outcome(pit.latest(stop)) == ("filled", None)
    assert pit.drawn(ALICE) == "50.275"


def test_a_replacement_keeps_a_waiting_trigger_and_drops_a_fired_one():
    pit = long_and_short()
    stop = pit.sell(ALICE, 10, "1.65", kind="stop_loss", trigger="1.6")
    stop = pit.do(ALICE, ReplaceOrder(stop.id, 5, usd("1.66")))
    assert stop.status == "untriggered"
    pit.set_index("1.6")
    pit.set_index("1.7")
    stop = pit.do(ALICE, ReplaceOrder(stop.id, 5, usd("1.67")))
    assert (stop.status, stop.options.kind) == ("new", "close")


def test_waiting_orders_count_towards_the_open_order_limit():
    pit = Pit(rules=Rules(1, max_open_orders=1))
    stops = [pit.buy(ALICE, 1, kind="stop_limit_profit", trigger=105) for _ in range(2)]
    assert [stop.reason for stop in stops] == [None, Code.TOO_MANY_ORDERS]
