"""Proves from the journals alone that their chains hold and that the funds add up."""

from tidebook.node.audit.network import AuditReport, audit

__all__ = ["AuditReport", "audit"]
