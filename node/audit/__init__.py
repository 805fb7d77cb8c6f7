"""Proves from the journals alone that their chains hold, nothing is forged and the funds add up."""

from tidebook.node.audit.network import AuditReport, Progress, audit

__all__ = ["AuditReport", "Progress", "audit"]
