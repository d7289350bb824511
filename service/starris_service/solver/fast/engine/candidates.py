"""Candidates of the search, side by side."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from starris.model.arrays import Flags, Integers, Reals
from starris_service.solver.kernels.evaluation.structures import Geometry
from starris_service.solver.kernels.search.race import SCORE, VALUE, Candidates, rank


@dataclass(slots=True)
class Batch:
    """K candidates on one geometry."""

    geometry: Geometry
    points: Reals
    on: Flags
    """K×C×2U."""
    outcomes: Reals
    """K×4, from the last climb."""
    traces: list[list[float]]
    """Each candidate's values so far, if they were asked for."""
    states: Integers | None = None
    """The S×M states of a surface that is held in them."""

    @classmethod
    def fresh(cls, geometry: Geometry, points: Reals, on: Flags) -> Self:
        outcomes = np.empty((len(on), 4))
        outcomes.fill(-math.inf)
        return cls(geometry, points, on, outcomes, [[]] * len(on))

    @property
    def value(self) -> float:
        """The first candidate's."""
        return self.outcomes.item(0, VALUE)

    @property
    def score(self) -> float:
        """The same with nulls softened as they were in its last climb."""
        return self.outcomes.item(0, SCORE)

    def __len__(self) -> int:
        return len(self.on)

    def take(self, indices: Integers | list[int]) -> "Batch":
        arrays = self.points.take(indices, 0), self.on.take(indices, 0), self.outcomes.take(indices, 0)
        traces = [self.traces[index] for index in indices] if any(self.traces) else [[]] * len(indices)
        return Batch(self.geometry, *arrays, traces, self.states)

    def repeated(self, count: int = 1) -> "Batch":
        """So many copies of a single candidate, to move while it stays as it is."""
        arrays = self.points.repeat(count, 0), self.on.repeat(count, 0), self.outcomes.repeat(count, 0)
        return Batch(self.geometry, *arrays, self.traces * count, self.states)

    def for_kernels(self, traced_steps: int = 0) -> Candidates:
        """The same arrays, with room for a race's order and for so many steps of each trace."""
        count = len(self.on)
        traces, order = np.empty((count, traced_steps)), np.empty((2, count), np.int64)
        return self.points, self.on, self.outcomes, traces, order

    def joined(self, other: "Batch") -> "Batch":
        return Batch(
            self.geometry,
            np.concatenate((self.points, other.points)),
            np.concatenate((self.on, other.on)),
            np.concatenate((self.outcomes, other.outcomes)),
            self.traces + other.traces,
        )

    def best(self, count: int = 1, column: int = VALUE, keep: int = 0) -> "Batch":
        """The leaders, best first. Of those that are level, one is kept. See `rank` for `keep`."""
        if len(self) == 1:
            return self
        order = np.arange(2 * len(self)).reshape(2, -1)
        return self.take(order[0, : rank(self.on, self.outcomes, column, len(self), count, keep, order)])

    def has_one_link(self) -> bool:
        """Whether the first candidate has the same single link on wherever it has any."""
        cells = self.on[0]
        return np.count_nonzero(cells if len(cells) == 1 else cells.any(0)) == 1

    def has_interference(self, index: int = 0) -> bool:
        """Whether a candidate has links on in both directions at once."""
        users = self.on.shape[2] // 2
        return any(True in on[:users] and True in on[users:] for on in self.on[index].tolist())


def best_of(*batches: Batch) -> Batch:
    """Of single candidates, which may be on different geometries, the one of highest value."""
    return max(batches, key=lambda batch: batch.value)
