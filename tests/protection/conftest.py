import pytest

from tidebook.messages import limits

pytest.register_assert_rewrite("tests.protection.desk")

from tests.protection.desk import Desk, Spot  # noqa: E402


@pytest.fixture(params=["long", "short"])
def direction(request):
    return request.param


@pytest.fixture(params=["classic", "protected"])
def model(request):
    return request.param


@pytest.fixture
def desk(direction, model):
    return Desk(direction, model)


@pytest.fixture
def classic(direction):
    return Desk(direction, "classic")


@pytest.fixture
def protected(direction):
    return Desk(direction, "protected")


@pytest.fixture
def spot():
    return Spot()


@pytest.fixture
def small_budget(monkeypatch):
    """For the markets that are made afterwards: 20 steps for a request, and 4 for a slice."""
    monkeypatch.setattr(limits, "MAX_STEPS_PER_REQUEST", 20)
    monkeypatch.setattr(limits, "STEPS_PER_SLICE", 4)
