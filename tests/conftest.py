import gc
from collections import Counter

import pytest
from hypothesis import HealthCheck, Phase, settings
from shares import SHARES

from choreo_tools import api

gc.set_threshold(50_000)  # As the commands do.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
    report_multiple_bugs=False,
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    counts = Counter()
    for item in items:
        name = f"{item.path.name}::{item.originalname}"
        if name in SHARES and not item.get_closest_marker("slow"):
            if not SHARES[name] or counts[name] % SHARES[name]:
                item.add_marker(pytest.mark.slow)
            counts[name] += 1


@pytest.fixture(scope="session")
def prover():
    with api.Prover() as shared:
        yield shared
