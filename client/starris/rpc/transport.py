"""What both clients do before a call: check its timeout, and make its request."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Real
from typing import TYPE_CHECKING, TypedDict

from starris.backports import Self
from starris.model.errors import InvalidInputError, quoted
from starris.model.options import Effort, Options, SolveOptions
from starris.model.problem import Problem, require_problem
from starris.model.solution import Configuration, check_configuration
from starris.v1 import solver_pb2 as pb
from starris.wire import codec

if TYPE_CHECKING:
    from starris.hardware.panel import Panel

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_TIMEOUT_S = 60.0


@dataclass(frozen=True)
class ServerInfo:
    """A server's version and limits."""

    version: str
    max_users: int
    max_elements: int
    max_antennas: int
    max_coefficients: int
    max_request_bytes: int
    max_subcarriers: int = 0

    @classmethod
    def decode(cls, message: pb.GetServerInfoResponse) -> Self:
        return cls(**{field.name: getattr(message, field.name) for field in fields(cls)})


class LoopOptions(TypedDict, total=False):
    """The keywords of `Client.control`. Those up to `seed` are `Controller`'s."""

    panel: "Panel | None"
    elements: int | None
    period_s: float | None
    pattern_s: float | None
    delay_s: float | None
    clock: Callable[[], float]
    coherent: bool | None
    predict: bool
    seed: int
    name: str | None
    """For the server's metrics and log: up to 64 letters, digits and . _ - characters."""
    effort: Effort | str
    time_limit_s: float | None
    """A limit on each solve."""
    record: bool
    """Whether the server records the loop, in its `--record-dir`."""
    timeout_s: float | None
    """Bounds the wait for each reply, with the search for another server. By default it is the client's."""


def seconds(timeout_s: float | None, default: float = DEFAULT_TIMEOUT_S) -> float:
    """A checked timeout. gRPC takes a very long one for one that has passed, so it is cut to 11 days."""
    if timeout_s is None:
        return default
    if not (isinstance(timeout_s, int | float | Real) and timeout_s > 0):
        raise InvalidInputError("timeout_s", f"must be a positive number, got {quoted(timeout_s)}")
    return min(float(timeout_s), 1e6)


def solve_request(problem: Problem, options: SolveOptions) -> pb.SolveRequest:
    request = pb.SolveRequest()
    codec.encode_problem(require_problem(problem), request.problem)
    if options:
        codec.encode_options(Options.check(options).fitted_to(problem), request.options)
    return request


def evaluate_request(problem: Problem, configuration: Configuration) -> pb.EvaluateRequest:
    request = pb.EvaluateRequest()
    codec.encode_problem(require_problem(problem), request.problem)
    checked = check_configuration("configuration", configuration, problem)
    codec.encode_configuration(checked, request.configuration)
    return request
