import pytest
from hypothesis import HealthCheck, settings

import starris
import starris_service

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def server():
    settings = starris_service.Settings(listen="127.0.0.1:0", metrics_listen="127.0.0.1:0", log_level="error")
    with starris_service.Server(settings) as running:
        yield running


@pytest.fixture(scope="session")
def client(server):
    with starris.Client(server.address) as connected:
        yield connected
