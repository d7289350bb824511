"""Compiles the kernels, or loads them from the cache, ahead of the first real solve."""

from collections.abc import Callable

from starris.emulator import Scenario, draw_problem
from starris_service.solver.api import Solver, solve


def warm_up(on_compile: Callable[[], object] | None = None) -> None:
    """Readies every kernel. Calls `on_compile` first if the cache cannot supply them."""
    from starris_service.solver.compilation import announced  # importing this package must not load Numba

    problem = draw_problem(Scenario(elements=4))
    tracker = Solver()
    with announced(on_compile):
        for _ in range(2):
            tracker.track(problem)
        for protocol in ("ES", "MS", "TS"):
            discrete = problem.replace(protocol=protocol, phase_bits=1)
            solve(discrete, warm_start=solve(discrete))
