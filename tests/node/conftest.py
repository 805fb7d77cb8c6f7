from contextlib import ExitStack

import pytest

from tests.node.diagnosis import ExplainedNetwork


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A fixture never sees the error of its test, so its network is asked here."""
    with ExitStack() as explanations:
        for network in {n for n in item.funcargs.values() if isinstance(n, ExplainedNetwork)}:
            explanations.enter_context(network.explaining())
        return (yield)
