"""What an operator can write into journals, with chains, events and answers that all fit."""

from contextlib import closing

from tests.harness import ALICE, BOB, CAROL, KEYS
from tests.node.runners import MARKET, Bench
from tidebook.messages.envelope import REQUEST, Request, request_hash, seal
from tidebook.messages.markets import Deposit, Withdraw
from tidebook.node.hosting.runner import Submission
from tidebook.node.hosting.state_machine import Opened
from tidebook.node.journal.genesis_file import GenesisFile, node_folder, write_genesis_file

OPERATOR = CAROL


def sign(bench, account, target, command, *, key=None, router=None, router_key=None):
    """By default with the right keys."""
    request = Request(account, bench.clock_ms, 0, b"", command, None, router)
    keys = KEYS[key or account], KEYS.get(router_key or router)
    return seal(bench.genesis.network_id, target, request, *keys)


def past_the_gateway(bench, target, signed):
    """The runner's answer to a request whose signatures nobody has checked."""
    request_id = request_hash(bench.genesis.network_id, target, signed.payload)
    opened = Opened(request_id, REQUEST.decode(signed.payload))
    return bench.submit(target, Submission(0, opened, signed))


def past_the_runner(bench, target, *inputs):
    """Commit inputs that the runner would not take. Returns the record's position."""
    runner = bench.runner(target)
    applied = runner.machine.apply(bench.clock_ms, [(stored, None) for stored in inputs])
    runner.journal.append(applied.commit.position, applied.record)
    bench.mail += applied.letters
    bench.deliver()
    return applied.commit.position


def folder_with_a_forged_withdrawal(folder):
    """A stopped network, in which Alice's key has withdrawn Bob's funds."""
    with closing(Bench(node_folder(folder, 0))) as bench:
        write_genesis_file(folder, GenesisFile(bench.genesis, replicated=False))
        bench.send(BOB, MARKET, Deposit("USD", 100))
        past_the_gateway(bench, MARKET, sign(bench, BOB, MARKET, Withdraw("USD"), key=ALICE))
        assert bench.free(BOB) == 0
    return folder
