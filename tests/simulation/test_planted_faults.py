"""Each test breaks the real code, and the simulation must name the promise that is then broken."""

import pytest

from tests.simulation.run import simulate
from tests.simulation.storage import Crash
from tests.simulation.world import Violation
from tidebook.actors.msg_manager import MsgManager
from tidebook.messages.codec import encode
from tidebook.messages.freshness import ReplayGuard
from tidebook.node.hosting.retransmitter import Retransmitter
from tidebook.node.hosting.runner import Released, Runner
from tidebook.node.journal.interface import JournalUnavailable
from tidebook.node.journal.records import Delivered


def first_violation():
    for seed in range(100):
        try:
            simulate(seed)
        except Violation as violation:
            print(f"seed {seed}: {violation}")
            return str(violation)
    pytest.fail("the planted fault went unnoticed")


def test_letters_that_are_not_deduplicated_are_caught(monkeypatch):
    accept, take = Runner._accept, MsgManager.accept

    def accept_repeats(runner, letter, received, inputs):
        actor = runner.machine.actor
        if actor and letter.source and take_again(actor.context.mail, letter):
            inputs.append((Delivered(encode([letter])), None))
        accept(runner, letter, received, inputs)

    def take_again(mail, letter):
        return 1 < letter.number <= mail.received_from(letter.source)

    monkeypatch.setattr(Runner, "_accept", accept_repeats)
    monkeypatch.setattr(MsgManager, "accept", lambda m, x: take_again(m, x) or take(m, x))
    assert first_violation().startswith("letter applied twice")


def test_requests_that_are_not_deduplicated_are_caught(monkeypatch):
    find = ReplayGuard.find

    def forget_answered(guard, request_id, created_at_ms):
        return None if (position := find(guard, request_id, created_at_ms)) else position

    monkeypatch.setattr(ReplayGuard, "find", forget_answered)
    assert first_violation().startswith("request applied twice")


def test_a_reply_before_its_commit_is_caught(monkeypatch):
    """The replies are out by the time an append fails, and the host dies a moment later."""
    attempt, step = Runner._try, Runner.step

    def reply_at_once(runner, wall_ms, inputs):
        applied = attempt(runner, wall_ms, inputs)
        for request_id, reply in applied.commit.answers if applied else ():
            runner.early += [(ticket, reply) for ticket in runner._tickets.get(request_id, ())]
        return applied

    def outlive_the_append(runner, work, clock_ms):
        runner.early = []
        try:
            return step(runner, work, clock_ms)
        except (Crash, JournalUnavailable):
            if not runner.early:
                raise
            return Released(answers=runner.early)

    monkeypatch.setattr(Runner, "_try", reply_at_once)
    monkeypatch.setattr(Runner, "step", outlive_the_append)
    assert first_violation().startswith("reply not in the journal")


@pytest.mark.parametrize("method", ["sent", "resume"])
def test_a_lost_resend_is_caught(monkeypatch, method):
    """The retransmitter overlooks new letters, or those that a restart finds."""
    monkeypatch.setattr(Retransmitter, method, lambda *_: None)
    assert first_violation().startswith("stuck")
