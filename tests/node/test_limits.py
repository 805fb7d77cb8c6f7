"""Input past a limit is refused, and no client can use up what the others need."""

import os
import re
import resource
import signal
import socket
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
import zmq
from msgspec.structs import replace

from tests.node.rig import (
    ADMIN,
    ALICE,
    BOB,
    CAROL,
    DAVE,
    ETH,
    PAIR,
    SMALL,
    USD,
    Line,
    buy,
    code_of,
    frame_of,
    log_of,
    now_ms,
    sell,
    wait_for,
)
from tidebook.clients import Key
from tidebook.messages import limits
from tidebook.messages.addresses import FACTORY, NODE, ORACLE
from tidebook.messages.codes import Code
from tidebook.messages.factory import AdvanceTime, CreateToken, RaiseNonce, SetSigner
from tidebook.messages.history import GetEvents, GetRecords, GetTrades
from tidebook.messages.markets import ConfigureMarket, Deposit, GetBook, GetBookOrders, GetMarket
from tidebook.messages.nodes import GetStatus
from tidebook.messages.oracle import Quote, SubmitPrices
from tidebook.messages.orders import Batch, CancelAll, CancelOrder, SetDeadManSwitch, SpotOptions
from tidebook.messages.tokens import Approve, Mint, TokenSpec, Transfer, TransferFrom
from tidebook.node import LocalNetwork

pytestmark = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")

HEADROOM_BYTES = 300 << 20
DOCS = Path(__file__).parents[2] / "docs/reference/limits.md"


def cap_memory(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    cap = int(re.search(r"VmData:\s+(\d+) kB", status)[1]) * 1024 + HEADROOM_BYTES
    resource.prlimit(pid, resource.RLIMIT_DATA, (cap, cap))


@contextmanager
def capped_network(nodes):
    with LocalNetwork(SMALL, nodes) as net:
        for node in range(nodes):
            cap_memory(net.pid(node))
        with Line(net) as line:
            line.approve(ALICE, BOB, CAROL)
        yield net
        net.check()
        assert "Traceback" not in log_of(net)
        assert net.audit().faults == []


@pytest.fixture(scope="module")
def net():
    with capped_network(1) as net:
        yield net


@pytest.fixture
def line(net):
    with Line(net) as line:
        yield line


@pytest.fixture(scope="module")
def split():
    """The pair is on node 1, and the tokens are on node 0."""
    with capped_network(2) as net:
        yield net


@contextmanager
def frozen(net, node):
    os.kill(net.pid(node), signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(net.pid(node), signal.SIGCONT)


def test_the_manual_gives_every_limit_with_its_value_and_a_real_code():
    rows = re.findall(
        r"^\| `([A-Z_]+)` \| ([\d,]+|2\^128 - 1) \|.*\|(.*)\|$", DOCS.read_text(), re.M
    )
    documented = {
        name: 2**128 - 1 if "^" in value else int(value.replace(",", "")) for name, value, _ in rows
    }
    assert documented == {name: value for name, value in vars(limits).items() if name.isupper()}
    # Past a limit of a port there is no answer, and so no code.
    answered = DOCS.read_text().partition("\n## Ports\n")[0]
    refuse_nothing = {"STEPS_PER_SLICE", "MAX_IMPACT_LEVELS"}
    for name, _, beyond in rows:
        codes = re.findall(r"`(\w+)`", beyond)
        assert codes or name in refuse_nothing or f"| `{name}` |" not in answered, name
        assert set(codes) <= set(Code.__members__)


# Limits on one message.

# The limit, the target, and a message that carries a given value.
SHAPES = {
    "amount": (limits.MAX_AMOUNT, ETH, lambda n: Transfer(BOB.public, n)),
    "price": (limits.MAX_AMOUNT, PAIR, lambda n: buy(1, n)),
    "decimals": (limits.MAX_DECIMALS, FACTORY, lambda n: CreateToken(TokenSpec("X", n, bytes(32)))),
    "client id": (limits.MAX_TEXT_BYTES, PAIR, lambda n: buy(0, 1, client_id="x" * n)),
    "source": (limits.MAX_TEXT_BYTES, PAIR, lambda n: buy(0, 1, source="x" * n)),
    "list": (limits.MAX_LIST_ENTRIES, PAIR, lambda n: Batch([CancelOrder(0)] * n)),
    "prices": (limits.MAX_LIST_ENTRIES, ORACLE, lambda n: SubmitPrices([Quote("X", 1, 1)] * n)),
    "open orders": (limits.MAX_OPEN_ORDERS, PAIR, lambda n: ConfigureMarket(max_open_orders=n)),
    "market's fills": (limits.MAX_FILLS, PAIR, lambda n: ConfigureMarket(max_fills=n)),
    "order's fills": (
        limits.MAX_ORDER_FILLS,
        PAIR,
        lambda n: buy(0, 1, options=SpotOptions(max_fills=n)),
    ),
    "subaccount": (limits.MAX_SUBACCOUNT, PAIR, lambda n: Deposit("USD", 1, n)),
    "duration": (limits.MAX_DURATION_MS, FACTORY, AdvanceTime),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_value_at_its_limit_is_read_and_one_past_it_is_malformed(line, shape):
    limit, target, make = SHAPES[shape]
    assert code_of(line.do(DAVE, target, make(limit))) not in ("MALFORMED", "INTERNAL_ERROR")
    with pytest.MonkeyPatch.context() as patch:
        # Or the sender's own check would come first.
        patch.setattr("tidebook.messages.orders.check_text", lambda text: None)
        refusal = line.do(DAVE, target, make(limit + 1))
    assert code_of(refusal) == "MALFORMED"
    assert refusal.detail


@pytest.mark.parametrize("query", [GetBook, GetTrades, GetEvents, GetRecords])
def test_a_page_has_at_most_a_thousand_rows(line, query):
    assert code_of(line.ask(PAIR, query(limit=limits.MAX_PAGE_ROWS))) is None
    assert code_of(line.ask(PAIR, query(limit=limits.MAX_PAGE_ROWS + 1))) == "MALFORMED"


def test_a_long_frame_is_refused_and_a_far_longer_one_ends_its_connection(net, line):
    answered, refusal = line.exchange(frame_of(9, "x" * limits.MAX_FRAME_BYTES, GetMarket()))
    assert (answered, refusal.detail) == (9, "A frame has at most 262144 bytes.")
    with Line(net) as sender, sender.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events:
        sender.socket.send(bytes(HEADROOM_BYTES + (50 << 20)), copy=False)
        assert events.poll(60_000)
        sender.socket.disable_monitor()
    assert code_of(line.ask(PAIR, GetMarket())) is None


def test_a_call_in_many_parts_gets_one_refusal(line):
    line.socket.send_multipart([frame_of(9, PAIR, GetMarket())] * 20_000)
    answered, refusal = line.receive()
    assert (answered, code_of(refusal), refusal.detail) == (0, "MALFORMED", "A call is one frame.")
    assert line.exchange(frame_of(10, PAIR, GetMarket()))[0] == 10


# Limits on the state.


def test_an_account_has_so_many_signers_and_allowances(line):
    keys = [number.to_bytes(32) for number in range(limits.MAX_ALLOWANCES + 1)]
    signers = [SetSigner(key, True) for key in keys[: limits.MAX_SIGNER_KEYS + 1]]
    for target, commands in ((FACTORY, signers), (ETH, [Approve(key, 1) for key in keys])):
        codes = list(map(code_of, line.do_all(DAVE, target, commands)))
        assert codes == [None] * (len(commands) - 1) + ["LIMIT_REACHED"]


def test_the_supply_stays_within_128_bits(line):
    assert code_of(line.do(ADMIN, ETH, Mint(BOB.public, limits.MAX_AMOUNT))) == "LIMIT_REACHED"


def test_an_order_stops_at_the_fill_cap(line):
    line.do(BOB, PAIR, Batch([sell(1, 50)] * (limits.DEFAULT_FILLS + 1)))
    order = line.do(ALICE, PAIR, buy(limits.DEFAULT_FILLS + 1, 50))
    assert (order.filled, order.reason) == (limits.DEFAULT_FILLS, Code.FILL_CAP)
    line.do(BOB, PAIR, CancelAll())


@pytest.fixture(scope="module")
def deep_book(net):
    """Carol has as many open orders as the market allows, so some answers are large."""
    with Line(net) as line:
        line.do(CAROL, PAIR, Deposit("USD", 10**6))
        lists = limits.DEFAULT_OPEN_ORDERS // limits.MAX_LIST_ENTRIES
        line.do_all(CAROL, PAIR, [Batch([buy(1, 1)] * limits.MAX_LIST_ENTRIES)] * lists)


def test_an_account_has_so_many_open_orders(line, deep_book):
    assert line.do(CAROL, PAIR, buy(1, 1)).reason is Code.TOO_MANY_ORDERS


# Keys with no funds.


def test_keys_with_no_funds_and_unbound_signers_reach_no_journal(net, line):
    commands = [
        (PAIR, buy(1, 1), "INSUFFICIENT_FUNDS"),
        (PAIR, CancelAll(), "INSUFFICIENT_FUNDS"),
        (PAIR, SetDeadManSwitch(10**6), "INSUFFICIENT_FUNDS"),
        (USD, Approve(BOB.public, 1), "INSUFFICIENT_FUNDS"),
        (USD, TransferFrom(ALICE.public, BOB.public, 1), "INSUFFICIENT_FUNDS"),
        (FACTORY, SetSigner(BOB.public, True), "INSUFFICIENT_FUNDS"),
        (FACTORY, RaiseNonce(1), "INSUFFICIENT_FUNDS"),
        (ORACLE, SubmitPrices([Quote("X", 1, now_ms())]), "NOT_AUTHORIZED"),
    ]
    before = line.positions()
    for _ in range(100):
        key, calls = Key.generate(), []
        for target, command, code in commands:
            calls.append((line.send(target, line.sign(key, target, command)), code))
            posing = line.sign(key, target, command, account=ALICE.public, signer=key.public)
            calls.append((line.send(target, posing), "NOT_AUTHORIZED"))
        assert [code_of(line.reply_to(call)) for call, _ in calls] == [code for _, code in calls]
    # The state and the replay memory change only with a record.
    assert line.positions() == before

    assert code_of(line.do(ALICE, USD, Transfer(key.public, 5))) is None
    assert code_of(line.do(key, USD, Transfer(ALICE.public, 5))) is None


def test_a_crowd_of_keys_with_no_funds_does_not_lock_out_a_funded_one(split):
    with Line(split, 0) as crowd, Line(split, 0) as line:
        requests = [crowd.sign(Key.generate(), USD, Approve(BOB.public, 1)) for _ in range(400)]
        # While the pair is silent, no key can be shown to have no funds.
        with frozen(split, 1):
            for request in requests:
                crowd.send(USD, request)
            assert code_of(crowd.receive()[1]) in ("BUSY", "UNAVAILABLE")
            assert code_of(line.do(Key.dev(7), USD, Transfer(BOB.public, 1))) is None
            assert {code_of(crowd.receive()[1]) for _ in requests[1:]} <= {"BUSY", "UNAVAILABLE"}


# Floods.


def fill_up(line, target, body, count):
    """Send copies of a call, and count the answers that come before the node has read them all."""
    for _ in range(count):
        line.send(target, body)
    last, codes = line.send(NODE, GetStatus()), Counter()
    while (answer := line.receive())[0] != last:
        codes[code_of(answer[1])] += 1
    return codes


def test_a_flood_gets_busy_while_cancels_and_other_connections_get_through(split):
    each = limits.MAX_CALLS_PER_CONNECTION
    flooders = limits.MAX_CALLS_PER_ACTOR // each
    with ExitStack() as stack:
        bob, late, *lines = [stack.enter_context(Line(split, 1)) for _ in range(flooders + 2)]
        resting = [bob.do(BOB, PAIR, sell(1, 900)).id for _ in range(2)]
        bob.do(BOB, PAIR, Deposit("ETH", 1))
        bob.do(ALICE, PAIR, CancelAll())
        # With the tokens silent, this order and its copies stay in flight.
        with frozen(split, 0):
            pending = bob.sign(ALICE, PAIR, buy(1, 100))
            for line in lines:
                assert fill_up(line, PAIR, pending, each + 10) == {"BUSY": 10}
            assert fill_up(late, PAIR, pending, limits.RESERVED_CALLS + 10) == {"BUSY": 10}
            assert code_of(lines[0].ask(PAIR, GetBook())) == "BUSY"
            assert lines[0].do(BOB, PAIR, CancelOrder(resting[0])).status == "canceled"
            assert late.do(BOB, PAIR, Batch([CancelOrder(resting[1])])).results[0].id == resting[1]
            assert bob.do(BOB, PAIR, sell(1, 900)).status == "new"
        answers = {line.receive()[1] for line in lines for _ in range(each)}
        assert [order.id for order in answers] == bob.open_ids(ALICE)


def test_large_calls_count_for_more_and_so_many_requests_wait_for_a_deposit(split):
    with Line(split, 1) as line, Line(split, 1) as other:
        line.do(CAROL, PAIR, CancelAll())
        orders = [line.sign(CAROL, PAIR, buy(1, 1)) for _ in range(limits.MAX_PARKED_REQUESTS - 1)]
        wordy = replace(buy(1, 1, time_in_force="IOC"), source="x" * 64)
        large = line.sign(CAROL, PAIR, Batch([wordy] * 400))
        assert limits.CALL_BYTES < len(large.payload) < 2 * limits.CALL_BYTES
        with frozen(split, 0):
            assert fill_up(other, PAIR, large, limits.MAX_CALLS_PER_CONNECTION // 2 + 5) == {
                "BUSY": 5
            }
            calls = [line.send(PAIR, order) for order in orders]
            refusal = line.do(CAROL, PAIR, buy(1, 1))
            assert (code_of(refusal), "deposit" in refusal.detail) == ("BUSY", True)
            line.do(CAROL, PAIR, CancelAll())
        assert {line.reply_to(call).status for call in calls} == {"canceled"}


def test_a_client_that_never_reads_large_answers_harms_no_one(net, line, deep_book):
    asked = 300
    assert asked * sum(map(len, line.ask(PAIR, GetRecords()).records)) > HEADROOM_BYTES * 1.3
    with Line(net, rcvhwm=1, rcvbuf=4_096) as deaf:
        for _ in range(asked):
            deaf.send(PAIR, GetRecords())
        wait_for(lambda: line.actors()[PAIR].calls)
        assert line.do(BOB, PAIR, sell(1, 1)).status == "filled"
        wait_for(lambda: not line.actors()[PAIR].calls)
        assert line.ask(PAIR, GetRecords()).records
    assert line.do(BOB, PAIR, sell(1, 1)).status == "filled"


def test_a_client_that_reads_late_is_told_which_answers_were_withheld(net, line, deep_book):
    with Line(net, rcvhwm=1) as slow:
        calls = [slow.send(PAIR, GetRecords()) for _ in range(40)]
        # Once this has acted, the node has taken the queries before it.
        head = line.ask(PAIR, GetEvents()).head
        slow.send(PAIR, slow.sign(BOB, PAIR, SetDeadManSwitch(0)))
        wait_for(lambda: line.ask(PAIR, GetEvents()).head > head)
        wait_for(lambda: not line.actors()[PAIR].calls)
        assert {code_of(slow.reply_to(call)) for call in calls} == {None, "OUTCOME_UNKNOWN"}
        assert slow.ask(PAIR, GetRecords()).records


def test_costly_queries_do_not_go_ahead_of_another_connections_calls(net, line, deep_book):
    asked = 2_000
    with Line(net) as reader:
        fill_up(reader, PAIR, GetBookOrders("buy", 1_000), asked)
        assert line.do(BOB, PAIR, sell(1, 1)).status == "filled"
        assert line.ask(PAIR, GetBook()).bids
        assert line.actors()[PAIR].calls > asked // 4
    wait_for(lambda: not line.actors()[PAIR].calls)


def test_a_node_goes_on_trading_when_connections_take_all_its_descriptors():
    with LocalNetwork(SMALL) as net, Line(net) as line, ExitStack() as idle:
        cap_memory(net.pid())
        line.approve(ALICE)
        resource.prlimit(net.pid(), resource.RLIMIT_NOFILE, (200, 200))
        port = int(net.endpoints[0].rpartition(":")[2])
        for _ in range(220):
            idle.enter_context(socket.create_connection(("127.0.0.1", port)))
        wait_for(lambda: len(list(Path(f"/proc/{net.pid()}/fd").iterdir())) == 200)
        assert code_of(line.ask(USD, GetRecords())) == "UNAVAILABLE"
        assert code_of(line.do(ALICE, USD, Transfer(BOB.public, 1))) is None
        assert len(line.do(ALICE, PAIR, Batch([buy(1, 1)] * 100)).results) == 100
        idle.close()
        wait_for(lambda: code_of(line.ask(USD, GetRecords())) is None)
        assert "stopped" not in log_of(net)
