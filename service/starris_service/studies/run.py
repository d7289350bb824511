"""Runs a study from its arguments to its result."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

import starris_service
from starris import Problem
from starris.emulator import Scenario
from starris.model.arrays import Reals
from starris.model.errors import InvalidInputError, quoted
from starris.model.schema import Field, as_numbers, check_field
from starris.schemes import SCHEMES, restrict
from starris_service.studies import outputs, workers
from starris_service.studies.design import Job, Study
from starris_service.studies.journal import Journals
from starris_service.studies.own import OwnScheme, check_own
from starris_service.studies.result import StudyResult

MAX_VALUES = 1000
MAX_JOBS = 10**6
"""Values times draws."""

_Runner = Callable[[list[Job]], workers.Finished]


def run_study(
    sweep: str,
    values: ArrayLike | None = None,
    schemes: Sequence[str] | None = None,
    *,
    own: Mapping[str, OwnScheme] | None = None,
    draws: int = 100,
    scenario: Scenario | None = None,
    against: str | None = None,
    method: str = "fast",
    effort: str = "default",
    plain_start: bool = False,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> StudyResult:
    """Solves the same random channels under each scheme, at each value of one field. See docs/studies.md.

    `sweep` is a numeric field of `scenario`, or one of the paper's studies, which has default `values`.
    `schemes` are among the paper's, and by default all that the scenario allows. `method`, `effort` and
    `plain_start` say how those are solved. `own` names functions from a `Problem` to a `Solution` or a
    `Configuration`, whose rates are worked out again. An answer that breaks a constraint ends the study.
    Differences are taken from the scheme `against`: by default "es", or else the first.

    The work runs in `jobs` processes, by default one for each core, or on the Dask cluster at `scheduler`.
    With a folder as `out`, the tables and the figure are written there, and the study can resume.
    """
    study = Study.check(
        sweep, scenario, check_own(own), method=method, effort=effort, plain_start=plain_start, seed=seed
    )
    points = _check_values(study, values)
    draws = check_field("draws", Field(int, low=1, high=MAX_JOBS // len(points)), draws, {})
    names, left_out = _check_schemes(study, points, schemes)
    against = against or ("es" if "es" in names else names[0])
    if against not in names:
        raise InvalidInputError("against", f"the study has {', '.join(names)}; got {quoted(against)}")
    run = _runner(study, jobs, scheduler)
    folder = None if out is None else Path(out)

    journals = Journals(study, folder)
    cases = [(value, draw) for draw in range(draws) for value in dict.fromkeys(points)]
    if not scheduler and (study.own or _pending(journals, cases, names)):
        starris_service.warm_up(_announce_compiling if progress else None)  # once, and not in each worker
    _forget_what_changed(study, journals, cases, run)
    pending = _pending(journals, cases, names)
    done = len(cases) - len(pending)
    with (
        closing(run(pending)) as finished,
        tqdm(desc=study.name, total=len(cases), initial=done, unit="draw", disable=not progress) as bar,
    ):
        for job, rates in finished:
            journals.record(job, rates)
            bar.update()

    result = StudyResult(study, *_samples(study, journals, points, draws, names), against, left_out)
    if folder:
        result.files = outputs.write(result, folder)
    return result


def study_problem(
    sweep: str, value: float, draw: int, *, scenario: Scenario | None = None, seed: int = 0
) -> Problem:
    """One draw of a study, as an own scheme gets it, without running the study. Draws count from 0."""
    return Study.check(sweep, scenario, {}, seed=seed).problem(value, draw)


def _announce_compiling() -> None:
    print("Compiling the solver. This happens once.", file=sys.stderr, flush=True)


def _check_values(study: Study, values: ArrayLike | None) -> list[float]:
    if values is None:
        if study.sweep.default_values is None:
            raise InvalidInputError("values", f"is required; give the points at which to try {study.name}")
        values = sorted(set(study.sweep.default_values(study.scenario)))
    elif study.sweep.field is None:
        raise InvalidInputError("values", f"{study.name} sweeps nothing")
    array = np.atleast_1d(as_numbers("values", values))
    if not 1 <= len(array) <= MAX_VALUES:
        raise InvalidInputError("values", f"there must be 1 to {MAX_VALUES:,}, got {len(array):,}")
    return check_field("values", Field(float, ("values",)), array, {"values": len(array)}).tolist()


def _check_schemes(
    study: Study, values: list[float], given: Sequence[str] | None
) -> tuple[list[str], dict[str, str]]:
    """The schemes to run, and why others cannot be. Refuses a bad value too, before any work is done."""
    listed = SCHEMES if given is None else [given] if isinstance(given, str) else given
    for scheme in listed:
        if scheme not in (*SCHEMES, *study.own):
            raise InvalidInputError(
                "schemes", f"unknown value {quoted(scheme)}; choose from {', '.join(SCHEMES)}"
            )
    left_out: dict[str, str] = {}
    for value in values:
        problem = study.problem(value, 0)
        for scheme in (one for one in listed if one in SCHEMES):
            try:
                restrict(problem, scheme)
            except InvalidInputError as error:
                if given is not None:
                    raise InvalidInputError(
                        "schemes", f"the scenario rules out {scheme}: {error.cause}"
                    ) from None
                left_out[scheme] = error.cause
    if not (names := [one for one in dict.fromkeys((*listed, *study.own)) if one not in left_out]):
        raise InvalidInputError("schemes", "there is none to run, of the paper's or of your own")
    return names, left_out


def _runner(study: Study, jobs: int | None, scheduler: str | None) -> _Runner:
    if not scheduler:
        if jobs is None:
            return partial(workers.run_on_all_cores, study)
        return partial(workers.run_locally, study, processes=check_field("jobs", Field(int, low=1), jobs, {}))
    if jobs is not None:
        raise InvalidInputError("jobs", "has no effect with a scheduler, whose cluster has its own workers")
    return partial(workers.run_on_cluster, study, scheduler=scheduler)


def _pending(journals: Journals, cases: Iterable[tuple[float, int]], schemes: list[str]) -> list[Job]:
    jobs = (Job(*case, tuple(one for one in schemes if journals.get(*case, one) is None)) for case in cases)
    return [job for job in jobs if job.schemes]


def _forget_what_changed(
    study: Study, journals: Journals, cases: list[tuple[float, int]], run: _Runner
) -> None:
    """Repeats a stored draw of each own scheme at each value: its code cannot show that a file changed."""
    stored = {(one, case[0]): case for case in cases for one in study.own if journals.get(*case, one)}
    if stored:
        for job, rates in list(run([Job(*case, (scheme,)) for (scheme, _), case in stored.items()])):
            (scheme,) = job.schemes
            before = journals.get(job.value, job.draw, scheme)
            if before and not np.allclose(rates[scheme], before, rtol=1e-9, atol=1e-12):
                journals.forget(scheme)


def _samples(
    study: Study, journals: Journals, values: list[float], draws: int, schemes: list[str]
) -> tuple[Reals, dict[str, Reals]]:
    """The axis, and for each scheme its values × draws × quantities."""
    runs = {
        scheme: [[journals.get(value, draw, scheme) or [] for draw in range(draws)] for value in values]
        for scheme in schemes
    }
    if study.sweep.field:
        return np.array(values), {scheme: np.array(rates) for scheme, rates in runs.items()}
    length = max(len(trace) for (traces,) in runs.values() for trace in traces)
    return np.arange(1.0, length + 1), {  # a run that has ended keeps its last rate
        scheme: np.array([np.pad(trace, (0, length - len(trace)), "edge") for trace in traces]).T[..., None]
        for scheme, (traces,) in runs.items()
    }
