"""Mistakes in a measurement that can be named: from its values, or by fitting it again without them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.band import Band
from starris.estimation.patterns.patterns import Patterns, controls
from starris.estimation.patterns.shifts import shifted_readings
from starris.estimation.pilots.channels import fit_sounding
from starris.estimation.pilots.links import FitMethod
from starris.estimation.pilots.sounding import Sounding, as_packets, lost_packets, sounded
from starris.estimation.timing import unknowns_per_packet
from starris.model.arrays import Complexes, Reals
from starris.model.channel_kinds import CROSS, DOWNLINK
from starris.model.errors import InvalidInputError
from starris.model.problem import Problem

_DECISIVE = 10
"""One residual over another. With 9 spare readings, chance gives it less than once in 100,000 times."""
_LEAST_FREEDOM, _FREEDOM_A_PACKET = 10, 0.2
"""What a fit of the packets' phases must leave free. With less, it can explain even noise."""

_CONJUGATED = (
    "the readings fit only when conjugated. Either they or the states count phase the other way round."
)
_INCOHERENT = "the readings fit only if each packet has its own phase or timing. Set coherent to false."


def odd_readings(sounding: Sounding, band: Band) -> Iterator[str]:
    """Warnings of values that no receiver gives, although they may well fit."""
    for kind, readings in sounded(sounding).items():
        packets = as_packets(kind, readings, band, {})
        arrived = ~lost_packets(packets)
        is_zero = np.asarray(~packets.any((2, 3)))
        is_heard = (arrived & ~is_zero).any(0)
        if not is_heard.any():
            if kind is not CROSS:
                yield f"{kind.name} is zero throughout."
        elif not packets[arrived].imag.any():
            instead = "Give magnitudes or decibels as dl_power_dbm, and" if kind is DOWNLINK else "Give"
            yield f"{kind.name} has no phases: it is all real. {instead} I and Q as one complex number."
        elif zeros := int(is_zero[:, is_heard].sum()):
            advice = "Mark those that were lost with NaN."
            yield f"{kind.name} is exactly zero in {zeros:,} of its packets. {advice}"


class Refits:
    """The downlink of a problem, fitted again without its taps and its stated noise."""

    def __init__(self, problem: Problem, patterns: Patterns, readings: ArrayLike, coherent: bool) -> None:
        self._patterns, self._side, self._coherent = patterns, problem.side, coherent
        self._band = Band(problem.subcarriers, None, problem.active_subcarriers)
        self._readings = np.asarray(readings, complex)
        count, delays = len(patterns), self._band.delays
        spare = count - 1 - len(controls(problem, problem.fixed_elements)[1])
        freedom = spare * delays * problem.tx_antennas - count * unknowns_per_packet(delays)
        self._tries_phases = coherent and freedom >= max(_LEAST_FREEDOM, _FREEDOM_A_PACKET * count)
        self._as_given = self._residual(self._readings, coherent)

    def remedy(self) -> str | None:
        """The one change, if any, under which the readings fit far better."""
        for finding, changed in (*shifted_readings(self._readings), (_CONJUGATED, self._readings.conj())):
            if self._is_far_below(self._residual(changed, self._coherent)):
                return finding
        is_incoherent = self._tries_phases and self._is_far_below(self._residual(self._readings, False))
        return _INCOHERENT if is_incoherent else None

    def overstatement(self, stated: Reals) -> str | None:
        """Says so if the `stated` noise is far more than the readings hold."""
        if not (_DECISIVE * self._as_given < stated).any():
            return None
        return (
            "dl_noise_variance is far above the readings' scatter. Give it in their unit squared, or omit it."
        )

    def _is_far_below(self, residual: Reals) -> bool:
        return bool((_DECISIVE * residual < self._as_given).any())

    def _residual(self, readings: Complexes, coherent: bool) -> Reals:
        """U variances; NaN if the patterns are too few to tell."""
        try:
            sounding = Sounding(dl=readings)
            arguments = self._patterns, sounding, self._side, self._band, FitMethod.HONEST, coherent
            fits = fit_sounding(*arguments, corrects=False)  # a free gain could hide the mistake
        except InvalidInputError:
            return np.full(len(self._side), np.nan)
        return fits[DOWNLINK].noise
