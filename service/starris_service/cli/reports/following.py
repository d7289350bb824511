"""What `starris follow` reports: a summary and a figure."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from starris.estimation.following.status import FollowMode
from starris.model.arrays import Reals
from starris_service.cli.following.emulated import Walk
from starris_service.cli.following.history import MODES, History
from starris_service.cli.reports.figures import save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHADES = {FollowMode.SEARCHING: "#E69F00", FollowMode.HOLDING: "#009E73"}
_POINTS, _MOST_DOTS = 70, 20_000
"""Of a curve of means, and of the reports that are drawn."""


def summary(history: History, walk: Walk | None = None, skipped: int = 0) -> str:
    times_s, powers, modes = _arrays(history)
    status, lost = history.steering.follower.status, int(np.isnan(powers).sum())
    rows = {
        "Reports": f"{len(powers):,} in {times_s[-1]:.1f} s"
        + f", {lost:,} lost" * bool(lost)
        + ("" if status.late_s is None else f", about {1e3 * status.late_s:,.0f} ms late")
    }
    if skipped:
        rows["Skipped lines"] = f"{skipped:,}"
    rows["Searches"] = f"{status.searches:,}"
    for index, mode in enumerate(MODES):
        if len(heard := powers[(modes == index) & ~np.isnan(powers)]):
            share = np.mean(modes == index)
            rows[mode.capitalize()] = f"{share:.0%} of the reports, at a median of {np.median(heard):.1f} dBm"
    if walk:
        best = walk.foresight.mean()
        rows["Foresight"] = f"{best:.2f} bit/s/Hz over the walk, with the best pattern of every moment"
        for name, rates in (("Left alone", walk.left_alone), ("Followed", walk.followed)):
            rows[name] = f"{rates.mean():.2f} bit/s/Hz, {rates.mean() / best:.0%} of foresight"
    return "\n".join(f"{name:<16}{text}" for name, text in rows.items())


def last_setting(text: str, is_set: bool) -> str:
    return f"{'Left on':<16}{text}" if is_set else f"{'Last good':<16}{text}, which could no longer be set"


def draw(history: History, walk: Walk | None, path: Path) -> None:
    from matplotlib.figure import Figure  # slow to import, and few runs need it

    figure = Figure(figsize=(11, 7 if walk else 4.4), layout="constrained")
    panes = figure.subplots(2 if walk else 1, sharex=True, squeeze=False)[:, 0]
    times_s, powers, modes = _arrays(history)
    every = len(powers) // _MOST_DOTS + 1
    panes[0].plot(times_s[::every], powers[::every], ".", color="#999999", markersize=3, label="Reports")
    panes[0].plot(*_means(times_s, powers), color="#0072B2", label="Their mean")
    panes[0].set(ylabel="Reported power (dBm)", xlim=(0, times_s[-1]))
    _shade_modes(panes[0], times_s, modes)
    if walk:
        walked_s = times_s[times_s > walk.start_s][: len(walk.followed)]
        for name, rates, colour in (
            ("Foresight", walk.foresight, "#000000"),
            ("Followed", walk.followed, "#0072B2"),
            ("Left alone", walk.left_alone, "#D55E00"),
        ):
            panes[1].plot(*_means(walked_s, rates), color=colour, label=name)
        panes[1].axvspan(0, walk.start_s, color="#EEEEEE", label="The phone stands still")
        panes[1].set(ylabel="Rate (bit/s/Hz)", ylim=0)
    panes[-1].set(xlabel="Time (s)")
    for pane in panes:
        pane.grid(alpha=0.25)
        pane.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    save_figure(figure, path, dpi=100)


def _arrays(history: History) -> list[Reals]:
    """Of one length, even if Ctrl-C came while a report was being kept."""
    columns = history.times_s, history.powers_dbm, history.modes
    return [np.array(column, float)[: len(history.times_s)] for column in columns]


def _means(times_s: Reals, values: Reals) -> Reals:
    """2×K: the mean time and value of each run of values, without the lost ones."""
    kept = np.array([times_s, values])[:, ~np.isnan(values)]
    runs = np.array_split(kept, max(min(_POINTS, kept.shape[1] // 4), 1), axis=1)
    return np.reshape([run.mean(1) for run in runs if run.size], (-1, 2)).T


def _shade_modes(pane: "Axes", times_s: Reals, modes: Reals) -> None:
    edges_s, named = np.append(0, times_s), set()
    for first, end in itertools.pairwise([0, *np.flatnonzero(np.diff(modes)) + 1, len(modes)]):
        if (mode := MODES[int(modes[first])]) in _SHADES:
            label = None if mode in named else mode.capitalize()
            pane.axvspan(edges_s[first], edges_s[end], color=_SHADES[mode], alpha=0.15, lw=0, label=label)
            named.add(mode)
