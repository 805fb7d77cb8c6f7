"""Keeps Python's garbage collector off the hot path."""

import gc


def tune_collector() -> None:
    """Orders leave no cycles behind, and a full collection would pause for each one that rests."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 2**30)


def free_discarded_state() -> None:
    """A book is a web of cycles, and a tuned collector never comes for one by itself."""
    gc.collect()
