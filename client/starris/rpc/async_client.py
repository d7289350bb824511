"""The asyncio client. It mirrors `Client`, which documents the calls."""

import asyncio
import time
import weakref
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import grpc

from starris.backports import Self, Unpack
from starris.model.evaluation import Evaluation
from starris.model.options import SolveOptions
from starris.model.problem import Problem
from starris.model.solution import Configuration, Solution
from starris.rpc import transport
from starris.rpc.async_tracker import AsyncTracker
from starris.rpc.connection import Tls
from starris.rpc.failures import Attempts, unless_closed
from starris.rpc.frames import Frames
from starris.rpc.replicas import Replicas
from starris.rpc.transport import DEFAULT_ADDRESS, DEFAULT_TIMEOUT_S, LoopOptions, ServerInfo
from starris.v1 import solver_pb2 as pb
from starris.wire import codec

if TYPE_CHECKING:
    from starris.hardware.panel import Panel
    from starris.rpc.controller import AsyncServedController
    from starris.rpc.follower import AsyncServedFollower
    from starris.rpc.loop_calls import LoopCalls


class AsyncClient:
    """A connection for asyncio. Create it inside the event loop that will use it."""

    def __init__(
        self,
        address: str | Sequence[str] = DEFAULT_ADDRESS,
        *,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        tls: Tls | None = None,
        token: str | None = None,
    ) -> None:
        self._timeout_s = transport.seconds(timeout_s)
        self._replicas = Replicas(grpc.aio, address, tls, token)
        self._trackers: weakref.WeakSet[AsyncTracker] = weakref.WeakSet()
        self._loops: weakref.WeakSet[LoopCalls] = weakref.WeakSet()

    async def solve(
        self, problem: Problem, *, timeout_s: float | None = None, **options: Unpack[SolveOptions]
    ) -> Solution:
        """Maximises the problem's objective."""
        response = await self._call("Solve", transport.solve_request(problem, options), timeout_s)
        return codec.decode_solution(response.solution)

    def track(self, *, timeout_s: float | None = None, **options: Unpack[SolveOptions]) -> AsyncTracker:
        """A stream for following a changing channel. `timeout_s` bounds the wait for each answer."""
        frames, timeout_s = Frames(self._replicas, options), transport.seconds(timeout_s, self._timeout_s)
        tracker = AsyncTracker(frames, timeout_s)
        self._trackers.add(tracker)
        return tracker

    async def control(
        self, testbed: Any, setup: Mapping[str, Any], **options: Unpack[LoopOptions]
    ) -> "AsyncServedController":
        """Opens a loop on a server. The testbed's `sound` and `apply` may be plain or async."""
        # Imported only now, as they load the learner.
        from starris.rpc.controller import AsyncServedController
        from starris.rpc.loop_calls import ASYNCIO
        from starris.rpc.loop_steps import LoopSteps

        steps = LoopSteps(self._replicas, ASYNCIO, testbed, setup, options, self._timeout_s)
        self._loops.add(steps.calls)
        await steps.open()
        return AsyncServedController(steps)

    async def follow(
        self,
        panel: "Panel | None" = None,
        *,
        codebook_shape: int | Sequence[int] | None = None,
        seed: int = 0,
        period_s: float | None = None,
        name: str | None = None,
        record: bool = False,
        timeout_s: float | None = None,
        **surface: Any,
    ) -> "AsyncServedFollower":
        """Opens a loop on a server, which follows a user from reports of power alone."""
        from starris.rpc.follower import AsyncServedFollower
        from starris.rpc.follower_steps import FollowerSteps
        from starris.rpc.loop_calls import ASYNCIO

        options = surface | {"panel": panel, "codebook_shape": codebook_shape, "seed": seed}
        options |= {"period_s": period_s, "name": name, "record": record, "timeout_s": timeout_s}
        steps = FollowerSteps(self._replicas, ASYNCIO, options, self._timeout_s)
        self._loops.add(steps.calls)
        await steps.open()
        return AsyncServedFollower(steps)

    async def evaluate(
        self, problem: Problem, configuration: Configuration, *, timeout_s: float | None = None
    ) -> Evaluation:
        """The rates of any configuration of the problem's sizes, and the constraints it breaks."""
        request = transport.evaluate_request(problem, configuration)
        return codec.decode_evaluation(await self._call("Evaluate", request, timeout_s))

    async def server_info(self, *, timeout_s: float | None = None) -> ServerInfo:
        """The server's version and limits."""
        return ServerInfo.decode(await self._call("GetServerInfo", pb.GetServerInfoRequest(), timeout_s))

    async def close(self) -> None:
        """Closes the trackers, the loops and the connections. Later calls raise `StarrisError`."""
        for tracker in list(self._trackers):
            await tracker.__aexit__()
        for loop in list(self._loops):
            await loop.close()
        for channel in self._replicas.close():
            await channel.close(None)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _call(self, method: str, request: Any, timeout_s: float | None) -> Any:
        replicas = self._replicas
        expires = time.monotonic() + transport.seconds(timeout_s, self._timeout_s)
        attempts = Attempts(replicas.address, expires)
        while True:
            if route := replicas.pick(attempts.failures):
                call, left_s = getattr(route.stub, method), expires - time.monotonic()
                try:
                    with unless_closed(replicas.require_open):
                        return await call(request, timeout=left_s, metadata=replicas.metadata)
                except grpc.RpcError as error:
                    attempts.call_failed(route.address, error)
            await asyncio.sleep(attempts.pause())
