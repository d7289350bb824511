import gc
from functools import partialmethod
from unittest import mock
from wsgiref.simple_server import WSGIServer

import pytest
from hypothesis import HealthCheck, settings

import starris
from serving import quiet_server
from starris_service import warm_up

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A server that stops waits for its metrics page to notice, which by default looks twice a second.
WSGIServer.serve_forever = partialmethod(WSGIServer.serve_forever, poll_interval=0.01)


@pytest.fixture(scope="session", autouse=True)
def _one_warm_up():
    """The kernels that the first server of a process has readied are ready for all the others."""
    is_warm = False

    def once(on_compile):
        nonlocal is_warm
        if not is_warm:
            warm_up(on_compile)
            is_warm = True

    with mock.patch("starris_service.server.server.warm_up", once):
        yield


def pytest_collection_finish():
    """What was imported and collected stays to the end, so the garbage collector need not walk it."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def server():
    with quiet_server() as running:
        yield running


@pytest.fixture(scope="session")
def client(server):
    with starris.Client(server.address) as connected:
        yield connected
