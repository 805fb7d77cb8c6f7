"""A rise in fees costs an order that already rests at most 2.55%, or the rate that it accepted."""

import pytest

from tests.actors.perpetual.pit import shown
from tests.harness import ADMIN, ALICE, BOB, CAROL
from tidebook.messages.auctions import MatchAuction, SetAuctionMode


@pytest.mark.parametrize(
    ("side", "taker_side", "symbol", "proceeds"),
    [("sell", "buy", "USDT", "194900"), ("buy", "sell", "ETH", "97.45")],
)
def test_a_confiscating_maker_fee_is_held_to_the_ceiling(spot, side, taker_side, symbol, proceeds):
    spot.place(ALICE, side, 100, 2000)
    spot.configure(maker_fee=999_999)
    spot.place(BOB, taker_side, 100)
    assert spot.free(ALICE, symbol) == proceeds


@pytest.mark.parametrize(
    ("when_placed", "in_force", "proceeds"),
    [
        (1_000, 20_000, "196000"),
        (1_000, 0, "200000"),
        (50_000, 999_999, "190000"),
        (50_000, 30_000, "194000"),
    ],
)
def test_a_resting_order_pays_the_rate_in_force_up_to_its_own_ceiling(
    spot, when_placed, in_force, proceeds
):
    spot.configure(maker_fee=when_placed)
    spot.place(ALICE, "sell", 100, 2000)
    spot.configure(maker_fee=in_force)
    spot.restart()
    spot.place(BOB, "buy", 100)
    assert spot.free(ALICE, "USDT") == proceeds


def test_the_ceiling_holds_for_both_sides_of_an_auction(spot):
    spot.do(ADMIN, SetAuctionMode("OPEN"))
    spot.place(ALICE, "sell", 100, 2000)
    spot.place(BOB, "buy", 100, 2000)
    spot.configure(maker_fee=999_999, taker_fee=999_999)
    spot.do(ADMIN, SetAuctionMode("MATCHING"))
    spot.do(ADMIN, MatchAuction(1))
    assert (spot.free(ALICE, "USDT"), spot.free(BOB, "ETH")) == ("194900", "97.45")


def test_a_stop_and_a_resting_order_on_a_perpetual_keep_the_rate_of_their_day(classic):
    classic.go_long()
    stop, bid = classic.stop(), classic.buy(CAROL, 100, 1950)
    classic.configure(maker_fee=40_000, taker_fee=40_000)
    classic.set_index(1950)
    fees = [shown(classic.latest(order).fee) for order in (stop, bid)]
    assert fees == [classic.either("0.975", "1.025")] * 2
