"""The subcarrier axis survives formats that drop axes of length 1."""

import itertools
import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import savemat

import starris
from matfiles import save_v73
from problems import gaussian, random_fields
from starris import Problem, Reason, Solution, Termination
from starris.files.formats import read_values

SIZES = [
    dict(zip("FLUMNK", (*band, *sizes, 3), strict=True))
    for band in [(1, None), (1, 1), (3, None), (3, 1), (3, 3)]
    for sizes in [(1, 1, 1), (1, 3, 3), (3, 3, 1), (3, 1, 3)]
]
SUFFIXES = [".npz", ".mat", ".json"]


def wideband_problem(F, L, U, M, N, K):
    rng, depth = np.random.default_rng(0), L or F
    shapes = {"direct": (U, N), "cascade": (U, M, N)}
    channels = {f"{way}_{name}": shape for way in ("dl", "ul") for name, shape in shapes.items()}
    channels |= {"cross_direct": (U, U), "cross_cascade": (U, U, M)}
    return Problem(
        **random_fields(users=U, elements=M, tx=N, rx=N)
        | {name: gaussian(rng, depth, *shape) for name, shape in channels.items()},
        subcarriers=F,
        taps=L,
        active_subcarriers=np.arange(F) != 1,
        state_reflection=0.7 * np.exp(1j * rng.uniform(0, 6, (F, K))),
        state_transmission=0.7 * np.exp(1j * rng.uniform(0, 6, (F, K))),
        objective="max_min",
        max_slots=2,
        flat_power=True,
    )


def made_up_solution(slots, band, U, M, N):
    rng = np.random.default_rng(1)
    names = [f"{side}_{part}" for side in ("reflection", "transmission") for part in ("amplitude", "phase")]
    return Solution(
        time_share=np.full(slots, 1 / slots),
        beamformers=gaussian(rng, slots, *band, U, N),
        combiners=gaussian(rng, slots, *band, U, N - 1),
        ul_power_w=rng.random((slots, *band, U)),
        **{name: rng.random((slots, M)) for name in names},
        state_index=rng.integers(0, 3, (slots, M)),
        dl_rate=rng.random(U),
        ul_rate=rng.random(U),
        weighted_sum_rate=2.0,
        objective_value=0.5,
        termination=Termination(Reason.CONVERGED, None, "Converged."),
        solve_seconds=1.0,
        iterations=3,
        evaluations=4,
    )


def as_matlab_keeps(value):
    """With two axes at least, and no further ones of length 1 at the end."""
    if isinstance(value, str):
        return str(value)
    array = np.atleast_2d(value) * 1
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def copies(path):
    """The file, and what MATLAB would make of it by loading and saving it."""
    yield path
    if path.suffix == ".mat":
        values = {name: as_matlab_keeps(value) for name, value in read_values(path).items()}
        for save in (savemat, save_v73) if all(np.size(value) for value in values.values()) else (savemat,):
            save(path.with_name("again.mat"), values)
            yield path.with_name("again.mat")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_wideband_problems_survive(tmp_path, suffix):
    for sizes in SIZES:
        starris.save_problem(problem := wideband_problem(**sizes), tmp_path / f"problem{suffix}")
        for path in copies(tmp_path / f"problem{suffix}"):
            loaded = starris.load_problem(path).fields
            np.testing.assert_equal(loaded, problem.fields, str(sizes))
            assert list(map(np.shape, loaded.values())) == list(map(np.shape, problem.fields.values()))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_wideband_solutions_survive(tmp_path, suffix):
    for slots, subcarriers, *sizes in itertools.product((1, 2), repeat=5):
        solution = made_up_solution(slots, (subcarriers,), *sizes)
        starris.save_solution(solution, tmp_path / f"solution{suffix}")
        for path in copies(tmp_path / f"solution{suffix}"):
            loaded = vars(starris.load_solution(path))
            np.testing.assert_equal(loaded, vars(solution))
            assert list(map(np.shape, loaded.values())) == list(map(np.shape, vars(solution).values()))


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_wideband_problems_survive_octave(tmp_path):
    problems = [wideband_problem(**sizes) for sizes in SIZES]
    for place, problem in enumerate(problems):
        starris.save_problem(problem, tmp_path / f"{place}.mat")
    script = (
        f"for n = 0:{len(SIZES) - 1} p = load(sprintf('%d.mat', n)); save(sprintf('%d.txt', n), 'p'); end"
    )
    command = ["octave", "--no-gui", "--norc", "--no-history", "--quiet", "--eval", script]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    for place, problem in enumerate(problems):
        np.testing.assert_equal(starris.load_problem(tmp_path / f"{place}.txt").fields, problem.fields)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_file_is_of_the_newest_version(tmp_path, suffix):
    path, versions = tmp_path / f"file{suffix}", []
    for save, content in [
        (starris.save_problem, Problem(**random_fields())),
        (starris.save_solution, made_up_solution(1, (), 2, 2, 2)),
        (starris.save_problem, wideband_problem(**SIZES[0])),
        (starris.save_solution, made_up_solution(1, (1,), 2, 2, 2)),
    ]:
        save(content, path)
        versions.append(read_values(path)["format_version"].item())
    assert versions == [3, 3, 3, 3]


@pytest.mark.parametrize("sizes", SIZES[::3])
def test_a_simulators_axes_are_mapped(tmp_path, sizes):
    problem, band = wideband_problem(**sizes), "L" if sizes["L"] else "F"
    rest = dict(problem.fields)
    cascade, table = rest.pop("dl_cascade"), rest.pop("state_reflection")
    stored = {"H": np.stack([0 * cascade, cascade]).conj().transpose(3, 4, 0, 2, 1), "Q": table.T}
    savemat(tmp_path / "run.mat", {name: as_matlab_keeps(value) for name, value in stored.items()})
    names = {"dl_cascade": f"conj(H[M,Nt,trial,U,{band}])", "state_reflection": "Q[K,F]"}
    loaded = starris.load_problem(tmp_path / "run.mat", names=names, trial=1, **rest)
    np.testing.assert_equal(loaded.fields, problem.fields)
