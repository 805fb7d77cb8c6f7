"""The audit of a journal that is long enough to need the verifier process."""

import signal
import subprocess
from contextlib import closing

import pytest
from msgspec.structs import replace

from tests.harness import ALICE, BOB
from tests.node.runners import USD, Bench
from tidebook.messages.signatures import passes
from tidebook.messages.tokens import Approve
from tidebook.node.audit import audit, signatures
from tidebook.node.serving import signature_queue

RECORDS, EACH, APPROVALS = 60, 100, 4
FORGED = [0, 29, 30, 59]


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    """The store, and its faults: the last request of some records has its neighbour's signature."""
    with closing(Bench(tmp_path_factory.mktemp("long"))) as bench:
        faults = []
        for number in range(RECORDS):
            *batch, last = [bench.request(ALICE, USD, Approve(BOB, n)) for n in range(EACH)]
            if number in FORGED:
                forged = replace(last.signed, signature=batch[0].signed.signature)
                last = last._replace(signed=forged)
                faults.append(
                    f"{USD}: record {bench.head(USD) + 1} has a request of account {ALICE.hex()}"
                    " with a bad signature"
                )
            bench.step(USD, *batch, last)
        yield bench.store, faults


@pytest.fixture
def verifiers(monkeypatch):
    """Each that the audit starts. It has said that it is ready before the audit goes on."""
    started, start = [], signature_queue.SignatureQueue._start_verifier

    def start_and_wait(self):
        start(self)
        self.read()
        started.append(self._process)

    monkeypatch.setattr(signature_queue.SignatureQueue, "_start_verifier", start_and_wait)
    return started


@pytest.fixture
def checked_here(monkeypatch):
    checks = []
    monkeypatch.setattr(signature_queue, "passes", lambda x: checks.append(x) or passes(x))
    return checks


def check_audit(journal, progress=None):
    store, faults = journal
    report = audit(store, progress=progress)
    assert (report.faults, report.signatures_checked) == (faults, RECORDS * EACH + APPROVALS)


def test_the_verifier_takes_a_share_and_ends_with_the_audit(journal, verifiers, checked_here):
    check_audit(journal)
    assert len(checked_here) < RECORDS * EACH - 500
    assert [process.returncode for process in verifiers] == [-signal.SIGKILL]


def test_no_verifier_starts_if_signatures_are_skipped(journal, verifiers, checked_here):
    assert audit(journal[0], signatures=False).ok
    assert (verifiers, checked_here) == ([], [])


def test_a_verifier_that_dies_loses_no_verdict(journal, verifiers, caplog):
    check_audit(journal, lambda *_: [process.kill() for process in verifiers])
    assert "The verifier process ended" in caplog.text


def test_a_verifier_that_cannot_start_loses_no_verdict(journal, monkeypatch, caplog):
    def refuse(*_, **__):
        raise OSError("too many processes")

    monkeypatch.setattr(subprocess, "Popen", refuse)
    check_audit(journal)
    assert "The verifier process cannot start" in caplog.text


def test_a_verifier_that_hangs_loses_no_verdict_and_fills_no_memory(
    journal, verifiers, monkeypatch, caplog
):
    lengths, tick = [], signature_queue.SignatureQueue.tick
    monkeypatch.setattr(
        signature_queue.SignatureQueue,
        "tick",
        lambda self: lengths.append(len(self._waiting)) or tick(self),
    )
    monkeypatch.setattr(signatures, "_MOST_WAITING", 1_000)
    check_audit(journal, lambda *_: [process.send_signal(signal.SIGSTOP) for process in verifiers])
    assert "The verifier process hangs" in caplog.text
    assert 1_000 < max(lengths) <= 1_064


def test_an_audit_that_is_interrupted_leaves_no_verifier(journal, verifiers):
    def interrupt(*_):
        if verifiers:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        audit(journal[0], progress=interrupt)
    assert [process.returncode for process in verifiers] == [-signal.SIGKILL]


def test_progress_counts_every_record(journal):
    heard = []
    report = audit(journal[0], signatures=False, progress=lambda *step: heard.append(step))
    assert heard == [(done, report.records) for done in range(1, report.records + 1)]
