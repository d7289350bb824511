import asyncio
import inspect
from contextlib import closing, contextmanager

import pytest
import trustme

import starris
from restarts import tasks_end
from serving import quiet_server
from starris.rpc import connection


class Blocking:
    """An asyncio client or tracker that is called as the blocking one is, so one test serves both."""

    def __init__(self, runner, wrapped):
        self._runner, self._wrapped = runner, wrapped

    def __getattr__(self, name):
        async def call(arguments, options):
            result = getattr(self._wrapped, name)(*arguments, **options)
            result = await result if inspect.isawaitable(result) else result
            return Blocking(self._runner, result) if name in ("track", "control", "follow") else result

        if not callable(value := getattr(self._wrapped, name)):
            return value
        return lambda *arguments, **options: self._runner.run(call(arguments, options))


@contextmanager
def asyncio_client(*arguments, **options):
    async def create():
        return starris.AsyncClient(*arguments, **options)

    with asyncio.Runner() as runner:
        with closing(Blocking(runner, runner.run(create()))) as client:
            yield client
        runner.run(tasks_end())


@pytest.fixture(params=[starris.Client, asyncio_client], ids=["blocking", "asyncio"])
def connect(request):
    return request.param


@pytest.fixture(autouse=True)
def quick_stops(monkeypatch):
    """A server that stops under a connected client waits this long for it."""
    monkeypatch.setattr("starris_service.server.server._FLUSH_S", 0.02)


@pytest.fixture
def quick_timers(monkeypatch):
    """Makes gRPC's timers so many times as quick: by default the client's."""

    def speed_up(times, module=connection, name="CHANNEL_OPTIONS"):
        options = getattr(module, name)
        quicker = tuple((key, value // times if key.endswith("_ms") else value) for key, value in options)
        monkeypatch.setattr(module, name, quicker)

    return speed_up


@pytest.fixture
def warned(caplog):
    """Gives what starris has logged. gRPC's poller may log too, of an earlier test's closed event loop."""
    return lambda: [record.getMessage() for record in caplog.records if record.name.startswith("starris")]


@pytest.fixture
def certified(tmp_path):
    """Makes a server with a certificate for one name. `certified.tls` trusts it."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca")

    def serve(name, **settings):
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(tmp_path / name)
        pem = str(tmp_path / name)
        return quiet_server(metrics_listen="", tls_cert=pem, tls_key=pem, **settings)

    serve.tls = starris.Tls(ca=tmp_path / "ca")
    return serve
