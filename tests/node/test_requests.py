"""A request that is malformed, forged, out of date or misdirected is refused, with no trace."""

import msgpack
import pytest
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
    now_ms,
)
from tidebook.messages import addresses
from tidebook.messages.codec import encode
from tidebook.messages.envelope import REQUEST, Signed, request_hash, seal
from tidebook.messages.factory import SetRouter
from tidebook.messages.letters import Letter, Pay
from tidebook.messages.markets import GetBook
from tidebook.messages.outcomes import Done
from tidebook.messages.tokens import Transfer
from tidebook.node import LocalNetwork

ORDER = buy(1, 100)
ROUTER, OTHER_ROUTER = CAROL, DAVE


@pytest.fixture(scope="module")
def line():
    with LocalNetwork(SMALL) as net, Line(net) as line:
        line.approve(ALICE)
        for router in (ROUTER, OTHER_ROUTER):
            assert line.do(ADMIN, addresses.FACTORY, SetRouter(router.public, BOB.public)) == Done()
        yield line


def signed_bytes(line, payload):
    return Signed(payload, ALICE.sign(request_hash(line.network_id, PAIR, payload)))


def plain(line, **fields):
    return line.sign(ALICE, PAIR, ORDER, **fields)


def routed(line):
    return plain(line, router=ROUTER)


def altered(signed, **fields):
    return replace(signed, payload=encode(replace(REQUEST.decode(signed.payload), **fields)))


def countersigned(line, signed, key):
    digest = request_hash(line.network_id, PAIR, signed.payload)
    return replace(signed, router_signature=key.sign(digest))


def swapped(signed):
    return Signed(signed.payload, signed.router_signature, signed.signature)


REFUSED = {
    "MALFORMED": {
        "no payload": lambda line: signed_bytes(line, b""),
        "cut short": lambda line: signed_bytes(line, plain(line).payload[:-3]),
        "bytes at the end": lambda line: signed_bytes(line, plain(line).payload + b"\0"),
        "negative amount": lambda line: line.sign(ALICE, PAIR, buy(-1, 100)),
        "true as an amount": lambda line: line.sign(ALICE, PAIR, buy(True, 100)),
        "float as a price": lambda line: line.sign(ALICE, PAIR, buy(1, 100.0)),
        "query as a command": lambda line: line.sign(ALICE, PAIR, GetBook()),
        "actor's message": lambda line: line.sign(ALICE, PAIR, Pay(ALICE.public, 1)),
        "actor's letter": lambda line: Letter(USD, PAIR, 1, Pay(ALICE.public, 1)),
        "unsigned command": lambda line: ORDER,
        "short signature": lambda line: replace(plain(line), signature=bytes(63)),
    },
    "BAD_SIGNATURE": {
        "blank signature": lambda line: replace(plain(line), signature=bytes(64)),
        "blank key too": lambda line: replace(plain(line, account=bytes(32)), signature=bytes(64)),
        "another's key": lambda line: line.sign(BOB, PAIR, ORDER, account=ALICE.public),
        "changed order": lambda line: altered(plain(line), command=buy(2, 100)),
        "changed salt": lambda line: altered(plain(line), salt=b""),
        "other network": lambda line: seal(
            bytes(32), PAIR, REQUEST.decode(plain(line).payload), ALICE
        ),
        "other market": lambda line: line.sign(ALICE, addresses.market("BTC/USD"), ORDER),
        "router stripped": lambda line: replace(routed(line), router_signature=None),
        "router and its key stripped": lambda line: altered(
            replace(routed(line), router_signature=None), router=None
        ),
        "router moved": lambda line: replace(
            routed(line), router_signature=routed(line).router_signature
        ),
        "router added": lambda line: countersigned(line, plain(line), ROUTER),
        "router and its key added": lambda line: countersigned(
            line, altered(plain(line), router=ROUTER.public), ROUTER
        ),
        "other router": lambda line: countersigned(line, routed(line), OTHER_ROUTER),
        "signatures swapped": lambda line: swapped(routed(line)),
    },
    "STALE_REQUEST": {
        "stale": lambda line: plain(line, created_at_ms=now_ms() - 60_001),
        "from 1970": lambda line: plain(line, created_at_ms=0),
        "future": lambda line: plain(line, created_at_ms=now_ms() + 120_000),
        "last of all times": lambda line: plain(line, created_at_ms=2**62),
    },
    "NOT_AUTHORIZED": {
        "unbound signer": lambda line: line.sign(
            BOB, PAIR, ORDER, account=ALICE.public, signer=BOB.public
        ),
    },
}


@pytest.mark.parametrize(("code", "case"), [(c, case) for c in REFUSED for case in REFUSED[c]])
def test_a_bad_request_is_refused_and_reaches_no_journal(line, code, case):
    before = line.positions(), line.dollars(ALICE), line.open_ids(ALICE)
    assert code_of(line.ask(PAIR, REFUSED[code][case](line))) == code
    assert (line.positions(), line.dollars(ALICE), line.open_ids(ALICE)) == before


def test_a_spoilt_copy_does_not_use_up_the_real_request(line):
    for signed in (plain(line), routed(line)):
        assert code_of(line.ask(PAIR, replace(signed, router_signature=bytes(64))))
        assert line.ask(PAIR, signed).status == "new"


def test_a_transfer_of_one_token_is_worthless_at_another(line):
    signed = line.sign(ALICE, ETH, Transfer(BOB.public, 5))
    assert code_of(line.ask(USD, signed)) == "BAD_SIGNATURE"
    assert line.ask(ETH, signed) == Done()


def test_copies_in_one_burst_act_once(line):
    before = line.open_ids(ALICE)
    first, *copies = line.ask_all(PAIR, [plain(line)] * 50)
    assert copies == [first] * 49
    assert line.open_ids(ALICE) == [*before, first.id]


@pytest.mark.parametrize(
    ("frame", "call_id", "code"),
    [
        (b"", 0, "MALFORMED"),
        (b"GET / HTTP/1.1\r\n\r\n", 0, "MALFORMED"),
        (msgpack.packb([1, 7]), 7, "MALFORMED"),
        (msgpack.packb([1, 7, PAIR, ["GetNothing"]]), 7, "MALFORMED"),
        (msgpack.packb([1, 7, PAIR, ["GetMarket", "more"]]), 7, "MALFORMED"),
        (msgpack.packb([2, 7, {"a": "new layout"}]), 7, "UNSUPPORTED"),
        (frame_of(7, "market:NO/SUCH", GetBook()), 7, "UNKNOWN_SYMBOL"),
        (frame_of(7, "../../genesis.bin", GetBook()), 7, "UNKNOWN_SYMBOL"),
        (frame_of(7, addresses.NODE, GetBook()), 7, "UNSUPPORTED"),
        (frame_of(7, USD, GetBook()), 7, "UNSUPPORTED"),
    ],
)
def test_a_bad_call_is_answered_under_its_id_with_a_reason(line, frame, call_id, code):
    answered, reply = line.exchange(frame)
    assert (answered, code_of(reply)) == (call_id, code)
    assert reply.detail
