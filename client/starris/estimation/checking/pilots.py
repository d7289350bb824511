"""Each user's view of the panel, from pilots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.band import Band
from starris.estimation.checking.view import Field, Table, View, bends, by_state, tried_table
from starris.estimation.patterns.design import Design
from starris.estimation.patterns.patterns import Patterns, controls, surface_of
from starris.estimation.pilots.channels import fit_sounding
from starris.estimation.pilots.links import FitMethod
from starris.estimation.pilots.sounding import Sounding, as_packets, lost_packets
from starris.estimation.report.receivers import with_rssi
from starris.files.measurements import RSSI_NAME
from starris.model.arrays import Complexes, Integers
from starris.model.channel_kinds import DOWNLINK
from starris.model.errors import InvalidInputError
from starris.model.schema import Field as Schema
from starris.model.schema import as_numbers, check_field

_MOST_FIELDS = 3
"""Of a user. More mixes of its antennas and subcarriers hold little but the weakest reflections."""
_ABOVE_NOISE = 2.0
"""The power of a further mix, over the most that noise alone gives."""
_ENOUGH_SPARE = 16
"""Readings beyond the unknowns. Their scatter then replaces a stated noise, which omits drift."""
_ROUNDING = 1e-20
"""The least noise, as a share of the strongest reading, so that rounding does not pass for paths."""
_STEPS = 4
"""Of Gauss and Newton. States that are 60° off settle in three."""


def pilot_views(patterns: Patterns, values: Mapping[str, Any], covered: ArrayLike | None) -> list[View]:
    """From a measurement's downlink. `covered` has one or more of its readings, with the panel covered."""
    surface, sides = surface_of(patterns), np.ravel(values["side"]).astype(int)
    band = Band(values.get("subcarriers"), None, values.get("active_subcarriers"))
    coherent = check_field("coherent", Schema(bool), values.get("coherent", True), {})
    free, first, control = controls(surface, surface.fixed_elements)
    is_short = len(patterns) <= len(first) + _ENOUGH_SPARE
    sounding = Sounding(
        dl=values["dl"], dl_noise_variance=values.get("dl_noise_variance") if is_short else None
    )
    if RSSI_NAME in values:
        sounding = with_rssi(sounding, values[RSSI_NAME], band, dict(values))
    fit = fit_sounding(patterns, sounding, sides, band, FitMethod.LEAST_SQUARES, coherent)[DOWNLINK]
    cascades = fit.csi[DOWNLINK.cascade]
    cascades = cascades[band.active] if band.subcarriers else cascades[None]
    variances = fit.csi[DOWNLINK.error_variances[1]] * len(first) / len(free)
    packets = as_packets(DOWNLINK, sounding.dl, band, {})
    alone = None if covered is None else _covered_packets(covered, sounding, band, coherent)
    views, table = [], tried_table(patterns)
    for user, side in enumerate(sides):
        fields, mix = _fields(cascades[:, user].swapaxes(0, 1).reshape(surface.elements, -1), variances[user])
        found = None
        # The readings as given are used below, so they must need no correction.
        if table is not None and patterns.state_index is not None and coherent and not any(fit.faults[user]):
            heard = ~lost_packets(packets)[:, user]
            readings = packets[heard, user].reshape(heard.sum(), -1) @ mix
            states = patterns.state_index[heard][:, first]
            field, found = _fit_table(states, table[side], readings, float(fit.noise[user]))
            fields[0] = field.spread(free, control, surface.elements)
            if alone is not None:
                mixed = alone[:, user].reshape(len(alone), -1) @ mix
                found = found._replace(covered=mixed.mean(), covered_variance=fit.noise[user] / len(mixed))
        views.append(View(fields, found, has_phase=True))
    return views


def _covered_packets(covered: ArrayLike, sounding: Sounding, band: Band, coherent: bool) -> Complexes:
    if not coherent:
        raise InvalidInputError("direct", "cannot be subtracted from packets that each have their own phase")
    given, shape = as_numbers("direct", covered), np.shape(sounding.dl)[1:]
    if (
        not given.size
        or given.size % np.prod(shape)
        or (given.ndim > len(shape) and given.shape[1:] != shape)
    ):
        raise InvalidInputError("direct", f"must be one or more readings of shape {shape}, got {given.shape}")
    packets = as_packets(DOWNLINK, given.reshape(-1, *shape), band, {})
    if lost_packets(packets).any():
        raise InvalidInputError("direct", "holds NaN; leave out the readings that were lost")
    return packets


def _fields(cascades: Complexes, variance: float) -> tuple[list[Field], Complexes]:
    """The strongest mixes of M×L paths, and the L weights of the first."""
    left, sizes, right = np.linalg.svd(cascades, full_matrices=False)
    of_noise = variance * np.sqrt(cascades.shape).sum() ** 2
    count = int(np.clip((sizes**2 > _ABOVE_NOISE * of_noise).sum(), 1, _MOST_FIELDS))
    return [Field(left[:, k] * sizes[k], variance / 2 * np.eye(2)) for k in range(count)], right[0].conj()


def _fit_table(states: Integers, stated: Complexes, readings: Complexes, noise: float) -> tuple[Field, Table]:
    """The paths through G controls and the table that fit T readings best, by variable projection."""
    values, variance = stated - stated.mean(), 0.0
    design, ways = Design(values[states], "panel"), len(values) - 2
    spare = len(states) - 1 - design.controls - ways
    for _ in range(_STEPS if ways else 0):
        slopes = by_state(states, design.paths(design.scores(readings)), len(values)) @ (
            bent := bends(values)
        )
        inverse = np.linalg.pinv(slopes - design.project(slopes))
        values = values + bent @ (inverse @ readings)
        design = Design(values[states], "panel")
        if spare > _ENOUGH_SPARE:
            noise = float(np.linalg.norm(readings - design.project(readings)) ** 2 / spare)
        variance = noise * float(np.linalg.norm(inverse) ** 2) / ways if spare > 0 else np.inf
    noise = max(noise, _ROUNDING * float(np.abs(readings).max()) ** 2)
    paths = design.paths(design.scores(readings))
    centre = readings.mean() - design.mean @ paths
    errors = design.paths(np.eye(design.controls, dtype=complex)) * np.sqrt(noise)
    of_centre, of_sum = (float(np.linalg.norm(one) ** 2) for one in (design.mean @ errors, errors.sum(0)))
    field = Field(paths, np.linalg.norm(errors) ** 2 / len(paths) / 2 * np.eye(2))
    return field, Table(values, variance, centre, of_centre + noise / len(states), of_sum)
