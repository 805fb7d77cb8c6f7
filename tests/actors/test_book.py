from random import Random

import pytest

from tidebook.actors.book.order import Balance, Order
from tidebook.actors.book.side import SPARE_LEVELS, Book, resize
from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.undo import UndoLog
from tidebook.messages.orders import PlaceOrder


def order(order_id, price, amount=1):
    return Order(order_id, PlaceOrder("buy", "limit", amount, price), Balance(b"", 0), 0, 0)


def ids(orders):
    return [order.id for order in orders]


@pytest.mark.parametrize(("buys", "queue"), [(True, [2, 0, 3, 1]), (False, [1, 0, 3, 2])])
def test_best_price_first_and_then_oldest(buys, queue):
    side = Book(UndoLog()).side(buys)
    for order_id, price in enumerate([10, 9, 11, 10]):
        side.add(order(order_id, price))
    assert ids(side.orders()) == queue
    assert ids(side.orders_from_worst()) == queue[::-1]


def test_a_level_that_has_emptied_does_not_cross():
    book, bid = Book(UndoLog()), order(1, 10)
    book.bids.add(bid)
    book.asks.add(order(2, 10))
    assert book.is_crossed()
    book.bids.remove(bid)
    assert not book.bids.reaches(10)
    assert not book.is_crossed()
    with pytest.raises(BrokenInvariant):
        book.bids.remove(bid)


def test_empty_levels_do_not_pile_up_and_a_roll_back_survives_their_removal():
    undo = UndoLog()
    side, orders = Book(undo).asks, [order(n, 1 + n // 2) for n in range(4_000)]
    for resting in orders:
        side.add(resting)
    mark = undo.mark()
    for resting in orders[1:]:
        side.remove(resting)
    assert len(side._levels) == 1 + SPARE_LEVELS
    undo.roll_back(mark)
    assert list(side.orders()) == orders


@pytest.mark.parametrize("buys", [True, False])
def test_a_side_behaves_as_a_sorted_list_through_changes_and_roll_backs(buys):
    random, undo = Random(1), UndoLog()
    side, plain = Book(undo).side(buys), {}
    for transaction in range(300):
        mark, before = undo.mark(), dict(plain)
        for step in range(5):
            chosen = random.choice([*plain, *[None] * 8])
            if chosen is None:
                new = order(5 * transaction + step, random.randint(1, 12), 9)
                side.add(new)
                plain[new] = 9
            elif random.random() < 0.3:
                plain[chosen] = random.randint(1, 9)
                resize(chosen, plain[chosen], undo)
            else:
                side.remove(chosen)
                del plain[chosen]
            side.best()
        if random.random() < 0.4:
            undo.roll_back(mark)
            plain = before
        undo.finish()

        queue = sorted(plain, key=lambda o: -o.price if buys else o.price)
        assert [(o, o.remaining) for o in side.orders()] == [(o, plain[o]) for o in queue]
        assert [side.best(), *map(side.after, queue)] == [*queue, None]
        assert {abs(level.key): level.total for level in side.levels()} == {
            o.price: sum(plain[other] for other in plain if other.price == o.price) for o in plain
        }


@pytest.mark.parametrize("buys", [True, False])
def test_the_linked_levels_stay_sorted_while_spare_ones_come_and_go(buys):
    random, side, resting = Random(3), Book(UndoLog()).side(buys), []
    for order_id in range(20_000):
        if resting and random.random() < 0.49:
            side.remove(resting.pop(random.randrange(len(resting))))
        else:
            resting.append(order(order_id, random.randrange(1, 6 * SPARE_LEVELS)))
            side.add(resting[-1])
        if order_id % 50 == 0:
            walked, next_order = [], side.best()
            while next_order is not None:
                walked.append(next_order)
                next_order = side.after(next_order)
            assert walked == sorted(resting, key=lambda o: (-o.price if buys else o.price, o.id))
    assert len(side._levels) <= len(resting) + SPARE_LEVELS
