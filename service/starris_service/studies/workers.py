"""Runs a study's jobs here, on every core, or on a Dask cluster. The numbers are the same."""

import importlib.util
import multiprocessing
import time
from collections.abc import Generator
from concurrent.futures import BrokenExecutor, CancelledError, as_completed
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

from starris.model.errors import InvalidInputError, StarrisError
from starris_service.processes import pool_size, prepare_worker, usable_cores
from starris_service.studies.design import Job, Result, Study
from starris_service.studies.own import Packed

Finished = Generator[tuple[Job, Result], None, None]

_WORTH_WORKERS_S = 5.0
"""About twice the time that a worker takes to load the solver."""

_study: Study
"""In a worker process, the study that it serves. It is sent once, since an own scheme may be large."""


def run_on_all_cores(study: Study, jobs: list[Job]) -> Finished:
    """Begins in this process, and starts workers as soon as the work that is left would repay them."""
    began = time.monotonic()
    for done, job in enumerate(jobs, 1):
        yield study.run_job(job)
        if (time.monotonic() - began) / done * (len(jobs) - done) > _WORTH_WORKERS_S:
            yield from run_locally(study, jobs[done:], usable_cores())
            return


def run_locally(study: Study, jobs: list[Job], processes: int) -> Finished:
    if min(processes, len(jobs)) <= 1:
        yield from map(study.run_job, jobs)
        return
    # Unlike `multiprocessing`, loky does not run the researcher's script again in each worker.
    from joblib.externals.loky import ProcessPoolExecutor

    lifeline, held = multiprocessing.Pipe(duplex=False)
    size = pool_size(min(processes, len(jobs)))
    pool = ProcessPoolExecutor(size, initializer=_serve, initargs=(_portable(study), lifeline))
    is_done = False
    with lifeline, held:
        try:
            for future in as_completed([pool.submit(_run_job, job) for job in jobs]):
                yield future.result()
            is_done = True
        except BrokenExecutor:
            raise StarrisError("a worker process died; run the same study again to resume") from None
        finally:
            pool.shutdown(kill_workers=not is_done)


def _serve(study: Study, lifeline: Connection) -> None:
    global _study
    _study = study
    prepare_worker(lifeline)


def _run_job(job: Job) -> tuple[Job, Result]:
    return _study.run_job(job)


def _portable(study: Study) -> Study:
    return replace(study, own={name: Packed(name, function) for name, function in study.own.items()})


def run_on_cluster(study: Study, jobs: list[Job], scheduler: str) -> Finished:
    """Dask reruns the jobs of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise InvalidInputError("scheduler", "needs Dask: install starris with the [dask] extra") from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InvalidInputError("scheduler", f"no Dask scheduler answers at {scheduler}") from None
    with client:
        try:
            _require_starris(client)
            futures = client.map(_portable(study).run_job, jobs, pure=False)
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except (CancelledError, OSError, distributed.KilledWorker):
            raise StarrisError(
                f"the cluster at {scheduler} went away, or its workers keep dying; "
                "run the same command again to resume"
            ) from None


def _require_starris(client: Any) -> None:
    """The scheduler unpickles the jobs too, though it runs none."""

    def has_starris() -> bool:  # a local function travels as code, so it needs no starris itself
        return importlib.util.find_spec("starris_service") is not None

    found = {"the scheduler": client.run_on_scheduler(has_starris)}
    found |= {f"the worker at {address}": has for address, has in client.run(has_starris).items()}
    if lacking := [name for name, has in found.items() if not has]:
        raise InvalidInputError(
            "scheduler", f"install starris with the [dask] extra on {' and '.join(lacking)}"
        )
