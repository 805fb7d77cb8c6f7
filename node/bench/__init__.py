"""Measures this machine: what it can do at best, and what Tidebook does on it."""
