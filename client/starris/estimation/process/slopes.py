"""The slope of the readings' likelihood along the power of any wave."""

from typing import NamedTuple

import numpy as np

from starris.estimation.waves import Waves
from starris.model.arrays import Array, Complexes, Reals

_MOST_EXACT = 2**26
"""Readings squared, times waves. With more, most waves are only screened."""
_SKETCH, _SHORTLIST, _SAMPLE = 12, 192, 32
"""The columns that stand for all readings in screening, the waves that it then finds worth an exact look, and
those that are looked at as typical."""


class Slopes(NamedTuple):
    """T×T each. Along a term A of the covariance, the likelihood's slope is tr((found − expected) A)."""

    found: Complexes
    expected: Complexes

    def along(self, responses: Array) -> tuple[Reals, Reals]:
        """Both traces for each of T×K responses, in the precision of these."""
        products = np.array(self, responses.dtype) @ responses
        parts = responses.view(responses.real.dtype)
        found, expected = np.einsum("ntk,tk->nk", products.view(parts.dtype), parts).astype(float)
        return np.maximum(found[::2] + found[1::2], 0), np.maximum(expected[::2] + expected[1::2], 1e-30)

    def along_all(self, waves: Waves, patterns: Complexes, focus: Reals) -> tuple[Reals, Reals]:
        """The same for all K waves under T×M patterns. Those that show little may be approximate."""
        if len(patterns) ** 2 * waves.count <= _MOST_EXACT or waves.count < 4 * _SHORTLIST:
            return self.along(waves.responses(patterns, focus))
        rng = np.random.default_rng(len(patterns))
        # `found` has about as many modes as the readings have independent moments and columns (Nyström).
        probes = rng.standard_normal((len(patterns), min(_SKETCH, len(patterns))))
        sketch = self.found @ probes
        strengths, mixes = np.linalg.eigh(probes.T @ sketch)
        kept = strengths > 1e-9 * strengths[-1]
        modes = sketch @ (mixes[:, kept] / np.sqrt(strengths[kept]))
        responses = waves.responses(modes.conj().T @ patterns, focus)
        found = (responses.real**2 + responses.imag**2).sum(0, float)
        sample = rng.integers(waves.count, size=_SAMPLE)
        looked_at = np.concatenate((sample, np.argpartition(found, -_SHORTLIST)[-_SHORTLIST:]))
        exact = self.along(waves.responses_of(looked_at, patterns, focus))
        found += max(np.mean(exact[0][:_SAMPLE] - found[sample]), 0)
        expected = np.full(waves.count, exact[1][:_SAMPLE].mean())
        found[looked_at], expected[looked_at] = exact
        return found, expected
