"""An admin ends a paused perpetual, and every unit can leave it."""

import pytest

from tests.actors.perpetual.pit import HOUR_MS, shown, usd
from tests.actors.spot.floor import told
from tests.harness import ADMIN, ALICE, BOB, CAROL, DAVE
from tests.protection.desk import PERPETUAL, TRADERS, USDT, Desk
from tidebook.messages.addresses import FACTORY
from tidebook.messages.factory import SettlePerpetual
from tidebook.messages.orders import Traded
from tidebook.messages.perpetuals import CollectAuctionPool, FundInsurance


def settle(desk, sender=ADMIN):
    return desk.start(sender, SettlePerpetual(PERPETUAL), FACTORY)


def empty_out(desk):
    """Everyone withdraws. Returns what the admin collected."""
    pool = desk.do(ADMIN, CollectAuctionPool()).amount
    for account in (*TRADERS, ADMIN):
        for subaccount in (0, 1):
            desk.withdraw(account, subaccount)
    assert desk.actors[USDT].custody.get(desk.market, 0) == 0
    assert desk.faults() == []
    return shown(pool)


@pytest.mark.parametrize("pause", ["market", "network"])
def test_positions_close_at_the_index_and_everything_can_be_withdrawn(desk, pause):
    desk.go_long()
    desk.go_long(50, account=CAROL, subaccount=1)
    orders = [
        desk.stop(),
        desk.sell(ALICE, 100, 2100),
        desk.buy(DAVE, 10, 1900),
        desk.buy(DAVE, 10, kind="stop_limit_profit", trigger=2100),
    ]
    desk.pause(pause)
    desk.set_index(1940, stale=True)
    assert told(settle(desk)()) == "Done"
    assert {desk.fate(order) for order in orders} == {"canceled ADMIN_CANCEL"}
    assert empty_out(desk) == "100002.1"
    assert [desk.drawn(trader) for trader in TRADERS] == ["61", "-89.4", "30.5", "0"]


@pytest.mark.parametrize(
    ("insurance", "pool", "winnings"), [(100_000, "99901.4", "299.6"), (0, "0", "201")]
)
def test_a_deficit_is_covered_before_the_winner_is_paid(direction, insurance, pool, winnings):
    desk = Desk(direction, "protected", insurance=usd(insurance))
    desk.go_long()
    desk.pause()
    desk.set_index(1700)
    settle(desk)
    assert (empty_out(desk), desk.gain(ALICE), desk.gain(BOB)) == (pool, "-201", winnings)


def test_funding_that_is_owed_is_part_of_the_settlement(protected):
    protected.go_long()
    protected.buy(CAROL, 1_000, 2002)
    protected.pass_time(HOUR_MS)
    protected.pause()
    settle(protected)
    empty_out(protected)
    assert (protected.gain(ALICE), protected.gain(BOB)) == ("-1.25", "-0.15")


def test_a_settling_trade_reports_what_both_sides_get(classic):
    classic.go_long()
    classic.pause()
    classic.set_index(2040)
    settle(classic)
    trade = classic.seen(Traded)[-1]
    payouts = {side.account: shown(side.quote_change) for side in (trade.maker, trade.taker)}
    assert payouts == {ALICE: "240", BOB: "1960"}


def test_only_an_admin_settles_and_only_in_a_pause(classic):
    classic.go_long()
    classic.configure(new_orders_paused=True)
    assert told(settle(classic)()) == "refused MARKET_NOT_PAUSED"
    classic.pause()
    assert told(settle(classic, BOB)()) == "refused NOT_AUTHORIZED"
    assert classic.contracts() == 100


def test_a_settled_market_never_opens_again_and_traps_no_funds(classic):
    classic.go_long()
    classic.pause()
    settle(classic)
    classic.restart()
    classic.resume()
    assert told(classic.feed(1900)()) == "Done"
    assert told(classic.buy(ALICE, 1, 1900)) == "refused MARKET_PAUSED"
    assert told(classic.do(ALICE, FundInsurance(1))) == "refused MARKET_PAUSED"
    classic.deposit(ALICE, 5)
    empty_out(classic)


def test_a_deposit_on_its_way_during_the_settlement_can_be_withdrawn(protected):
    protected.hold(USDT)
    reply = protected.start(ALICE, protected.order("buy", 10, 1990))
    protected.pause()
    settle(protected)
    protected.finish()
    assert told(reply()) == "refused MARKET_PAUSED"
    empty_out(protected)
    assert protected.drawn(ALICE) == "0"


@pytest.mark.usefixtures("small_budget")
def test_a_large_settlement_is_answered_when_it_is_over(direction):
    desk = Desk(direction, "protected")
    for subaccount in range(10):
        desk.go_long(10, subaccount=subaccount)
    desk.pause()
    desk.stall()
    reply = settle(desk)
    desk.resume()
    order = desk.start(CAROL, desk.order("buy", 1, 1990))
    assert (desk.is_busy(), reply(), order()) == (True, None, None)
    desk.finish()
    assert (told(reply()), told(order())) == ("Done", "refused MARKET_PAUSED")
    assert (desk.info().open_interest, desk.gain()) == (0, "-1")


def test_a_market_is_not_settled_at_an_index_that_a_held_price_contradicts(direction):
    desk = Desk(direction, "protected")
    desk.go_long()
    desk.pause()
    desk.feed(1000)
    assert told(settle(desk)()) == "refused STALE_INDEX"
    desk.feed(1990)
    assert told(settle(desk)()) == "Done"
    assert desk.contracts() == 0
