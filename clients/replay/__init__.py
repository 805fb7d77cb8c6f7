"""Plays a recorded order flow into a development network."""

from tidebook.clients.replay.player import FlowTrade, Outcome, Replay

__all__ = ["FlowTrade", "Outcome", "Replay"]
