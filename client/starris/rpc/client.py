"""The synchronous client."""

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
from starris.rpc.connection import Tls
from starris.rpc.failures import Attempts, unless_closed
from starris.rpc.frames import Frames
from starris.rpc.replicas import Replicas
from starris.rpc.tracker import Tracker
from starris.rpc.transport import DEFAULT_ADDRESS, DEFAULT_TIMEOUT_S, LoopOptions, ServerInfo
from starris.v1 import solver_pb2 as pb
from starris.wire import codec

if TYPE_CHECKING:
    from starris.control.stepping import Sounder
    from starris.hardware.panel import Panel
    from starris.rpc.controller import ServedController
    from starris.rpc.follower import ServedFollower
    from starris.rpc.handles import BlockingHandle


class Client:
    """A connection to a starris server. Thread-safe; keep one for many calls.

    `address` is HOST:PORT, or several as a list or with commas. Calls are balanced over the
    healthy servers behind them, and retried if one goes away.

    Every call has a deadline: `timeout_s`, unless the call gives its own. Failures are raised
    as subclasses of `StarrisError`.
    """

    def __init__(
        self,
        address: str | Sequence[str] = DEFAULT_ADDRESS,
        *,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        tls: Tls | None = None,
        token: str | None = None,
    ) -> None:
        self._timeout_s = transport.seconds(timeout_s)
        self._replicas = Replicas(grpc, address, tls, token)
        self._loops: weakref.WeakSet[BlockingHandle] = weakref.WeakSet()

    def solve(
        self, problem: Problem, *, timeout_s: float | None = None, **options: Unpack[SolveOptions]
    ) -> Solution:
        """Maximises the problem's objective."""
        response = self._call("Solve", transport.solve_request(problem, options), timeout_s)
        return codec.decode_solution(response.solution)

    def track(self, *, timeout_s: float | None = None, **options: Unpack[SolveOptions]) -> Tracker:
        """A stream for following a changing channel. `timeout_s` bounds the wait for each answer."""
        frames = Frames(self._replicas, options)
        return Tracker(frames, transport.seconds(timeout_s, self._timeout_s))

    def control(
        self, testbed: "Sounder", setup: Mapping[str, Any], **options: Unpack[LoopOptions]
    ) -> "ServedController":
        """Opens a loop on a server, which learns the channel and solves. The arguments are `Controller`'s."""
        # Imported only now, as they load the learner.
        from starris.control.stepping import completed
        from starris.rpc.controller import ServedController
        from starris.rpc.loop_calls import BLOCKING
        from starris.rpc.loop_steps import LoopSteps

        steps = LoopSteps(self._replicas, BLOCKING, testbed, setup, options, self._timeout_s)
        completed(steps.open())
        self._loops.add(loop := ServedController(steps))
        return loop

    def follow(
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
    ) -> "ServedFollower":
        """Opens a loop on a server, which follows a user from reports of power alone.

        Give a `panel` with the other keywords of a `PowerFollower`, or the `codebook_shape` of a
        `BeamFollower`. `period_s` is the usual time between calls of `ask`, by which the server's alerts
        notice a stall. `name`, `record` and `timeout_s` are as in `LoopOptions`.
        """
        from starris.control.stepping import completed
        from starris.rpc.follower import ServedFollower
        from starris.rpc.follower_steps import FollowerSteps
        from starris.rpc.loop_calls import BLOCKING

        options = surface | {"panel": panel, "codebook_shape": codebook_shape, "seed": seed}
        options |= {"period_s": period_s, "name": name, "record": record, "timeout_s": timeout_s}
        steps = FollowerSteps(self._replicas, BLOCKING, options, self._timeout_s)
        completed(steps.open())
        self._loops.add(loop := ServedFollower(steps))
        return loop

    def evaluate(
        self, problem: Problem, configuration: Configuration, *, timeout_s: float | None = None
    ) -> Evaluation:
        """The rates of any configuration of the problem's sizes, and the constraints it breaks."""
        request = transport.evaluate_request(problem, configuration)
        return codec.decode_evaluation(self._call("Evaluate", request, timeout_s))

    def server_info(self, *, timeout_s: float | None = None) -> ServerInfo:
        """The server's version and limits."""
        return ServerInfo.decode(self._call("GetServerInfo", pb.GetServerInfoRequest(), timeout_s))

    def close(self) -> None:
        """Closes the loops and the connections. Later calls raise `StarrisError`."""
        for loop in list(self._loops):
            loop.close()
        for channel in self._replicas.close():
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, method: str, request: Any, timeout_s: float | None) -> Any:
        replicas = self._replicas
        expires = time.monotonic() + transport.seconds(timeout_s, self._timeout_s)
        attempts = Attempts(replicas.address, expires)
        while True:
            try:
                with unless_closed(replicas.require_open):
                    if route := replicas.pick(attempts.failures):
                        call = getattr(route.stub, method)
                        return call(request, timeout=expires - time.monotonic(), metadata=replicas.metadata)
            except grpc.RpcError as error:
                assert route
                attempts.call_failed(route.address, error)
            time.sleep(attempts.pause())
