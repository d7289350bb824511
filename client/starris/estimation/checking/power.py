"""Each user's view of the panel, from readings of power."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from starris.estimation.checking.view import Field, Table, View, bends, by_state, tried_table
from starris.estimation.patterns.patterns import Patterns, controls, surface_of
from starris.estimation.power import fit_power
from starris.model.arrays import Complexes, Integers, Reals
from starris.model.errors import InvalidInputError

_LEAST_READINGS = 3
"""For each control. With fewer, a fit of the powers leans on its prior, which would hide a dead element."""
_STEPS, _SETTLED = 25, 2e-3
"""The most of Gauss and Newton, and the share of the misfit that a step must remove for another to follow."""
_FADE = 0.3
"""Of the typical amplitude. Below this a reading's error is mostly the receiver's noise, and not a share."""
_OUTLIER = 3.0
"""Standard deviations, past which a reading counts less."""
_LEAST_NOISE = 1e-4
"""Nepers. It keeps exact readings from giving a singular fit."""


def power_views(patterns: Patterns, values: Mapping[str, Any]) -> tuple[list[View], tuple[str, ...]]:
    """The views, and the fit's warnings if it saw no effect. The errors of a view stand for its others."""
    surface, sides = surface_of(patterns), np.ravel(values["side"]).astype(int)
    free, first, control = controls(surface, surface.fixed_elements)
    dbm = np.asarray(values["dl_power_dbm"]).reshape(len(values["dl_power_dbm"]), -1)
    if (fewest := int(np.isfinite(dbm).sum(0).min())) < _LEAST_READINGS * len(first):
        cause = f"has {fewest:,} readings, and a check of {len(first):,} elements one by one needs"
        raise InvalidInputError("dl_power_dbm", f"{cause} {_LEAST_READINGS * len(first):,} or more")
    fit = fit_power(patterns, dbm, side=sides, bs_power_w=1.0)
    views, table, sizes = [], tried_table(patterns), np.bincount(control)
    for user, side in enumerate(sides):
        levels = fit.reports[user].undo(dbm[:, user])
        heard, cascade = np.isfinite(levels), np.asarray(fit.problem.dl_cascade)[user, :, 0]
        seen = patterns.coefficients[heard, side]
        if table is None or patterns.state_index is None:
            states, stated = None, np.zeros(2, complex)
        else:
            states, stated = patterns.state_index[heard][:, first], table[side]
        paths = cascade[first] * sizes
        centre = np.asarray(fit.problem.dl_direct)[user, 0] + stated.mean() * paths.sum()
        readings = _Readings(10 ** ((levels[heard] - 30) / 20), seen[:, first], states)
        field, found = readings.refit(_Model(centre, paths, stated - stated.mean()))
        field = field._replace(paths=field.paths * fit.has_effect[user])
        fields = [field.spread(free, control, surface.elements)]
        views.append(View(fields, None if states is None else found, has_phase=False))
    return views, () if fit.has_effect.all() else fit.warnings


class _Model(NamedTuple):
    centre: complex
    paths: Complexes
    values: Complexes


class _Readings(NamedTuple):
    """T amplitudes, under T×G coefficients, which are those of `states` if the surface has any."""

    amplitudes: Reals
    coefficients: Complexes
    states: Integers | None

    def refit(self, model: _Model) -> tuple[Field, Table]:
        """Frees the table too, and finds each part's error, which a strong direct path makes lopsided."""
        count, noise = len(model.paths), 0.0
        prior = 2 / np.mean(np.abs(model.paths) ** 2)
        for _ in range(_STEPS):
            fitted, slopes = self._channels(model), self._slopes(model)
            scale = 1 / np.hypot(np.abs(fitted), _FADE * np.median(self.amplitudes))
            misses = (self.amplitudes - np.abs(fitted)) * scale
            noise = noise or max(float(misses.std()), _LEAST_NOISE)
            weights = scale / np.sqrt(np.maximum(np.abs(misses) / (_OUTLIER * noise), 1))
            misses *= weights / scale
            slopes *= (weights * np.exp(-1j * np.angle(fitted)))[:, None]
            jacobian = slopes.conj().view(float)  # the real and imaginary parts of each unknown in turn
            noise = max(float(np.sqrt(misses @ misses / (len(misses) - 2 * count))), _LEAST_NOISE)
            # The prior on the paths is broad. Holding the centre's phase fixes the one that power lacks.
            ridge, turn = np.zeros(jacobian.shape[1]), np.array([1j * np.exp(1j * np.angle(model.centre))])
            ridge[2 : 2 + 2 * count], ridge[2 + 2 * count :] = prior * noise**2, noise**2
            normal = jacobian.T @ jacobian + np.diag(ridge)
            normal[:2, :2] += np.outer(turn.view(float), turn.view(float)) * normal[:2, :2].trace()
            pull = jacobian.T @ misses
            pull[2 : 2 + 2 * count] -= prior * noise**2 * model.paths.view(float)
            step = np.linalg.solve(normal, pull)
            model = self._descended(model, step.view(complex), weights, prior * noise**2)
            if step @ pull < _SETTLED * (misses @ misses):
                break
        covariance = (noise**2 * np.linalg.inv(normal)).reshape(len(normal) // 2, 2, -1, 2)
        blocks = np.einsum("iaib->iab", covariance)
        variances = blocks.trace(axis1=1, axis2=2)
        of_sum = float(covariance[1 : 1 + count, :, 1 : 1 + count].sum((0, 2)).trace())
        table = Table(
            model.values, variances[1 + count :].max(initial=0), model.centre, 2 * variances[0], of_sum
        )
        return Field(model.paths, blocks[1 : 1 + count].mean(0)), table

    def _features(self, model: _Model) -> Complexes:
        return self.coefficients if self.states is None else model.values[self.states]

    def _channels(self, model: _Model) -> Complexes:
        return model.centre + self._features(model) @ model.paths

    def _slopes(self, model: _Model) -> Complexes:
        """Of the T channels: by the centre, the paths, and the table's bends."""
        parts = [np.ones(len(self.amplitudes)), self._features(model)]
        if self.states is not None:
            parts.append(by_state(self.states, model.paths, len(model.values)) @ bends(model.values))
        return np.ascontiguousarray(np.column_stack(parts), complex)

    def _descended(self, model: _Model, step: Complexes, weights: Reals, ridge: float) -> _Model:
        """The best of a few shares of the step."""
        centre, paths, bent = np.split(step, [1, 1 + len(model.paths)])
        values = bends(model.values) @ bent

        def cost(one: _Model) -> float:
            misses = (self.amplitudes - np.abs(self._channels(one))) * weights
            return float(misses @ misses + ridge * np.vdot(one.paths, one.paths).real)

        tried = (
            _Model(
                model.centre + share * centre[0], model.paths + share * paths, model.values + share * values
            )
            for share in (1, 0.5, 0.2, 0)
        )
        return min(tried, key=cost)
