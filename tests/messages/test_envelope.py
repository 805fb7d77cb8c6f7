from hashlib import sha256
from random import Random

import pytest
from msgspec.structs import replace

from tests.envelopes import unseal
from tests.messages.samples import Sampler, members
from tidebook.clients import Key
from tidebook.messages.catalog import Command
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request, order_hash, request_hash, seal
from tidebook.messages.freshness import is_fresh
from tidebook.messages.outcomes import Refusal
from tidebook.messages.tokens import Burn

NETWORK, TARGET = b"n" * 32, "token:ETH"
OWNER, SIGNER, ROUTER = map(Key.dev, range(3))
REQUEST = Request(OWNER.public, 1_700_000_000_000, 0, b"salt", Burn(2**100))


def test_every_command_passes_through_an_envelope():
    sampler = Sampler(Random(1))
    for kind in members(Command):
        request = replace(REQUEST, command=sampler.sample(kind))
        signed = seal(NETWORK, TARGET, request, OWNER)
        identity = request_hash(NETWORK, TARGET, signed.payload)
        assert unseal(NETWORK, TARGET, signed) == (identity, request)


@pytest.mark.parametrize("part", ["payload", "signature", "router_signature"])
def test_no_bit_can_change(part):
    request = replace(REQUEST, signer=SIGNER.public, router=ROUTER.public)
    signed = seal(NETWORK, TARGET, request, SIGNER, ROUTER)
    assert unseal(NETWORK, TARGET, signed)[1] == request
    data = getattr(signed, part)
    for bit in range(8 * len(data)):
        flipped = (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))
        refusal = unseal(NETWORK, TARGET, replace(signed, **{part: flipped}))
        assert refusal.code in (Code.BAD_SIGNATURE, Code.MALFORMED)


@pytest.mark.parametrize(
    ("network", "target"), [(b"m" * 32, TARGET), (NETWORK, "token:eth"), (NETWORK, "token:ET")]
)
def test_a_signature_holds_for_one_network_and_target(network, target):
    signed = seal(NETWORK, TARGET, REQUEST, OWNER)
    assert unseal(network, target, signed) == Refusal(Code.BAD_SIGNATURE)


def test_a_request_that_names_a_signer_needs_that_key():
    signed = seal(NETWORK, TARGET, replace(REQUEST, signer=SIGNER.public), OWNER)
    assert unseal(NETWORK, TARGET, signed) == Refusal(Code.BAD_SIGNATURE)


def test_the_hash_keeps_its_parts_and_its_uses_apart():
    expected = sha256(b"tidebook/request/1\0" + NETWORK + b"\0\x02ab" + b"c").digest()
    assert request_hash(NETWORK, "ab", b"c") == expected
    assert request_hash(NETWORK, "a", b"bc") != expected
    assert order_hash(NETWORK, "ab", b"c") != expected


@pytest.mark.parametrize(
    ("age_ms", "fresh"), [(-1_001, False), (-1_000, True), (60_000, True), (60_001, False)]
)
def test_a_request_is_fresh_from_a_second_ahead_to_a_minute_old(age_ms, fresh):
    assert is_fresh(10**12 - age_ms, 10**12) is fresh
