"""Makes the model exact under the answer, where it matters, from readings taken there.

Coupled elements and a wrong state table make a reading other than linear in the pattern. No such effect
is modelled. What the model leaves of a reading under the answer is put into the channel instead.
"""

from typing import Any

import numpy as np

from starris.estimation.band import Band
from starris.estimation.process.channels import Link
from starris.model.arrays import Complexes

_EVIDENT = 9
"""A residual of this many times the noise's energy is no chance."""
_MEMORY = 8
"""Frames over which a moving link's residuals are compared with their forerunners."""
_TRUST = 1e-4
"""The error of a corrected still link, over how far its residual last moved. The solver digs a null no
deeper than the error allows, and an answer is read before it is applied, so this is all but nothing."""


class _Residual:
    """Of one link, under the answer."""

    pattern: Complexes

    def __init__(self, value: Complexes) -> None:
        self.value, self.is_evident, self.moved, self.noise = 0 * value, False, 0.0, 0.0
        self._products, self._energy, self._misses, self._noises = 0j, 0.0, 0.0, 0.0

    def add(self, value: Complexes, miss: Complexes, noise: float, memory: float) -> None:
        last, kept = self.value, 1 - 1 / memory
        self._products = kept * self._products + complex(np.vdot(last, value))
        self._energy = kept * self._energy + float(np.vdot(value, value).real)
        self._noises = kept * self._noises + noise * value.size
        self.value, self.noise, self.moved = (
            value,
            noise,
            float(np.vdot(value - last, value - last).real) / value.size,
        )
        self._misses = kept * self._misses + float(np.vdot(miss, miss).real)
        self.is_evident = self._misses > _EVIDENT * self._noises or (self.is_evident and memory == 1)

    def forecast(self, frames: float | None) -> Complexes:
        """So many frames on, by how much of each residual has lasted until the next. None is at rest."""
        if frames is None:
            return self.value * max(1 - self._noises / (self._energy + 1e-300), 0)
        lasting = self._products / self._energy
        return self.value * min(abs(lasting), 1) * np.exp(1j * frames * np.angle(lasting))


class Correction:
    def __init__(self, band: Band, period_s: float | None) -> None:
        self._band, self._period_s, self._time_s = band, period_s, 0.0
        self._residuals: dict[Link, _Residual] = {}
        self.is_needed = False

    def add(
        self,
        link: Link,
        pattern: Complexes,
        residual: Complexes,
        miss: Complexes,
        noise: float,
        time_s: float,
    ) -> None:
        """Takes what the model leaves of an A×N packet, under the M coefficients of the link's plane.

        The link is corrected once the `miss` is evident, and a still one from then on.
        """
        kept, self._time_s = self._residuals.setdefault(link, _Residual(residual)), time_s
        kept.add(residual, miss, noise, 1 if self._period_s is None else _MEMORY)
        kept.pattern = pattern
        self.is_needed = any(one.is_evident for one in self._residuals.values())

    def forget(self) -> None:
        self._residuals, self.is_needed = {}, False

    def shift(self, link: Link, time_s: float) -> Complexes | float:
        """What is added to the link's A×N channel under the answer."""
        if (residual := self._residuals.get(link)) is None or not residual.is_evident:
            return 0.0
        return residual.forecast(self._period_s and (time_s - self._time_s) / self._period_s)

    def apply(self, csi: dict[str, Any], time_s: float) -> None:
        """Changes the arrays of `csi` in place."""
        band = self._band
        for (kind, index), residual in self._residuals.items():
            if not residual.is_evident:
                continue
            errors = [np.array(csi[name]) for name in kind.error_variances]
            csi.update(zip(kind.error_variances, errors, strict=True))
            where = np.unravel_index(index, errors[0].shape)
            place = (slice(None), *where) if band.subcarriers else where
            shift = band.channel(band.compress(np.asarray(self.shift((kind, index), time_s))), 0.0)
            cascade = csi[kind.cascade][place].reshape(len(shift), len(residual.pattern), -1)
            gain, through = _beam_gain(cascade, residual.pattern, shift)
            csi[kind.cascade][place] *= 1 + gain
            csi[kind.direct][place] += (shift - gain * through).reshape(np.shape(csi[kind.direct][place]))
            if self._period_s is None:
                errors[0][where], errors[1][where] = _TRUST * residual.moved + residual.noise, 0


def _beam_gain(cascade: Complexes, pattern: Complexes, shift: Complexes) -> tuple[complex, Complexes]:
    """How much of an L×N shift is put down to the gain of an L×M×N cascade, and what that passes.

    As far as the pattern is a beam, its gain is what erred, and that holds for the next beam too. Under a
    pattern that passes no more than a random one, half of the shift or more goes to the direct path.
    """
    through = pattern @ cascade
    typical = np.vdot(cascade, cascade).real * np.mean(np.abs(pattern) ** 2)
    return complex(np.vdot(through, shift) / (np.vdot(through, through).real + typical + 1e-300)), through
