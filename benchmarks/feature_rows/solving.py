"""The solver and studies, in process and through a server."""

import itertools
from collections.abc import Callable
from pathlib import Path

import grpc
import numpy as np

import baselines
import lone_link
import round_trip
import starris
from feature_rows.feature import SEED, Feature, Pair, in_turn
from processes import server_process
from starris.emulator import Fading, Scenario, draw_problem
from starris.rpc import transport
from starris.rpc.connection import CHANNEL_OPTIONS
from starris.schemes import SCHEMES
from starris.v1 import solver_pb2 as pb
from starris.wire import codec
from starris_service import Solver, solve
from starris_service.studies.design import Job, Study

_ECHO = str(Path(round_trip.__file__).with_name("echo.py"))
_WALK_S = 0.005 * np.arange(40)
_SCIPY_STARTS = 9
"""With which speed.py finds that SciPy matches the default effort."""


def draws(elements: int, **fields: object) -> list[starris.Problem]:
    return [draw_problem(Scenario(elements=elements), SEED + draw, **fields) for draw in range(8)]


def walk(elements: int) -> list[starris.Problem]:
    """There and back, so that it can be repeated without a jump."""
    frames = round_trip.as_frames(list(map(Fading(Scenario(elements=elements), seed=SEED), _WALK_S)))
    return frames + frames[-2:0:-1]


def scipy_solve(objective: baselines.Objective, starts: int = _SCIPY_STARTS) -> float:
    return max(
        baselines.scipy_lbfgs(objective, *start) for start in itertools.islice(objective.starts(), starts)
    )


def _scipy(elements: int, starts: int = _SCIPY_STARTS) -> Callable[[], object]:
    objectives = list(map(baselines.Objective, draws(elements)))
    return in_turn(lambda objective: scipy_solve(objective, starts), objectives)


def sum_rate(elements: int) -> Pair:
    yield in_turn(solve, draws(elements)), _scipy(elements)


def tracked(elements: int) -> Pair:
    yield in_turn(Solver().track, walk(elements)), _scipy(elements, 1)


def fair_schedule(elements: int) -> Pair:
    yield in_turn(solve, draws(elements, objective="max_min", max_slots=4)), _scipy(elements)


def one_link(subcarriers: int | None) -> Pair:
    frames = lone_link.frames_of(SEED, subcarriers)
    script = in_turn(lambda arrays: lone_link.bare_script(*arrays), list(map(lone_link.arrays_of, frames)))
    yield in_turn(solve, frames), script


def study_draw(elements: int) -> Pair:
    study = Study("elements", Scenario(), seed=SEED)
    scipy = _scipy(elements, 1)
    yield (
        in_turn(study.run_job, [Job(elements, draw) for draw in range(8)]),
        lambda: [scipy() for _ in SCHEMES],
    )


def evaluation(elements: int) -> Pair:
    problem = draws(elements)[0]
    solution = solve(problem)
    q, beams, combiners = (
        solution.coefficients[0][problem.side],
        solution.beamformers[0],
        solution.combiners[0],
    )
    powers = np.broadcast_to(problem.ul_power_w, problem.users)
    cascades = problem.dl_cascade, problem.ul_cascade, problem.cross_cascade

    def script() -> float:
        down, up, cross = (
            direct + np.einsum("k...m,km->k...", cascade, q)
            for direct, cascade in zip(directs, last_elements, strict=True)
        )
        heard = np.abs(down @ beams.T) ** 2, np.abs(combiners.conj() @ up.T) ** 2 * powers
        noises = np.abs(cross) ** 2 @ powers + problem.dl_noise_w, problem.ul_noise_w
        return sum(
            np.log2(1 + gain.diagonal() / (gain.sum(1) - gain.diagonal() + noise)).sum()
            for gain, noise in zip(heard, noises, strict=True)
        )

    directs = problem.dl_direct, problem.ul_direct, problem.cross_direct
    last_elements = [np.moveaxis(cascade, cascade.shape.index(elements), -1).copy() for cascade in cascades]
    yield lambda: starris.evaluate(problem, solution), script


def _served(problems: list[starris.Problem], is_stream: bool) -> Pair:
    """The baseline is an echo of the same bytes, and then the same solve in this process."""
    request, response = transport.solve_request(problems[0], {}).SerializeToString(), pb.SolveResponse()
    codec.encode_solution(solve(problems[0]), response.solution)
    with (
        server_process() as (address, _),
        starris.Client(address) as client,
        server_process(_ECHO, str(response.ByteSize())) as (echo_address, _),
        grpc.insecure_channel(echo_address, CHANNEL_OPTIONS) as channel,
        client.track() as tracker,
        round_trip.lock_step(channel, "/echo/Stream") as stream,
    ):
        remote, local, echo = (
            (tracker.solve, Solver().track, stream)
            if is_stream
            else (client.solve, solve, channel.unary_unary("/echo/Unary"))
        )
        yield in_turn(remote, problems), in_turn(lambda problem: (echo(request), local(problem)), problems)


def served_solve(elements: int) -> Pair:
    return _served(round_trip.as_frames(draws(elements)), is_stream=False)


def served_frame(elements: int) -> Pair:
    return _served(walk(elements), is_stream=True)


_SIZES = {"M = 48": 48, "M = 600": 600}
_SCIPY = f"SciPy L-BFGS-B, {_SCIPY_STARTS} starts"
FEATURES = [
    Feature("Solve, two full-duplex users", _SCIPY, sum_rate, _SIZES),
    Feature("Solve, one link", "The bare script", one_link, {"M = 256": None, "F = 64": 64}),
    Feature("Tracked frame", "SciPy, one start", tracked, _SIZES),
    Feature("Fair schedule, four slots", "SciPy's one slot of sum-rate", fair_schedule, _SIZES),
    Feature("A study's draw", "SciPy, one start a scheme", study_draw, _SIZES),
    Feature("`evaluate`", "The SINRs in NumPy", evaluation, {"M = 48": 48, "M = 3,000": 3000}),
    Feature("Solve", "An echo, and the solve in process", served_solve, _SIZES, "gRPC", waits=True),
    Feature("Tracked frame", "An echo, and the frame in process", served_frame, _SIZES, "gRPC", waits=True),
]
