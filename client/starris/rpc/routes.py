"""The channels to one address, which are replaced while its name leads to no server."""

import asyncio
import inspect
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from typing import Any

from grpc import ChannelConnectivity

from starris.rpc import connection, internals
from starris.v1.solver_pb2_grpc import SolverServiceStub

READY, FAILING = ChannelConnectivity.READY, ChannelConnectivity.TRANSIENT_FAILURE
_LOOK_UP_AFRESH_S = 2.0
"""The age from which a failing channel to a name is replaced. Its own second look-up comes first."""


class Route:
    """One channel to the server at `address`. Keep the route for as long as a call on it lasts."""

    def __init__(self, address: str, channel: Any) -> None:
        self.address, self.channel = address, channel
        self.stub: Any = SolverServiceStub(channel)
        check = channel.unary_unary("/grpc.health.v1.Health/Check")
        self._check = getattr(check, "future", check)  # asyncio's calls never block
        self._probe: Any = None

    def state(self) -> ChannelConnectivity:
        state = internals.connectivity(self.channel)
        # Older gRPC gets on with connecting only while a call waits for it.
        if state is not READY and (self._probe is None or self._probe.done()):
            self._probe = self._check(b"", wait_for_ready=True, timeout=connection.CONNECTING_S)
        return state

    def rest(self) -> None:
        if self._probe is not None:
            self._probe.cancel()


class Routes:
    """A route for each of `openers`, in order of preference."""

    def __init__(self, address: str, openers: Sequence[Callable[[], Any]], *, is_name: bool) -> None:
        self.address, self._openers, self.is_name = address, openers, is_name
        self._lock, self._closed = threading.RLock(), False
        self._channels: dict[Any, weakref.ref[Route]] = {}
        """All that are open, with replaced ones on which a draining server may yet finish a call."""
        self._open()

    def only(self, *, has_failed: bool) -> Route:
        """For a client with no other address, whose calls may as well wait in gRPC while it connects."""
        if has_failed and self.is_name and self._routes[0].state() is FAILING:
            self._look_up_afresh()
        return self._routes[0]

    def best(self) -> tuple[Route, ChannelConnectivity]:
        """The first route that is not failing. Those after it are left unconnected."""
        routes = self._routes
        for route in routes:
            if (state := route.state()) is not FAILING:
                return route, state
        if self.is_name:
            self._look_up_afresh()
        return routes[0], FAILING

    def close(self) -> list[Any]:
        """Returns the channels, for the caller to close in its own manner."""
        with self._lock:
            self._closed = True
            for route in self._routes:
                route.rest()
            return list(self._channels)

    def _open(self) -> None:
        self._routes = [Route(self.address, open_channel()) for open_channel in self._openers]
        self._channels |= {route.channel: weakref.ref(route) for route in self._routes}
        self._opened_at = time.monotonic()

    def _look_up_afresh(self) -> None:
        """A channel waits ever longer after each failed look-up, up to two minutes, and has no setting."""
        with self._lock:
            if self._closed or time.monotonic() < self._opened_at + _LOOK_UP_AFRESH_S:
                return
            for channel in [channel for channel, route in self._channels.items() if route() is None]:
                del self._channels[channel]
                if inspect.isawaitable(closing := channel.close()):
                    asyncio.ensure_future(closing)  # noqa: RUF006 (it ends in its first step)
            for route in self._routes:
                route.rest()
            self._open()
