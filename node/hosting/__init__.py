"""Runs one actor against its journal."""
