"""Retries, timeouts and failover, on a clock that the test moves."""

import pytest

from tidebook.clients import OutcomeUnknown, Prepared
from tidebook.clients.library.connection.protocol import WINDOW, Protocol
from tidebook.messages import frames, limits
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code
from tidebook.messages.endpoints import parse_endpoints
from tidebook.messages.envelope import Signed
from tidebook.messages.markets import GetMarket
from tidebook.messages.outcomes import Done, Refusal, UnstoredRefusal

COMMAND = Prepared("market:A/B", Signed(b"payload", bytes(64)))
QUERY = Prepared("market:A/B", GetMarket())
NO_FUNDS = UnstoredRefusal(Code.INSUFFICIENT_FUNDS, "No funds.", unstored=True)


class Rig:
    def __init__(self, timeout=20):
        self.protocol = Protocol(parse_endpoints("127.0.0.1:1,127.0.0.1:2"), timeout)
        self.now = 1_000.0

    def start(self, call=COMMAND, sent_before=False):
        return self.protocol.start(call, self.now, sent_before)

    def answer(self, call_id, reply):
        reply = Refusal(reply) if isinstance(reply, Code) else reply
        ended = self.protocol.receive(encode(frames.Answer(call_id, encode(reply))), self.now)
        return ended and ended[1]

    def wait(self, seconds):
        ended = {}
        for _ in range(round(seconds * 16)):
            self.now += 1 / 16
            ended.update(self.protocol.tick(self.now))
        return ended

    def sent(self):
        ids = [frames.CALL.decode(frame).id for frame in self.protocol.outbox]
        self.protocol.outbox.clear()
        return ids


def test_answers_find_their_calls_in_any_order_and_only_once():
    rig = Rig()
    first, second = rig.start(), rig.start(QUERY)
    assert rig.sent() == [first, second]
    assert rig.answer(second, Code.UNKNOWN_SYMBOL) == Refusal(Code.UNKNOWN_SYMBOL)
    assert rig.protocol.receive(b"\xc1", rig.now) is None
    assert [rig.answer(first, Done()), rig.answer(first, Done())] == [Done(), None]
    assert (rig.wait(30), rig.sent(), rig.protocol.connection) == ({}, [], 0)


def test_silence_sends_the_same_bytes_to_the_next_endpoint():
    rig = Rig()
    rig.start(), rig.start()
    frames_sent = list(rig.protocol.outbox)
    rig.wait(0.875)
    assert rig.protocol.endpoint.port == 1
    rig.wait(0.25)
    assert (rig.protocol.endpoint.port, rig.protocol.outbox) == (2, frames_sent)
    rig.wait(2)
    assert rig.protocol.endpoint.port == 1


@pytest.mark.parametrize("timeout", [0.25, 1])
def test_a_short_timeout_also_leads_to_the_next_endpoint(timeout):
    rig = Rig(timeout)
    call_id = rig.start()
    assert rig.wait(timeout)[call_id].call == COMMAND
    assert (rig.protocol.endpoint.port, rig.protocol.outbox) == (2, [])


def test_a_lost_call_is_sent_again_while_others_are_answered():
    rig = Rig()
    lost = rig.start()
    for _ in range(4):
        rig.sent()
        rig.answer(rig.start(QUERY), Done())
        rig.wait(0.5)
    assert (rig.sent()[-1], rig.protocol.connection) == (lost, 0)


def test_copies_of_a_slow_window_stay_within_the_node_s_limit():
    rig = Rig()
    for _ in range(WINDOW):
        rig.start()
    at_node = len(rig.sent())
    for _ in range(38):
        rig.answer(rig.start(QUERY), Done())
        rig.wait(0.5)
        at_node += len(rig.sent()) - 1
    assert WINDOW < at_node < limits.MAX_CALLS_PER_CONNECTION


def test_later_calls_wait_behind_one_whose_actor_is_down():
    rig = Rig()
    first = rig.start()
    rig.sent()
    assert rig.answer(first, Code.UNAVAILABLE) is None
    second, elsewhere = rig.start(), rig.start(COMMAND._replace(target="factory"))
    assert rig.sent() == [elsewhere]
    rig.wait(0.125)
    assert rig.sent() == [first, second]


@pytest.mark.parametrize(
    ("first_answer", "kind"), [(Code.UNAVAILABLE, Refusal), (Code.OUTCOME_UNKNOWN, OutcomeUnknown)]
)
def test_an_outage_is_a_refusal_only_if_no_copy_can_have_acted(first_answer, kind):
    rig = Rig(timeout=2)
    call_id = rig.start()
    rig.sent()
    rig.answer(call_id, first_answer)
    while not (ended := rig.wait(1 / 16)):
        for _ in rig.sent():
            rig.answer(call_id, Code.UNAVAILABLE)
    assert type(ended[call_id]) is kind


@pytest.mark.parametrize("code", [Code.BUSY, Code.STALE_REQUEST])
def test_a_refusal_of_the_only_copy_is_final(code):
    rig = Rig()
    assert rig.answer(rig.start(), code) == Refusal(code)


def test_busy_or_stale_says_nothing_about_an_earlier_copy():
    rig = Rig()
    resent = rig.start()
    rig.wait(1.5)
    assert rig.answer(resent, Code.BUSY) is None
    rig.wait(0.25)
    assert isinstance(rig.answer(resent, Code.STALE_REQUEST), OutcomeUnknown)
    assert isinstance(rig.answer(rig.start(sent_before=True), Code.STALE_REQUEST), OutcomeUnknown)


def test_an_impatient_call_does_not_wait_for_its_actor():
    rig = Rig()
    call_id = rig.start(QUERY._replace(patient=False))
    assert rig.answer(call_id, Code.UNAVAILABLE) == Refusal(Code.UNAVAILABLE)


def test_a_node_that_has_not_heard_of_a_market_says_nothing_about_an_earlier_copy():
    rig = Rig()
    assert rig.answer(rig.start(), Code.UNKNOWN_SYMBOL) == Refusal(Code.UNKNOWN_SYMBOL)
    resent, to_factory = rig.start(), rig.start(COMMAND._replace(target="factory"))
    rig.wait(1.5)
    assert rig.answer(to_factory, Code.UNKNOWN_SYMBOL) == Refusal(Code.UNKNOWN_SYMBOL)
    assert rig.answer(resent, Code.UNKNOWN_SYMBOL) is None
    rig.sent(), rig.wait(0.25)
    assert rig.sent() == [resent]
    assert rig.answer(resent, Done()) == Done()


def test_an_impatient_command_that_may_have_acted_is_not_refused():
    rig = Rig()
    call_id = rig.start(COMMAND._replace(patient=False), sent_before=True)
    assert isinstance(rig.answer(call_id, Code.UNAVAILABLE), OutcomeUnknown)


def test_an_unstored_refusal_of_the_only_copy_is_final():
    rig = Rig()
    assert rig.answer(rig.start(), NO_FUNDS) == Refusal(Code.INSUFFICIENT_FUNDS, "No funds.")


@pytest.mark.parametrize("doubt", ["silence", "lost host", "sent before"])
def test_an_unstored_refusal_is_not_final_while_a_lost_copy_may_act(doubt):
    rig = Rig()
    call = rig.start(sent_before=doubt == "sent before")
    if doubt == "lost host":
        rig.answer(call, Code.OUTCOME_UNKNOWN)
    rig.wait(1.25 if doubt == "silence" else 0.25)
    outcome = rig.answer(call, NO_FUNDS)
    assert isinstance(outcome, OutcomeUnknown)
    assert outcome.message.startswith("No funds. But an earlier copy may yet act")


@pytest.mark.parametrize("last", [NO_FUNDS, Done(), None])
def test_an_unstored_refusal_waits_for_the_answer_to_the_other_copy(last):
    rig = Rig()
    call = rig.start()

    def wait_while_the_node_talks(seconds):
        ended = {}
        for _ in range(2 * seconds):
            ended |= rig.wait(0.5)
            rig.answer(0, Code.MALFORMED)
        return ended

    wait_while_the_node_talks(3)
    assert (rig.sent(), rig.answer(call, NO_FUNDS)) == ([call, call], None)
    if last is None:
        assert isinstance(wait_while_the_node_talks(20)[call], OutcomeUnknown)
        assert rig.sent() == []
    else:
        final = Refusal(Code.INSUFFICIENT_FUNDS, "No funds.") if last is NO_FUNDS else last
        assert rig.answer(call, last) == final
