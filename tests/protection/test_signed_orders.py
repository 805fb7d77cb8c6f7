"""A signed order does not outlast `max_expiry`, a cancel-all or the key that signed it."""

import pytest

from tests.actors.perpetual.pit import usd
from tests.actors.spot.floor import told
from tests.harness import ALICE, BOB, CAROL
from tests.protection.desk import SIGNER
from tidebook.messages.addresses import FACTORY
from tidebook.messages.factory import SetSigner
from tidebook.messages.orders import CancelAll, SetDeadManSwitch
from tidebook.messages.signed_orders import Fill, FillOrders, Match, MatchOrders, SweepOrders

DAY_MS = 86_400_000


def bind(desk, bound=True):
    assert told(desk.send(ALICE, FACTORY, SetSigner(SIGNER, bound))) == "Done"


def bid_of(desk, account=ALICE, **more):
    return desk.offer(account, "buy", 100, 2000, 2_000, **more)


def take(desk, signed):
    return told(desk.do(BOB, FillOrders([Fill(signed, 10, usd(200))])))


def test_an_order_for_ten_years_never_fills_and_a_shorter_one_ends(desk):
    bind(desk)
    ten_years = bid_of(desk, signer=SIGNER, expires_at_ms=desk.wall_ms + 3_650 * DAY_MS)
    an_hour = bid_of(desk, signer=SIGNER)
    assert desk.state_of(an_hour)[0] == "FILLABLE"
    desk.do(ALICE, CancelAll())
    bind(desk, False)
    bind(desk)
    assert take(desk, ten_years) == "refused BAD_EXPIRY"
    assert desk.state_of(an_hour)[0] == "CANCELLED"
    assert take(desk, an_hour) == "refused ORDER_NOT_FILLABLE"


def test_max_expiry_holds_to_the_millisecond_in_every_way_to_fill(classic):
    latest = classic.wall_ms + 30 * DAY_MS
    too_long = bid_of(classic, expires_at_ms=latest + 1)
    ask = classic.offer(CAROL, "sell", 100, 2000, 2_000)
    sweep = SweepOrders(classic.side("sell"), [too_long], 100, usd(2_000))
    assert classic.do(BOB, sweep).trades == []
    assert told(classic.do(BOB, MatchOrders([Match([ask], too_long)]))) == "refused BAD_EXPIRY"
    assert take(classic, bid_of(classic, expires_at_ms=latest)) == "Fills"


@pytest.mark.parametrize("ending", ["cancel-all", "dead-man switch", "revoking"])
def test_each_ending_is_for_good_and_spares_later_orders_and_other_accounts(protected, ending):
    desk = protected
    bind(desk)
    untouched, begun = bid_of(desk, signer=SIGNER), bid_of(desk, signer=SIGNER)
    others = bid_of(desk, CAROL)
    assert take(desk, begun) == "Fills"
    if ending == "cancel-all":
        desk.do(ALICE, CancelAll())
    elif ending == "revoking":
        bind(desk, False)
        bind(desk)
    else:
        desk.do(ALICE, SetDeadManSwitch(1))
        desk.pass_time(1)
    desk.restart()
    later = bid_of(desk, signer=SIGNER)
    statuses = [desk.state_of(signed)[0] for signed in (untouched, begun, others, later)]
    assert statuses == ["CANCELLED", "CANCELLED", "FILLABLE", "FILLABLE"]


def test_revoking_a_signer_spares_what_the_accounts_own_key_signed(classic):
    bind(classic)
    own = bid_of(classic)
    bind(classic, False)
    assert take(classic, own) == "Fills"


def test_cancel_all_ends_the_signed_orders_of_every_subaccount(classic):
    classic.deposit(ALICE, 5_000, 3)
    signed = classic.sign(ALICE, "buy", 100, 2000, 2_000, subaccount=3)
    classic.do(ALICE, CancelAll())
    assert classic.state_of(signed)[0] == "CANCELLED"


@pytest.mark.parametrize("pause", ["market", "network"])
def test_a_maker_with_nothing_on_the_book_can_end_its_signed_orders_in_a_pause(classic, pause):
    signed = bid_of(classic)
    classic.buy(CAROL, 1, 1990)
    classic.pause(pause)
    assert told(classic.do(ALICE, CancelAll())) == []
    assert told(classic.do(CAROL, CancelAll())) == "refused MARKET_PAUSED"
    classic.resume(pause)
    assert classic.state_of(signed)[0] == "CANCELLED"
