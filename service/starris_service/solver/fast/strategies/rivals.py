"""What a tracked frame of one cell adds to resuming the last answer: rivals that have other links on."""

import functools

import numpy as np

from starris_service.solver.fast.engine.candidates import Batch
from starris_service.solver.fast.engine.plans import RIVAL_REACH, RIVAL_TRIAL, Stage, stage_table
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.engine.starts import FULL
from starris_service.solver.kernels.search.rivals import Rivals, race_rivals


def best_rival(search: Search, start: Batch, to_beat: float) -> Batch | None:
    """A relaxed start with other links on, after a race; or None if no such rival comes near."""
    rivals = _rivals(search.roles.usable, search.roles.required, search.plan.race)
    batch = start.repeated(1 + len(rivals.links))
    place = race_rivals(
        search.model, batch.geometry, rivals, to_beat, search.deadline.cell, batch.for_kernels(), search.work
    )
    return batch.take([place]) if place else None


@functools.lru_cache(maxsize=256)
def _rivals(usable: tuple[bool, ...], required: tuple[bool, ...], race: tuple[Stage, ...]) -> Rivals:
    """Every link on, and the downlinks alone.

    As a channel drifts, it is mostly between these that the lead changes: a null comes within
    the surface's reach, or leaves it.
    """
    users = len(usable) // 2
    return Rivals(
        links=np.array([usable, usable[:users] + required[users:]]),
        backoff=FULL,
        trial_stages=stage_table((RIVAL_TRIAL,)),
        race_stages=stage_table(race),
        reach=RIVAL_REACH,
    )
