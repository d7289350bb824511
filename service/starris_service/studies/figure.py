"""Draws a study. Every scheme has its own colour and marker, so curves differ in print too."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from starris_service.studies.result import Interval, StudyResult, interval

# Label, colour, line, marker and its size. Curves that often coincide have nested hollow markers.
_STYLES = {
    "upper-bound": ("Upper bound", "#000000", ":", "*", 9),
    "es": ("ES", "#0072B2", "-", "o", 11),
    "ms": ("MS", "#D55E00", "-", "s", 6),
    "ts": ("TS", "#009E73", "-", "D", 6),
    "equal-es": ("Equal ES", "#56B4E9", "--", "^", 8),
    "conventional-ris": ("Conventional RIS", "#E69F00", "--", "v", 8),
    "dl-hd": ("DL-HD", "#CC0066", "-.", "x", 6),
    "ul-hd": ("UL-HD", "#7B3FBF", "-.", "+", 9),
    "hd": ("HD", "#8C564B", "-.", "P", 7),
    "random-phases": ("Random phases", "#99A000", ":", ">", 7),
    "no-surface": ("No surface", "#777777", ":", "<", 7),
}
_OWN_STYLES = (("#B2182B", "X"), ("#1B7837", "p"), ("#40004B", "h"), ("#8C510A", "d"), ("#01665E", "H"))


def draw(result: StudyResult) -> Figure:
    """With own schemes, a last panel shows the paired differences, which the means' intervals hide."""
    study, quantities = result.study, {"Weighted sum-rate": result.rates}
    if study.sweep.splits_directions:
        quantities |= {"Downlink sum-rate": result.dl_rates, "Uplink sum-rate": result.ul_rates}
    panels = {
        title: {scheme: interval(samples) for scheme, samples in rates.items()}
        for title, rates in quantities.items()
    }
    styles = _STYLES | {
        name: (name.replace("$", r"\$"), colour, "-", marker, 8)
        for name, (colour, marker) in zip(study.own, itertools.cycle(_OWN_STYLES))
    }
    if study.own and len(result.rates) > 1:
        leads = {scheme: result.difference(scheme) for scheme in result.rates}
        panels[f"Paired difference from {styles[result.against][0]}"] = leads
    figure = Figure(figsize=({1: 8.6, 2: 12, 3: 14.5, 4: 18}[len(panels)], 5.6), layout="constrained")
    for axes, (title, curves) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        for order, (scheme, curve) in enumerate(curves.items()):
            _plot(axes, result, curve, styles[scheme], order, is_own=scheme in study.own)
        _mark_values(axes, result)
        axes.set(xlabel=study.sweep.axis_label, ylabel=f"{title} (bit/s/Hz)")
        if title in quantities:
            axes.set_ylim(bottom=max(axes.get_ylim()[0], -0.3))
        axes.grid(alpha=0.25)
    figure.legend(
        handles=figure.axes[0].lines,
        loc="outside right center",
        frameon=False,
        handlelength=3.5,
        labelspacing=0.9,
    )
    spread = f"mean of {result.draws} draws, shaded 95% intervals" if result.draws > 1 else "one draw"
    has_band = study.scenario.subcarriers and study.name != "subcarriers"
    band = f", {study.scenario.subcarriers} subcarriers" if has_band else ""
    start = " from the plain start" if study.plain_start else ""
    figure.suptitle(f"{study.name}{band}, {study.method} method{start}: {spread}")
    return figure


def _plot(
    axes: Axes,
    result: StudyResult,
    curve: Interval,
    style: tuple[str, str, str, str, int],
    order: int,
    is_own: bool,
) -> None:
    label, colour, line, marker, size = style
    rising = np.argsort(result.values)
    values = result.values[rising]
    axes.plot(
        values,
        curve.mean[rising],
        label=label,
        color=colour,
        linestyle=line,
        linewidth=2.2 if is_own else 1.4,
        marker=marker,
        markersize=size,
        markerfacecolor=colour if is_own else "none",
        markevery=(order / 70, 0.16) if result.study.sweep.field is None and len(values) > 1 else None,
    )
    if curve.low is not None and curve.high is not None:
        alpha = 0.07 if len(result.rates) > 5 else 0.14
        axes.fill_between(
            values, curve.low[rising], curve.high[rising], color=colour, alpha=alpha, linewidth=0
        )


def _mark_values(axes: Axes, result: StudyResult) -> None:
    if result.study.sweep.field is None:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    elif (result.values % 1 == 0).all():  # there is no such thing as 1.5 antennas
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
