import pytest
from hypothesis import HealthCheck, settings

import starris
from serving import quiet_server

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def server():
    with quiet_server() as running:
        yield running


@pytest.fixture(scope="session")
def client(server):
    with starris.Client(server.address) as connected:
        yield connected
