"""Version 1 of the trading rules, for the journal records that were written under it.

Each class overrides what today's rules do otherwise, faults included. Nothing here may ever change
its results, and no live request reaches it.
"""
