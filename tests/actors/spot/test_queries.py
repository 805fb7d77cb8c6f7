"""Reading a pair."""

from tests.actors.spot.floor import USD, buy, sell, told
from tests.harness import ALICE, BOB
from tidebook.messages.markets import GetBook, GetBookOrders, GetOpenOrders, GetOrder
from tidebook.messages.orders import CancelOrder


def ids(page):
    return [order.id for order in page.orders]


def test_the_book_comes_in_pages_of_levels(floor):
    floor.each(ALICE, buy(1, 8), buy(2, 9), buy(3, 9), buy(4, 7), sell(5, 12), sell(6, 11))
    first = floor.read(GetBook(2))
    assert (first.bids, first.asks) == ([(9, 5), (8, 1)], [(11, 6), (12, 5)])
    rest = floor.read(GetBook(2, bids_below=8, asks_above=12))
    assert (rest.bids, rest.asks) == ([(7, 4)], [])


def test_a_page_names_the_last_event_that_it_reflects(floor):
    before = floor.read(GetBook()).sequence
    floor.do(ALICE, buy(1, 8))
    assert floor.read(GetBook()).sequence == before + len(floor.take_events())


def test_resting_orders_come_in_pages_that_can_end_inside_a_level(floor):
    floor.each(ALICE, buy(1, 8), buy(1, 9), buy(1, 9), buy(1, 9))
    assert ids(floor.read(GetBookOrders("buy", 2))) == [2, 3]
    assert ids(floor.read(GetBookOrders("buy", 2, after=3))) == [4, 1]
    assert told(floor.read(GetBookOrders("sell", after=3))) == "refused ORDER_NOT_OPEN"
    floor.do(ALICE, CancelOrder(3))
    assert told(floor.read(GetBookOrders("buy", after=3))) == "refused ORDER_NOT_OPEN"


def test_an_accounts_orders_come_in_pages_with_the_pending_ones_last(floor):
    floor.each(ALICE, sell(1, 20), sell(1, 19))
    floor.hold(USD)
    floor.each(ALICE, buy(1, 1), buy(1, 2))
    assert ids(floor.read(GetOpenOrders(ALICE, limit=3))) == [1, 2, 3]
    assert ids(floor.read(GetOpenOrders(ALICE, after=3))) == [4]


def test_an_order_is_found_by_id_or_by_its_accounts_client_id(floor):
    floor.do(ALICE, buy(1, 8, client_id="x"))
    assert floor.read(GetOrder(1)) == floor.read(GetOrder("x", ALICE))
    assert floor.read(GetOrder(1)).price == 8
    assert told(floor.read(GetOrder("x", BOB))) == "refused ORDER_NOT_FOUND"
    assert told(floor.read(GetOrder("x"))) == "refused BAD_PARAMETER"
