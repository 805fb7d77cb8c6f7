"""The inquiry into whether an account is a participant, with the actors' answers given by hand."""

import pytest

from tests.node.rig import ALICE, PAIR, USD
from tidebook.messages.envelope import Request, Signed
from tidebook.messages.tokens import Burn
from tidebook.node.hosting.reports import ParticipantAnswer
from tidebook.node.hosting.runner import Submission
from tidebook.node.hosting.state_machine import Opened
from tidebook.node.serving.admission import Admission

ACCOUNT = ALICE.public


def arrives(admission, ticket):
    opened = Opened(bytes(32), Request(ACCOUNT, 0, 0, b"", Burn(1)))
    admission.inquire(ACCOUNT)
    admission.hold(USD, Submission(ticket, opened, Signed(b"", bytes(64))))


def ask(admission, now=0):
    [(account, number)] = admission.questions({PAIR, USD}, now)
    assert account == ACCOUNT
    return number


def hears(admission, number, actor, is_participant, now=0):
    """The (ticket, verdict) of each request that goes on."""
    released = admission.hear(ParticipantAnswer(0, number, ACCOUNT, actor, is_participant), now)
    return [(submission.ticket, submission.is_participant) for _, submission in released]


def test_the_first_yes_lets_in_all_that_wait():
    admission = Admission()
    arrives(admission, 1)
    number = ask(admission)
    arrives(admission, 2)
    assert hears(admission, number, PAIR, True) == [(1, True), (2, True)]
    assert not admission.to_ask


def test_a_request_is_not_refused_on_a_no_from_before_it_came():
    admission = Admission()
    arrives(admission, 1)
    first = ask(admission)
    assert hears(admission, first, USD, False) == []
    arrives(admission, 2)
    assert hears(admission, first, PAIR, False) == [(1, False)]
    second = ask(admission)
    assert hears(admission, first, USD, False) == [], "an answer to the old question"
    assert hears(admission, second, PAIR, False) == []
    assert hears(admission, second, USD, True) == [(2, True)]


def test_a_no_from_before_a_restart_refuses_nothing():
    before, after = Admission(), Admission()
    arrives(before, 1)
    old = ask(before)
    arrives(after, 1)
    new = ask(after)
    assert hears(after, old, USD, False) == hears(after, old, PAIR, False) == []
    assert hears(after, new, USD, True) == [(1, True)]


@pytest.mark.parametrize("still_funded", [True, False])
def test_a_busy_account_is_looked_up_again_during_its_grace(still_funded):
    admission = Admission()
    admission.inquire(ACCOUNT)
    hears(admission, ask(admission), PAIR, True)
    admission.expire(250)
    assert (list(admission.known), list(admission.in_grace)) == ([], [ACCOUNT])
    admission.inquire(ACCOUNT)
    number = ask(admission, 251)
    hears(admission, number, USD, False, 251)
    hears(admission, number, PAIR, still_funded, 251)
    assert (ACCOUNT in admission.known, list(admission.in_grace)) == (still_funded, [])
