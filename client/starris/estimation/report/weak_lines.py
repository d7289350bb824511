"""Notices a row or a column of elements that does far less than the others."""

import math

import numpy as np

from starris.hardware.panel import Panel
from starris.model.problem import Problem

_WEAK_DB = 10
_LEAST_LINE, _LEAST_LINES = 4, 3
"""A line of fewer elements fades that far too often, and fewer lines have no usual power."""
_NAMED = 4


def weak_lines(problem: Problem, panel: Panel | None) -> list[str]:
    """A note, if any line is weak for all users. With no layout, the panel is taken for a square."""
    side = math.isqrt(problem.elements)
    shape = (side, side) if panel is None else (panel.rows, panel.columns)
    if math.prod(shape) != problem.elements or problem.group is not None:
        return []
    cascade = np.asarray(problem.dl_cascade)
    power = (np.abs(cascade) ** 2).sum(-1).reshape(-1, problem.elements).sum(0).reshape(shape)
    held = np.zeros(shape, bool) if problem.fixed_elements is None else problem.fixed_elements.reshape(shape)
    found = []
    for noun, powers, moves in (("row", power, ~held), ("column", power.T, ~held.T)):
        lines = np.flatnonzero(moves.sum(1) >= _LEAST_LINE)
        means = (powers * moves).sum(1)[lines] / moves.sum(1)[lines]
        if len(lines) >= _LEAST_LINES and (usual := np.median(means)):
            down_db = -10 * np.log10(np.maximum(means / usual, 1e-6))
            found += [
                f"{noun} {at} by {db:.0f} dB" for at, db in zip(lines, down_db, strict=True) if db >= _WEAK_DB
            ]
    if not found:
        return []
    layout = f"If the panel is {side}×{side}, some" if panel is None else "Some"
    named = ", ".join(found[:_NAMED]) + f", and {len(found) - _NAMED} more" * (len(found) > _NAMED)
    return [
        f"{layout} elements are weaker than the rest: {named}, counted from 0. "
        "`starris check` or diagnose_panel can tell a fault from a fade."
    ]
