"""The model for soundings with a pattern for every control: the plain estimator, and a Wiener filter."""

import math
from typing import Any

import numpy as np

from starris.estimation.learning.model import expected_packets
from starris.estimation.learning.observations import Observations
from starris.estimation.learning.setup import KnownSetup
from starris.estimation.patterns.patterns import Patterns
from starris.estimation.patterns.training import MAX_CONTROLS, scrambled_patterns, training_count
from starris.estimation.pilots.channels import Fit, fit_packets
from starris.estimation.pilots.links import Estimator, FitMethod
from starris.estimation.prediction.drift import Drifts, drift_between
from starris.estimation.prediction.predictor import History
from starris.estimation.process.channels import Link
from starris.estimation.timing import likely_offsets
from starris.model.channel_kinds import DOWNLINK, ChannelKind

_WITNESSES = 8
"""Spare patterns whose residual shows the noise, and any movement during the sounding."""
_WEAK = 0.05
"""Errors of this share of a cascade's power cost 0.2 dB."""
_LOSS_MARGIN = 2
"""Spare patterns for each that is expected to be lost."""


class Training:
    """The patterns of a complete sounding. They are kept, and with them their factorisation."""

    def __init__(self, setup: KnownSetup, coherent: bool) -> None:
        self._setup, self._coherent, self._kept = setup, coherent, dict[int, Patterns]()
        self._counts: dict[int, int] = {}

    def count(self, loss: float) -> float:
        """How many it takes where this share of packets is lost. Infinite if the surface is too large."""
        if not 0 < self._setup.controls <= MAX_CONTROLS:
            return math.inf
        if (spare := self._spare(loss)) not in self._counts:
            self._counts[spare] = training_count(self._setup.surface, self._coherent, spare)
        return self._counts[spare]

    def patterns(self, loss: float) -> Patterns:
        if (spare := self._spare(loss)) not in self._kept:
            setup = self._setup
            self._kept = {
                spare: scrambled_patterns(setup.surface, setup.surface_fields, self._coherent, spare)
            }
        return self._kept[spare]

    def _spare(self, loss: float) -> int:
        """In steps, so that the patterns seldom change."""
        return _WITNESSES * (1 + round(_LOSS_MARGIN * loss * self._setup.controls / _WITNESSES))


class CompleteModel:
    """A `ChannelModel`. Each sounding counts as taken at its middle."""

    def __init__(self, setup: KnownSetup, period_s: float | None, coherent: bool) -> None:
        self._setup, self._coherent, self._period_s = setup, coherent, period_s or math.inf
        self._history, self._time_s = History(setup.band, coherent), 0.0

    def update(self, observed: Observations, training: Patterns) -> None:
        """From the readings of the `training`, which come first. If too many were lost, nothing changes."""
        fits = self._fit(observed, training, with_panel=False)
        if self._setup.panel is not None and self._period_s == math.inf and _is_weak(fits[DOWNLINK]):
            fits = self._fit(observed, training, with_panel=True)
        time_s = float(observed.times_s[: len(training)].mean())
        missed = max(round((time_s - self._time_s) / self._period_s) - 1, 0)
        self._csi = {name: value for fit in fits.values() for name, value in fit.csi.items()}
        self._history.add(self._csi, missed)
        self._noises, self._time_s = {kind: fit.noise for kind, fit in fits.items()}, time_s
        self._training, self._packets = training, observed.packets

    def predict(self, time_s: float, reach_s: float) -> tuple[dict[str, Any], Drifts]:
        csi = self._forecast(time_s - reach_s)
        if not reach_s:
            return csi, []
        late, band, parts = self._forecast(time_s + reach_s), self._setup.band, []
        depth = band.taps or band.subcarriers or 1
        for kind in self._noises:
            errors = np.array([np.ravel(csi[name] + late[name]) / 2 for name in kind.error_variances])
            both = [np.array([csi[name], late[name]]) for name in (kind.direct, kind.cascade)]
            links, drifts = [one.reshape(2, depth, errors.shape[1], -1) for one in both], 0 * errors
            for link in range(errors.shape[1]):
                moments = np.concatenate([one[:, :, link] for one in links], 2)
                turn, _, drifts[:, link] = drift_between(moments[0], moments[1], links[0].shape[3])
                for one in links:
                    one[1, :, link] *= turn
            drifts *= depth / (1 if band.taps else len(band.active))
            csi[kind.direct], csi[kind.cascade] = (one.mean(0) for one in both)
            for name, variances in zip(kind.error_variances, errors + drifts, strict=True):
                csi[name] = variances.reshape(np.shape(csi[name]))
            parts.append((errors, drifts))
        return csi, parts

    def _forecast(self, time_s: float) -> dict[str, Any]:
        return self._history.forecast(round((time_s - self._time_s) / self._period_s, 3))

    def noise(self, link: Link) -> float:
        return float(self._noises[link[0]][link[1]])

    def evidence(self) -> dict[Link, tuple[float, float]]:
        """From the residuals, which only the spare patterns leave."""
        expected, found = expected_packets(self._setup, self._csi, self._training), {}
        for kind, index in self._setup.planes:
            if kind in expected:
                packets, fitted = self._packets[kind][: len(self._training), index], expected[kind][:, index]
                arrived = ~np.isnan(packets).any((1, 2))
                if arrived.any():
                    packets, fitted = packets[arrived], fitted[arrived]
                    if not self._coherent:
                        packets = likely_offsets(self._setup.band, packets)[0].match(packets, fitted, 2)
                    left = packets - fitted
                    density = -math.log(np.mean(np.abs(left) ** 2) + 1e-300)
                    found[kind, index] = density, _WITNESSES * left.shape[2]
        return found

    def _fit(self, observed: Observations, training: Patterns, with_panel: bool) -> dict[ChannelKind, Fit]:
        setup, fits = self._setup, {}
        for kind, packets in observed.packets.items():
            packets = packets[: len(training)]
            packets = np.where(np.isnan(packets).all(0), 0, packets)  # a user who is never heard has no path
            estimator = Estimator(kind, setup.band, FitMethod.HONEST, self._coherent or kind.shares_clock)
            panel = setup.panel if with_panel else None
            fits[kind] = fit_packets(
                estimator, training, packets, observed.noises[kind], setup.blank.side, observed.sizes, panel
            )
        return fits


def _is_weak(fit: Fit) -> bool:
    """Whether noise alone leaves errors that are worth the time of looking for waves."""
    cascade, error = fit.csi[DOWNLINK.cascade], fit.csi[DOWNLINK.error_variances[1]]
    return not fit.misfits and error.mean() > _WEAK * np.mean(np.abs(cascade) ** 2)
