"""The figure of `starris replay`: how a loop did over time, and its warnings."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from starris.model.arrays import Reals
from starris_service.cli.reports.figures import save_figure
from starris_service.cli.reports.replay import describe
from starris_service.loops.replay_follower import MODES
from starris_service.loops.replay_run import Replay

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RECORDED, _READ, _CHANGED, _BAD = "#BBBBBB", "#0072B2", "#E69F00", "#C00000"
_MOST_POINTS = 1000
"""Of a curve. A longer recording is drawn as means over equal numbers of steps."""
_MOST_WARNINGS = 50
"""Of one cause, that are marked."""


def draw(run: Replay, changed: Replay | None, changes: Mapping[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure  # slow to import, and few runs need it

    figure = Figure(figsize=(12, 8.5), layout="constrained")
    if run.is_follower:
        _draw_reports(figure, run)
    else:
        _draw_pilots(figure, run, changed)
    if changed:
        figure.suptitle(f"Changed: {describe(changes)}. Only the recorded answers were ever applied")
    save_figure(figure, path, dpi=100)


def _draw_reports(figure: "Figure", run: Replay) -> None:
    powers, gains, lateness, modes = figure.subplots(4, sharex=True, height_ratios=(3, 1.7, 1.2, 1.2))
    size = -(-len(run.columns["step"]) // _MOST_POINTS)
    means = {name: _means(values, size) for name, values in run.columns.items()}
    times, lost = means["time_s"], means["lost_reports"] > 0
    powers.plot(times, means["power_dbm"], ".", color=_READ, ms=3, label="Reports")
    at_foot = powers.get_xaxis_transform()
    powers.plot(times[lost], 0 * times[lost] + 0.02, "x", color=_BAD, ms=4, transform=at_foot, label="Lost")
    gains.plot(times, means["gain_db"], color=_READ, lw=1)
    lateness.plot(times, 1e3 * means["late_s"], color=_READ, lw=1)
    modes.step(run.columns["time_s"], run.columns["mode"], where="post", color="#333333", lw=1)
    powers.set(ylabel="Reported power (dBm)")
    gains.set(ylabel="Gain (dB)", ylim=(0, max(1.1 * gains.get_ylim()[1], 3)))
    lateness.set(ylabel="Lateness\n(ms)", ylim=(0, max(1.2 * lateness.get_ylim()[1], 1)))
    modes.set(yticks=range(len(MODES)), yticklabels=MODES, ylim=(-0.5, len(MODES) - 0.5))
    modes.set(xlabel=_time_label(size))
    _mark_warnings(run, [powers, gains, lateness, modes])
    powers.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, borderaxespad=0)
    for axes in figure.axes:
        axes.grid(alpha=0.25)


def _draw_pilots(figure: "Figure", run: Replay, changed: Replay | None) -> None:
    rates, errors, gains, counts = figure.subplots(4, sharex=True, height_ratios=(3, 1.7, 1.2, 1.2))
    columns, size = run.columns, -(-len(run.columns["step"]) // _MOST_POINTS)
    times = _means(columns["time_s"], size)
    line: dict[str, Any] = {"marker": "o" if len(times) == 1 else "", "lw": 1}  # one point makes no line

    def plot(axes: "Axes", values: Reals, *style: str, **look: Any) -> None:
        axes.plot(times, _means(values, size), *style, **look)

    plot(rates, columns["recorded_promised"], color=_RECORDED, label="Promised", **line | {"lw": 4})
    plot(rates, columns["implied"], ".", color=_READ, ms=5, zorder=3, label="Implied by the readings")
    if run.differs_from is not None:
        plot(rates, columns["promised"], color="#333333", label="Promised in this replay", **line)
    if changed:
        plot(rates, changed.columns["promised"], color=_CHANGED, label="Promised as changed", **line)
    for one, colour, label in ((run, _READ, "As recorded"), (changed, _CHANGED, "As changed")):
        if one:
            plot(errors, 100 * one.columns["amplitude_error"], ".", color=colour, ms=3, label=label)
            plot(gains, 10 * np.log10(np.maximum(one.columns["surface_gain"], 1)), color=colour, **line)
    plot(counts, columns["patterns"], ".", color="#333333", ms=4, clip_on=False, label="Patterns")
    lost = _means(columns["lost_pilots"], size)
    counts.plot(times[lost > 0], lost[lost > 0], "x", color=_BAD, ms=4, label="Lost pilots")

    rates.set(ylabel="Weighted sum-rate (bit/s/Hz)", ylim=(0, 1.05 * rates.get_ylim()[1]))
    errors.set_yscale("symlog", linthresh=1, linscale=0.4)
    errors.set(ylabel="Amplitude\nerror (%)", ylim=(0, 2 * max(errors.get_ylim()[1], 50)))
    gains.set(ylabel="Surface's\ngain (dB)", ylim=(0, max(1.1 * gains.get_ylim()[1], 3)))
    counts.set_yscale("symlog", linthresh=1, linscale=0.4)  # a search takes a hundred times a quiet frame's
    counts.set(xlabel=_time_label(size))
    counts.set(ylabel="In a step", ylim=(0, 2 * max(columns["patterns"].max(), lost.max(), 5)))
    _mark_warnings(run, [rates, errors, gains, counts])
    for axes in (rates, errors, counts) if changed else (rates, counts):
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, borderaxespad=0)
    for axes in figure.axes:
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.25)


def _time_label(size: int) -> str:
    return "Time from the first step (s)" + f", as means over {size:,} steps" * (size > 1)


def _mark_warnings(run: Replay, panels: "list[Axes]") -> None:
    """The recorded ones, with a colour for each cause."""
    times: dict[str, list[float]] = {}
    for warning in run.recorded_warnings:
        times.setdefault(warning.cause, []).append(warning.time_s)
    for place, (cause, at) in enumerate(times.items()):
        colour, words = (_BAD, "#7B3294", "#008837", "#8C510A")[place % 4], cause.replace("_", " ")
        for axes in panels:
            label = f"Warning: {words}" if axes is panels[0] else None
            look: dict[str, Any] = {"colors": colour, "linestyles": "--", "lw": 1.2, "label": label}
            axes.vlines(at[:_MOST_WARNINGS], 0, 1, transform=axes.get_xaxis_transform(), **look)


def _means(values: Reals, size: int) -> Reals:
    """Over each so many, leaving out those that are unknown."""
    starts, is_known = np.arange(0, len(values), size), ~np.isnan(values)
    counts = np.add.reduceat(is_known.astype(float), starts)
    return np.add.reduceat(np.where(is_known, values, 0), starts) / np.where(counts, counts, np.nan)
