"""Runs a function in a fork of the test's own process."""

import multiprocessing
from contextlib import contextmanager

PATIENCE_S = 30

_FORK = multiprocessing.get_context("fork")


def in_child(function):
    """What the function returns, or the text of what it raises."""
    ours, theirs = _FORK.Pipe()

    def run():
        try:
            theirs.send(function())
        except Exception as error:
            theirs.send(repr(error))

    with ours, theirs, _forked(run):
        assert ours.poll(PATIENCE_S), "the child hangs"
        return ours.recv()


@contextmanager
def idle_worker():
    """Fails if the block has waited for the worker, which gives up after a while."""
    ours, theirs = _FORK.Pipe()

    def run():
        theirs.poll(PATIENCE_S)
        theirs.send("gave up")

    with ours, theirs, _forked(run):
        yield
        assert not ours.poll(), "the worker was waited for"


@contextmanager
def _forked(function):
    child = _FORK.Process(target=function)
    child.start()
    try:
        yield
    finally:
        child.kill()
        child.join()
