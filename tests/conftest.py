import gc

import pytest
from hypothesis import HealthCheck, Phase, settings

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


@pytest.fixture(scope="session")
def prover():
    with api.Prover() as shared:
        yield shared
