"""The modes of an auction, its price, and matching."""

from typing import get_args

import pytest

from tests.actors.spot.floor import buy, sell, told
from tests.harness import ADMIN, ALICE, BOB
from tidebook.messages.auctions import GetAuction, MatchAuction, SetAuctionMode, SetAuctionPrice
from tidebook.messages.markets import AuctionMode, Withdraw
from tidebook.messages.orders import CancelOrder, Traded
from tidebook.messages.units import to_atoms

PAUSED, LOCKED = "refused MARKET_PAUSED", "refused WITHDRAWAL_LOCKED"
COLLECTING = ("new", "rejected MARKET_ORDER_IN_AUCTION", "canceled", LOCKED)
MODES = {
    # A crossing IOC, a market order, a cancel, a withdrawal of the base.
    "OFF": ("filled", "filled", "canceled", "Withdrawn"),
    "LIVETRADING": ("filled", "filled", "canceled", LOCKED),
    "OPEN": COLLECTING,
    "CLOSING": COLLECTING,
    "RESTRICTED": COLLECTING,
    "PAUSED": (PAUSED, PAUSED, PAUSED, LOCKED),
    "MATCHING": (PAUSED, PAUSED, PAUSED, LOCKED),
}


def collect(floor, *orders):
    floor.do(ADMIN, SetAuctionMode("OPEN"))
    for order in orders:
        assert told(floor.do(ALICE if order.side == "sell" else BOB, order)) == "new"
    return floor.read(GetAuction())


@pytest.mark.parametrize("mode", get_args(AuctionMode))
def test_what_each_mode_allows(floor, mode):
    floor.deposit(ALICE, ETH=9, USD=1)
    floor.do(ALICE, sell(3, 100))
    assert floor.do(ADMIN, SetAuctionMode(mode)).mode == mode
    floor.restart()
    replies = floor.each(BOB, buy(1, 100, "IOC"), buy(1))
    replies += floor.each(ALICE, CancelOrder(1), Withdraw("ETH"))
    assert tuple(told(reply) for reply in replies) == MODES[mode]
    assert told(floor.do(ALICE, Withdraw("USD"))) == "Withdrawn"


@pytest.mark.parametrize("tif", ["IOC", "FOK", "PO"])
def test_an_auction_stores_every_limit_order_as_gtc(floor, tif):
    collect(floor, sell(1, 100))
    assert floor.do(BOB, buy(5, 110, tif)).time_in_force == "GTC"
    assert floor.book() == ([(5, 110)], [(1, 100)])


def test_the_router_book_takes_no_orders_in_an_auction(floor):
    collect(floor)
    assert told(floor.do(BOB, buy(1, 1, book="router"))) == "rejected ORDER_TYPE_DISABLED"


@pytest.mark.parametrize(
    ("orders", "price", "volume"),
    [
        ([sell(1, 110), buy(1, 100)], 0, 0),
        ([sell(1, 100), sell(5, 150), buy(6, 150)], 150, 6),
        ([sell(5, 100), buy(5, 200), buy(3, 150)], 180, 5),
        ([sell(5, 100), buy(5, 130)], 110, 5),
    ],
    ids=["no cross", "most volume", "least imbalance", "midpoint, down to the tick"],
)
def test_the_indicative_price(open_floor, orders, price, volume):
    info = collect(open_floor(tick=10), *orders)
    assert (info.price, info.volume) == (price, volume)


def test_a_whole_auction(open_floor):
    floor = open_floor(18, 6, 8, tick=10**6, lot=10**16)
    asks = [("1000", "0.01"), ("1000", "0.01"), ("500", "0.02"), ("501", "0.02")]
    bids = [("0.01", 500_000)] * 2 + [("0.01", 50_000), ("0.02", 50_000)] + [(5000, 1)] * 2
    info = collect(
        floor,
        *(sell(to_atoms(amount, 18), to_atoms(price, 8)) for amount, price in asks),
        *(buy(to_atoms(amount, 18), to_atoms(price, 8)) for amount, price in bids),
    )
    assert (info.price, info.volume) == (to_atoms("0.51", 8), to_atoms(3001, 18))
    for mode in ("LIVETRADING", "OFF"):
        assert told(floor.do(ADMIN, SetAuctionMode(mode))) == "refused BOOK_CROSSED"

    floor.do(ADMIN, SetAuctionMode("MATCHING"))
    assert floor.do(ADMIN, MatchAuction(3)).volume == to_atoms("3000.97", 18)
    floor.restart()
    assert floor.do(ADMIN, MatchAuction(100)).volume == 0
    amounts, prices = zip(*floor.trades(), strict=True)
    assert (sum(amounts), set(prices)) == (info.volume, {info.price})
    assert floor.book() == ([(to_atoms("6999.05", 18), 10**8)], [])
    assert floor.do(ADMIN, SetAuctionMode("LIVETRADING")).mode == "LIVETRADING"


def test_sellers_pay_the_taker_rate_and_no_gas(open_floor):
    floor = open_floor(maker_fee=10_000, taker_fee=20_000, gas_fee=5)
    collect(floor, sell(100, 10), buy(100, 20))
    floor.each(ADMIN, SetAuctionMode("MATCHING"), MatchAuction(1))
    assert [(t.kind, t.price, t.taker_side) for t in floor.take(Traded)] == [
        ("auction", 15, "sell")
    ]
    assert floor.funds(ALICE) == {"USD": (1_470, 0)}
    assert floor.funds(BOB) == {"ETH": (99, 0), "USD": (500, 0)}


def test_no_order_trades_beyond_its_limit_at_a_price_that_the_admin_sets(floor):
    collect(floor, sell(1, 100), sell(1, 120), buy(1, 130), buy(1, 125))
    floor.each(ADMIN, SetAuctionPrice(110), SetAuctionMode("MATCHING"), MatchAuction(9))
    assert (floor.trades(), floor.book()) == ([(1, 110)], ([(1, 125)], [(1, 120)]))

    floor.do(ADMIN, SetAuctionMode("PAUSED"))
    assert told(floor.do(ADMIN, SetAuctionPrice(120))) == "refused WRONG_AUCTION_MODE"
    floor.each(ADMIN, SetAuctionMode("CLOSING"), SetAuctionMode("MATCHING"), MatchAuction(9))
    assert floor.trades() == [(1, 122)], "taking orders again starts a new round"


def test_the_admin_can_go_back_to_the_computed_price(open_floor):
    floor = open_floor(tick=10)
    assert told(floor.do(ADMIN, SetAuctionPrice(100))) == "refused WRONG_AUCTION_MODE"
    collect(floor, sell(1, 100), buy(1, 140))
    assert told(floor.do(ADMIN, SetAuctionPrice(105))) == "refused PRICE_PRECISION"
    assert floor.do(ADMIN, SetAuctionPrice(500)).volume == 0
    assert floor.do(ADMIN, SetAuctionPrice(0)).price == 120
    assert told(floor.do(ADMIN, MatchAuction(1))) == "refused WRONG_AUCTION_MODE"


def test_an_order_that_is_worth_nothing_at_the_auction_price_is_cancelled(open_floor):
    floor = open_floor(2, 0)
    collect(floor, sell(100, 1), buy(1, 100), buy(100, 1))
    floor.each(ADMIN, SetAuctionMode("MATCHING"), MatchAuction(9))
    assert floor.reports()[-3:] == [(2, "canceled DUST"), (3, "filled"), (1, "filled")]
