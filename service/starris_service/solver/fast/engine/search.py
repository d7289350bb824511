"""The state of a solve, and the moves that every strategy is made of."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from starris.model.arrays import Array, Complexes, Flags, Reals
from starris.model.options import Effort, Options
from starris.model.problem import Problem
from starris_service.solver.deadline import Deadline
from starris_service.solver.fast.engine.candidates import Batch
from starris_service.solver.fast.engine.plans import (
    Breadth,
    Plan,
    Stage,
    breadth,
    plan_for,
    stage_table,
)
from starris_service.solver.fast.model.geometries import to_complex, to_variables
from starris_service.solver.fast.model.layout import lay_out
from starris_service.solver.fast.model.scratch import allocate_work
from starris_service.solver.kernels.evaluation.geometry import HELD
from starris_service.solver.kernels.evaluation.layout import DUAL
from starris_service.solver.kernels.evaluation.structures import Geometry, LinkState, Model, RateGoal, Work
from starris_service.solver.kernels.search.climb import visit
from starris_service.solver.kernels.search.race import TRACED, race
from starris_service.solver.kernels.search.resume import encode_powers
from starris_service.solver.kernels.search.starts import build_starts
from starris_service.solver.wiring import ElementWiring

_KEPT_LAYOUTS = 2
"""Scratch space is kept for the layouts used last, since a schedule passes through every number of slots."""


class Roles(NamedTuple):
    """What a goal asks of the 2U links."""

    usable: tuple[bool, ...]
    """Those that may be on."""
    required: tuple[bool, ...]
    """Those that must be, somewhere."""
    has_min_rates: bool
    has_multipliers: bool
    """Whether the kernels' smooth objective only approaches the true one as its multipliers move."""

    breadth: Breadth

    @classmethod
    def under(cls, goal: RateGoal, model: Model, controls: int) -> "Roles":
        usable, has_min_rates = goal.weight + goal.min_rate > 0, bool(goal.min_rate.any())
        required = goal.min_rate > 0 if goal.exponent == 1 else usable
        directions = zip(usable.reshape(2, -1), (model.tx_antennas, model.rx_antennas), strict=True)
        sizes = [(on.sum(), antennas) for on, antennas in directions if on.any()]
        users, antennas = max(sizes, key=lambda size: size[0] - size[1], default=(0, 1))
        is_even = len(set(goal.weight[usable].tolist())) <= 1
        how_wide = Breadth.PLAIN
        if usable.sum() > 1:
            how_wide = breadth(int(users), antennas, len(model.layout.plane), controls, is_even)
        has_multipliers = has_min_rates or goal.exponent < 0
        return cls(tuple(usable.tolist()), tuple(required.tolist()), has_min_rates, has_multipliers, how_wide)


class View(NamedTuple):
    """A candidate, evaluated. The arrays are scratch space, and hold until the next move of the search."""

    search: "Search"
    geometry: Geometry

    @property
    def coefficients(self) -> Complexes:
        """2×(S·M); for a dispersive surface, those on the first subcarrier."""
        q = self.geometry.held if self.geometry.shape == HELD else self.search.work.surface.q
        return to_complex(q[0])

    @property
    def gradient(self) -> Complexes:
        """By the coefficients, unless they are held."""
        return to_complex(self.search.work.surface.gradient)

    @property
    def power(self) -> Reals:
        """C×2U, of each link; for a downlink, the dual power. This one is a copy."""
        power, users = self.search.work.links.power, self.search.model.users
        return np.concatenate((power[:, :users], power[:, users + 1 :]), axis=1)

    def live_power(self, least: float) -> Reals:
        """The same, but 0 where a link has under `least` nats, or that share of a mean rate below 1."""
        return self.power * (self.links.rate > least * np.minimum(self.links.mean_rate, 1))

    @property
    def links(self) -> LinkState:
        """Rates, their prices and time shares; see `LinkState`."""
        return self.search.work.links


class Search:
    """A normalised problem with its scratch space. Of `problem`, only the setup may be read, not the CSI."""

    options: Options
    deadline: Deadline
    plan: Plan
    roles: Roles

    def __init__(self, problem: Problem, wiring: ElementWiring, model: Model) -> None:
        self.problem, self.wiring, self.model = problem, wiring, model
        self.budgets = np.array([problem.bs_power_w] * problem.users + problem.ul_power_w.tolist())
        """2U, in watts."""
        self.work = allocate_work(model, wiring.controls)
        self.kept: dict[Hashable, Any] = {}
        """What the kinds of element build once for a setup, and share with later solves."""
        self._generator: list[np.random.Generator] = []
        self._works: dict[tuple[int, int, int], Work] = {}

    def begin(self, model: Model, roles: Roles, options: Options, deadline: Deadline) -> None:
        """Starts a solve, and forgets all that an earlier one left."""
        self.model, self.roles, self.options, self.deadline = model, roles, options, deadline
        self.plan = plan_for(options.effort, roles.breadth, model.users, any(roles.required))
        self.work.counters.fill(0)
        self._works.clear()
        self.reseed()

    def reseed(self) -> None:
        """Takes the random numbers back to where a solve begins."""
        self.work.random_state[0] = self.options.seed - 2**63
        self._generator.clear()

    @property
    def rng(self) -> np.random.Generator:
        if not self._generator:
            self._generator.append(np.random.default_rng(self.options.seed))
        return self._generator[0]

    def changed(self, **fields: Any) -> "Search":
        """A search on the same scratch space, with other fields in its model."""
        other = object.__new__(Search)
        vars(other).update(vars(self), model=self.model.replace(**fields))
        return other

    def aimed_at(self, goal: RateGoal) -> "Search":
        other = self.changed(goal=goal)
        other.roles = roles = Roles.under(goal, self.model, self.wiring.controls)
        other.plan = plan_for(self.options.effort, roles.breadth, self.model.users, any(roles.required))
        return other

    def at_effort(self, effort: Effort) -> "Search":
        other = self.changed()
        other.options = self.options._replace(effort=effort)
        return other.aimed_at(self.model.goal)

    def laid_out(self, slots: int, subcarriers: int, beamforming: int = DUAL, **fields: Any) -> "Search":
        """A search whose points have another layout. It shares the counters and the random numbers."""
        controls, key = self.wiring.controls, (slots, subcarriers, beamforming)
        other = self.changed(**lay_out(self.problem, self.model.layout, controls, *key), **fields)
        if key not in self._works:
            shared = {"counters": self.work.counters, "random_state": self.work.random_state}
            self._works[key] = allocate_work(other.model, controls).replace(**shared)
        other.work = self._works[key] = self._works.pop(key)
        if len(self._works) > _KEPT_LAYOUTS:
            del self._works[next(iter(self._works))]
        return other

    def start(self, geometry: Geometry, on: Flags, recipes: Reals) -> Batch:
        points = np.zeros((len(on), self.model.layout.size))
        build_starts(self.model, on, recipes, self.deadline.for_kernel(), self.work, points)
        return Batch.fresh(geometry, points, on)

    def resume(self, geometry: Geometry, variables: Reals, power: Reals, share: Reals | None = None) -> Batch:
        """The candidate with these flat surface variables, C×2U link powers and S time shares."""
        point, on = np.zeros((1, self.model.layout.size)), np.empty((1, *power.shape), bool)
        point[0, self.model.layout.surface_start :] = variables
        encode_powers(self.model, np.ones(1) if share is None else share, power, on[0], point[0])
        return Batch.fresh(geometry, point, on)

    def climb(self, batch: Batch, *stages: Stage, keep: int = 1) -> Batch:
        """Moves the candidates uphill in place. Returns the survivors of the stages, or else the batch."""
        self.deadline.abandon_if_cancelled()
        if len(stages) > 1 and not stages[0].survivors and self.deadline.expired:
            stages = stages[-1:]  # each would cost an evaluation, and only the last one's counts
        tracing, table = self.options.trace, stage_table(stages)
        candidates = batch.for_kernels(sum(stage.steps for stage in stages) if tracing else 0)
        left = race(
            self.model, batch.geometry, table, keep, self.deadline.for_kernel(), candidates, self.work
        )
        traces, order = candidates[3:]
        if tracing:
            runs = zip(batch.traces, traces, batch.outcomes[:, TRACED], strict=True)
            batch.traces = [before + trace[: int(steps)].tolist() for before, trace, steps in runs]
        return batch.take(order[0, :left]) if stages[0].survivors and len(batch) > 1 else batch

    def race(self, batch: Batch, keep: int = 1) -> Batch:
        """Runs the plan's race. Returns the finalists, best first; `keep` asks for that many reserves."""
        return self.climb(batch, *self.plan.race, keep=keep)

    def visit(self, batch: Batch) -> View:
        """Evaluates the first candidate exactly, and leaves the batch as it is."""
        self.deadline.abandon_if_cancelled()
        visit(self.model, batch.geometry, batch.on[0], batch.points[0], self.work)
        return View(self, batch.geometry)

    def moved(self, batch: Batch, geometry: Geometry, variables: Array) -> Batch:
        """The same candidates with new K×2×M (or, for all alike, 2×M) surface variables."""
        moved = Batch.fresh(geometry, batch.points.copy(), batch.on.copy())
        self.surface_part(moved)[:] = to_variables(variables)
        moved.traces = batch.traces
        return moved

    def surface_part(self, batch: Batch) -> Reals:
        """A view of the candidates' flat surface variables, whatever the layout of their cells."""
        return batch.points[:, batch.points.shape[1] - 4 * self.work.surface.q.shape[2] :]

    def variables(self, batch: Batch) -> Complexes:
        """The candidates' K×2×M surface variables."""
        return to_complex(self.surface_part(batch).reshape(len(batch), 4, self.work.surface.q.shape[2]))
