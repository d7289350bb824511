"""The solver. It knows nothing of gRPC, Prometheus or files."""

from starris_service.solver.api import Solver, needs_kernels, solve, solve_within
from starris_service.solver.deadline import Deadline
from starris_service.solver.tracking import Track
from starris_service.solver.warm_up import warm_up

__all__ = ["Deadline", "Solver", "Track", "needs_kernels", "solve", "solve_within", "warm_up"]
