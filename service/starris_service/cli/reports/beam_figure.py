"""Draws a pattern with its beam, and the beams that the same grid gives on a panel mounted otherwise."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from starris import Configuration
from starris.hardware import Panel
from starris.model.arrays import Complexes, Integers, Reals
from starris.steering import Site
from starris.steering.geometry import bearing, pitches, size_m
from starris_service.cli.reports.figures import save_figure

_RANGE_DB = 20
"""Shown below the peak: enough for the first side lobes."""
_STEPS = (90, 240)
"""The fewest and the most on each side of 0°. In between there are four for each wavelength of the panel."""
_FAINT = 1e-3
"""A side with less than this share of the energy is not drawn."""
_LISTED_STATES = 16


class _View(NamedTuple):
    """Beams on one side of the panel."""

    azimuths: Reals
    elevations: Reals
    gains_dbi: Reals
    """Mountings × elevations × azimuths."""


def draw_beam(site: Site, solution: Configuration, slot: int, distance_m: float | None, path: Path) -> None:
    coefficients = solution.coefficients[slot]
    states = None if solution.state_index is None else solution.state_index[slot]
    mountings = _mountings(site.panel)
    sent = site.panel.grid(np.arange(coefficients.shape[1]))
    patterns = np.array([coefficients[:, mounting.states(sent)] for mounting in mountings])
    energy = (np.abs(coefficients) ** 2).sum(1)
    planes = [int(plane) for plane in np.argsort(-energy) if energy[plane] >= _FAINT * energy.sum()]
    views = [_view(site, patterns, _streams(solution, slot), plane, distance_m) for plane in planes]
    top = max(view.gains_dbi.max() for view in views)

    heights = (5 if len(views) == 1 else 4.2, 2.8 if len(mountings) > 4 else 4)
    figure = Figure(figsize=(12 if len(views) == 1 else 14, sum(heights)), layout="constrained")
    upper, lower = figure.subfigures(2, squeeze=False, height_ratios=heights, hspace=0.04)[:, 0]
    pattern_axes, *beam_axes = upper.subplots(1, 1 + len(views))
    _draw_pattern(pattern_axes, site.panel, coefficients, planes[0], states)
    seen = "in the far field" if distance_m is None else f"at {distance_m:g} m"
    for axes, plane, view in zip(beam_axes, planes, views, strict=True):
        image, peak = _draw_gains(axes, view, 0, top)
        axes.set_title(f"{('Reflected', 'Transmitted')[plane]} beam {seen}\nPeak: {peak}")
        axes.set(xlabel="Azimuth (°), as you face the front", ylabel="Elevation (°)")
        if plane == 0:
            azimuth, elevation, _ = bearing(site.bs.mean(0))
            spot = (azimuth if site.bs[0, 2] > 0 else azimuth % 360, elevation)
            axes.plot(*spot, "^", color="white", markeredgecolor="black", markersize=9)
            axes.annotate("BS", spot, (0, -16), textcoords="offset points", color="white", ha="center")
    upper.colorbar(image, ax=beam_axes, label="Gain (dBi)", shrink=0.85)

    lower.suptitle("If you measure one of these beams instead, use the flags above it")
    for place, axes in enumerate(lower.subplots(1, len(mountings) - 1, sharey=True), 1):
        _, peak = _draw_gains(axes, views[0], place, top)
        axes.set_title(
            f"--flip {mountings[place].flip}\n--rotate {mountings[place].rotation_deg}", fontsize=10
        )
        axes.set_xlabel(peak, fontsize=9)
        axes.tick_params(labelsize=8)
    save_figure(figure, path, dpi=100)


def _mountings(panel: Panel) -> list[Panel]:
    """This one, and then the others whose grids have the same shape."""
    turns = (0, 90) if panel.rows == panel.columns else (0,)
    flips = dict.fromkeys((panel.flip, "none", "horizontal", "vertical", "both"))
    return [
        replace(panel, flip=flip, rotation_deg=(panel.rotation_deg + turn) % 360)
        for turn in turns
        for flip in flips
    ]


def _streams(solution: Configuration, slot: int) -> Complexes | None:
    """The slot's U×Nt beamformers, on the subcarrier with the most power. None if the BS is silent."""
    by_subcarrier = solution.beamformers[slot].reshape(-1, *solution.beamformers.shape[-2:])
    strongest = by_subcarrier[np.linalg.norm(by_subcarrier, axis=(1, 2)).argmax()]
    return strongest if strongest.any() else None


def _view(
    site: Site, patterns: Complexes, streams: Complexes | None, plane: int, distance_m: float | None
) -> _View:
    size = max(size_m(site.panel)) / site.wavelength_m
    elevations = np.linspace(-90, 90, 2 * int(np.clip(4 * size, *_STEPS)) + 1)[1:-1]
    is_behind = (site.bs[0, 2] > 0) == bool(plane)
    azimuths = elevations + 180 * is_behind
    gains = site.gain_dbi(patterns, azimuths, elevations[:, None], distance_m, beamformers=streams)
    return _View(azimuths, elevations, gains)


def _draw_pattern(
    axes: Axes, panel: Panel, coefficients: Complexes, plane: int, states: Integers | None
) -> None:
    across, down = pitches(panel)
    style: dict[str, Any] = {"cmap": "twilight", "vmin": 0, "vmax": 360}
    values, ticks = np.angle(coefficients[plane], deg=True) % 360, range(0, 361, 90)
    label = f"Phase of {('reflection', 'transmission')[plane]} (°)"
    if states is not None and (count := max(states.max() + 1, 2)) <= _LISTED_STATES:
        style = {"cmap": colormaps["cividis"].resampled(count), "vmin": -0.5, "vmax": count - 0.5}
        values, label, ticks = np.where(states < 0, np.nan, states), "State", range(count)
    image = axes.imshow(values.reshape(panel.rows, panel.columns), aspect=down / across, **style)
    for line, count, tiles in zip(
        (axes.axhline, axes.axvline), (panel.rows, panel.columns), panel.tiles, strict=True
    ):
        for first in range(count // tiles, count, count // tiles):
            line(first - 0.5, color="white", linewidth=3)
    axes.set(title="The pattern, as you face the front", xlabel="Column", ylabel="Row")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.figure.colorbar(image, ax=axes, label=label, ticks=list(ticks), shrink=0.85)


def _draw_gains(axes: Axes, view: _View, mounting: int, top_dbi: float) -> tuple[Any, str]:
    """The image, and where its peak is."""
    gains, margin = view.gains_dbi[mounting], (view.elevations[1] - view.elevations[0]) / 2
    left, right = view.azimuths[0] - margin, view.azimuths[-1] + margin
    extent = (left, right, -90 + margin, 90 - margin)
    image = axes.imshow(
        gains, origin="lower", extent=extent, cmap="magma", vmin=top_dbi - _RANGE_DB, vmax=top_dbi
    )
    axes.set_aspect("auto")
    row, column = np.unravel_index(gains.argmax(), gains.shape)
    azimuth, elevation = float(view.azimuths[column]), float(view.elevations[row])
    axes.plot(azimuth, elevation, "o", color="cyan", fillstyle="none", markersize=16)
    ticks, middle = np.arange(-60, 61, 30 if mounting == 0 else 60), round((left + right) / 2)
    axes.set(xticks=middle + ticks, yticks=ticks)
    axes.grid(color="white", alpha=0.15)
    if middle:  # behind the panel, azimuths fall towards +x
        axes.invert_xaxis()
    return image, f"{gains.max():.1f} dBi at {round(azimuth)}°, {round(elevation)}°"
