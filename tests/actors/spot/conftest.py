import pytest

from tests.actors.spot.floor import Floor


@pytest.fixture
def open_floor():
    """Makes venues. Each is audited when the test ends, and must survive a restart unchanged."""
    floors = []

    def make(*decimals, **rules):
        floors.append(Floor(*decimals, **rules))
        return floors[-1]

    yield make
    for floor in floors:
        floor.release()
        floor.resend()
        assert floor.faults() == []
        stored = floor.stored()
        floor.restart()
        assert floor.stored() == stored


@pytest.fixture
def floor(open_floor):
    """Whole tokens, and no fees."""
    return open_floor()
