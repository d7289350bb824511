"""L-BFGS ascent on the objective."""

import math

from starris.model.arrays import Reals
from starris_service.solver.kernels.compiler.arithmetic import add_scaled, copy, dot
from starris_service.solver.kernels.compiler.clock import expired
from starris_service.solver.kernels.compiler.jit import entry, expanded, inlined, kernel
from starris_service.solver.kernels.compiler.lanes import DOUBLES, load, store, total, zeros
from starris_service.solver.kernels.compiler.struct import Flags2, Reals1
from starris_service.solver.kernels.evaluation.channels import propagate
from starris_service.solver.kernels.evaluation.geometry import HELD
from starris_service.solver.kernels.evaluation.noise import soften
from starris_service.solver.kernels.evaluation.objective import link_value, objective
from starris_service.solver.kernels.evaluation.rows import select_links
from starris_service.solver.kernels.evaluation.structures import MEMORY, Geometry, Model, Work

STEPS, TOLERANCE, SOFTNESS, SURVIVORS, FOR_NULLS = range(5)
"""The entries of a stage; `fast.engine.plans.Stage` explains them."""
HARD = 1e300
"""The softness that leaves interference as it is."""

_FIRST_STEP, _LONGEST_STEP = 0.15, 2.0
"""In units of √M, the length of the surface's variables."""
_SUFFICIENT_GAIN = 1e-4
"""Armijo's share of the gain that the slope promises."""
_MOST_FAILURES, _LEAST_BACKTRACK = 12, 0.1
"""A parabola fitted across a cliff would shorten the step to nothing, so it keeps this share."""
_STRIDE = 3  # times the last step, where the curvature gives no length
_LEAST_STEPS = 3  # before that, L-BFGS has no scale, and a small gain says nothing


@entry
def visit(model: Model, geometry: Geometry, on: Flags2, point: Reals1, work: Work) -> None:
    """Evaluates a point exactly, with its C×2U links, and leaves `work` describing it."""
    select_links(model, on, work.selection, work.links)
    soften(model, HARD, work.selection)
    if geometry.shape == HELD:
        propagate(model, work.selection, geometry.held, True, work.channels)
    objective(model, geometry, point, True, work, work.vectors[0])
    work.counters[1] += 1


@expanded
def climb(
    model: Model, geometry: Geometry, stage: Reals, deadline: Reals, point: Reals, work: Work, trace: Reals
) -> tuple[float, int]:
    """Moves a point uphill for the selected links, and leaves `work` describing it.

    Returns the value and the steps taken. A stage of no steps is one exact evaluation, whose
    gradient is left in `work.vectors[0]`.
    """
    x = point[: model.layout.surface_start] if geometry.shape == HELD else point
    size, history = len(x), work.vectors[4:]
    trial_gradient, gradient = work.vectors[0][:size], work.vectors[1][:size]
    trial, direction = work.vectors[2][:size], work.vectors[3][:size]
    value, gain, scale, length, slope = -math.inf, math.inf, 0.0, 0.0, 0.0
    steps = remembered = failures = 0
    soften(model, stage[SOFTNESS], work.selection)
    if geometry.shape == HELD:
        propagate(model, work.selection, geometry.held, True, work.channels)
    copy(x, trial)
    while True:
        trial_value = objective(model, geometry, trial, stage[STEPS] == 0, work, trial_gradient)
        work.counters[1] += 1
        if length > 0 and not trial_value >= value + _SUFFICIENT_GAIN * length * slope:
            failures += 1
            # The top of the parabola through what is known, or a return to x to finish there.
            top = 0.5 * slope * length / (slope * length - (trial_value - value))
            top = top if top > _LEAST_BACKTRACK else _LEAST_BACKTRACK
            length = 0.0 if failures > _MOST_FAILURES else length * top
            add_scaled(x, length, direction, trial)
            continue
        if length > 0:
            slot = remembered % MEMORY
            curvature, change = _remember(slot, x, trial, gradient, trial_gradient, history)
            if curvature > 1e-12 * length * slope:
                work.scalars[0, slot], scale = 1 / curvature, curvature / change
                remembered += 1
            else:  # the slope is steepening: forget, and stride out
                remembered, scale = 0, _STRIDE * length * slope / dot(gradient, gradient)
            gain = trial_value - value if steps == 0 else 0.5 * (gain + trial_value - value)
            if steps < len(trace):
                soften(model, HARD, work.selection)
                trace[steps] = link_value(model, work.selection, work.channels.y, trial, work.links)
                soften(model, stage[SOFTNESS], work.selection)
            steps += 1
            failures = 0
        value = trial_value
        copy(trial, x)
        gradient, trial_gradient = trial_gradient, gradient
        converged = steps >= _LEAST_STEPS and gain <= stage[TOLERANCE] * abs(value)
        if converged or failures or steps >= stage[STEPS] or expired(deadline):
            break
        if steps == 0:
            scale = _FIRST_STEP / model.radio_scale / (math.sqrt(dot(gradient, gradient)) + 1e-150)
        slope = _lbfgs_direction(history, remembered, scale, gradient, work.scalars, direction)
        if not slope > 1e-15 * abs(value):
            break
        length = min(1.0, _LONGEST_STEP / model.radio_scale / math.sqrt(dot(direction, direction)))
        add_scaled(x, length, direction, trial)
    work.counters[0] += steps
    return value, steps


@kernel
def _remember(
    slot: int, x: Reals, new_x: Reals, gradient: Reals, new_gradient: Reals, history: Reals
) -> tuple[float, float]:
    """Stores a step s and the fall d in the gradient along it. Returns s·d and d·d."""
    step, fall = history[2 * slot], history[2 * slot + 1]
    size, curvature, change = len(x), zeros(x), zeros(x)
    for i in range(0, size, DOUBLES):
        moved = load(new_x, i, size - i) - load(x, i, size - i)
        fallen = load(gradient, i, size - i) - load(new_gradient, i, size - i)
        store(moved, step, i, size - i)
        store(fallen, fall, i, size - i)
        curvature += moved * fallen
        change += fallen * fallen
    return total(curvature), total(change)


@kernel
def _lbfgs_direction(
    history: Reals, remembered: int, scale: float, gradient: Reals, scalars: Reals, direction: Reals
) -> float:
    """The two-loop recursion. `scalars[0]` holds each remembered 1 / s·d. Returns the slope along it.

    Each pass over the direction also takes the product that the next one needs.
    """
    oldest, source, factor, vector = max(remembered - MEMORY, 0), gradient, 0.0, gradient
    for age in range(remembered - 1, oldest - 1, -1):
        slot = age % MEMORY
        along = _update(1.0, source, factor, vector, history[2 * slot], direction)
        scalars[1, slot] = scalars[0, slot] * along
        source, factor, vector = direction, -scalars[1, slot], history[2 * slot + 1]
    factor *= scale
    for age in range(oldest, remembered):
        slot = age % MEMORY
        along = _update(scale, source, factor, vector, history[2 * slot + 1], direction)
        scale, factor, vector = 1.0, scalars[1, slot] - scalars[0, slot] * along, history[2 * slot]
    return _update(scale, source, factor, vector, gradient, direction)


@inlined
def _update(scale: float, source: Reals, factor: float, vector: Reals, other: Reals, out: Reals) -> float:
    """Sets `out = scale · source + factor · vector`, and returns `out · other`."""
    size, sums = len(out), zeros(out)
    for i in range(0, size, DOUBLES):
        updated = scale * load(source, i, size - i) + factor * load(vector, i, size - i)
        store(updated, out, i, size - i)
        sums += updated * load(other, i, size - i)
    return total(sums)
