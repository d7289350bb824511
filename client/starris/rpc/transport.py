"""What both clients do before a call: check its timeout, and make its request."""

from dataclasses import dataclass, fields
from numbers import Real

from starris.backports import Self
from starris.model.errors import InvalidInputError, quoted
from starris.model.options import Options, SolveOptions
from starris.model.problem import Problem, require_problem
from starris.model.solution import Configuration, check_configuration
from starris.v1 import solver_pb2 as pb
from starris.wire import codec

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
