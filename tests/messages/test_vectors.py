"""The committed wire vectors. If one of these fails, the protocol has changed."""

import json
import re
from pathlib import Path

import msgpack
import msgspec
import pytest

from tests.envelopes import unseal
from tidebook.clients import Key
from tidebook.messages import addresses, codec, envelope, frames
from tidebook.messages.catalog import EVENTS, REPLY
from tidebook.messages.codec import Decoder
from tidebook.messages.codes import Code
from tidebook.messages.history import EventBatch
from tidebook.messages.markets import BookPage, Deposited, GetBook
from tidebook.messages.orders import PlaceOrder, SpotOptions
from tidebook.messages.outcomes import Refusal
from tidebook.messages.signatures import verify
from tidebook.messages.signed_orders import OrderTerms, SignedOrder

TESTS = Path(__file__).resolve().parents[1]
NETWORK_ID, TIME_MS, SALT = bytes(range(32)), 1_800_000_000_000, bytes(range(1, 9))
PAIR, PERPETUAL = "market:ETH/USDT", "market:ETH/USDT:USDT"
TRADER, SIGNER, ROUTER = map(Key.dev, range(3))

INTEGERS = [0, 2**64 - 1, 2**64, 2**128 - 1, -(2**63), -(2**63) - 1]
BID = PlaceOrder("buy", "limit", 15 * 10**17, 2000 * 10**8)
ROUTED = PlaceOrder("sell", "market", 20 * 10**18, options=SpotOptions(book="router"))
REQUESTS = {
    "order": (envelope.Request(TRADER.public, TIME_MS, 0, SALT, BID), TRADER, None),
    "routed order from a signer key": (
        envelope.Request(TRADER.public, TIME_MS, 7, SALT, ROUTED, SIGNER.public, ROUTER.public),
        SIGNER,
        ROUTER,
    ),
}
TERMS = OrderTerms(TRADER.public, "buy", 10, 20_000_000, 40_000_000, TIME_MS, SALT)
QUERY = frames.Call(1, 2, PAIR, GetBook(5))
REPLIES = {
    "book": BookPage([(2000 * 10**8, 20 * 10**18)], [], 4),
    "refusal": Refusal(Code.INSUFFICIENT_FUNDS),
}
EVENT = Deposited(TRADER.public, "USDT", 3_000_000_000, 0)

# How many fields each record had when the vectors were written.
RELEASED_FIELDS = {
    **{"Call": 4, "Answer": 2, "Signed": 3, "Request": 7, "PlaceOrder": 11, "SpotOptions": 9},
    **{"OrderTerms": 14, "GetBook": 4, "BookPage": 3, "Refusal": 2, "Deposited": 4},
    "EventBatch": 3,
}


def as_released(value):
    """Without the fields that its records have gained since, which a sender may leave out."""
    if not isinstance(value, msgspec.Struct):
        return list(map(as_released, value)) if isinstance(value, list) else value
    fields = list(msgspec.structs.astuple(value))
    kept = as_released(fields[: RELEASED_FIELDS[type(value).__name__]])
    if kept == fields:
        # It has not grown, so the vectors test how the codec lays out the record itself.
        return value
    tag = value.__struct_config__.tag
    return [tag, *kept] if tag else kept


def encode(value):
    return codec.encode(as_released(value))


def notation(data):
    """Encoded bytes as the protocol page writes them, read with no help from the codec."""

    def show(value):
        if isinstance(value, list):
            return f"[{', '.join(map(show, value))}]"
        if isinstance(value, bytes):
            return f"h'{value.hex()}'"
        return "nil" if value is None else json.dumps(value)

    signs = {1: 1, 2: -1}
    return show(msgpack.unpackb(data, ext_hook=lambda kind, n: signs[kind] * int.from_bytes(n)))


def signed_request(request, key, router):
    signed = envelope.seal(NETWORK_ID, PAIR, as_released(request), key, router)
    return {
        "target": PAIR,
        "request": notation(signed.payload),
        "payload": signed.payload,
        "hash": envelope.request_hash(NETWORK_ID, PAIR, signed.payload),
        "signature": signed.signature,
        **({"router_signature": signed.router_signature} if router else {}),
        "frame": encode(frames.Call(1, 1, PAIR, signed)),
    }


def vectors():
    """By file, then by name. Bytes are in hex."""
    terms = encode(TERMS)
    digest = envelope.order_hash(NETWORK_ID, PERPETUAL, terms)
    keys = {"trader": TRADER, "signer": SIGNER, "router": ROUTER}
    found = {
        "keys": {
            "network": {"id": NETWORK_ID},
            **{name: {"seed": key.seed, "public": key.public} for name, key in keys.items()},
            "market": {"address": PAIR, "spender": addresses.spender(PAIR)},
        },
        "signing": {
            **{name: signed_request(*request) for name, request in REQUESTS.items()},
            "signed order": {
                "target": PERPETUAL,
                "order": notation(terms),
                "terms": terms,
                "hash": digest,
                "signature": TRADER.sign(digest),
            },
        },
        "frames": {
            "integers": {str(n): encode(n) for n in INTEGERS},
            "query": {"call": notation(encode(QUERY)), "frame": encode(QUERY)},
            **{
                name: {"reply": notation(encode(r)), "frame": encode(frames.Answer(2, encode(r)))}
                for name, r in REPLIES.items()
            },
            "publication": {
                "events": notation(encode([EVENT])),
                "topic": frames.topic(PAIR),
                "frame": encode(EventBatch(3, TIME_MS, encode([EVENT]))),
            },
        },
    }
    return json.loads(json.dumps(found, default=bytes.hex))


def stored(name):
    return json.loads((TESTS / "vectors" / f"{name}.json").read_text())


def raw(file, name, field="frame"):
    return bytes.fromhex(stored(file)[name][field])


def test_the_code_writes_the_vectors():
    assert {path.stem: stored(path.stem) for path in TESTS.glob("vectors/*.json")} == vectors()


@pytest.mark.parametrize("name", REQUESTS)
def test_the_code_accepts_a_signed_request_only_at_its_target_and_network(name):
    call = frames.CALL.decode(raw("signing", name))
    opened = raw("signing", name, "hash"), REQUESTS[name][0]
    assert unseal(NETWORK_ID, call.target, call.body) == opened
    assert unseal(bytes(32), call.target, call.body).code == Code.BAD_SIGNATURE
    assert unseal(NETWORK_ID, PERPETUAL, call.body).code == Code.BAD_SIGNATURE


def test_the_code_reads_the_other_vectors():
    order = SignedOrder(*(raw("signing", "signed order", f) for f in ("terms", "signature")))
    assert Decoder(OrderTerms).decode(order.terms) == TERMS
    digest = envelope.order_hash(NETWORK_ID, PERPETUAL, order.terms)
    assert verify(TRADER.public, digest, order.signature)
    for n in INTEGERS:
        assert Decoder(int, trusted=True).decode(raw("frames", "integers", str(n))) == n
    assert frames.CALL.decode(raw("frames", "query")) == QUERY
    for name, reply in REPLIES.items():
        assert REPLY.decode(frames.ANSWER.decode(raw("frames", name)).reply) == reply
    assert EVENTS.decode(frames.EVENT_BATCH.decode(raw("frames", "publication")).events) == [EVENT]


def test_the_protocol_page_shows_the_same_vectors():
    page = (TESTS.parent / "docs/reference/protocol.md").read_text().partition("## Test vectors")[2]
    expected = [
        f"#{name}" + "".join(f"{field}:{value}" for field, value in fields.items())
        for file in ("keys", "signing", "frames")
        for name, fields in stored(file).items()
    ]
    shown = "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL))
    assert "".join(shown.split()) == "".join("".join(expected).split())
