from random import Random

import pytest

from tidebook.actors.invariants import BrokenInvariant
from tidebook.actors.msg_manager import MsgManager
from tidebook.actors.states import Confirm
from tidebook.messages.codes import Code
from tidebook.messages.letters import Ack, Pay
from tidebook.messages.outcomes import Done, Refusal


def sender(*targets):
    mail = MsgManager("a")
    for amount, target in enumerate(targets):
        mail.send(target, Pay(b"", amount))
    return mail


def restarted(mail):
    again = MsgManager(mail.address)
    again.restore(mail.state())
    return again


def test_letters_are_numbered_for_each_target():
    assert [(x.target, x.number) for x in sender(*"bcb").unsent] == [("b", 1), ("c", 1), ("b", 2)]


def test_only_the_next_letter_is_accepted():
    first, second = sender(*"bb").unsent
    receiver = MsgManager("b")
    accepted = [receiver.accept(letter) for letter in (second, first, first, second, second)]
    assert accepted == [False, True, False, True, False]


def test_a_letter_is_kept_until_it_is_acknowledged():
    mail = sender(*"bbb")
    mail.acknowledge(Ack("b", "a", 2))
    mail.acknowledge(Ack("b", "a", 1))
    assert [letter.number for letter in restarted(mail).channels["b"].unacknowledged] == [3]
    with pytest.raises(BrokenInvariant):
        mail.acknowledge(Ack("b", "a", 4))


def test_a_followup_outlives_the_acknowledgement_and_is_taken_once():
    mail = MsgManager("a")
    mail.send("b", Pay(b"", 1), Confirm(b"request"))
    mail.acknowledge(Ack("b", "a", 1))
    mail = restarted(mail)
    assert mail.is_waiting()
    assert [mail.take_followup("b", 1) for _ in range(2)] == [Confirm(b"request"), None]
    assert not mail.is_waiting()


@pytest.mark.parametrize("refusal", [None, Refusal(Code.INTERNAL_ERROR)])
def test_a_held_reply_comes_with_the_last_outcome_and_any_refusal_replaces_it(refusal):
    mail = MsgManager("a")
    mail.hold(b"request", Done(), 2)
    assert mail.release(b"request", refusal) is None
    assert restarted(mail).release(b"request") == (refusal or Done())


@pytest.mark.parametrize("seed", range(5))
def test_each_letter_acts_once_and_in_order_over_a_bad_link(seed):
    random = Random(seed)
    a, b, applied = sender(*"b" * 30), MsgManager("b"), []
    while waiting := list(a.channels["b"].unacknowledged):
        for letter in random.choices(waiting, k=len(waiting)):
            if b.accept(letter):
                applied.append(letter.body.amount)
        if random.random() < 0.5:
            a.acknowledge(Ack("b", "a", b.received_from("a")))
        a, b = restarted(a), restarted(b)
    assert applied == list(range(30))
