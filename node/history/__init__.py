"""Answers about the past, from the journal and an index derived from it."""
