"""Proves from the journals alone that their chains hold, nothing is forged and the funds add up."""

from tidebook.node.audit.network import AuditReport, Progress, audit
from tidebook.node.audit.replay import JournalReplay

__all__ = ["AuditReport", "Progress", "audit"]

# Released names.
Trail = JournalReplay
