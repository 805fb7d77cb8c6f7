"""What a perpetual takes with a stale index, in a pause, and from each kind of key."""

import pytest

from tests.actors.perpetual.pit import BOT, Pit, order, usd
from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE
from tidebook.messages.addresses import FACTORY
from tidebook.messages.codes import Code
from tidebook.messages.factory import SetGlobalPause, SetSigner
from tidebook.messages.markets import ConfigureMarket, Deposit, MassCancel, Withdraw
from tidebook.messages.orders import CancelOrder, ReduceOrder, ReplaceOrder
from tidebook.messages.outcomes import Refusal
from tidebook.messages.perpetuals import (
    AddMargin,
    CollectAuctionPool,
    ConfigurePerpetual,
    FundInsurance,
    RemoveMargin,
)
from tidebook.messages.signed_orders import (
    CancelSignedOrder,
    Fill,
    FillOrders,
    Fills,
    Liquidate,
    Match,
    MatchOrders,
    SweepOrders,
    Vaporize,
)

OFF_BOOK = {"fill", "sweep", "close", "match"}
NEW_ORDERS = {"place", "reduce-only", "replace", *OFF_BOOK}
FORCED = {"liquidate", "vaporize"}


def pause_market(pit, paused=True):
    pit.do(ADMIN, ConfigureMarket(paused=paused))


def pause_network(pit, paused=True):
    pit.send(ADMIN, FACTORY, SetGlobalPause(paused))


def make_stale(pit, stale=True):
    pit.set_index(stale=stale)


def refusals(prepare, **signing):
    """Alice sends one of each command, all of which an open market takes."""
    pit = Pit(auto_liquidate=False, insurance=100)
    pit.given((ALICE, 10, 1000, 500), (BOB, -12, 1200, 500), (CAROL, 1, 100, 1), (DAVE, 1, 100, -1))
    pit.set_index(100)
    pit.deposit(ALICE, 1000)
    first, second = pit.buy(ALICE, 5, 90), pit.buy(ALICE, 5, 90)
    bid, ask = pit.offer(BOB, "buy", 12, 100, 500), pit.sign(ALICE, "sell", 1, 100, 50)
    commands = {
        "place": order("buy", 1, 90),
        "reduce-only": order("sell", 1, 110, reduce_only=True),
        "reduce": ReduceOrder(first.id, 1),
        "replace": ReplaceOrder(first.id, 1, usd(91)),
        "cancel": CancelOrder(second.id),
        "deposit": Deposit("USD", 1),
        "withdraw": Withdraw("USD", 1),
        "add margin": AddMargin(1),
        "remove margin": RemoveMargin(1),
        "insure": FundInsurance(1),
        "fill": FillOrders([Fill(bid, 1, 0)]),
        "sweep": SweepOrders("sell", [bid], 1),
        "close": SweepOrders("sell", [bid], 1, reduce_only=True, all_or_nothing=True),
        "match": MatchOrders([Match([bid], ask)]),
        "cancel signed": CancelSignedOrder(pit.sign(ALICE, "buy", 1, 90, 50)),
        "liquidate": Liquidate(3, [bid]),
        "vaporize": Vaporize(4),
    }
    prepare(pit)
    replies = {name: pit.do(ALICE, command, **signing) for name, command in commands.items()}
    return {name: reply.code for name, reply in replies.items() if isinstance(reply, Refusal)}


def test_a_stale_market_takes_only_cancels_transfers_added_margin_and_reductions():
    refused = NEW_ORDERS - {"reduce-only", "close"} | FORCED | {"remove margin"}
    assert refusals(make_stale) == dict.fromkeys(refused, Code.STALE_INDEX)


@pytest.mark.parametrize("pause", [pause_market, pause_network])
def test_a_pause_stops_orders_cancels_forced_closes_and_removing_margin(pause):
    refused = NEW_ORDERS | FORCED | {"reduce", "cancel", "remove margin"}
    assert refusals(pause) == dict.fromkeys(refused, Code.MARKET_PAUSED)


def test_pausing_new_orders_lets_closes_and_forced_closes_go_on():
    found = refusals(lambda pit: pit.do(ADMIN, ConfigureMarket(new_orders_paused=True)))
    assert found == dict.fromkeys(NEW_ORDERS - {"reduce-only", "close"}, Code.NEW_ORDERS_PAUSED)


def test_a_post_only_market_has_no_trades_off_the_book_but_closes():
    found = refusals(lambda pit: pit.do(ADMIN, ConfigureMarket(post_only=True)))
    assert found == dict.fromkeys(OFF_BOOK - {"close"}, Code.POST_ONLY_MARKET)


def test_a_signer_key_trades_but_moves_no_funds_away():
    found = refusals(lambda pit: pit.send(ALICE, FACTORY, SetSigner(BOT, True)), signer=BOT)
    assert found == dict.fromkeys({"withdraw", "insure"}, Code.NOT_AUTHORIZED)


def test_a_key_that_is_not_bound_does_nothing():
    found = refusals(lambda pit: None, signer=BOT)
    assert list(found.values()) == [Code.NOT_AUTHORIZED] * 17


@pytest.mark.parametrize(
    "command",
    [
        ConfigurePerpetual(max_open_interest=0),
        CollectAuctionPool(),
        ConfigureMarket(paused=False),
        MassCancel("buy", 1),
    ],
)
def test_admin_commands_need_an_admins_own_key(command):
    pit = Pit()
    pit.send(ADMIN, FACTORY, SetSigner(BOT, True))
    pause_market(pit)
    before = pit.body()
    assert pit.do(ALICE, command).code is Code.NOT_AUTHORIZED
    assert pit.do(ADMIN, command, signer=BOT).code is Code.NOT_AUTHORIZED
    assert pit.body() == before
    assert not isinstance(pit.do(ADMIN, command), Refusal)


def test_a_perpetual_has_no_gas_fee():
    assert Pit().do(ADMIN, ConfigureMarket(gas_fee=1)).code is Code.BAD_PARAMETER


@pytest.mark.parametrize("halt", [pause_market, pause_network, make_stale])
def test_a_halted_market_closes_and_fires_when_it_resumes_and_covers_no_deficit_in_a_pause(halt):
    pit = Pit(insurance=500)
    pit.given((ALICE, 10, 1000, 100), (BOB, -10, 1000, 100))
    stop = pit.buy(CAROL, 1, 80, kind="stop_limit_loss", trigger=90)
    halt(pit)
    pit.set_index(87, stale=halt is make_stale)
    covered = ("470", True) if halt is make_stale else ("500", False)
    assert (pit.insurance(), pit.position(ALICE).bankrupt) == covered
    assert pit.latest(stop).status == "untriggered"
    halt(pit, False)
    assert (pit.position(ALICE), pit.latest(stop).status, pit.insurance()) == (None, "new", "470")


def test_with_a_stale_index_a_position_can_close_on_the_book():
    pit = Pit()
    pit.open(ALICE, BOB, 10, 100, 100, 100)
    pit.buy(CAROL, 10, 99)
    make_stale(pit)
    assert pit.sell(ALICE, 10, kind="stop_loss", trigger=100).status == "untriggered"
    assert pit.sell(ALICE, 10, kind="close").status == "filled"


def test_with_a_stale_index_a_loser_cannot_hand_its_position_to_a_thinner_margin():
    pit = Pit()
    pit.open(ALICE, BOB, 10, 100, 900, 900)
    pit.deposit(ALICE, 100, subaccount=1)
    make_stale(pit)
    thinner = pit.sign(ALICE, "buy", 10, 100, 100, subaccount=1)
    at_old_index = pit.sign(BOB, "buy", 10, kind="stop_loss", trigger=100)
    closing = pit.sign(BOB, "buy", 4, 90, kind="close")
    close = SweepOrders("sell", [thinner, at_old_index], 10, reduce_only=True)
    assert pit.do(ALICE, close) == Fills([])
    pit.do(ALICE, SweepOrders("sell", [closing], 10, reduce_only=True))
    assert pit.info().open_interest == 6
