"""Carries a loop's calls to the replica that holds it, and opens it again elsewhere if that one is lost."""

import asyncio
import contextlib
import inspect
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

import grpc

from starris.control.stepping import as_it_is
from starris.model.errors import (
    DeadlineExceededError,
    InvalidInputError,
    LoopNotFoundError,
    OverloadedError,
    ServerUnavailableError,
    StarrisError,
)
from starris.rpc import failures, pinning
from starris.rpc.failures import Attempts
from starris.rpc.pinning import PinnedReplicas
from starris.rpc.replicas import Replicas
from starris.rpc.routes import FAILING, READY, Route
from starris.v1 import loop_pb2 as pb
from starris.v1.loop_pb2_grpc import LoopServiceStub

_RECONNECTING_S, _POLL_S = 0.2, 0.002
"""How long a loop waits for a new connection to its replica before it turns to another, and between looks."""
_LOOK_UP_EVERY_S = 1.0
_CLOSING_S = 1.0
"""A loop that cannot be closed in this time is left to expire."""


class Waiting(NamedTuple):
    """How a driver waits: for a result, for some seconds, and for a function that blocks."""

    settle: Callable[[Any], Awaitable[Any]]
    sleep: Callable[[float], Any]
    run: Callable[..., Any]


async def _awaited(result: Any) -> Any:
    return await result if inspect.isawaitable(result) else result


BLOCKING = Waiting(as_it_is, time.sleep, lambda function, *arguments: function(*arguments))
ASYNCIO = Waiting(_awaited, asyncio.sleep, asyncio.to_thread)


def naming(settings: dict[str, Any]) -> pb.OpenLoopRequest:
    """Takes out `name` and `record`, which every kind of served loop has."""
    if not isinstance(name := settings.pop("name", None) or "", str) or not name.isascii():
        raise InvalidInputError("name", "must be a string of letters, digits and . _ - characters")
    if not isinstance(record := settings.pop("record", False), bool):
        raise InvalidInputError("record", "must be True or False, since the server chooses the file")
    return pb.OpenLoopRequest(name=name, record=record)


class _Home(NamedTuple):
    """Where a loop is open."""

    route: Route
    stub: Any
    loop: str


class LoopCalls:
    """One call at a time, though `close` may come at any."""

    name = recording = ""

    def __init__(self, client: Replicas, opening: pb.OpenLoopRequest, waiting: Waiting) -> None:
        self._client, self._opening, self._waiting = client, opening, waiting
        self._replicas = PinnedReplicas(client.api, client.addresses, client.tls, client.token)
        self._home: _Home | None = None
        self._looked_up_at, self._timeouts = -_LOOK_UP_EVERY_S, 0
        self._frozen: set[str] = set()
        """Where the loop should not be opened again, if there is a choice."""

    def require_open(self) -> None:
        self._client.require_open()
        if self._replicas.closed:
            raise StarrisError("the loop is closed") from None

    async def open(self, expires: float) -> pb.OpenLoopResponse:
        """If that fails, nothing is left to close."""
        try:
            opened: pb.OpenLoopResponse = await self.call("OpenLoop", None, expires)
        except BaseException:
            await self.close()
            raise
        return opened

    async def call(
        self, method: str, request: Any, expires: float, hold: Callable[[], Awaitable[None]] | None = None
    ) -> Any:
        """The reply, or else the `OpenLoopResponse` of a new loop. `hold` is awaited before any retry."""
        attempts, home = Attempts(self._replicas.address, expires), self._home
        route = home.route if home else await self._pick(attempts)
        while True:
            if route is not None:
                try:
                    return await self._attempt(route, method, request, expires)
                except StarrisError as error:
                    self._failed(route, error, attempts)
            if hold:
                await hold()
            await self._sleep(attempts.pause())
            # A reply may have been lost with its connection, so the loop's own replica is tried first.
            is_back = home is not None and home is self._home and await self._reconnects(home.route)
            route, home, hold = route if is_back else await self._pick(attempts), None, None

    async def close(self) -> None:
        if self._replicas.closed:
            return
        channels, home, self._home = self._replicas.close(), self._home, None
        try:
            if home is not None:
                with contextlib.suppress(grpc.RpcError):
                    await self._send(home.stub.CloseLoop, pb.CloseLoopRequest(loop=home.loop), _CLOSING_S)
        finally:
            await self._close_channels(channels)

    async def _attempt(self, route: Route, method: str, request: Any, expires: float) -> Any:
        self.require_open()
        home, left_s = self._home, expires - time.monotonic()
        try:
            with failures.unless_closed(self.require_open):
                if home is not None and self._is_home(route):
                    request.loop, stub = home.loop, home.stub if route is home.route else _stub(route)
                    reply = await self._send(getattr(stub, method), request, left_s)
                else:
                    reply = await self._open(route, left_s)
        except grpc.RpcError as failure:
            raise failures.translate(failure, route.address) from None
        self._timeouts = 0
        return reply

    async def _open(self, route: Route, timeout_s: float) -> Any:
        stub = _stub(route)
        reply = await self._send(stub.OpenLoop, self._opening, timeout_s)
        if self.name:
            message = (
                "loop %s was lost, with its server or its name or after long idleness. It begins afresh at %s"
            )
            logging.getLogger("starris").warning(message, self.name, route.address)
        self._home, self.name, self.recording = _Home(route, stub, reply.loop), reply.name, reply.recording
        self._frozen.clear()
        return reply

    def _failed(self, route: Route, error: StarrisError, attempts: Attempts) -> None:
        """Raises the error, unless another attempt may help."""
        was_open, is_several = bool(self.name), self._replicas.may_be_several
        if isinstance(error, DeadlineExceededError):
            self._timeouts += 1
            if self._timeouts > 1 and is_several:  # a single late answer is not worth all that was learnt
                self._home, self._frozen, self._timeouts = None, {route.address}, 0
            raise attempts.timed_out(route.address) if attempts.failures else error
        if isinstance(error, LoopNotFoundError):
            self._home = None
        elif not (
            isinstance(error, ServerUnavailableError)
            or (isinstance(error, OverloadedError) and (was_open or is_several) and not self._is_home(route))
            # The name may be held by our own lost loop, which gives it up after a second of silence.
            or (isinstance(error, InvalidInputError) and error.field == "name" and was_open)
        ):
            raise error
        attempts.failed(route.address, error, patient=was_open)

    def _is_home(self, route: Route) -> bool:
        return self._home is not None and self._home.route.address == route.address

    async def _reconnects(self, route: Route) -> bool:
        until = time.monotonic() + _RECONNECTING_S
        while True:
            self.require_open()
            if (state := route.state()) in (READY, FAILING) or time.monotonic() > until:
                return state is READY
            await self._sleep(_POLL_S)

    async def _pick(self, attempts: Attempts) -> Route | None:
        if time.monotonic() >= self._looked_up_at + _LOOK_UP_EVERY_S:
            records = await self._waiting.settle(self._waiting.run(pinning.look_up, self._client.addresses))
            self.require_open()
            self._looked_up_at, home = time.monotonic(), self._home
            await self._close_channels(self._replicas.update(records, home.route.address if home else None))
        self.require_open()
        return self._replicas.pick(self._frozen.union(attempts.failures), stream=True)

    def _send(self, method: Any, request: Any, timeout_s: float) -> Awaitable[Any]:
        return self._waiting.settle(method(request, timeout=timeout_s, metadata=self._replicas.metadata))

    def _sleep(self, seconds: float) -> Awaitable[None]:
        return self._waiting.settle(self._waiting.sleep(seconds))

    async def _close_channels(self, channels: list[Any]) -> None:
        for channel in channels:
            await self._waiting.settle(channel.close())


def _stub(route: Route) -> Any:
    return LoopServiceStub(route.channel)
