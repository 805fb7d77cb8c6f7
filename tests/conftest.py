from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def flows():
    """Real market data, whose owners state no terms for passing it on."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "flows"
    if not folder.is_dir():
        pytest.skip("the recorded order flows are not beside the checkout")
    return folder
