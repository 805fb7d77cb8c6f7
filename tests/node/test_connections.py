"""An answer reaches the connection that asked, and no name that a client gives it does harm."""

import subprocess
import sys
from contextlib import ExitStack

from tests.node.rig import ALICE, ETH, PAIR, SMALL, USD, Line, buy, frame_of, sell, wait_for
from tests.node.traffic import hosts
from tidebook.messages.markets import BookPage, GetBook, GetOpenOrders, OrderPage
from tidebook.node import LocalNetwork

FIRST_ROUTING_ID = """
import zmq
with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
    router.bind("inproc://first")
    with context.socket(zmq.DEALER) as dealer:
        dealer.connect("inproc://first")
        dealer.send(b"")
        print(int.from_bytes(router.recv()))
"""


def statuses(line):
    page = line.ask(PAIR, GetOpenOrders(ALICE.public))
    return [order.status for order in page.orders] if isinstance(page, OrderPage) else None


def test_an_answer_from_before_a_restart_does_not_reach_the_next_connection_of_that_name():
    with LocalNetwork(SMALL, nodes=3) as net:
        with Line(net) as line:
            line.approve(ALICE)
            home = hosts(net.client())
            token, order = (USD, buy(1, 5)) if home[USD] != home[PAIR] else (ETH, sell(1, 5))
            [relay] = {0, 1, 2} - {home[PAIR], home[token]}
            assert line.do(ALICE, PAIR, order).status == "new"

        # A node numbers its connections alike in each run, after the few that see it start.
        net.restart(relay)
        net.kill(home[token])
        for _ in range(10):
            Line(net, relay).socket.close()
        with Line(net, relay) as first:
            pending = first.send(PAIR, first.sign(ALICE, PAIR, order))
            wait_for(lambda: statuses(first) == ["new", "pending"])
            net.kill(relay)
        net.restart(relay)

        with ExitStack() as cleanup:
            lines = [cleanup.enter_context(Line(net, relay)) for _ in range(40)]
            wait_for(lambda: statuses(lines[0]) == ["new", "pending"])
            net.restart(home[token])
            wait_for(lambda: statuses(lines[0]) == ["new", "new"])
            # The order's answer has left the pair by now, and would be taken for this call's.
            for second in lines:
                second.socket.send(frame_of(pending, PAIR, GetBook(1)))
                assert isinstance(second.reply_to(pending), BookPage)


def test_names_that_zeromq_would_give_out_next_do_not_stop_a_node():
    first = int(subprocess.check_output([sys.executable, "-c", FIRST_ROUTING_ID]))
    with LocalNetwork(SMALL) as net, ExitStack() as lines:
        for ahead in range(40, 44):
            lines.enter_context(Line(net, routing_id=(first + ahead).to_bytes(5)))
        for _ in range(50):
            with Line(net) as line:
                assert isinstance(line.ask(PAIR, GetBook(1)), BookPage)


def test_connections_that_give_the_same_names_each_get_their_own_answers():
    with (
        LocalNetwork(SMALL) as net,
        Line(net, routing_id=b"same") as first,
        Line(net, routing_id=b"same") as second,
    ):
        book, orders = first.send(PAIR, GetBook(1)), second.send(PAIR, GetOpenOrders(ALICE.public))
        assert isinstance(first.reply_to(book), BookPage)
        assert isinstance(second.reply_to(orders), OrderPage)
