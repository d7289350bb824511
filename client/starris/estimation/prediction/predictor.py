"""From the CSI of past frames to that of the moment when an answer will be used. See docs/loop.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.band import Band
from starris.estimation.prediction.wiener import Forecaster
from starris.estimation.timing import possible_offsets
from starris.model import cascades
from starris.model.arrays import Complexes, Reals
from starris.model.channel_kinds import KINDS, LINK_KINDS, ChannelKind
from starris.model.errors import InvalidInputError
from starris.model.fields import CHANNEL_TENSORS, CSI_FIELDS, PROBLEM_FIELDS
from starris.model.schema import DURATION, Field, check_field

_KINDS = {name: kind for kind in KINDS for name in (kind.direct, kind.cascade)}
PERIOD = DURATION._replace(low=1e-12, positive=True)
_PASSES = 3
"""Of the fit of a frame's delay. What they leave is far below the noise of any estimate."""
_DECISIVE = 2
"""FFT order stands unless it misfits this many times worse. Without delays, either may win by chance."""


class Predictor:
    """Learns from frames `period_s` apart how the channel moves, and gives it `delay_s` after each.

    The error variances that it returns cover the estimate's noise and the movement together. The less
    predictable a channel is, the nearer the result is to zero with the channel's power as its error.
    A link that jumps is learnt afresh. The other arguments are those given to `estimate_channels`.
    """

    def __init__(
        self,
        period_s: float = 0.005,
        delay_s: float = 0.002,
        *,
        coherent: bool = True,
        subcarriers: int | None = None,
        taps: int | None = None,
        active_subcarriers: ArrayLike | None = None,
    ) -> None:
        period_s = check_field("period_s", PERIOD, period_s, {})
        self._ahead = check_field("delay_s", DURATION, delay_s, {}) / period_s
        coherent = check_field("coherent", Field(bool), coherent, {})
        self._history = History(Band(subcarriers, taps, active_subcarriers), coherent)

    def update(self, csi: Mapping[str, Any], missed: int = 0) -> dict[str, Any]:
        """Takes a frame's channels and error variances, and returns them for the moment of use.

        `missed` counts the frames that went unmeasured since the last. Estimates should be honest, as
        those of `estimate_channels` are by default; without variances they count as exact. Hops come
        back as cascades, and other fields as they are. Channels of new shapes are learnt afresh.
        """
        self._history.add(csi, check_field("missed", Field(int, low=0), missed, {}))
        others = {name: value for name, value in csi.items() if name not in CHANNEL_TENSORS}
        return others | self._history.forecast(self._ahead)


class History:
    """The CSI of past frames, from which that of any later moment is forecast."""

    _forecaster: Forecaster

    def __init__(self, band: Band, coherent: bool) -> None:
        self._band, self._coherent = band, coherent
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._last: dict[str, Complexes] = {}
        self._orders = possible_offsets(self._band)
        self._misfits = np.zeros(len(self._orders))
        """How far all frames so far are out of phase with their last, under each order of the subcarriers."""

    def add(self, csi: Mapping[str, Any], missed: int) -> None:
        channels, variances = self._check(csi)
        frame = {name: self._in_delay(name, channel) for name, channel in channels.items()}
        shapes = {name: channel.shape for name, channel in channels.items()}
        if shapes != self._shapes:
            self._forecaster, self._shapes = Forecaster([*frame.values()]), shapes
        elif not self._coherent:
            frame = self._aligned(frame)
        self._last, self._links = frame, {name: np.shape(variance) for name, variance in variances.items()}
        stated = np.concatenate([np.ravel(variance) for variance in variances.values()])
        self._forecaster.update([*frame.values()], len(self._band.active) * stated, missed)

    def forecast(self, ahead: float) -> dict[str, Any]:
        """The channels and error variances so many frames after the last."""
        (forecasts, errors), fields = self._forecaster.forecast(ahead), dict[str, Any]()
        for (name, shape), forecast in zip(self._shapes.items(), forecasts, strict=True):
            error, errors = np.split(errors, [len(forecast)])
            fields[name] = self._as_field(forecast, error, shape)
            fields[f"{name}_error_variance"] = error.reshape(self._links[name]) / len(self._band.active)
        return fields

    def _check(self, csi: Mapping[str, Any]) -> tuple[dict[str, Complexes], dict[str, Reals]]:
        """The direct paths and cascades that have entries, and the variances of their links."""
        if not isinstance(csi, Mapping):
            raise InvalidInputError("csi", "must be a dict of fields, as from estimate_channels or .fields")
        band, given = self._band, {}
        for name in ("subcarriers", "taps"):
            if csi.get(name) is not None and csi[name] != getattr(band, name):
                raise InvalidInputError(name, f"is {csi[name]}, and the Predictor's is {getattr(band, name)}")
        depth = {"L": band.taps} if band.taps else {"F": band.subcarriers} if band.subcarriers else {}
        sizes = dict(depth)
        for name, field in PROBLEM_FIELDS.items():
            if name in CSI_FIELDS and csi.get(name) is not None:
                axes = (*depth, *field.axes) if name in CHANNEL_TENSORS else field.axes
                given[name] = check_field(name, field._replace(axes=axes), csi[name], sizes)
        for kind in LINK_KINDS:
            for hop in given.keys() & kind.hops:
                if band.taps or kind.cascade in given or not given.keys() >= set(kind.hops):
                    cause = f"hops come in pairs, in place of {kind.cascade}, and not as taps"
                    raise InvalidInputError(hop, cause)
        for name in cascades.factored(given, sizes.get("Nr", 0)):
            given[name] = cascades.product(name, given)
        channels = {name: given[name] for name in _KINDS if name in given and given[name].size}
        if not channels:
            raise InvalidInputError("csi", "holds no channel")
        exact = {name: np.zeros([sizes[axis] for axis in _KINDS[name].user_axes]) for name in channels}
        return channels, {name: given.get(f"{name}_error_variance", exact[name]) for name in channels}

    def _aligned(self, frame: dict[str, Complexes]) -> dict[str, Complexes]:
        """The frame with each link turned and delayed to be nearest the last.

        An incoherent estimate leaves each link a phase and a delay of its own. They change no rate,
        but as long as they differ from frame to frame, nothing can be learnt from the past.
        """
        band, overlaps = self._band, dict[ChannelKind, Complexes]()
        spectra = {name: band.expand(block) for name, block in frame.items()}
        for name, spectrum in spectra.items():
            before, kind = band.expand(self._last[name]), _KINDS[name]
            # Each entry has an equal say. A strong direct path alone would swing the phase at every fade.
            scale = np.abs(spectrum * before).mean((1, 2))[:, None]
            overlap = (spectrum * before.conj()).sum(2) / np.where(scale > 0, scale, 1)
            overlaps[kind] = overlaps.get(kind, 0) + overlap
        turns = [{kind: one.turns(overlaps[kind], _PASSES) for kind in overlaps} for one in self._orders]
        for order, turn in enumerate(turns):
            for kind, overlap in overlaps.items():
                self._misfits[order] += np.abs(overlap).sum() - np.vdot(overlap.conj(), turn[kind]).real
        best = turns[-1 if _DECISIVE * self._misfits[-1] < self._misfits[0] else 0]
        return {name: band.compress(spectra[name] * best[_KINDS[name]]) for name in frame}

    def _in_delay(self, name: str, channel: Complexes) -> Complexes:
        """Links × delays × entries. Noise is even across the delays, and a channel gathers in a few."""
        channel = channel if self._band.subcarriers else channel[None]
        links = channel.shape[1] ** len(_KINDS[name].user_axes)
        return self._band.delays_of(channel.reshape(len(channel), links, -1).swapaxes(0, 1))

    def _as_field(self, block: Complexes, error: Reals, shape: tuple[int, ...]) -> Complexes:
        power = (np.abs(block) ** 2).sum(1).mean(1)
        relative_error = float((error[power > 0] / power[power > 0]).min(initial=1))
        return self._band.channel(block, relative_error).swapaxes(0, 1).reshape(shape)
