"""Writes the files that are derived from the source. The tests check that they are current."""
