"""A study's settings, and the work of one draw."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

import starris_service
from starris import Configuration, Evaluation, Problem, Solution, evaluate
from starris.emulator import Scenario, draw_problem
from starris.emulator.scenario import SCENARIO_FIELDS
from starris.model.errors import InvalidInputError, StarrisError, unknown_name
from starris.model.options import Options
from starris.model.schema import Field, check_field
from starris.schemes import SCHEMES, restrict
from starris_service.studies.own import OwnScheme
from starris_service.studies.sweeps import SWEEPS, Sweep

Result = dict[str, list[float]]
"""For each scheme: its weighted, downlink and uplink sum-rates, or in `convergence` its trace."""


class Job(NamedTuple):
    value: float
    draw: int
    schemes: tuple[str, ...] = SCHEMES


@dataclass(frozen=True)
class Study:
    """All that a draw's numbers depend on."""

    name: str
    scenario: Scenario
    method: str = "fast"
    effort: str = "default"
    seed: int = 0
    plain_start: bool = False
    own: Mapping[str, OwnScheme] = field(default_factory=dict)

    @classmethod
    def check(
        cls, name: str, scenario: Scenario | None, own: Mapping[str, OwnScheme], **options: Any
    ) -> "Study":
        if not isinstance(name, str) or name not in SWEEPS.keys() | SCENARIO_FIELDS.keys():
            raise unknown_name(str(name), SWEEPS)
        if name not in SWEEPS:
            hint = f"; sweep {name}.x or {name}.y" if f"{name}.x" in SWEEPS else ", so it cannot be swept"
            raise InvalidInputError(name, f"is not one number{hint}")
        if not isinstance(scenario, Scenario | None):
            raise InvalidInputError("scenario", "must be a Scenario; load_scenario reads one from a file")
        checked = Options.check(options)  # type: ignore[arg-type]
        solver = str(checked.method), str(checked.effort), checked.seed, checked.plain_start
        return cls(name, scenario or SWEEPS[name].default_scenario, *solver, own)

    @property
    def sweep(self) -> Sweep:
        return SWEEPS[self.name]

    @property
    def settings(self) -> dict[str, Any]:
        """What the paper's schemes depend on. Defaults are left out, so a new field renames no journal."""
        given = {one.name: getattr(self.scenario, one.name) for one in fields(Scenario)}
        scenario = {name: value for name, value in given.items() if value != getattr(Scenario, name)}
        settings = {name: getattr(self, name) for name in ("name", "method", "effort", "seed")}
        return settings | {"scenario": scenario} | ({"plain_start": True} if self.plain_start else {})

    def solver_seed(self, draw: int) -> int:
        """Not that of the channels, so that random phases do not replay the numbers that drew them."""
        return self._channel_seed(draw) ^ 1

    def problem(self, value: float, draw: int, scheme: str | None = None) -> Problem:
        """As an own scheme gets it, or under one of the paper's. A draw's seed is the same at every value."""
        problem = draw_problem(self.sweep.apply(self.scenario, value), self._channel_seed(draw))
        if scheme is None or scheme in self.own:
            return problem
        return restrict(problem, scheme, self.solver_seed(draw))

    def run_job(self, job: Job) -> tuple[Job, Result]:
        problem, seed = self.problem(job.value, job.draw), self.solver_seed(job.draw)
        is_traced = self.sweep.field is None
        result = {}
        for scheme in job.schemes:
            answer: Solution | Evaluation
            if scheme in self.own:
                answer, trace = self._judge(scheme, problem, job), []
            else:
                answer = starris_service.solve(
                    restrict(problem, scheme, seed),
                    method=self.method,
                    effort=self.effort,
                    plain_start=self.plain_start,
                    seed=seed,
                    trace=is_traced,
                )
                trace = answer.trace.tolist()
            sums = [float(answer.weighted_sum_rate), float(answer.dl_rate.sum()), float(answer.ul_rate.sum())]
            result[scheme] = (trace or sums[:1]) if is_traced else sums
        return job, result

    def _channel_seed(self, draw: int) -> int:
        draw = check_field("draw", Field(int, low=0), draw, {})
        return int(np.random.SeedSequence((self.seed, draw)).generate_state(1, np.uint64)[0])

    def _judge(self, scheme: str, problem: Problem, job: Job) -> Evaluation:
        """What an own scheme's answer really achieves, whatever it claims."""
        where = f"in draw {job.draw}" + (
            f" at {self.sweep.field} = {job.value:g}" if self.sweep.field else ""
        )
        try:
            answer = self.own[scheme](problem)
        except StarrisError as error:  # the command shows these without a traceback or its notes
            raise InvalidInputError(scheme, f"{where}, it raised {error}") from error
        except SystemExit as error:
            raise InvalidInputError(scheme, f"{where}, it called exit") from error
        except Exception as error:
            error.add_note(f"The scheme {scheme} raised this {where}.")
            raise
        if not isinstance(answer, Configuration):
            kind = type(answer).__name__
            raise InvalidInputError(scheme, f"{where}, it returned {kind}, not a Solution or a Configuration")
        try:
            evaluation = evaluate(problem, answer)
        except InvalidInputError as error:
            raise InvalidInputError(scheme, f"{where}, {error}") from None
        if evaluation.violations:
            broken = "; ".join(evaluation.violations)
            raise InvalidInputError(scheme, f"{where}, its answer breaks a constraint: {broken}")
        return evaluation
