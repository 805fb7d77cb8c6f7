"""A node dies at each commit of a transfer, and comes back with nothing lost or doubled."""

import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from tests.node.rig import (
    ALICE,
    BOB,
    PAIR,
    SMALL,
    USD,
    WEALTH,
    Line,
    buy,
    code_of,
    sell,
    wait_for,
)
from tidebook.clients import TidebookError
from tidebook.messages.history import GetTrades
from tidebook.messages.markets import Deposit, Deposited, GetBook, GetOrder, Withdraw, Withdrawn
from tidebook.messages.orders import CancelOrder
from tidebook.node import LocalNetwork
from tidebook.node.journal.sqlite import SqliteArchive

SCRIPT = Path(__file__).with_name("doomed_node.py")

# Each transfer is three commits: the actor, and which of its next commits it is.
STEPS = {"asked": (PAIR, 1), "moved": (USD, 1), "confirmed": (PAIR, 2)}


@pytest.fixture(scope="module")
def doomed(request, tmp_path_factory):
    """On two nodes, the pair and the token are apart, and one of them outlives the other."""
    fuse = tmp_path_factory.mktemp("doom") / "fuse"

    class Popen(subprocess.Popen):
        def __init__(self, command, **options):
            super().__init__([*command[: command.index("-m")], SCRIPT, fuse], **options)

    net = LocalNetwork(SMALL, request.param)

    def start(how):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(subprocess, "Popen", Popen)
            how()

    start(net.start)
    try:
        with Line(net) as line:
            line.approve(ALICE, BOB)
            line.do(ALICE, PAIR, Deposit("USD", 10_000))
        yield net, fuse, lambda node: start(lambda: net.restart(node))
    finally:
        net.stop()


def head_of(net, address):
    with closing(SqliteArchive(*net.data.glob("node-*")).reader(address)) as journal:
        return journal.head()


def last_words(net):
    try:
        net.check()
    except TidebookError as error:
        return error.message
    return None


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    ("doomed", "transfer"),
    [(1, "deposit"), (1, "withdrawal"), (2, "order"), (2, "withdrawal")],
    indirect=["doomed"],
    scope="module",
)
def test_a_kill_at_any_commit_of_a_transfer_loses_and_doubles_nothing(doomed, transfer, step, when):
    net, fuse, restart = doomed
    address, commit = STEPS[step]
    victim = len(net.endpoints) - 1 if address == PAIR else 0
    with Line(net) as line:
        acknowledged = line.do(BOB, PAIR, sell(1, 1_000_000))
        resting, own = line.open_ids(BOB), line.open_ids(ALICE)
        wallet, free, locked = line.dollars(ALICE)
        command, expected = {
            "deposit": (Deposit("USD", 1_000), (wallet - 1_000, free + 1_000, locked)),
            "order": (buy(free + 50, 1), (wallet - 50, 0, locked + free + 50)),
            "withdrawal": (Withdraw("USD", 30), (wallet + 30, free - 30, locked)),
        }[transfer]
        position = head_of(net, address) + commit
        fuse.write_text(f"{address} {position} {when}")
        signed = line.sign(ALICE, PAIR, command)
        line.send(PAIR, signed)
        assert "status -9" in wait_for(lambda: last_words(net))

    assert fuse.with_suffix(".blown").read_text() == f"{address} {position} {when}"
    assert head_of(net, address) == position - (when == "before")
    assert net.audit().faults == []

    restart(victim)
    with Line(net) as line:
        if (step, when) == ("asked", "before"):
            assert line.dollars(ALICE) == (wallet, free, locked)
        else:
            wait_for(lambda: line.dollars(ALICE) == expected)
        reply = line.ask(PAIR, signed)
        assert line.ask(PAIR, signed) == reply
        assert line.dollars(ALICE) == expected
        assert acknowledged.id in resting
        assert line.open_ids(BOB) == resting
        if transfer == "order":
            assert (reply.status, line.open_ids(ALICE)) == ("new", [*own, reply.id])
            line.do(ALICE, PAIR, CancelOrder(reply.id))
        else:
            kind = Deposited if transfer == "deposit" else Withdrawn
            assert reply == kind(ALICE.public, "USD", command.amount, 0)
    report = net.audit()
    assert (report.faults, report.supply["USD"]) == ([], str(10 * WEALTH))


def test_copies_of_a_pending_order_act_once_and_get_one_answer():
    with LocalNetwork(SMALL, 2) as net:
        with Line(net, 1) as line:
            line.approve(ALICE)
            line.do(ALICE, PAIR, Deposit("USD", 1))
            net.kill(0)
            signed = line.sign(ALICE, PAIR, buy(5, 100, client_id="once"))
            line.send(PAIR, signed)
            line.send(PAIR, signed)
            assert line.ask(PAIR, GetOrder("once", ALICE.public)).status == "pending"
        net.kill(1)
        net.restart(1)
        with Line(net, 1) as line, Line(net, 1) as other:
            calls = [(each, each.send(PAIR, signed)) for each in (line, line, other)]
            assert line.ask(PAIR, GetOrder("once", ALICE.public)).status == "pending"
            net.restart(0)
            first, *rest = [each.reply_to(call) for each, call in calls]
            assert (first.status, rest) == ("new", [first, first])
            assert line.open_ids(ALICE) == [first.id]
            assert line.dollars(ALICE) == (WEALTH - 500, 0, 500)
        assert net.audit().faults == []


def test_three_starts_in_one_folder_keep_the_trades_and_the_first_answers(tmp_path):
    answered = []
    for start in (1, 2, 3):
        with LocalNetwork(SMALL, data=tmp_path) as net, Line(net) as line:
            line.approve(ALICE, BOB)
            for key, command in [
                (BOB, sell(2, 100)),
                (ALICE, buy(1, 100)),
                (ALICE, Withdraw("ETH", 99)),
            ]:
                signed = line.sign(key, PAIR, command)
                answered.append((signed, line.ask(PAIR, signed)))
            assert code_of(answered[-1][1]) == "INSUFFICIENT_FUNDS"
            for signed, reply in answered:
                assert line.ask(PAIR, signed) == reply
            assert line.ask(PAIR, GetBook()).asks == [(100, start)]
            assert len(line.ask(PAIR, GetTrades()).trades) == start
            assert line.dollars(ALICE) == (WEALTH - 100 * start, 0, 0)
            assert net.audit().faults == []
