"""Checks a lone link's answer, from the problem's own channels and the numbers that are returned."""

import math
from typing import Any

import numpy as np

from starris.model.band import to_subcarriers
from starris.model.channel_kinds import DOWNLINK, ChannelKind
from starris.model.evaluation import TOLERANCE, violations
from starris.model.problem import Problem, active_indices
from starris.model.solution import Configuration

_POLAR = ("reflection_amplitude", "reflection_phase"), ("transmission_amplitude", "transmission_phase")


class Audit:
    """For problems of one setup. It does for one link what `starris.evaluate` does, but far sooner.

    The elements take their numbers from a table that is made once, so their rules are checked only on a
    setup's first answer.
    """

    def __init__(self, problem: Problem, kind: ChannelKind, user: int) -> None:
        self._kind, self._user, self._polar = kind, user, _POLAR[problem.side[user]]
        self.budget_w, self.noise_w = (
            float(value[user] if np.ndim(value) else value)
            for value in (getattr(problem, kind.sender.power), getattr(problem, kind.receiver.noise))
        )
        self._active_count, self._is_first = len(active_indices(problem)), True

    def variances(self, problem: Problem) -> tuple[float, float]:
        """Of the errors in the link's direct path and in its cascade."""
        if problem.dl_direct_error_variance is None:
            return 0.0, 0.0
        direct, cascade = self._kind.error_variances
        return getattr(problem, direct).item(self._user), getattr(problem, cascade).item(self._user)

    def rate(self, problem: Problem, fields: dict[str, Any]) -> float:
        """In bit/s/Hz, for the fields of a configuration. Raises if it breaks a constraint."""
        kind, user, amplitude = self._kind, self._user, fields[self._polar[0]][0]
        coefficients = amplitude * np.exp(1j * fields[self._polar[1]][0])
        direct, cascade = getattr(problem, kind.direct), getattr(problem, kind.cascade)
        channel = direct[..., user, 0] + cascade[..., user, :, 0] @ coefficients
        if problem.taps:
            channel = to_subcarriers(channel, problem.subcarriers)
        if kind is DOWNLINK:
            power = abs(fields["beamformers"][0, ..., user, 0]) ** 2
        else:
            power = fields["ul_power_w"][0, ..., user] * (fields["combiners"][0, ..., user, 0] != 0)
        direct_error, cascade_error = self.variances(problem)
        floor = self.noise_w
        if direct_error or cascade_error:
            floor = floor + power * (direct_error + cascade_error * (amplitude @ amplitude))
        nats = np.log1p(abs(channel) ** 2 * power / floor)
        spent = power
        if problem.subcarriers:
            nats, spent = nats.sum(), power.max() if problem.flat_power else power.sum() / self._active_count
        faults = [] if spent <= self.budget_w * (1 + TOLERANCE) else [f"{kind.sender.power} is exceeded"]
        if self._is_first:
            faults += violations(problem, Configuration(**fields))
        if faults or not math.isfinite(nats):
            raise RuntimeError(f"the solver reached an invalid point, which is a bug: {faults or 'NaN'}")
        self._is_first = False
        return float(nats) / (self._active_count * math.log(2))
