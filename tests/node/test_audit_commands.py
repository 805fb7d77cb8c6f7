"""Signatures and progress in `audit`, `backup` and `restore`, and in a local network's audit."""

import json
import os
import pty
from contextlib import suppress

import pytest

from tests.harness import BOB
from tests.node.command_line import Shell
from tests.node.forging import folder_with_a_forged_withdrawal
from tidebook.messages.signatures import passes
from tidebook.node import LocalNetwork
from tidebook.node.operating.backup import write_backup
from tidebook.node.operating.stored import open_stored
from tidebook.node.serving import signature_queue

FORGERY = f"has a request of account {BOB.hex()} with a bad signature"
SIGNATURES = 6
"""Four approvals, a deposit and the withdrawal."""


@pytest.fixture
def forged(tmp_path):
    return folder_with_a_forged_withdrawal(tmp_path / "forged")


def test_audit_finds_a_forgery_unless_told_to_skip_signatures(forged):
    sh = Shell()
    assert FORGERY in sh.refusal("audit --data", forged)
    result = sh.run("audit --json --data", forged)
    report = json.loads(result.out)
    assert (result.status, report["ok"], report["signatures_checked"]) == (1, False, SIGNATURES)
    assert "Signatures skipped." in sh.text("audit --no-signatures --data", forged)
    assert sh.json("audit --no-signatures --data", forged)["signatures_checked"] == 0


def test_a_running_network_is_audited_and_backed_up_in_the_same_way(forged, tmp_path):
    with LocalNetwork(data=forged) as net:
        [fault] = net.audit().faults
        assert FORGERY in fault
        assert net.audit(signatures=False).ok
        sh = Shell(net.endpoints[0])
        for command in (["audit"], ["backup", tmp_path / "backup"]):
            assert fault in sh.refusal(*command)
            assert sh.json(*command, "--no-signatures")["ok"]


def test_a_forgery_is_neither_backed_up_nor_restored_unless_signatures_are_skipped(
    forged, tmp_path
):
    sh, backup, new = Shell(), tmp_path / "backup", tmp_path / "new"
    assert FORGERY in sh.refusal("backup", backup, "--data", forged)
    assert not backup.exists()
    assert "Signatures skipped." in sh.text("backup --no-signatures", backup, "--data", forged)
    assert FORGERY in sh.refusal("restore", backup, "--data", new)
    assert not new.exists()
    assert "Signatures skipped." in sh.text("restore --no-signatures", backup, "--data", new)
    assert FORGERY in sh.refusal("audit --data", new)


def test_a_backup_checks_each_signature_once_and_its_progress_runs_through(
    forged, tmp_path, monkeypatch
):
    checks, heard = [], []
    monkeypatch.setattr(signature_queue, "passes", lambda x: checks.append(x) or passes(x))
    with open_stored(forged) as archive:
        report = write_backup(archive, tmp_path / "backup", progress=lambda *x: heard.append(x))
    assert len(checks) == len(set(checks)) == report.signatures_checked == SIGNATURES
    total = 2 * report.records
    assert heard == [(done, total) for done in range(1, total + 1)]


def on_a_terminal(*command):
    """The command's JSON, and what it drew on standard error."""
    ours, theirs = pty.openpty()
    with Shell(TERM="xterm").process(*command, "--json", stderr=theirs) as process:
        os.close(theirs)
        drawn = b""
        # Linux ends a terminal's output with an error.
        with os.fdopen(ours, "rb", 0) as terminal, suppress(OSError):
            while part := terminal.read(4096):
                drawn += part
        return json.loads(process.communicate()[0]), drawn.decode()


def test_a_bar_is_drawn_on_a_terminal_and_nowhere_else(forged, tmp_path):
    backup = tmp_path / "backup"
    for label, *command in (
        ("Auditing", "audit", "--data", forged),
        ("Backing up", "backup", backup, "--data", forged),
        ("Auditing", "restore", backup, "--data", tmp_path / "new"),
    ):
        report, drawn = on_a_terminal(*command, "--no-signatures")
        assert (report["ok"], label in drawn, "100%" in drawn) == (True, True, True)
    assert Shell().run("audit --no-signatures --data", forged).err == ""
