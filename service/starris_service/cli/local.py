"""The solver and the server in the command's own process."""

import functools
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import starris
import starris_service


@functools.cache
def warm_up() -> None:
    """Readies the kernels, and says so if that means a wait."""
    notice = "Compiling the solver. This happens once, and takes about a minute."
    starris_service.warm_up(lambda: print(notice, file=sys.stderr, flush=True))


@contextmanager
def own_server(*, warm: bool = True) -> Iterator["starris.Client"]:
    """A client of a quiet server in this process, on a free loopback port. `warm` readies the kernels."""
    if warm:
        warm_up()
    settings = starris_service.Settings(
        listen="127.0.0.1:0", metrics_listen="", log_level="error", drain_seconds=0, spare_loops=0
    )
    server = starris_service.Server(settings).start(warm=warm)
    try:
        with starris.Client(server.address) as client:
            yield client
    finally:
        server.stop()
