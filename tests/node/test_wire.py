"""No frame and no signed command stops a node, or its replay."""

import os
from collections import Counter
from random import Random

import pytest
from msgspec.structs import asdict

from tests.messages.samples import members, mutate
from tests.node.fuzzer import ACTORS, INDEX, PAIR, PERPETUAL, RICH, RULES, TOKENS, TRADERS, Fuzzer
from tests.node.rig import ADMIN, ALICE, Line, code_of, frame_of, log_of
from tidebook.messages import addresses, limits
from tidebook.messages.auctions import MatchAuction, SetAuctionMode
from tidebook.messages.catalog import Command, Query
from tidebook.messages.envelope import Signed, request_hash
from tidebook.messages.factory import CreateMarket, GetAccount, RemovePair, SetGlobalPause, SetRole
from tidebook.messages.history import GetEvents, GetTicker, GetTrades
from tidebook.messages.markets import ConfigureMarket, Deposit
from tidebook.messages.oracle import SetIndex
from tidebook.messages.orders import OrderChanged, PlaceOrder
from tidebook.messages.perpetuals import ConfigurePerpetual
from tidebook.messages.tokens import Approve, Mint
from tidebook.node import LocalNetwork

FAULTS = {"INTERNAL_ERROR", "OUTCOME_UNKNOWN", "UNAVAILABLE"}
HALTING = (SetGlobalPause, RemovePair, SetAuctionMode, ConfigureMarket)
SEEDS = range(int(os.environ.get("TIDEBOOK_FUZZ_SEEDS", "1")))
ROUNDS = 16
LAST_NONCE = 2**63 - 1


@pytest.fixture
def net():
    with LocalNetwork(RICH) as net:
        yield net


def reopen(line):
    """Undo whatever the last round did that would make the next one dull."""
    steps = [
        (ADMIN, addresses.FACTORY, SetGlobalPause(False)),
        (ADMIN, addresses.FACTORY, CreateMarket(RICH.markets[0])),
        (ADMIN, addresses.ORACLE, SetIndex("ETH/USDT:USDT", INDEX)),
        (ADMIN, PERPETUAL, ConfigurePerpetual(max_open_interest=limits.MAX_AMOUNT)),
        *((ADMIN, market, ConfigureMarket(**asdict(RULES))) for market in (PAIR, PERPETUAL)),
        (ADMIN, PAIR, SetAuctionMode("MATCHING")),
        (ADMIN, PAIR, MatchAuction(limits.MAX_FILLS)),
        (ADMIN, PAIR, SetAuctionMode("OFF")),
    ]
    for key in (*TRADERS, ADMIN):
        steps += [
            (key, token, Approve(addresses.spender(market), limits.MAX_AMOUNT))
            for token in TOKENS
            for market in (PAIR, PERPETUAL)
        ]
        steps += [(ADMIN, token, Mint(key.public, 2**100)) for token in TOKENS]
        steps += [(key, PERPETUAL, Deposit("USDT", 2**90))]
    for key in (*TRADERS, ADMIN):
        if "admin" in line.ask(addresses.FACTORY, GetAccount(key.public)).roles:
            line.do(key, addresses.FACTORY, SetRole(ADMIN.public, "admin", True))
    calls = [line.send(to, line.sign(key, to, command)) for key, to, command in steps]
    assert not FAULTS & {code_of(line.reply_to(call)) for call in calls}


def assert_that_replay_agrees(net):
    def view(line):
        """Up to the heads, since timers may add to it at any moment."""
        events = [line.ask(actor, GetEvents(heads[actor] - 1, 1)).batches for actor in ACTORS]
        return events, line.ask(PAIR, GetTrades(limit=1_000)).trades

    with Line(net) as line:
        heads = {actor: line.ask(actor, GetEvents()).head for actor in ACTORS}
        before = view(line)
    net.kill()
    net.restart()
    with Line(net) as line:
        assert view(line) == before
    assert net.audit().faults == []
    assert "Traceback" not in log_of(net)


@pytest.mark.parametrize("seed", SEEDS)
def test_signed_commands_and_queries_of_every_type_with_extreme_values(net, seed):
    rng, seen = Random(seed), Counter()
    kinds = members(Command) * 3 + members(Query) * 2 + [PlaceOrder] * 80
    with Line(net) as line:
        fuzzer = Fuzzer(rng, line.network_id)
        for _ in range(ROUNDS):
            reopen(line)
            sent = []
            # What halts a market comes late in a round, so that most of the round is not refused.
            for kind in sorted(kinds, key=lambda kind: rng.uniform(0.8 * (kind in HALTING), 1)):
                target, message = fuzzer.message(kind)
                body = message
                if isinstance(message, Command):
                    key = rng.choice([*TRADERS, ADMIN, ADMIN][: 4 if kind is PlaceOrder else 5])
                    body = line.sign(key, target, message, nonce=LAST_NONCE)
                sent.append((line.send(target, body), target, message))
            for call, target, message in sent:
                reply = line.reply_to(call)
                assert code_of(reply) not in FAULTS, (target, message, reply)
                seen[code_of(reply)] += 1
                if isinstance(reply, OrderChanged):
                    fuzzer.newest_order = reply.id
        assert seen[None] > seen.total() // 4
        assert all(line.ask(market, GetTicker()).last for market in (PAIR, PERPETUAL))
    assert_that_replay_agrees(net)


def test_mutated_frames_and_mutated_payloads_that_are_signed_afterwards(net):
    rng, seen = Random(3), Counter()
    with Line(net) as line:
        fuzzer = Fuzzer(rng, line.network_id)
        reopen(line)
        for _ in range(40):
            for _ in range(100):
                target, query = fuzzer.message(rng.choice(members(Query)))
                line.socket.send(mutate(rng, frame_of(1, target, query)))
                target, command = fuzzer.message(rng.choice(members(Command)))
                signed = line.sign(ALICE, target, command)
                line.socket.send(mutate(rng, frame_of(1, target, signed)))
                payload = mutate(rng, signed.payload)
                signature = ALICE.sign(request_hash(line.network_id, target, payload))
                line.send(target, Signed(payload, signature))
            seen.update(code_of(line.receive()[1]) for _ in range(300))
    assert not FAULTS & set(seen)
    assert {None, "MALFORMED", "BAD_SIGNATURE", "UNKNOWN_SYMBOL", "UNSUPPORTED"} <= set(seen)
    assert_that_replay_agrees(net)
