"""Mutates requests and files under a memory cap: python fuzz.py COUNT SEED FOLDER.

Each input must be refused cleanly or get a valid answer. Anything else ends the run with a traceback.
"""

import dataclasses
import io
import json
import random
import re
import resource
import sys
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.io import savemat

import referee
import starris
from matfiles import save_v73
from problems import random_configuration, random_fields, random_table, si_fields, wideband_fields
from starris.emulator import draw_problem, load_scenario
from starris.rpc import transport
from starris.v1 import solver_pb2 as pb
from starris.wire import codec
from starris_service import Settings, solve, warm_up
from starris_service.server.engine import Engine
from starris_service.server.metrics import Metrics
from starris_service.solver import Deadline

SPECIALS = [
    np.float64(value).tobytes() for value in (np.nan, np.inf, -1, 0, 1e-320, 1e-160, 1e12, 1e90, 1e160, 1e308)
]
SPECIALS += [b"\xff\xff\xff\xff\x0f", b"\xff\xff\xff\x7f", b"\x00", b"[[[[", b"{", b'"', b",", b";", b"\n"]
NUMBERS = [
    b"0",
    b"-1",
    b"1e999",
    b"1e-320",
    b"99999999999",
    b"9" * 400,
    b"nan",
    b"1e90",
    b"0.5",
    b"2",
    b"null",
    b"[]",
]

FIELDS = random_fields(
    elements=4, tx=2, dl_min_rate=0.1, bs_antenna_power_w=3, dl_cascade_error_variance=0.01
)
FIELDS |= {"protocol": "MS", "group": [0, 0, 1, 2]}
WIDE = wideband_fields(subcarriers=3, taps=2, elements=2, tx=1, rx=1, objective="max_min", max_slots=2)
WIDE |= {"active_subcarriers": [1, 0, 1], "state_reflection": [[0.9, -0.5], [0.8j, 0.1], [0.7, -0.6j]]}
BENCH = si_fields(random_fields(elements=3, tx=2), si_cascade_error_variance=0.5)
OCTAVE = """# Created by Octave
# name: p\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 5
# name: side\n# type: double_range\n# base, limit, increment\n0 1 1\n
# name: dl_cascade\n# type: complex matrix\n# ndims: 3\n 2 1 2\n (1,2)\n (3,4)\n (0.5,1)\n (2,0)\n
# name: dl_direct\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n1\n
# name: bs_power_w\n# type: scalar\n2.5\n
# name: dl_noise_w\n# type: matrix\n# rows: 1\n# columns: 2\n 1 2\n"""


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        at, kind = rng.randrange(len(data) or 1), rng.randrange(8)
        numbers = list(re.finditer(rb"-?\d[\d.e-]*", bytes(data))) if kind > 5 and data.isascii() else []
        if numbers:
            start, end = rng.choice(numbers).span()
            data[start:end] = rng.choice(NUMBERS)
        elif kind == 0:
            del data[at : at + rng.choice([1, 8, 10**6])]
        elif kind == 1:
            data[at:at] = data[rng.randrange(len(data) or 1) :][: rng.randrange(40)]
        elif kind < 4:
            special = rng.choice(SPECIALS)
            data[at : at + len(special)] = special
        elif data:
            data[at] ^= 1 << rng.randrange(8)
    return bytes(data)


def mutate_member(data, rng):
    """Inside the archive, or its checksums would catch everything."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(out, "w") as archive:
        victim = rng.choice(source.namelist())
        for name in source.namelist():
            archive.writestr(name, mutate(source.read(name), rng) if name == victim else source.read(name))
    return out.getvalue()


def request_targets():
    engine, problem = Engine(Settings(), Metrics()), starris.Problem(**FIELDS)

    def solve_request(data):
        request = codec.parse(pb.SolveRequest, data, 2**20)
        request.options.method = 0
        solution = engine.solve(request, len(data), Deadline(0.05), {})
        judge(codec.decode_problem(request.problem), solution)

    def evaluate_request(data):
        response = engine.evaluate(codec.parse(pb.EvaluateRequest, data, 2**20), len(data), Deadline(), {})
        assert np.isfinite([response.weighted_sum_rate, *response.dl_rate, *response.ul_rate]).all()

    table = starris.Problem(**random_fields(elements=3, protocol="TS", **random_table(0, 3, one_sided=True)))
    requests = [transport.solve_request(problem, {"warm_start": solve(problem), "seed": 3})]
    requests += [
        transport.solve_request(other, {})
        for other in (table, starris.Problem(**WIDE), draw_problem(starris.emulator.Scenario(elements=2)))
    ]
    bench = starris.Problem(**BENCH)
    requests.append(transport.solve_request(bench, {}))
    judged = transport.evaluate_request(bench, random_configuration(bench))
    yield "evaluate request", judged.SerializeToString(), mutate, evaluate_request
    for request in requests:
        yield "solve request", request.SerializeToString(), mutate, solve_request
    yield (
        "evaluate request",
        transport.evaluate_request(problem, solve(problem)).SerializeToString(),
        mutate,
        evaluate_request,
    )


def file_targets(folder):
    def via_file(load, use):
        def target(data):
            (folder / "input").write_bytes(data)
            use(load(folder / "input"))

        return target

    def saved(name, save):
        save(folder / name)
        return (folder / name).read_bytes()

    problem = starris.Problem(**FIELDS)
    as_problem = via_file(
        starris.load_problem, lambda loaded: judge(loaded, solve(loaded, time_limit_s=0.05))
    )
    archive = saved("a.npz", lambda path: starris.save_problem(problem, path))
    yield "npz", archive, mutate, as_problem
    yield "npz", archive, mutate_member, as_problem
    yield "json", saved("a.json", lambda path: starris.save_problem(problem, path)), mutate, as_problem
    wide = saved("w.json", lambda path: starris.save_problem(starris.Problem(**WIDE), path))
    yield "json", wide, mutate, as_problem
    yield "mat", saved("a.mat", lambda path: savemat(path, {"problem": FIELDS})), mutate, as_problem
    yield "mat", saved("b.mat", lambda path: savemat(path, FIELDS, do_compression=True)), mutate, as_problem
    yield "mat", saved("d.mat", lambda path: savemat(path, BENCH)), mutate, as_problem
    yield "mat 7.3", saved("c.mat", lambda path: save_v73(path, FIELDS)), mutate, as_problem
    yield "octave", OCTAVE.encode(), mutate, as_problem
    repeatable = dataclasses.replace(solve(problem), solve_seconds=1.0)
    solution = saved("s.json", lambda path: starris.save_solution(repeatable, path))
    yield (
        "solution",
        solution,
        mutate,
        via_file(starris.load_solution, lambda loaded: starris.evaluate(problem, loaded)),
    )
    table = b"volts;magnitude [dB];phase [deg]\n0;-1.5;30\n1;-9,5;-170\n2.5;-0.5;-12\n"
    yield "states", table, mutate, via_file(starris.load_states, lambda states: problem.replace(**states))
    scenario = b"elements = 4\nuser_centres_m = [[10, 2.5], [10, -2]]\nbs_power_dbm = 20\nuser_radius_m = 3\n"
    yield "scenario", scenario, mutate, via_file(load_scenario, draw_problem)


def judge(problem, solution):
    assert np.isfinite(solution.weighted_sum_rate)
    band = referee.subcarriers(problem)
    referee.check_radios(problem, solution, list(band))
    for slot, q in enumerate(solution.coefficients):
        referee.check_surface(
            band[min(band)], q, None if solution.state_index is None else solution.state_index[slot]
        )


def main(count, seed, folder):
    warm_up()
    warnings.simplefilter("error", RuntimeWarning)
    targets, tally = [*request_targets(), *file_targets(folder)], Counter()
    taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (taken + 2**30, resource.RLIM_INFINITY))
    for index in range(count):
        name, original, mutator, target = targets[index % len(targets)]
        data = mutator(original, random.Random(f"{seed}/{index}"))
        try:
            target(data)
            tally[f"{name} answered"] += 1
        except starris.InvalidInputError as refusal:
            assert len(str(refusal)) < 400 and str(refusal).isprintable(), refusal
            tally[f"{name} refused"] += 1
        except BaseException:
            (folder / "culprit").write_bytes(data)
            raise
    print(json.dumps(tally))


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
