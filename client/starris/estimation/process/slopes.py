"""The slope of the readings' likelihood along the power of any wave."""

from typing import NamedTuple

import numpy as np

from starris.estimation.process.window import product
from starris.estimation.waves import Waves
from starris.model.arrays import Array, Complexes, Integers, Reals

_MOST_EXACT = 2**26
"""Readings squared, times waves. With more, most waves are only screened."""
_SKETCH = 12
"""The columns that stand for all readings in screening."""
_SHORTLIST, _FAINTEST = {False: 192, True: 24}, {False: 1e-9, True: 0.03}
"""In a hurry or not: the waves that screening finds worth an exact look, and the faintest mode that it uses.
A sixth as many waves are looked at as typical."""
_ROUNDING = 1e-7
"""Of the largest trace: what single precision leaves of one that should be zero."""


class Slopes(NamedTuple):
    """T×T each. Along a term A of the covariance, the likelihood's slope is tr((found − expected) A)."""

    found: Complexes
    expected: Complexes

    def along(self, responses: Array) -> tuple[Reals, Reals]:
        """Both traces for each of T×K responses, in the precision of these."""
        matrix, scale = self._in_one()
        products = matrix.astype(responses.dtype, copy=False) @ responses
        return _apart((products * responses.conj()).sum(0), scale)

    def _in_one(self) -> tuple[Complexes, float]:
        """Both traces are real, so one complex product holds them. Scaled alike, neither drowns the other."""
        scale = max(self.found.trace().real, 1e-30) / max(self.expected.trace().real, 1e-30)
        return self.found * (1 / scale) + 1j * self.expected, scale

    def images(self, patterns: Complexes, most: int, faintest: float) -> Complexes:
        """R×M: the T×M patterns summed with the weights of each of the strongest modes of `found`.

        There are about as many modes as the readings have independent moments and columns, so a few random
        probes show them (Nyström). Those under the `faintest` share of the strongest are left out.
        """
        size = len(patterns)
        probes = np.random.default_rng(size).standard_normal((size, min(_SKETCH, size)))
        probes = np.linalg.qr(self.found @ probes)[0]
        sketch = self.found @ probes
        strengths, mixes = np.linalg.eigh(probes.conj().T @ sketch)
        kept = np.flatnonzero(strengths > faintest * abs(strengths[-1]))[-most:]
        return product((sketch @ (mixes[:, kept] / np.sqrt(strengths[kept]))).conj().T, patterns)

    def along_all(
        self, waves: Waves, patterns: Complexes, focus: Reals, known: Integers, is_hurried: bool
    ) -> tuple[Reals, Reals]:
        """The same for all K waves under T×M patterns.

        Those that show little may be approximate, and so may those whose responses are `known` to the caller.
        """
        shortlist, is_cheap = _SHORTLIST[is_hurried], len(patterns) ** 2 * waves.count <= _MOST_EXACT
        if (is_cheap and not is_hurried) or waves.count < 4 * shortlist:
            matrix, scale = self._in_one()
            found, expected = _apart(waves.quadratic_forms(matrix, patterns, focus), scale)
            return found, np.maximum(expected, _ROUNDING * expected.max())
        responses = waves.responses(self.images(patterns, _SKETCH, _FAINTEST[is_hurried]), focus)
        found = (responses.real**2 + responses.imag**2).sum(0, float)
        sample = np.random.default_rng(len(patterns)).integers(waves.count, size=shortlist // 6)
        others = -found
        others[known] = 0
        looked_at = np.concatenate((sample, np.argpartition(others, shortlist)[:shortlist]))
        shapes = waves.shapes(looked_at, focus, np.complex64)
        exact = self.along(patterns.astype(np.complex64, copy=False) @ shapes.T)
        found += max(np.mean(exact[0][: len(sample)] - found[sample]), 0)
        expected = np.full(waves.count, exact[1][: len(sample)].mean())
        found[looked_at], expected[looked_at] = exact
        return found, expected


def _apart(traces: Array, scale: float) -> tuple[Reals, Reals]:
    traces = traces.astype(complex, copy=False)
    return np.maximum(traces.real * scale, 0), np.maximum(traces.imag, 1e-30)
