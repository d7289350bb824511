"""This checkout against a release, taking turns: compilation, each kind of solve, and a large array.

Times are the processor's, so that other programs on the machine matter little.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tables import heading, row

_ROOT = Path(__file__).parents[1]
_CROWD = {"user_centres_m": ((120, 5), (120, -5)) * 8, "elements": 1024, "tx_antennas": 64, "rx_antennas": 64}
_WIFI = {"subcarriers": 64, "guard_subcarriers": 11, "null_dc": True}
Contender = Callable[..., list[float]]


def work() -> None:
    """The other process. It uses nothing that release 7859741 lacks."""
    import starris_service
    from starris.emulator import Scenario, draw_problem

    input()  # the two compile in turn
    started = time.process_time()
    starris_service.warm_up()
    print(json.dumps([time.process_time() - started]), flush=True)
    for line in sys.stdin:
        scenario, changes, tracked, seed, repeats = json.loads(line)
        problem, seconds = draw_problem(Scenario(**scenario), seed).replace(**changes), []
        solve = starris_service.Solver().track if tracked else starris_service.solve
        for _ in range(repeats):
            started = time.process_time()
            solution = solve(problem)
            seconds.append(time.process_time() - started)
        print(json.dumps([np.median(seconds), solution.weighted_sum_rate, solution.evaluations]), flush=True)


@contextmanager
def contender(root: Path) -> Iterator[Contender]:
    with tempfile.TemporaryDirectory() as cache:
        settings = {
            "PYTHONPATH": os.pathsep.join(str(root / package) for package in ("client", "service")),
            "STARRIS_CACHE_DIR": cache,
            "OPENBLAS_NUM_THREADS": "1",
        }
        command, pipes = (
            [sys.executable, __file__, "--work"],
            {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE},
        )
        with subprocess.Popen(command, env=os.environ | settings, text=True, **pipes) as process:

            def ask(*request: object) -> list[float]:
                print(json.dumps(request), file=process.stdin, flush=True)
                return json.loads(process.stdout.readline())

            yield ask


def product_seconds(rows: int, dtype: type) -> float:
    """One complex rows×1,024×64 product by BLAS."""
    left, right, seconds = np.ones((rows, 1024), dtype), np.ones((1024, 64), dtype), []
    for _ in range(200):
        started = time.process_time()
        left @ right
        seconds.append(time.process_time() - started)
    return float(np.median(seconds))


def compare(release: Contender, now: Contender, draws: int, large_draws: int) -> None:
    from threadpoolctl import threadpool_limits

    heading("", "Release", "This checkout", "Time over the release's", "Sum-rate over the release's")
    before, after = (side()[0] for side in (release, now))
    row("First compilation", f"{before:.0f} s", f"{after:.0f} s", f"{after / before:.2f}×", "")
    for name, scenario, changes, tracked, count, repeats in (
        ("The default scenario", {}, {}, False, draws, 9),
        ("A tracked frame", {}, {}, True, draws, 9),
        ("MS, 1 bit", {}, {"protocol": "MS", "phase_bits": 1}, False, draws, 3),
        ("Fair, in 4 slots", {}, {"objective": "proportional_fair", "max_slots": 4}, False, draws, 3),
        ("64 subcarriers", _WIFI, {}, False, draws, 3),
        ("16 users, 64 antennas, M = 1,024", _CROWD, {}, False, large_draws, 1),
    ):
        samples = np.array(  # each goes first in every other draw
            [
                [side(scenario, changes, tracked, seed, repeats) for side in (release, now)[:: (-1) ** seed]][
                    :: (-1) ** seed
                ]
                for seed in range(count)
            ]
        )
        (before, after), rate = np.median(samples[..., 0], axis=0), samples[..., 1].mean(0)
        times = (f"{1e3 * seconds:,.2f} ms" for seconds in (before, after))
        ratio = np.median(samples[:, 1, 0] / samples[:, 0, 0])  # draw by draw, since draws differ far more
        row(name, *times, f"{ratio:.2f}×", f"{rate[1] / rate[0]:.2%}")
    with threadpool_limits(1):
        unit, bare = product_seconds(64, np.complex128), 2.5 * 2 * product_seconds(16, np.complex64)
    each = np.median(samples[:, 1, 0] / samples[:, 1, 2])
    print(f"\nThe large solve takes as long as {after / unit:,.0f} complex 64×1,024×64 products.")
    print(f"An evaluation averages {1e6 * each:.0f} µs. With all links on, its products alone")
    print(f"take BLAS {1e6 * bare:.0f} µs in single precision.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="7859741", help="the release (default: 7859741)")
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--large-draws", type=int, default=5)
    parser.add_argument("--work", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.work:
        return work()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", arguments.commit, "client", "service"], cwd=_ROOT
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with contender(Path(folder)) as release, contender(_ROOT) as now:
            return compare(release, now, arguments.draws, arguments.large_draws)


if __name__ == "__main__":
    main()
