import tracemalloc
from random import Random

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.messages.samples import EDGES, Sampler, members, mutate
from tidebook.messages import frames, limits
from tidebook.messages.catalog import Command, Event, Query, Reply
from tidebook.messages.codec import Decoder, Malformed, encode
from tidebook.messages.envelope import REQUEST, Request
from tidebook.messages.letters import Mail
from tidebook.messages.outcomes import Refusal
from tidebook.messages.tokens import Burn, TransferFrom

UNIONS = {"command": Command, "query": Query, "reply": Reply, "event": Event, "mail": Mail}
COMMAND = Decoder(Command)
AMOUNT, INTEGER = Decoder(int), Decoder(int, trusted=True)
LARGE = msgpack.ExtType(1, b"\x01" + bytes(8))
KEY = bytes(32)


@pytest.mark.parametrize("union", UNIONS)
def test_every_record_comes_back_as_it_was(union):
    decoder = Decoder(UNIONS[union], trusted=union not in ("command", "query"))
    sampler = Sampler(Random(union))
    for kind in members(UNIONS[union]):
        for _ in range(40):
            record = sampler.sample(kind)
            # Unlike equality, this tells True from 1 and a Code from its number.
            assert repr(decoder.decode(encode(record))) == repr(record)


@pytest.mark.parametrize("amount", [0, *EDGES])
def test_an_amount_is_exact_up_to_128_bits_and_refused_beyond(amount):
    assert INTEGER.decode(encode(amount)) == amount
    assert INTEGER.decode(encode(-amount)) == -amount
    if amount <= limits.MAX_AMOUNT:
        assert COMMAND.decode(encode(Burn(amount))) == Burn(amount)
    else:
        with pytest.raises(Malformed, match=r"2\^128"):
            COMMAND.decode(encode(Burn(amount)))
    with pytest.raises(Malformed):
        COMMAND.decode(encode(Burn(-amount - 1)))


@given(st.lists(st.integers(-(2**300), 2**300)))
def test_a_trusted_decoder_reads_any_integer(numbers):
    assert Decoder(list[int], trusted=True).decode(encode(numbers)) == numbers


def test_the_bytes_of_a_record_are_plain_msgpack():
    assert encode(Burn(2**64 - 1)) == b"\x92\xa4Burn\xcf" + b"\xff" * 8
    assert encode(Burn(2**64)) == b"\x92\xa4Burn\xc7\x09\x01\x01" + bytes(8)


@pytest.mark.parametrize("amount", [1, LARGE], ids=["direct", "beside a large integer"])
@pytest.mark.parametrize(
    "rest",
    [
        [True],
        [1.0],
        ["1"],
        [b"\x01"],
        [None],
        [[1]],
        [{"price": 1}],
        [-1],
        [msgpack.ExtType(0, b"\x01")],
        [msgpack.ExtType(1, b"")],
        [msgpack.ExtType(1, bytes(17))],
        [msgpack.ExtType(2, b"\x01")],
        [msgpack.ExtType(127, b"\x01")],
        [msgpack.Timestamp(1)],
        [1, "gtc"],
        [1, "got `ext`"],
        [1, "GTC", "none", b"bytes"],
        [1, "GTC", "none", "x" * 65],
        [1, "GTC", "none", "é" * 33],
        [1, "GTC", "none", "", ["SpotOptions", 0, 1]],
        [1, "GTC", "none", "", None, "", LARGE],
        [1, "GTC", "none", "", None, "", None, None, "one too many"],
    ],
    ids=repr,
)
def test_both_routes_refuse_a_field_of_the_wrong_kind(amount, rest):
    head = ["PlaceOrder", "buy", "limit", amount]
    assert COMMAND.decode(msgpack.packb([*head, 1])).price == 1
    with pytest.raises(Malformed):
        COMMAND.decode(msgpack.packb([*head, *rest]))


@pytest.mark.parametrize("amount", [1, LARGE])
@pytest.mark.parametrize("key", [bytes(31), bytes(33), "A" * 32, "A" * 43 + "=", [0] * 32])
def test_a_key_is_32_bytes(amount, key):
    assert isinstance(
        COMMAND.decode(msgpack.packb(["TransferFrom", KEY, KEY, amount])), TransferFrom
    )
    with pytest.raises(Malformed):
        COMMAND.decode(msgpack.packb(["TransferFrom", KEY, key, amount]))


@pytest.mark.parametrize("amount", [1, LARGE])
@pytest.mark.parametrize(
    "text", [b"\xc3\x28\x28", b"\xed\xa0\x80", b"\xc0\x80\x80", b"\xff\xfe\xfd"]
)
def test_bad_utf8_is_refused_with_a_reason_that_can_be_sent(amount, text):
    data = msgpack.packb(["ReplaceOrder", 1, amount, 1, "???"]).replace(b"???", text)
    with pytest.raises(Malformed) as raised:
        COMMAND.decode(data)
    assert encode(Refusal(1, str(raised.value)))


HOSTILE = {
    "nested arrays": b"\x91" * 200_000 + b"\0",
    "nested maps": b"\x81\xa1k" * 60_000 + b"\0",
    "nested long arrays": (b"\xdd" + (200_000).to_bytes(4)) * 500 + bytes(200_000),
    **{f"4 GiB after {head:#x}": bytes([head]) + b"\xff" * 9 for head in b"\xc6\xc9\xdb\xdd\xdf"},
}


@pytest.mark.parametrize("case", HOSTILE)
def test_depth_and_declared_lengths_cost_little_memory(case):
    beginnings = [
        (COMMAND, b""),
        (COMMAND, b"\x92\xa5Batch"),
        (COMMAND, b"\x93\xa4Burn" + msgpack.packb(LARGE)),
        (frames.CALL, b"\x94\x01\x01\xa1x"),
        (frames.CALL_HEAD, b"\x94\x01\x01"),
    ]
    tracemalloc.start()
    try:
        for decoder, beginning in beginnings:
            with pytest.raises(Malformed):
                decoder.decode(beginning + HOSTILE[case])
        assert tracemalloc.get_traced_memory()[1] < 4 * limits.MAX_FRAME_BYTES
    finally:
        tracemalloc.stop()


def test_a_reader_ignores_fields_that_a_later_release_adds_to_a_reply():
    decoder = Decoder(Reply, trusted=True)
    for balance in (1, LARGE):
        assert decoder.decode(msgpack.packb(["Wallet", balance, 2, "new"])).allowance == 2


@pytest.mark.parametrize(("kind", "decoder"), [(Request, REQUEST), (frames.Call, frames.CALL)])
def test_mutated_bytes_are_refused_or_give_a_record_that_survives_storing(kind, decoder):
    rng, read = Random(kind.__name__), 0
    sampler = Sampler(rng)
    for _ in range(1_000):
        data = encode(sampler.sample(kind))
        for _ in range(25):
            try:
                record = decoder.decode(mutate(rng, data))
            except Malformed as error:
                reason = str(error)
            else:
                assert decoder.decode(encode(record)) == record
                read += 1
                continue
            assert 0 < len(reason) <= 200
            assert encode(reason)
    assert 1_000 < read < 20_000
